"""The delayed integrals of all connections, step by step."""

import ctypes
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from continuation.errors import InputError
from continuation.parallel import failing_together
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.geometry.slab_fft import SlabFFT
from nftpetsc.inputs.memory import GIB, available_in_all
from nftpetsc.integral.field import Field
from nftpetsc.integral.rings import Rings, Spectra, lags
from nftpetsc.integral.sampling import Sampler, Values, band_of, varies

_MOST_AHEAD = 12


@dataclass(eq=False)
class End:
    """A population with a weight, and spectra: the past of a source, or coming sums of a target."""

    population: int
    weight: Values | None
    spectra: Spectra


class Integrals:
    """L(n) = Σⱼ ringⱼ·Ŝ(n − j). Connections with the same end and weight share its transform.

    The sum is bound by memory traffic. So every `ahead` steps, the rings from `ahead` on are summed
    for all of those steps in one pass, and each step adds only the nearer ones.
    """

    def __init__(
        self,
        field: Field,
        sheet: Sheet,
        fft: SlabFFT,
        kernels: Sequence[Values],
        is_interpolated: bool,
    ) -> None:
        self._sheet, self._fft, ny = sheet, fft, sheet.grid.ny
        offsets, nodes = Sampler(sheet, as_offsets=True), Sampler(sheet)
        self._rings = [
            Rings(sheet, fft, lags(sheet, offsets, c, field.dt), is_interpolated)
            for c in field.connections
        ]
        occupied = [
            rings.occupied(1.0 if varies(c.kernel) else kernel)
            for rings, c, kernel in zip(self._rings, field.connections, kernels, strict=True)
        ]
        keys = [
            ((source, id(c.at_source)), (target, id(c.at_target)))
            for c in field.connections
            for source, target in [field.ends(c)]
        ]
        depths: dict[tuple[int, int], int] = {}
        for (key, _), rings in zip(keys, occupied, strict=True):
            depths[key] = max(depths.get(key, 1), int(rings.max(initial=0)) + 1)
        most = max(map(len, occupied), default=0)
        self._ahead = min(max(round(math.sqrt(most)), 1), _MOST_AHEAD)
        _require_memory(field, sheet, sum(depths.values()), sum(map(len, occupied)))

        sources: dict[tuple[int, int], End] = {}
        targets: dict[tuple[int, int], End] = {}
        with failing_together(sheet.comm):
            for c, (source, target) in zip(field.connections, keys, strict=True):
                for ends, key, name, count in (
                    (sources, source, "at_source", depths[source]),
                    (targets, target, "at_target", self._ahead + 1),
                ):
                    if varies(profile := getattr(c, name)):
                        raise InputError(f"{name} cannot depend on time; the kernel can.")
                    if key not in ends:
                        weight = None if profile is None else nodes(profile, name)
                        ends[key] = End(key[0], weight, Spectra(count, ny, fft))
        self.sources, self.targets = list(sources.values()), list(targets.values())
        self._links = [(sources[source], targets[target]) for source, target in keys]
        self._zero = Spectra(1, ny, fft)
        self._first = -1
        for index, kernel in enumerate(kernels):
            self.set_kernel(index, kernel)

    def set_kernel(self, index: int, kernel: Values) -> None:
        self._rings[index].set_kernel(kernel)
        self._first = -1

    def push(self, step: int, rates: Sequence[Callable[[slice], np.ndarray]]) -> None:
        """Keep the transforms of the populations' firing rates at `step`."""
        for source in self.sources:
            rate, rows = rates[source.population], source.spectra.rows

            def weighted(
                band: slice, rate: Values = rate, weight: Values = source.weight
            ) -> np.ndarray:
                return rate(band) if weight is None else rate(band) * band_of(weight, band)

            self._fft.forward(weighted, rows[step % len(rows)])

    def integrate(self, step: int, results: np.ndarray, is_final: bool = True) -> None:
        """Each population's integral, into `results`. Unless final, `step` will be pushed again."""
        first, ahead, written = step - step % self._ahead, self._ahead, set()
        for target in self.targets:
            sums, result = target.spectra.addresses, results[target.population]
            if self._first != first:  # always from a multiple, so a resumed run adds alike
                zeros = self._zero.addresses.repeat(ahead)
                self._sum(target, range(ahead, 2**62), first, zeros, sums[:ahead])
            own, slot = sums[step - first :][:1], step - first if is_final else ahead
            self._sum(target, range(ahead), step, own, own if is_final else sums[ahead:])
            for band, values in self._fft.backward(target.spectra.rows[slot]):
                if target.weight is not None:
                    values *= band_of(target.weight, band)
                result[band] = result[band] + values if target.population in written else values
            written.add(target.population)
        self._first = first

    def _sum(
        self, target: End, reach: range, step: int, starts: np.ndarray, sums: np.ndarray
    ) -> None:
        for rings, (source, end) in zip(self._rings, self._links, strict=True):
            if end is target:
                starts = rings.add(reach, source.spectra, step, starts, sums)
        if starts is not sums:
            for start, total in zip(starts.tolist(), sums.tolist(), strict=True):
                ctypes.memmove(total, start, 64 * target.spectra.blocks)


def _require_memory(field: Field, sheet: Sheet, history: int, rings: int) -> None:
    """A spectrum of the past takes as much as a field, and an even ring half of that."""
    plane = 16 * sheet.grid.ny * (sheet.grid.nx // 2 + 1 + sheet.comm.size) + 9000 * sheet.comm.size
    needed, available = plane * (history + rings + 40.0), available_in_all(sheet.comm)
    if needed > available:
        factor = available / needed
        nx, ny = (int(side * math.sqrt(factor)) for side in (sheet.grid.nx, sheet.grid.ny))
        raise InputError(
            f"the history of {history:,} steps and its {rings:,} rings need {needed / GIB:,.1f} "
            f"GiB of memory, and {available / GIB:,.1f} GiB is available. It would fit with "
            + (f"about {nx}x{ny} nodes, or " if min(nx, ny) > 3 else "")
            + f"a dt of {field.dt / factor:.2g} s, or delays {1 / factor:.2g} times shorter."
        )
