"""Where to put shifts: near the eigenvalues that are refined, and in the region that is cleared."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from continuation.exclusion import Cells, Verdict

_SLOWEST_RATE = 0.8
_MOST_USES = 3
_LONG_RUN = 24

Group = tuple[complex, np.ndarray]
"""A shift, and the indices of the values that it serves."""


def serving(
    values: np.ndarray, indices: np.ndarray, edge: float, at_hand: Iterable[complex]
) -> Iterator[Group]:
    """Shifts for some of a subspace's values, if all other eigenvalues lie left of `edge`."""
    for shift in at_hand:
        is_served = _rates(values[indices], shift, edge) < _SLOWEST_RATE
        if is_served.any():
            yield shift, indices[is_served]
        indices = indices[~is_served]
    upper = np.flatnonzero(values.imag >= 0)
    for shift, group in _covering(values, upper, edge) if len(indices) else ():
        if len(group := np.intersect1d(group, indices)):
            yield shift, group


def _rates(values: np.ndarray, shift: complex, edge: float) -> np.ndarray:
    """The most that a step of GMRES leaves: |λ − σ| over the distance from σ's mirror image."""
    mirrored = complex(2 * edge - shift.real, shift.imag)
    return np.abs(values - shift) / np.abs(values - mirrored)


def _covering(values: np.ndarray, indices: np.ndarray, edge: float) -> Iterator[Group]:
    """The values are split at a wide gap near their middle until one shift serves each part."""
    heights, depths = values[indices].imag, values[indices].real - edge
    depth = math.sqrt(1.1 * depths.min() * depths.max() + np.ptp(heights) ** 2 / 8)
    shift = complex(edge + depth, (heights.max() + heights.min()) / 2)
    if _rates(values[indices], shift, edge).max() < _SLOWEST_RATE:
        yield shift, indices
        return
    along = heights if np.ptp(heights) > depths.min() else np.log(depths)
    order = np.argsort(along)
    middles = (along[order][1:] + along[order][:-1]) / 2
    centrality = 1.2 - np.abs(2 * (middles - along.min()) / np.ptp(along) - 1)
    for part in np.split(indices[order], [1 + np.argmax(np.diff(along[order]) * centrality)]):
        yield from _covering(values, part, edge)


@dataclass
class Sweep:
    """Chooses shift after shift to clear cells, from the right. Each failure narrows its aim.

    A long run is quickest from the height at which other eigenvalues come nearest to the cells.
    Such heights are `learned` for the next point of the branch, which gets them as `hints`.
    """

    hints: list[float]
    learned: list[float] = field(default_factory=list)
    _uses: dict[complex, int] = field(default_factory=dict)
    _target: complex | None = None
    _reach: float = math.inf

    def note(self, shift: complex, verdict: Verdict) -> None:
        """Only a shift that has turned something up is worth another try."""
        has_found = verdict.is_suspect.any()
        self._uses[shift] = self._uses.get(shift, 0) + 1 if has_found else _MOST_USES
        if len(verdict.values) >= _LONG_RUN and not has_found:
            self.learned.append(0.6 * shift.imag + 0.4 * verdict.hardest)

    def close_in(self, shift: complex, suspect: complex) -> None:
        """The next shift will be near this value, which lies in the cells or their mirror image."""
        self._uses[shift] = _MOST_USES
        self._target, self._reach = complex(suspect.real, abs(suspect.imag)), abs(suspect - shift)

    def next_shift(self, cells: Cells, at_hand: Iterable[complex]) -> tuple[complex, float]:
        """And the radius that it should clear."""
        while self.hints:
            height = self.hints.pop(0)
            if len(level := cells[np.abs(cells.centres.imag - height) <= cells.halves.imag]):
                shift, radius = _facing(cells, complex(level.centres[0].real, height), math.inf)
                return complex(shift.real, height), radius
        floor = (cells.centres - cells.halves).real.min()
        for shift in at_hand:
            depth, distance = shift.real - floor, cells.distances(np.array([shift])).min()
            if self._uses.get(shift, 0) < _MOST_USES and distance < 3 * depth:
                return shift, 10 * depth
        if self._target is None or cells.distances(np.array([self._target])).all():
            target = cells.centres[np.argmax((cells.centres + cells.halves).real)]
            is_next = self._target is not None and abs(target - self._target) < 10 * self._reach
            self._target, reach = target, 2.5 * self._reach if is_next else math.inf
        else:
            reach = 0.4 * self._reach
        shift, radius = _facing(cells, self._target, reach)
        self._reach = min(radius / 2, reach)
        return shift, radius


def _facing(cells: Cells, target: complex, reach: float) -> tuple[complex, float]:
    """A shift for the cells that adjoin `target` within `reach`, and a radius that spans them."""
    low, high = cells.centres - cells.halves, cells.centres + cells.halves
    is_in = _band(low.imag, high.imag, target.imag)
    is_in &= cells.distances(np.array([target]))[:, 0] <= reach
    left, right, bottom, top = (
        np.clip(extreme(ends[is_in]), middle - reach, middle + reach)
        for middle, sides in ((target.real, np.real), (target.imag, np.imag))
        for extreme, ends in ((np.min, sides(low)), (np.max, sides(high)))
    )
    width, height = right - left, top - bottom
    shift = complex(left + max(0.4 * width, 0.2 * height), (top + bottom) / 2)
    return shift, math.hypot(1.5 * width, height)


def _band(bottoms: np.ndarray, tops: np.ndarray, height: float) -> np.ndarray:
    """Which of these intervals are joined to the one at `height`, across small gaps."""
    low = high = height
    while True:
        gap = 0.3 * (high - low)
        is_in = (tops >= low - gap) & (bottoms <= high + gap)
        if (low, high) == (ends := (bottoms[is_in].min(), tops[is_in].max())):
            return is_in
        low, high = ends
