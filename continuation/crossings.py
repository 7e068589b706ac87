"""Finds where eigenvalues cross the imaginary axis within one segment.

The k-th largest real part g_k(s) of a block is continuous along the branch, even where
eigenvalues meet or swap. So every k between the block's unstable counts at the two ends gives
a sign change to locate, and no eigenvalue needs to be tracked.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import count, pairwise

import numpy as np

from continuation import interruption
from continuation.errors import SolverError
from continuation.excursions import Excursions, ExcursionSearch
from continuation.parallel import agreed, concatenated, summed
from continuation.point import Metric, Point
from continuation.segment import POSITION_TOLERANCE, Segment
from continuation.spectrum import Crossing, Spectrum, Stability

_INTERPOLATED = 5

_SAME_VALUE = 100
"""Values closer than this many times a spectrum's `zero` are one repeated value."""
_CRITICAL = 1e-3
"""The logarithm of a multiplier that touches 1 is nearer to 0 than this."""


@dataclass(frozen=True)
class Root:
    """A crossing in a segment, at which the unstable count grows by `change`."""

    position: float
    point: Point
    crossing: Crossing
    block: int
    change: int
    precision: float
    """An estimate of the error in `position`."""
    is_whole: bool = True
    """False if fewer values change sides than lie on the axis: others then cross the other way."""


def resolvable(spectrum: Spectrum, metric: Metric, tangent: Point) -> Spectrum:
    """On a vertical branch of orbits a multiplier stays at 1, so its error must not count."""
    if spectrum.is_logarithmic and metric.is_vertical(tangent):
        return replace(spectrum, zero=max(spectrum.zero, 1e-6))
    return spectrum


def _interpolate(nodes: list[float], values: list[float], at: float) -> float:
    """Lagrange's polynomial."""
    return sum(
        value * math.prod((at - other) / (node - other) for other in nodes if other != node)
        for node, value in zip(nodes, values, strict=True)
    )


class CrossingSearch:
    def __init__(self, segment: Segment, stability: Stability, start: Spectrum) -> None:
        self.segment, self.start = segment, start
        metric = segment.corrector.metric
        self.end = resolvable(stability.spectrum(segment.end), metric, segment.end_tangent)
        self._stability = stability
        self._zero = max(start.zero, self.end.zero)
        self._rows: dict[int, dict[float, np.ndarray]] = {}
        self.is_cut_short = False
        """`roots` has left crossings out, because it was asked for no more."""
        self.has_jump = False
        """`roots` has left out a value that jumps across the axis."""

    def changes(self, end: Spectrum | None = None) -> np.ndarray:
        """Rows (block, unstable before, unstable after, copies) for blocks whose count changes."""
        before, after = self.start.unstable_in_blocks, (end or self.end).unstable_in_blocks
        table = np.column_stack([self.start.blocks, before, after, self.start.copies])
        table = concatenated(self.start.comm, table[before != after])
        return table[np.argsort(table[:, 0])]

    def excursions(self, earlier: Spectrum | None, distance: float) -> Excursions:
        """`earlier` is the spectrum a `distance` before the start, if the branch has one."""
        length = self.segment.length
        if earlier is None:
            earlier, distance = (
                self._stability.spectrum(self.segment.point(length / 8)),
                -length / 8,
            )
        return ExcursionSearch(self.row, self.start, self.end, length).run(earlier, -distance)

    def roots(self, most: int) -> list[Root]:
        """The first `most` crossings, in the order met."""
        self.is_cut_short = most <= 0
        if most <= 0:
            return []
        blocks = most
        while True:
            high, changes = self._narrow(blocks)
            found = self._roots_of(changes, high)
            has_copies = any(len(root.crossing.blocks) > 1 for root in found)
            if not has_copies or len(found) >= most or len(changes) == len(self.changes()):
                break
            blocks *= 4
        self.is_cut_short = len(found) > most or len(changes) < len(self.changes())
        return sorted(found, key=lambda root: root.position)[:most]

    def with_turn(self, roots: list[Root], position: float) -> list[Root]:
        """`roots` and the point at which the parameter turns back, which may be one of them.

        An eigenvalue crosses at a fold, and only touches the axis at the tip of a pitchfork.
        """
        length, turn_point = self.segment.length, self.segment.point(position)
        # On a nearly vertical branch the turn's position is vague, but its parameter is not.
        flat = 1e-10 * self.segment.corrector.metric.span * self.start.is_logarithmic
        candidates = [
            (any(root.crossing.mode or ()), distance, index)
            for index, root in enumerate(roots)
            if (root.crossing.kind, root.crossing.name) == ("branch", "")
            and (
                (distance := abs(root.position - position)) < 1e-4 * length + 10 * root.precision
                or (not root.block and abs(root.point.parameter - turn_point.parameter) < flat)
            )
        ]
        if candidates:
            root = roots[index := min(candidates)[2]]
            fold = replace(root, crossing=replace(root.crossing, kind="fold"))
            return [*roots[:index], fold, *roots[index + 1 :]]
        tangents = self.segment.start_tangent, self.segment.end_tangent
        is_vertical = all(map(self.segment.corrector.metric.is_vertical, tangents))
        if is_vertical and not self.crossing_count():  # the turn is round-off
            return roots
        low, high = np.clip(position + np.array([-1e-3, 1e-3]) * length, 0.0, length).tolist()
        before, after = (np.count_nonzero(self.row(0, s, 1).real > self._zero) for s in (low, high))
        beside = sum(root.change for root in roots if not root.block and low < root.position < high)
        point, change = turn_point, int(after - before) - beside
        if self.start.is_logarithmic and not change % 2:
            self._require_critical(position, low, high)
        crossing = replace(
            self._stability.describe(point, 0, 0j, 1), kind="fold" if change % 2 else "branch"
        )
        turn = Root(position, point, crossing, 0, change, POSITION_TOLERANCE * length)
        return sorted([*roots, turn], key=lambda root: root.position)

    def with_landmarks(self, roots: list[Root], landmarks: list[tuple[float, str]]) -> list[Root]:
        precision = POSITION_TOLERANCE * self.segment.length
        further = [
            Root(position, self.segment.point(position), Crossing(kind, 0.0, 1), 0, 0, precision)
            for position, kind in landmarks
        ]
        return sorted([*roots, *further], key=lambda root: root.position)

    def with_flat_folds(self, roots: list[Root]) -> list[Root]:
        """Among canards the parameter turns back by less than its error. A multiplier shows it."""
        slopes = self.segment.start_tangent.parameter, self.segment.end_tangent.parameter
        if all(slopes) or not self.start.is_logarithmic:
            return roots
        return [
            replace(root, crossing=replace(root.crossing, kind="fold"))
            if (root.crossing.kind, root.crossing.name, root.block) == ("branch", "", 0)
            else root
            for root in roots
        ]

    def crossing_count(self) -> int:
        """How many eigenvalues cross, conjugates and repeats included."""
        difference = np.abs(self.end.unstable_in_blocks - self.start.unstable_in_blocks)
        return int(summed(self.start.comm, difference @ self.start.copies))

    def locate_index(self, block: int, index: int, high: float) -> tuple[float, float]:
        """The root of g_index before `high`, and an estimate of its error: inf at a jump."""
        growth = partial(self._growth, block, index)
        first, last = growth(0.0), growth(high)
        if first * last >= 0:  # one end is on the axis, to round-off
            if min(abs(first), abs(last)) > 2 * self._zero:
                raise SolverError("two computations of one spectrum disagree")
            error = high * 3 * self._zero / max(abs(last - first), self._zero)
            return (0.0 if abs(first) < abs(last) else high), error
        mean_slope = abs(last - first) / high
        # A spectrum can be dear, so all those known in this segment go into each next guess.
        tolerance, narrowest = (s * self.segment.length for s in (POSITION_TOLERANCE, 1e-6))
        for attempt in count():
            known = sorted(s for s, row in self._rows[block].items() if len(row) > index)
            low, high = next(
                (a, b) for a, b in pairwise(known) if growth(b) * first <= 0 or b == high
            )
            slope = abs(growth(high) - growth(low)) / (high - low)
            negligible = max(min(slope, mean_slope) * tolerance, self._zero / 2)
            position = min(low, high, key=lambda s: abs(growth(s)))
            if abs(growth(position)) <= negligible or high - low < 1e-3 * tolerance:
                break
            if slope > 1e3 * mean_slope and high - low < narrowest:
                # Round-off makes small jumps; they only blur the position.
                blur = abs(growth(high) - growth(low)) / mean_slope
                if blur < 1e-3 * self.segment.length:
                    return position, blur
                if high - low < tolerance or len(self.start.neutral) != len(self.end.neutral):
                    return position, math.inf
            nearest = sorted(known, key=lambda s: abs(s - position))[:_INTERPOLATED]
            nodes = sorted({low, high, *nearest})
            curve = partial(_interpolate, nodes, [growth(s) for s in nodes])
            is_slow = attempt > 4 and attempt % 2  # at a kink, where two eigenvalues swap
            guess = (low + high) / 2 if is_slow else self.segment.root(curve, low, high)
            growth(guess if low < guess < high else (low + high) / 2)
        return position, (abs(growth(position)) + self._zero) / min(slope, mean_slope)

    def row(self, block: int, position: float, at_least: int) -> np.ndarray:
        rows = self._rows.setdefault(block, {})
        if len(rows.get(position, ())) < at_least:
            interruption.check(self.start.comm)
            row = self._stability.block(self.segment.point(position), block, at_least)
            rows[position] = agreed(self.start.comm, row)
        return rows[position]

    def _roots_of(self, changes: np.ndarray, high: float) -> list[Root]:
        found: list[Root] = []
        copies: set[int] = set()
        for block, before, after, _ in changes.tolist():
            pending = [] if block in copies else list(range(min(before, after), max(before, after)))
            while pending:
                root, settled = self._locate(block, pending, high, 1 if after > before else -1)
                pending = [index for index in pending if index not in settled]
                if root:
                    found.append(root)
                    copies.update(root.crossing.blocks)
                self.has_jump |= root is None
        return found

    def _require_critical(self, position: float, *nearby: float) -> None:
        """The parameter also turns back where a phase condition ceases to fix the phase. And a
        multiplier that is steep there does not touch 1, but passes it twice."""
        at, *beside = (np.abs(self.row(0, s, 1).real).min() for s in (position, *nearby))
        if at > _CRITICAL:
            raise SolverError("the parameter turns back, though no multiplier is near 1")
        if max(beside) > 50 * _CRITICAL:
            raise SolverError("a fold and another special point are too close to be told apart")

    def _growth(self, block: int, index: int, position: float) -> float:
        return float(self.row(block, position, index + 1)[index].real)

    def _narrow(self, most: int) -> tuple[float, np.ndarray]:
        """Bisect for a position before which at least `most` blocks cross, but not many more."""
        low, high, changes = 0.0, self.segment.length, self.changes()
        while len(changes) > 2 * most + 100:
            if high - low < POSITION_TOLERANCE * self.segment.length:
                return high, changes[:most]  # they cross together, so any are the first
            middle = (low + high) / 2
            fewer = self.changes(self._stability.spectrum(self.segment.point(middle)))
            if len(fewer) >= most:
                high, changes = middle, fewer
            else:
                low = middle
        return high, changes

    def _locate(
        self, block: int, pending: list[int], high: float, sign: int
    ) -> tuple[Root | None, set[int]]:
        """The crossing of the first pending index, and all the indices that cross with it."""
        position, precision = self.locate_index(block, pending[0], high)
        if precision == math.inf:  # as where a mode ceases to count as neutral
            return None, {pending[0]}
        row = self.row(block, position, pending[0] + 1)
        folded = row.real + 1j * np.abs(row.imag)
        value, same = folded[pending[0]], _SAME_VALUE * self._zero
        copies = np.flatnonzero(np.abs(folded - value) <= same)
        is_negative = self.start.is_logarithmic and value.imag >= np.pi - same
        is_real = value.imag <= same or is_negative
        repeats = len(copies) if is_real else max(len(copies) // 2, 1)
        settled = {*copies.tolist()} & {*pending}
        value = complex(value.real, np.pi * is_negative if is_real else value.imag)
        point = self.segment.point(position)
        crossing = self._stability.describe(point, block, value, repeats)
        change = sign * len(settled) * crossing.multiplicity // repeats
        return Root(
            position, point, crossing, block, change, precision, len(settled) == len(copies)
        ), settled
