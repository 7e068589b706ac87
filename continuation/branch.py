"""The one continuation loop: steps along a branch, with stability and special points."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress

from continuation.arclength import MOST_STEPS, Stepper
from continuation.crossings import CrossingSearch
from continuation.errors import SolverError
from continuation.point import Point
from continuation.segment import Segment
from continuation.spectrum import Crossing, Spectrum, Stability


@dataclass(frozen=True)
class SpecialPoint:
    point: Point
    crossing: Crossing
    precision: float
    """An estimate of the error in the parameter."""
    change: int
    """In the unstable count."""


@dataclass(frozen=True)
class Step:
    """A new point of the branch, and what was passed on the way to it."""

    point: Point
    spectrum: Spectrum
    special: list[SpecialPoint]
    unlocated: int = 0
    """Eigenvalues that crossed the axis once the budget for locating them was spent."""


class Branch:
    """Iterates over steps. `budget` crossings are located, and every fold."""

    def __init__(self, stepper: Stepper, stability: Stability, budget: int) -> None:
        self.stepper, self.budget = stepper, budget
        self.ending: str | None = None
        self._stability = stability
        self.first_point, self._first_tangent = stepper.point, stepper.tangent
        self._earlier: tuple[Spectrum, float] | None = None

    def __iter__(self) -> Iterator[Step]:
        spectrum = self._stability.spectrum(self.stepper.point)
        yield Step(self.stepper.point, spectrum, [])
        for _ in range(MOST_STEPS):
            search = self.advance(spectrum)
            if search is None:
                return
            spectrum = search.end
            yield self._examine(search)
            if self.ending:
                return
        raise SolverError(
            f"the branch has not ended after {MOST_STEPS} steps",
            "Take larger steps, or give the fields scales that match how far they move.",
        )

    def advance(self, spectrum: Spectrum) -> CrossingSearch | None:
        """Take one step, short enough for the unstable counts to show every crossing in it."""
        segment = self.stepper.propose()
        if segment is None:
            self.ending = "merged"
            return None
        if closes := self._returns_to_start(segment):
            segment = segment.up_to(self.first_point)
        search = CrossingSearch(segment, self._stability, spectrum)
        while self._earlier and self.budget > 0 and (cut := search.hidden_crossing(*self._earlier)):
            search, closes = (
                CrossingSearch(search.segment.up_to(cut), self._stability, spectrum),
                False,
            )
        self._earlier = spectrum, search.segment.length
        self.stepper.accept(search.segment)
        self.ending = "loop" if closes else self.stepper.ending()
        return search

    def _returns_to_start(self, segment: Segment) -> bool:
        metric, first = segment.corrector.metric, self.first_point
        offset = first - segment.start
        position = metric.dot(segment.start_tangent, offset)
        return (
            0 < position <= segment.length
            and metric.norm(offset) < 1.1 * position
            and metric.dot(segment.start_tangent, self._first_tangent) > 0
            and metric.norm(segment.point(position) - first) < 1e-7
        )

    def _examine(self, search: CrossingSearch) -> Step:
        segment, roots = search.segment, search.roots(self.budget)
        if (fold := segment.fold) is not None:
            is_there = [abs(root.position - fold) < 1e-4 * segment.length for root in roots]
            for index in compress(range(len(roots)), is_there):
                if roots[index].crossing.kind == "branch" and abs(roots[index].change) == 1:
                    crossing = replace(roots[index].crossing, kind="fold")
                    roots[index] = replace(roots[index], crossing=crossing)
                    break
            else:
                roots = sorted([*roots, search.at_turn(fold)], key=lambda root: root.position)
        self.budget -= len(roots)
        unlocated = search.crossing_count() - sum(abs(root.change) for root in roots)
        span = self.stepper.course.span
        special = [SpecialPoint(r.point, r.crossing, r.precision * span, r.change) for r in roots]
        return Step(segment.end, search.end, special, max(unlocated, 0))
