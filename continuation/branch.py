"""The one continuation loop: steps along a branch, with stability and special points."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import TypeVar

from continuation import interruption
from continuation.arclength import MOST_STEPS, ArclengthStepper
from continuation.crossings import CrossingSearch, resolvable
from continuation.errors import SolverError
from continuation.excursions import Excursions
from continuation.headway import Headway
from continuation.point import Point
from continuation.segment import Segment
from continuation.spectrum import Crossing, NoStability, Spectrum, Stability, Uncountable

T = TypeVar("T")

_SHORTEST_RETRY = 1e-4
_MOST_RETRIES = 8


@dataclass(frozen=True)
class LocatedCrossing:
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
    special: list[LocatedCrossing]
    unlocated: int = 0
    """The change in the unstable count that `special` does not account for."""
    missed: dict[str, int] = field(default_factory=dict)
    """How many values crossed without being located, by cause; docs/equilibria.md lists those."""
    is_uncountable: bool = False
    """The stability method has given up, here or before."""


@dataclass(frozen=True)
class Bookmark:
    """All that is needed to go on from a point of a branch."""

    points: dict[str, Point]
    numbers: dict[str, float]


class Continuation:
    """Iterates over steps. `budget` crossings are located, and every fold."""

    def __init__(
        self,
        stepper: ArclengthStepper,
        stability: Stability,
        budget: int,
        most_points: int | None = None,
        reports_turns: bool = True,
    ) -> None:
        self.stepper, self.budget = stepper, budget
        self._reports_turns = reports_turns
        self.ending: str | None = None
        self._stability, self._most_points = stability, most_points
        self.first_point, self._first_tangent = stepper.point, stepper.tangent
        self._points = 0
        self._previous, self._distance = stepper.point, 0.0
        self._earlier: Spectrum | None = None
        self._unstable, self._unresolved = 0, 0
        self._closing: Point | None = None
        self._is_uncountable = False

    def bookmark(self) -> Bookmark:
        stepper = self.stepper
        points = {"point": stepper.point, "tangent": stepper.tangent, "previous": self._previous}
        points |= {"first": self.first_point, "first_tangent": self._first_tangent}
        numbers = stepper.headway.memory | {"step": stepper.step, "distance": self._distance}
        numbers |= {"uncountable": 1} if self._is_uncountable else {}
        return Bookmark(points, numbers | {"budget": self.budget, "points": self._points})

    def resume(self, mark: Bookmark) -> None:
        """The stepper must stand at the bookmark's point, which will not be yielded again."""
        self.first_point, self._first_tangent = mark.points["first"], mark.points["first_tangent"]
        self._previous, self._distance = mark.points["previous"], mark.numbers["distance"]
        self.budget, self._points = int(mark.numbers["budget"]), int(mark.numbers["points"])
        self.stepper.headway = Headway(dict(mark.numbers))
        if mark.numbers.get("uncountable"):
            self._stop_counting()
        elif self._distance:
            self._earlier = self._spectrum(self._previous)

    def __iter__(self) -> Iterator[Step]:
        """`ending` is set by the time that the last step is yielded, unless a step ran into it."""
        spectrum = self._spectrum(self.stepper.point)
        spectrum = resolvable(spectrum, self.stepper.corrector.metric, self.stepper.tangent)
        self._unstable = spectrum.unstable()
        if not self._points:
            yield self._counted(Step(self.stepper.point, spectrum, []))
        while not self.ending:
            interruption.check(spectrum.comm)
            try:
                step = self.advance(spectrum, self._examine)
            except Uncountable:
                spectrum = self._stop_counting()
                continue
            if step:
                spectrum, self._unstable = step.spectrum, step.spectrum.unstable()
                self.budget -= len(step.special)
                if self.ending in ("period", "merged") and (
                    limit := self.stepper.limit(step.point)
                ):
                    crossing = Crossing(limit.name, 0.0, 1)
                    step.special.append(LocatedCrossing(limit.point, crossing, limit.precision, 0))
                yield self._counted(step)

    def advance(self, spectrum: Spectrum, examine: Callable[[CrossingSearch, bool], T]) -> T | None:
        """Takes one step from where `spectrum` is, and returns what `examine` finds in it.

        The step is short enough for the unstable counts to show every crossing. If `examine`
        raises, it is taken again, shorter; its second argument says that this is the last try.
        """
        retries, shortest = 0, _SHORTEST_RETRY * self.stepper.parameter_range.largest_step
        while search := self._longest_step(spectrum):
            is_last_try = search.segment.length < shortest or retries == _MOST_RETRIES
            try:
                search = self._without_excursion(search, is_last_try)
                found = examine(search, is_last_try)
            except SolverError:
                if is_last_try:
                    raise
                retries += 1
                spectrum, self.stepper.step = search.start, search.segment.length / 2
                continue
            self._accept(search)
            return found
        return None

    def _spectrum(self, point: Point) -> Spectrum:
        try:
            return self._stability.spectrum(point)
        except Uncountable:
            return self._stop_counting()

    def _stop_counting(self) -> Spectrum:
        self._stability = NoStability(self.stepper.corrector.metric.comm)
        self._is_uncountable, self._unstable = True, 0
        return self._stability.spectrum(self.stepper.point)

    def _counted(self, step: Step) -> Step:
        self._points += 1
        if self._points == self._most_points:
            self.ending = self.ending or "points"
        elif self._points > MOST_STEPS:
            self.ending = self.ending or "steps"
        return replace(step, is_uncountable=self._is_uncountable)

    def _longest_step(self, spectrum: Spectrum) -> CrossingSearch | None:
        start, segment = self.stepper.point, self.stepper.propose()
        if isinstance(segment, str):
            self.ending = segment
            return None
        if segment.start is not start:  # the problem has been discretised anew
            spectrum = self._stability.spectrum(segment.start)
            spectrum = resolvable(spectrum, segment.corrector.metric, segment.start_tangent)
        self._closing = self._return_to_start(segment)
        if self._closing:
            segment = segment.up_to(self._closing)
        return CrossingSearch(segment, self._stability, spectrum)

    def _without_excursion(self, search: CrossingSearch, is_last_try: bool) -> CrossingSearch:
        self._unresolved = 0
        while self.budget > 0 and search.end.is_known and not self._is_crowded(search):
            try:
                hidden = search.excursions(self._earlier, self._distance)
            except SolverError:  # as at a corner, the points within the step cannot be computed
                if not is_last_try:
                    raise
                hidden = Excursions(unresolved=1)
            if hidden.first is None:
                self._unresolved = hidden.unresolved
                break
            shorter = search.segment.up_to(search.segment.point(hidden.first))
            search = CrossingSearch(shorter, self._stability, search.start)
        return search

    def _is_crowded(self, search: CrossingSearch) -> bool:
        crowd = self.stepper.crowd
        return crowd < math.inf and max(search.start.unstable(), search.end.unstable()) > crowd

    def _accept(self, search: CrossingSearch) -> None:
        segment = search.segment
        self._earlier, self._previous, self._distance = search.start, segment.start, segment.length
        self.stepper.accept(segment)
        self.ending = "loop" if segment.end is self._closing else self.stepper.ending()

    def _return_to_start(self, segment: Segment) -> Point | None:
        """The first point, if the segment passes through it in the same direction."""
        corrector, metric = segment.corrector, segment.corrector.metric
        gap = abs(self.first_point.parameter - segment.start.parameter)
        if gap > 1.1 * segment.length * metric.span or not self._distance:
            return None
        first = corrector.aligned(self.first_point, segment.start)
        if len(first.unknown) != len(segment.start.unknown):  # an orbit has been cut into segments
            return None
        offset = first - segment.start
        position = metric.dot(segment.start_tangent, offset)
        if not (0 < position <= segment.length and metric.norm(offset) < 1.1 * position):
            return None
        heading = self._first_tangent
        if first is not self.first_point:  # its tangent has to be shifted with it
            heading = corrector.aligned(self.first_point + heading * 1e-4, segment.start) - first
        if metric.dot(segment.start_tangent, heading) <= 0:
            return None
        there = segment.point(position)
        if first is not self.first_point:
            for _ in range(3):  # and its phase moves the position
                first = corrector.aligned(self.first_point, there)
                position = metric.dot(segment.start_tangent, first - segment.start)
                there = segment.point(position)
        return first if metric.norm(there - first) < 1e-7 else None

    def _examine(self, search: CrossingSearch, is_last_try: bool) -> Step:
        """The located crossings must add up to the change in the unstable count."""
        is_crowded = self._is_crowded(search)
        segment, roots = search.segment, search.roots(0 if is_crowded else self.budget)
        if not search.end.is_known:
            turns = [] if segment.fold is None else [(segment.fold, "fold")]
            roots = search.with_landmarks(roots, turns)
        elif self._reports_turns and segment.fold is not None:
            roots = search.with_turn(roots, segment.fold)
        elif self._reports_turns:
            roots = search.with_flat_folds(roots)
        landmarks = self.stepper.landmarks(segment, [root.position for root in roots])
        roots = search.with_landmarks(roots, landmarks)
        located, unstable = sum(root.change for root in roots), search.end.unstable()
        cause = "crowd" if is_crowded else _cause_of_missing(search)
        adds_up = cause != "unresolved" or located == unstable - search.start.unstable()
        is_whole = all(root.is_whole for root in roots)
        if not (is_last_try or (adds_up and is_whole)):
            raise SolverError("eigenvalues cross in both directions within one step")
        unlocated = unstable - self._unstable - located
        count = search.crossing_count() - sum(abs(root.change) for root in roots)
        missed = {cause: max(count, abs(unlocated))}
        doubtful = 2 * max(self._unresolved, not is_whole)
        missed["unresolved"] = max(missed.get("unresolved", 0), doubtful)
        slope = max(abs(segment.start_tangent.parameter), abs(segment.end_tangent.parameter))
        special = [
            LocatedCrossing(r.point, r.crossing, r.precision * slope, r.change) for r in roots
        ]
        missed = {cause: count for cause, count in missed.items() if count}
        return Step(segment.end, search.end, special, unlocated, missed)


def _cause_of_missing(search: CrossingSearch) -> str:
    if search.is_cut_short:
        return "budget"
    if not search.has_jump:
        return "unresolved"
    return "jump" if len(search.start.neutral) == len(search.end.neutral) else "pinning"
