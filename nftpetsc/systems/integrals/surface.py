"""The delayed integrals on a surface, as sums over the pairs of nodes within the cut-off."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from continuation.errors import InputError
from continuation.parallel import largest, summed
from nftpetsc.codegen.lanes import WIDTH
from nftpetsc.codegen.loader import compiled
from nftpetsc.codegen.pair_sum import pair_sum
from nftpetsc.geometry.pairs import PairedSurface, Pairs
from nftpetsc.inputs.memory import GIB, available_in_all
from nftpetsc.inputs.saved_state import SavedState
from nftpetsc.results.result_file import ResultFile
from nftpetsc.systems.integrals.protocol import End, Integrals, Pathway, Rate, Values, lag_shares


class _Past(End):
    """`table` is partners × steps. It holds the ring twice, so that no look back wraps round."""

    def __init__(self, population: int, weight: Values, partners: int, depth: int) -> None:
        self.table = np.zeros((partners, 2 * depth + WIDTH))
        super().__init__(population, weight, list(self.table.T[:depth]))


class _Terms:
    """Those of a pathway whose age, in whole steps, is in `reach`. Each pair has some `ages`, and
    their `shares` of its weight."""

    def __init__(
        self, pairs: Pairs, past: _Past, ages: np.ndarray, shares: np.ndarray, reach: range
    ) -> None:
        is_kept = (shares != 0) & (ages >= reach.start) & (ages < reach.stop)
        self._past, self._pairs = past, np.nonzero(is_kept)[0]
        self._starts = np.searchsorted(self._pairs, pairs.starts).astype(np.int64)
        columns = pairs.columns[self._pairs].astype(np.int64)
        self._places = columns * past.table.shape[1] + len(past.rows) - ages[is_kept]
        self._shares, self._add = shares[is_kept] * pairs.areas[columns], compiled(pair_sum)

    def set_weights(self, weights: np.ndarray) -> None:
        self._weights = self._shares * weights[self._pairs]

    def add(self, step: int, sums: np.ndarray) -> None:
        """To nodes × the steps from `step` on."""
        past = self._past.table.ravel()[step % len(self._past.rows) :]
        self._add(self._starts, self._places, self._weights, past, sums, len(sums))


class SurfaceIntegrals(Integrals):
    """Lᵢ(n) = Σⱼ K(dᵢⱼ)·aⱼ·Sⱼ(n − lagᵢⱼ). The pairs that act 8 steps late or more are summed for
    8 steps in one pass. Each sum runs in the order of the vertices, on any number of ranks."""

    sources: list[_Past]

    def __init__(
        self,
        surface: PairedSurface,
        paths: Sequence[Pathway],
        kernels: Sequence[Values],
        dt: float,
        points: int,
    ) -> None:
        self._surface, pairs = surface, surface.pairs
        keys = [(path.source, id(path.at_source)) for path in paths]

        def spread(path: Pathway, kernel: Values) -> tuple[np.ndarray, np.ndarray]:
            with np.errstate(all="ignore"):
                lag = path.steps_late(pairs.distances / (path.speed * dt), dt)
            # Round-off in a distance must not decide on which side of a step it falls.
            first, shares = lag_shares(lag if points > 1 else lag * (1 + 1e-9), points)
            shares *= path.is_varying or kernel != 0
            return first[:, None] + np.arange(len(shares)), shares.T

        depths = dict.fromkeys(keys, 1)
        for path, key, kernel in zip(paths, keys, kernels, strict=True):
            ages, shares = spread(path, kernel)
            oldest = largest(surface.comm, ages[shares != 0].max(initial=0))
            depths[key] = max(depths[key], int(oldest) + 1)
        _require_memory(dt, surface, sum(depths.values()))

        sources: dict[tuple[int, int], _Past] = {}
        self._targets, self._terms = [(path.target, path.at_target) for path in paths], []
        for path, key, kernel in zip(paths, keys, kernels, strict=True):
            if key not in sources:
                sources[key] = _Past(path.source, path.at_source, len(pairs.partners), depths[key])
            terms, reaches = spread(path, kernel), (range(WIDTH), range(WIDTH, 2**62))
            self._terms.append([_Terms(pairs, sources[key], *terms, reach) for reach in reaches])
        self.sources, self._first = list(sources.values()), -1
        self._near = np.zeros((surface.local_nodes, WIDTH))
        self._far = np.zeros((len(keys), *self._near.shape))
        for index, kernel in enumerate(kernels):
            self.set_kernel(index, kernel)

    def at_nodes(self, row: np.ndarray) -> np.ndarray:
        return row[self._surface.pairs.own]

    def set_kernel(self, index: int, kernel: Values) -> None:
        surface, self._first = self._surface, -1
        weights = np.broadcast_to(kernel * surface.mean_area, surface.pairs.distances.shape)
        for terms in self._terms[index]:
            terms.set_weights(weights)

    def push(self, step: int, rates: Sequence[Rate]) -> None:
        for source in self.sources:
            rate, depth = rates[source.population](slice(None)), len(source.rows)
            sent = self._surface.pairs.at_partners(
                rate if source.weight is None else rate * source.weight
            )
            source.table[:, step % depth] = source.table[:, step % depth + depth] = sent

    def integrate(self, step: int, results: Values, is_final: bool = True) -> None:
        first = step - step % WIDTH
        for source in self.sources if self._first < 0 else ():
            source.table[:, len(source.rows) : -WIDTH] = source.table[:, : len(source.rows)]
        for target, _ in self._targets:
            results[target][:] = 0
        for (near, far), sums, (target, weight) in zip(
            self._terms, self._far, self._targets, strict=True
        ):
            if self._first != first:
                sums[:] = 0
                far.add(first, sums)
            self._near[:, 0] = sums[:, step - first]
            near.add(step, self._near)
            results[target] += self._near[:, 0] if weight is None else self._near[:, 0] * weight
        self._first = first

    def save(self, file: ResultFile, name: str, source: End) -> None:
        surface = self._surface
        for slot, row in enumerate(source.rows):
            own = surface.parts_on_root(row[None, surface.pairs.own], axis=1)
            parts = (((slice(slot, slot + 1),), part) for _, part in own)
            file.write_parts(name, (len(source.rows), *surface.stored_shape), parts)

    def load(self, file: ResultFile, name: str, source: End) -> None:
        for slot, row in enumerate(source.rows):
            whole = file.read(lambda opened, slot=slot: opened[name][slot])  # type: ignore[misc]
            row[:] = whole[self._surface.pairs.partners]

    def recalled(self, table: Any, slot: int, saved: SavedState) -> np.ndarray:
        return table[slot][self._surface.pairs.partners]


def _require_memory(dt: float, surface: PairedSurface, history: int) -> None:
    partners = int(summed(surface.comm, len(surface.pairs.partners)))
    needed, available = 16.0 * partners * history, available_in_all(surface.comm)
    if (factor := needed / available) > 1:
        raise InputError(
            f"the history of {history:,} steps needs {needed / GIB:,.1f} GiB of memory, and "
            f"{available / GIB:,.1f} GiB is available. It would fit with a dt of "
            f"{dt * factor:.2g}, or delays {factor:.2g} times shorter."
        )
