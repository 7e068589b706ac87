"""The two-dimensional FFT of fields on the sheet, for any number of ranks."""

import itertools
from collections.abc import Callable
from functools import cached_property

import numpy as np
from mpi4py import MPI

from continuation.parallel import Comm, concatenated, summed
from nftpetsc.geometry.protocol import Mode, ModeClasses, Modes
from nftpetsc.geometry.sheet import Box, Sheet
from nftpetsc.geometry.slab_fft import SlabFFT, shares

_SAME_KAPPA = 1e-14


def _overlap(own: Box, other: Box) -> Box:
    """The part of `own` that `other` covers, counted from the corner of `own`."""
    rows, columns = (
        slice(max(b.start - a.start, 0), max(min(a.stop, b.stop) - a.start, 0))
        for a, b in zip(own, other, strict=True)
    )
    return rows, columns


def slab_rows(sheet: Sheet) -> list[slice]:
    """The rows that each rank transforms: its own if they are whole, and else an even share."""
    if all(columns == slice(0, sheet.grid.nx) for _, columns in sheet.boxes):
        return [rows for rows, _ in sheet.boxes]
    return shares(sheet.grid.ny, sheet.comm.size)


def redistributed(comm: Comm, part: np.ndarray, old: list[Box], new: list[Box]) -> np.ndarray:
    if old == new:
        return part
    rows, columns = new[comm.rank]
    result = np.empty(
        (rows.stop - rows.start, columns.stop - columns.start, part.shape[2]), part.dtype
    )
    outgoing = [part[_overlap(old[comm.rank], box)] for box in new]
    incoming = [result[_overlap(new[comm.rank], box)] for box in old]
    sent = np.concatenate([piece.ravel() for piece in outgoing])
    received = np.empty(result.size, part.dtype)
    counts = [piece.size for piece in incoming]
    kind = MPI.C_DOUBLE_COMPLEX if np.iscomplexobj(part) else MPI.DOUBLE
    comm.Alltoallv([sent, [piece.size for piece in outgoing], kind], [received, counts, kind])
    for piece, values in zip(incoming, np.split(received, np.cumsum(counts)[:-1]), strict=True):
        piece[...] = values.reshape(piece.shape)
    return result


class SheetFFT(Modes):
    """Fourier modes, and between edges cosines or sines.

    A rank holds those with all n and some m ≥ 0, as an array n × m × fields.
    """

    def __init__(self, sheet: Sheet) -> None:
        self._sheet, grid, rows = sheet, sheet.grid, slab_rows(sheet)
        self.nodes, (x, y) = grid.nodes, grid.axes
        self._real_rows = [(share, slice(0, grid.nx)) for share in rows]
        self._slabs = SlabFFT(grid.nx, grid.ny, rows, sheet.comm, is_padded=False, axes=grid.axes)
        self.m = np.array(x.waves)[None, self._slabs.columns]
        self.n = y.signed_waves[:, None]
        self.kappa = grid.kappa(self.m, self.n)
        self.comm, self.largest_kappa = sheet.comm, self.kappa_of((x.waves[-1], y.waves[-1]))
        longest = itertools.product(x.waves[:2], y.waves[:2])
        least = [kappa for kappa in map(self.kappa_of, longest) if kappa]
        spread = np.geomspace(min(least), self.largest_kappa, 16) if least else []
        self.sampled_kappa = np.append(0, spread)

    def kappa_of(self, mode: Mode) -> float:
        return float(self._sheet.grid.kappa(*mode))

    def classes(self, reach: int | None = None) -> ModeClasses:
        """A class holds (±m, ±n), their mirror images on a square sheet, and any mode whose κ is
        the same by accident. The one with the largest m names it."""
        grid = self._sheet.grid
        x, y = grid.axes
        waves = (axis.waves[: reach + 1 if reach else None] for axis in (x, y))
        m, n = map(np.ravel, np.meshgrid(*waves))
        signs = x.copies(m) * y.copies(n)
        kappa = grid.kappa(m, n)
        order = np.argsort(kappa)
        is_new = np.diff(kappa[order], prepend=-1.0) > _SAME_KAPPA * kappa[order]
        starts = np.flatnonzero(is_new)
        order = order[np.lexsort((-m[order], np.cumsum(is_new)))]
        first, sizes = order[starts], np.add.reduceat(signs[order], starts)
        return ModeClasses(kappa[first], np.column_stack([m, n])[first], sizes)

    def phase(self, mode: Mode) -> np.ndarray:
        """2π(m·x/lx + n·y/ly) at this rank's nodes."""
        (i, j), grid = self._sheet.indices(), self._sheet.grid
        return 2 * np.pi * (mode[0] * i % grid.nx / grid.nx + mode[1] * j % grid.ny / grid.ny)

    def standing_wave(self, mode: Mode, amplitude: float) -> np.ndarray:
        """Between edges the wave reaches `amplitude` only where a crest falls on a node."""
        (i, j), (x, y) = self._sheet.indices(), self._sheet.grid.axes
        return amplitude * x.standing_wave(mode[0], i) * y.standing_wave(mode[1], j)

    def apply(
        self, function: Callable[[np.ndarray, np.ndarray], np.ndarray], values: np.ndarray
    ) -> np.ndarray:
        if not np.iscomplexobj(values):
            return self.backward(function(self.kappa, self.forward(values))).ravel()
        slabs, kappa = self._complex
        coefficients = function(kappa, self._forward(slabs, values))
        return self._backward(slabs, coefficients, complex).ravel()

    def forward(self, values: np.ndarray) -> np.ndarray:
        return self._forward(self._slabs, values)

    def both_signs(self, part: np.ndarray) -> np.ndarray:
        """Of a complex field: its modes at (m, n), and behind them those at (−m, −n)."""
        real, imaginary = self.forward(part.real), self.forward(part.imag)
        return np.array([real + 1j * imaginary, real.conj() + 1j * imaginary.conj()])

    def power(self, values: np.ndarray) -> dict[Mode, float]:
        """Modes with less than round-off's share are left out."""
        squares = np.abs(self.both_signs(values)[..., 0]) ** 2
        squares[1] *= self._sheet.grid.axes[0].copies(self.m) - 1  # else both hold the same modes
        whole, mean = summed(self.comm, [squares.sum(), np.sum(np.abs(values) ** 2) / self.nodes])
        m, n = (np.array([k, -k]) for k in np.broadcast_arrays(self.m, self.n))
        table = np.stack([m, n, squares * mean / whole], -1)[squares > 1e-14 * whole]
        return {(int(a), int(b)): share for a, b, share in concatenated(self.comm, table).tolist()}

    def from_both_signs(self, modes: np.ndarray) -> np.ndarray:
        plus, minus = modes[0] / 2, modes[1].conj() / 2
        return self.backward(plus + minus) + 1j * self.backward(-1j * (plus - minus))

    def backward(self, coefficients: np.ndarray) -> np.ndarray:
        return self._backward(self._slabs, coefficients, float)

    @cached_property
    def _complex(self) -> tuple[SlabFFT, np.ndarray]:
        """The transform of complex fields, and κ of its coefficients."""
        grid, rows = self._sheet.grid, [box[0] for box in self._real_rows]
        slabs = SlabFFT(grid.nx, grid.ny, rows, self.comm, True, is_complex=True, axes=grid.axes)
        columns = np.arange(slabs.columns.start, slabs.columns.start + slabs.width) % grid.nx
        return slabs, grid.kappa(np.abs(grid.axes[0].signed_waves)[None, columns], self.n)

    def _forward(self, slabs: SlabFFT, values: np.ndarray) -> np.ndarray:
        sheet = self._sheet
        part = values.reshape(*sheet.shape[:2], -1)
        rows = redistributed(sheet.comm, part, sheet.boxes, self._real_rows)
        modes = np.empty((sheet.grid.ny, slabs.width, part.shape[2]), complex)
        modes[:, slabs.columns.stop - slabs.columns.start :] = 0
        slabs.forward(rows.__getitem__, modes)
        return modes

    def _backward(self, slabs: SlabFFT, modes: np.ndarray, kind: type) -> np.ndarray:
        sheet = self._sheet
        rows = self._real_rows[sheet.comm.rank][0]
        result = np.empty((rows.stop - rows.start, sheet.grid.nx, modes.shape[2]), kind)
        for band, values in slabs.backward(np.ascontiguousarray(modes, complex)):
            result[band] = values
        return redistributed(sheet.comm, result, self._real_rows, sheet.boxes)
