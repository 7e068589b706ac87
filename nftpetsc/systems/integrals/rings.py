"""A kernel cut into rings of equal delay, and their sum with the past firing rates."""

import numpy as np

from continuation.parallel import largest
from nftpetsc.codegen.loader import compiled
from nftpetsc.codegen.ring_sum import ring_sum
from nftpetsc.geometry.exchange import aligned_zeros
from nftpetsc.geometry.padded import PaddedFFT
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.systems.integrals.protocol import Pathway, Values, lag_shares

_GROUP = 8
_ROUND_OFF = 2e-15


class Spectra:
    """`count` arrays of this rank's modes, laid out for the compiled sum."""

    def __init__(self, count: int, fft: PaddedFFT, kind: type = complex) -> None:
        modes = fft.ny * fft.width
        self.blocks = -(-modes // 4)
        stride = (self.blocks + -self.blocks % 128 + 10) * 4  # staggered in the cache
        self._memory: np.ndarray = aligned_zeros(count, stride * (1 + (kind is complex))).view(kind)
        self.rows = [row[:modes].reshape(fft.ny, fft.width) for row in self._memory]
        self.addresses = self._memory.ctypes.data + self._memory.strides[0] * np.arange(count)


def lags(sheet: Sheet, fft: PaddedFFT, path: Pathway, dt: float) -> np.ndarray:
    """Each offset's delay in steps, with its fraction."""
    dx, dy = sheet.grid.lx / sheet.grid.nx, sheet.grid.ly / sheet.grid.ny
    i, j = fft.offsets()
    with np.errstate(all="ignore"):
        travel = np.hypot(i, j * (dy / dx)) / (path.speed * dt / dx)
    return path.steps_late(travel, dt)


class Rings:
    """Ring j holds the cells with a delay of j steps, or their shares if each delay is spread over
    several `points`. It is kept as dx·dy times its transform, whose imaginary part is left out
    where the ring is even."""

    def __init__(self, sheet: Sheet, fft: PaddedFFT, lag: np.ndarray, points: int) -> None:
        self._sheet, self._fft = sheet, fft
        self._order = np.argsort(lag, axis=None)
        self._first, self._shares = lag_shares(lag.ravel()[self._order], points)
        self._parts: tuple[dict[int, Spectra], ...] = ({}, {})
        self._zero = Spectra(1, fft, float)

    def occupied(self, kernel: Values) -> np.ndarray:
        """The rings that are not empty, on all ranks."""
        is_used = np.broadcast_to(kernel, self._fft.kernel_shape).ravel()[self._order] != 0
        rings = self._first + np.arange(len(self._shares))[:, None]
        mine = np.unique(rings[is_used & (self._shares != 0)])
        return np.unique(np.concatenate(self._sheet.comm.allgather(mine))).astype(np.int64)

    def set_kernel(self, kernel: Values) -> None:
        sheet, grid = self._sheet, self._sheet.grid
        values = np.broadcast_to(kernel, self._fft.kernel_shape).ravel()[self._order]
        values *= grid.lx * grid.ly / grid.nodes
        plane, modes = (
            np.zeros(self._fft.kernel_shape),
            np.zeros((self._fft.ny, self._fft.width), complex),
        )
        old, self._parts, points = self._parts, ({}, {}), len(self._shares)
        for ring in self.occupied(kernel).tolist():
            cells = np.arange(*np.searchsorted(self._first, ring + 1 - np.array([points, 0])))
            share = self._shares[ring - self._first[cells], cells]
            plane.ravel()[self._order[cells]] = values[cells] * share
            self._fft.forward_kernel(plane, modes)
            plane.ravel()[self._order[cells]] = 0
            even, odd = largest(
                sheet.comm, [np.abs(part).max() for part in (modes.real, modes.imag)]
            )
            for k, part in enumerate((modes.real, modes.imag)[: 1 + (odd > _ROUND_OFF * even)]):
                spectrum = old[k].pop(ring, None) or Spectra(1, self._fft, float)
                spectrum.rows[0][:] = part
                self._parts[k][ring] = spectrum

    def add(
        self, reach: range, past: Spectra, step: int, starts: np.ndarray, sums: np.ndarray
    ) -> np.ndarray:
        """sumsₛ = startsₛ + Σ ringⱼ·past(step + s − j), over j in `reach`, for rows' addresses.

        Returns where the results are: still at `starts`, if there is no such ring.
        """
        for is_imaginary, parts in enumerate(self._parts):
            if not (present := [ring for ring in parts if ring in reach]):
                continue
            count = present[-1] + 1 - present[0]
            groups = -(-count // _GROUP)
            group = min(count, _GROUP)
            rings = present[0] + np.arange(groups * group + len(sums) - 1)
            table = np.array(
                [
                    parts[j].addresses[0] if j in parts and j in reach else self._zero.addresses[0]
                    for j in rings.tolist()
                ]
            )
            slots = (step + len(sums) - 1 - rings) % len(past.rows)
            routine = compiled(ring_sum, len(sums), group, bool(is_imaginary))
            routine(table, past.addresses[slots], starts, sums, groups, past.blocks)
            starts = sums
        return starts
