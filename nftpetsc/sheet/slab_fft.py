"""The two-dimensional real FFT of an array that is split among ranks by rows."""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.fft
from mpi4py import MPI

from continuation.parallel import Comm

_BAND = 1 << 14
"""Numbers in a band of rows. A band stays in the cache, and its memory is reused."""


def shares(count: int, ranks: int) -> list[slice]:
    return [slice(count * rank // ranks, count * (rank + 1) // ranks) for rank in range(ranks)]


def bands(rows: int, row_size: int) -> Iterator[slice]:
    height = max(_BAND // row_size // 2 * 2, 2)
    return (slice(first, min(first + height, rows)) for first in range(0, rows, height))


class SlabFFT:
    """A rank holds `rows` of the nodes, and of the modes all n and its share `columns` of m ≥ 0.

    Modes are an array ny × width × …. With `is_padded` the width is odd, by a column of zeros if
    need be: a transform down columns a power of two apart would thrash the cache.
    """

    def __init__(self, nx: int, ny: int, rows: list[slice], comm: Comm, is_padded: bool) -> None:
        self._nx, self._ny, self._comm, self._rows = nx, ny, comm, rows
        self.all_columns = shares(nx // 2 + 1, comm.size)
        self._widths = [(c.stop - c.start) | is_padded for c in self.all_columns]
        self.columns, self.width = self.all_columns[comm.rank], self._widths[comm.rank]
        self._height = rows[comm.rank].stop - rows[comm.rank].start
        self._buffers: dict[tuple[int, ...], np.ndarray] = {}

    def forward(self, band_of: Callable[[slice], np.ndarray], modes: np.ndarray) -> None:
        """`band_of(rows)` gives these of the rank's rows, as rows × nx × …."""
        pieces, others, own = self._layout(modes)
        for band in bands(self._height, self._nx * int(np.prod(modes.shape[2:]))):
            spectrum = scipy.fft.rfft(band_of(band), axis=1)
            for piece, columns in zip(pieces, self.all_columns, strict=True):
                piece[band] = spectrum[:, columns]
        if self._comm.size > 1:
            self._comm.Alltoallv(others, own)
        self._down_columns(scipy.fft.fft, modes)

    def backward(self, modes: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Yields the rank's rows in bands, and overwrites `modes`. Finish before the next call."""
        pieces, others, own = self._layout(modes)
        self._down_columns(scipy.fft.ifft, modes)
        if self._comm.size > 1:
            self._comm.Alltoallv(own, others)
        for band in bands(self._height, self._nx * int(np.prod(modes.shape[2:]))):
            parts = [piece[band] for piece in pieces]
            spectrum = np.concatenate(parts, axis=1) if len(parts) > 1 else parts[0]
            yield band, scipy.fft.irfft(spectrum, self._nx, axis=1)

    def _down_columns(self, transform: Callable[..., np.ndarray], modes: np.ndarray) -> None:
        result = transform(modes, axis=0, overwrite_x=True)
        if not np.may_share_memory(result, modes):
            modes[...] = result

    def _layout(self, modes: np.ndarray) -> tuple[list[np.ndarray], list, list]:
        """This rank's rows of every rank's columns, and the two ends of the exchange.

        The rank's own share goes straight into `modes`, and so do the others' rows.
        """
        rank, rest, kind = self._comm.rank, modes.shape[2:], MPI.C_DOUBLE_COMPLEX
        size, is_other = int(np.prod(rest)), np.arange(self._comm.size) != rank
        counts = self._height * size * np.array(self._widths) * is_other
        starts = np.cumsum(counts) - counts
        if rest not in self._buffers:
            self._buffers[rest] = np.zeros(counts.sum(), complex)
        buffer, pieces = self._buffers[rest], []
        for other, (columns, width) in enumerate(zip(self.all_columns, self._widths, strict=True)):
            piece = buffer[starts[other] :][: counts[other]]
            piece = (
                piece.reshape(self._height, width, *rest)
                if is_other[other]
                else modes[self._rows[rank]]
            )
            pieces.append(piece[:, : columns.stop - columns.start])
        first, end = self.width * size * np.array([[r.start, r.stop] for r in self._rows]).T
        return (
            pieces,
            [buffer, (counts, starts), kind],
            [modes, ((end - first) * is_other, first), kind],
        )
