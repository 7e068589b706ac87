"""The two-dimensional FFT of an array that is split among ranks by rows."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import scipy.fft
from mpi4py import MPI

from continuation.parallel import Comm
from nftpetsc.geometry.axis import Axis

_KIND = MPI.C_DOUBLE_COMPLEX
_BAND = 1 << 14
"""Numbers in a band of rows. A band stays in the cache, and its memory is reused."""


def shares(count: int, ranks: int) -> list[slice]:
    return [slice(count * rank // ranks, count * (rank + 1) // ranks) for rank in range(ranks)]


def bands(rows: int, row_size: int) -> Iterator[slice]:
    height = max(_BAND // row_size // 2 * 2, 2)
    return (slice(first, min(first + height, rows)) for first in range(0, rows, height))


def _transforms(edges: Axis | None, is_complex: bool, count: int) -> tuple[Callable, Callable]:
    """Along one axis, to its waves and back."""
    if edges is None:
        if is_complex:
            return scipy.fft.fft, scipy.fft.ifft
        return scipy.fft.rfft, partial(scipy.fft.irfft, n=count)
    pair = (scipy.fft.dst, scipy.fft.idst) if edges.is_fixed else (scipy.fft.dct, scipy.fft.idct)
    forward, backward = (partial(transform, norm="ortho") for transform in pair)
    return forward, backward if is_complex else lambda modes, axis: backward(modes.real, axis=axis)


class SlabFFT:
    """The transform between bands of rows and bands of wave numbers.

    A rank holds `rows` of the nodes, and of the modes all n and its share `columns` of m ≥ 0,
    or of all m if the values are complex. Along any of the `axes` that has edges, its own waves
    take the place of Fourier's, and all of them are held.

    Modes are an array ny × width × …. With `is_padded` the width is odd, by a column of zeros if
    need be: a transform down columns a power of two apart would thrash the cache.
    """

    def __init__(
        self,
        nx: int,
        ny: int,
        rows: list[slice],
        comm: Comm,
        is_padded: bool,
        is_complex: bool = False,
        axes: tuple[Axis, Axis] | None = None,
    ) -> None:
        self._nx, self._ny, self._comm, self._rows = nx, ny, comm, rows
        x, y = (axis if axis and axis.has_edges else None for axis in axes or (None, None))
        self.all_columns = shares(nx if is_complex or x else nx // 2 + 1, comm.size)
        self._along, self._back = _transforms(x, is_complex, nx)
        self._down, self._up = _transforms(y, True, ny)
        self._widths = [(c.stop - c.start) | is_padded for c in self.all_columns]
        self.columns, self.width = self.all_columns[comm.rank], self._widths[comm.rank]
        self._height = rows[comm.rank].stop - rows[comm.rank].start
        self._plans: dict[tuple[int, ...], tuple[list[np.ndarray], list, tuple]] = {}

    def forward(self, band_of: Callable[[slice], np.ndarray], modes: np.ndarray) -> None:
        """`band_of(rows)` gives these of the rank's rows, as rows × nx × …."""
        pieces, others, own = self._layout(modes)
        for band in bands(self._height, self._nx * math.prod(modes.shape[2:])):
            spectrum = self._along(band_of(band), axis=1)
            for piece, columns in zip(pieces, self.all_columns, strict=True):
                piece[band] = spectrum[:, columns]
        if self._comm.size > 1:
            self._comm.Alltoallv(others, own)
        self._down_columns(self._down, modes)

    def backward(self, modes: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Yields the rank's rows in bands, and overwrites `modes`. Finish before the next call."""
        pieces, others, own = self._layout(modes)
        self._down_columns(self._up, modes)
        if self._comm.size > 1:
            self._comm.Alltoallv(own, others)
        for band in bands(self._height, self._nx * math.prod(modes.shape[2:])):
            parts = [piece[band] for piece in pieces]
            spectrum = np.concatenate(parts, axis=1) if len(parts) > 1 else parts[0]
            yield band, self._back(spectrum, axis=1)

    def _down_columns(self, transform: Callable[..., np.ndarray], modes: np.ndarray) -> None:
        result = transform(modes, axis=0, overwrite_x=True)
        if not np.may_share_memory(result, modes):
            modes[...] = result

    def _layout(self, modes: np.ndarray) -> tuple[list[np.ndarray], list, list]:
        """This rank's rows of every rank's columns, and the two ends of the exchange.

        The rank's own share goes straight into `modes`, and so do the others' rows.
        """
        rank, rest = self._comm.rank, modes.shape[2:]
        if rest not in self._plans:
            self._plans[rest] = self._plan(rest)
        pieces, others, places = self._plans[rest]
        own = modes[self._rows[rank], : self.columns.stop - self.columns.start]
        return [*pieces[:rank], own, *pieces[rank:]], others, [modes, places, _KIND]

    def _plan(self, rest: tuple[int, ...]) -> tuple[list[np.ndarray], list, tuple]:
        """All of the layout that concerns the other ranks."""
        size, is_other = math.prod(rest), np.arange(self._comm.size) != self._comm.rank
        counts = self._height * size * np.array(self._widths) * is_other
        starts, buffer = np.cumsum(counts) - counts, np.zeros(counts.sum(), complex)
        pieces = []
        for other in np.flatnonzero(is_other):
            columns, shape = self.all_columns[other], (self._height, self._widths[other], *rest)
            piece = buffer[starts[other] :][: counts[other]].reshape(shape)
            pieces.append(piece[:, : columns.stop - columns.start])
        first, end = self.width * size * np.array([[r.start, r.stop] for r in self._rows]).T
        return pieces, [buffer, (counts, starts), _KIND], ((end - first) * is_other, first)
