"""The delayed integrals on a sheet, as products of transforms."""

import ctypes
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import scipy.fft

from continuation.errors import InputError
from nftpetsc.geometry.fft import redistributed
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.padded import PaddedConvolutions, PaddedFFT
from nftpetsc.geometry.resample import resampled
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.inputs.memory import GIB, available_in_all
from nftpetsc.inputs.saved_state import SavedState
from nftpetsc.results.result_file import ResultFile
from nftpetsc.systems.integrals.protocol import End, Integrals, Pathway, Rate, Values, band_of
from nftpetsc.systems.integrals.rings import Rings, Spectra, lags

_MOST_AHEAD = 12


class _Transformed(End):
    """Its spectra are the past of a source, or the coming sums of a target."""

    def __init__(self, population: int, weight: Values, spectra: Spectra) -> None:
        super().__init__(population, weight, spectra.rows)
        self.spectra = spectra


class SheetIntegrals(Integrals):
    """L(n) = Σⱼ ringⱼ·Ŝ(n − j). Pathways with the same end and weight share its transform.

    The sum is bound by memory traffic. So every `ahead` steps, the rings from `ahead` on are summed
    for all of those steps in one pass, and each step adds only the nearer ones.

    Weights at the ends need a sheet that is split into whole rows.
    """

    sources: list[_Transformed]

    def __init__(
        self,
        sheet: Sheet,
        paths: Sequence[Pathway],
        kernels: Sequence[Values],
        dt: float,
        points: int,
    ) -> None:
        self._sheet, self._fft = sheet, (fft := PaddedFFT(sheet, is_padded=True))
        self._slabs = [(rows, slice(0, sheet.grid.nx)) for rows in fft.rows]
        self._is_in_rows = self._slabs == sheet.boxes
        self._rings = [Rings(sheet, fft, lags(sheet, fft, path, dt), points) for path in paths]
        occupied = [
            rings.occupied(1.0 if path.is_varying else kernel)
            for rings, path, kernel in zip(self._rings, paths, kernels, strict=True)
        ]
        keys = [((p.source, id(p.at_source)), (p.target, id(p.at_target))) for p in paths]
        depths: dict[tuple[int, int], int] = {}
        for (key, _), rings in zip(keys, occupied, strict=True):
            depths[key] = max(depths.get(key, 1), int(rings.max(initial=0)) + 1)
        most = max(map(len, occupied), default=0)
        self._ahead = min(max(round(math.sqrt(most)), 1), _MOST_AHEAD)
        _require_memory(dt, sheet, sum(depths.values()), sum(map(len, occupied)))

        sources: dict[tuple[int, int], _Transformed] = {}
        targets: dict[tuple[int, int], _Transformed] = {}
        for path, (source, target) in zip(paths, keys, strict=True):
            for ends, key, weight, count in (
                (sources, source, path.at_source, depths[source]),
                (targets, target, path.at_target, self._ahead + 1),
            ):
                if key not in ends:
                    ends[key] = _Transformed(key[0], weight, Spectra(count, fft))
        self.sources, self.targets = list(sources.values()), list(targets.values())
        self._links = [(sources[source], targets[target]) for source, target in keys]
        self._zero = Spectra(1, fft)
        self._first = -1
        for index, kernel in enumerate(kernels):
            self.set_kernel(index, kernel)

    @staticmethod
    def offsets(geometry: Sheet) -> tuple[np.ndarray, ...]:
        """In whole rows, however the nodes are split."""
        return PaddedConvolutions(geometry).offsets()

    def at_nodes(self, row: np.ndarray) -> np.ndarray:
        rows = self._fft.inverse(row[..., None].copy(), float)
        return redistributed(self._sheet.comm, rows, self._slabs, self._sheet.boxes)[..., 0]

    def set_kernel(self, index: int, kernel: Values) -> None:
        self._rings[index].set_kernel(kernel)
        self._first = -1

    def push(self, step: int, rates: Sequence[Rate]) -> None:
        for source in self.sources:
            rate, rows = rates[source.population], source.spectra.rows
            if not self._is_in_rows:
                part, boxes = rate(slice(None))[..., None], self._sheet.boxes
                rate = redistributed(self._sheet.comm, part, boxes, self._slabs)[..., 0].__getitem__

            def weighted(
                band: slice, rate: Values = rate, weight: Values = source.weight
            ) -> np.ndarray:
                return rate(band) if weight is None else rate(band) * band_of(weight, band)

            self._fft.forward(weighted, rows[step % len(rows)])

    def integrate(self, step: int, results: Values, is_final: bool = True) -> None:
        first, ahead, written = step - step % self._ahead, self._ahead, set()
        for target in self.targets:
            sums, result = target.spectra.addresses, results[target.population]
            if self._first != first:  # always from a multiple, so a resumed run adds alike
                zeros = self._zero.addresses.repeat(ahead)
                self._sum(target, range(ahead, 2**62), first, zeros, sums[:ahead])
            own, slot = sums[step - first :][:1], step - first if is_final else ahead
            self._sum(target, range(ahead), step, own, own if is_final else sums[ahead:])
            for band, values in self._bands(target.spectra.rows[slot]):
                if target.weight is not None:
                    values *= band_of(target.weight, band)
                result[band] = result[band] + values if target.population in written else values
            written.add(target.population)
        self._first = first

    def save(self, file: ResultFile, name: str, source: End) -> None:
        fft = self._fft
        for slot, row in enumerate(source.rows):
            parts = self._sheet.parts_on_root(
                row[:, : fft.columns.stop - fft.columns.start], boxes=self._mode_boxes(slot)
            )
            file.write_parts(name, (len(source.rows), fft.ny, fft.nx // 2 + 1), parts)

    def load(self, file: ResultFile, name: str, source: End) -> None:
        for slot, row in enumerate(source.rows):
            part = file.read_parts(name, self._mode_boxes(slot))
            row[:, : part.shape[1]] = part

    def recalled(self, table: Any, slot: int, saved: SavedState) -> np.ndarray:
        """Waves that do not fit on both grids are dropped."""
        grid, old, fft = self._sheet.grid, saved.domain, self._fft
        assert isinstance(old, Grid)
        row, columns = np.zeros((fft.ny, fft.width), complex), fft.columns
        if (old.nx, old.ny) == (grid.nx, grid.ny):
            row[:, : columns.stop - columns.start] = table[slot, :, columns]
        elif grid.has_edges or old.has_edges:  # the waves would ring at the step to the padding
            rates = scipy.fft.irfft2(table[slot], [axis.period for axis in old.axes[::-1]])
            nodes = np.arange(grid.nx), np.arange(grid.ny)
            rates = resampled(rates[: old.ny, : old.nx, None], grid, *nodes)[..., 0]
            modes = scipy.fft.rfft2(rates, (fft.ny, fft.nx))
            row[:, : columns.stop - columns.start] = modes[:, columns]
        else:
            most_m, most_n = (
                new // 2 if new == before else (min(new, before) - 1) // 2
                for new, before in ((grid.nx, old.nx), (grid.ny, old.ny))
            )
            part = table[slot, :, min(columns.start, most_m + 1) : min(columns.stop, most_m + 1)]
            n = np.arange(-most_n, most_n + 1)
            row[n, : part.shape[1]] = part[n] * (grid.nodes / old.nodes)
        return row

    def _bands(self, modes: np.ndarray) -> Iterable[tuple[slice, np.ndarray]]:
        """Of this rank's nodes. It may overwrite the `modes`."""
        if self._is_in_rows:
            return self._fft.backward(modes)
        return [(slice(None), self.at_nodes(modes))]

    def _mode_boxes(self, slot: int) -> list[Any]:
        return [(slot, slice(None), columns) for columns in self._fft.all_columns]

    def _sum(
        self, target: _Transformed, reach: range, step: int, starts: np.ndarray, sums: np.ndarray
    ) -> None:
        for rings, (source, end) in zip(self._rings, self._links, strict=True):
            if end is target:
                starts = rings.add(reach, source.spectra, step, starts, sums)
        if starts is not sums:
            for start, total in zip(starts.tolist(), sums.tolist(), strict=True):
                ctypes.memmove(total, start, 64 * target.spectra.blocks)


def _require_memory(dt: float, sheet: Sheet, history: int, rings: int) -> None:
    """A spectrum of the past takes as much as a field, and an even ring half of that."""
    x, y = sheet.grid.axes
    plane = 16 * y.period * (x.period // 2 + 1 + sheet.comm.size) + 9000 * sheet.comm.size
    needed, available = plane * (history + rings + 40.0), available_in_all(sheet.comm)
    if needed > available:
        factor = available / needed
        nx, ny = (int(side * math.sqrt(factor)) for side in (sheet.grid.nx, sheet.grid.ny))
        raise InputError(
            f"the history of {history:,} steps and its {rings:,} rings need {needed / GIB:,.1f} "
            f"GiB of memory, and {available / GIB:,.1f} GiB is available. It would fit with "
            + (f"about {nx}x{ny} nodes, or " if min(nx, ny) > 3 else "")
            + f"a dt of {dt / factor:.2g}, or delays {1 / factor:.2g} times shorter."
        )
