"""Pseudo-arclength steps: their size, and where a branch ends."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise

from continuation.errors import SolverError
from continuation.headway import Headway, Limit, Runaway
from continuation.point import Point
from continuation.segment import Correcting, Segment

MOST_STEPS = 5000
_SHARPEST_TURN = math.cos(math.radians(15))
_GENTLE_TURN = math.cos(math.radians(5))
_SMALLEST_STEP = 1e-9
_FARTHEST = 10
"""A branch is lost once it is this many times the range, or its ends' size, outside the range."""


@dataclass(frozen=True)
class ParameterRange:
    """The range of the parameter to cover, and the values that it may take on the way.

    A target equal to the start is no target.
    """

    start: float
    target: float
    lowest: float = -math.inf
    largest_step: float = 0.05
    least_span: float = 0.0
    """Keeps the steps from shrinking with a short range."""
    stays_above: float | None = None
    stays_below: float | None = None

    @property
    def span(self) -> float:
        return max(abs(self.target - self.start), self.least_span)

    def stops(self) -> dict[float, str]:
        """Values at which a branch ends, with the name of each ending."""
        margin = _FARTHEST * max(self.span, abs(self.start), abs(self.target))
        low, high = sorted((self.start, self.target))
        lower = {self.lowest: "limit"} if self.lowest > low - margin else {low - margin: "far"}
        walls = {wall: "range" for wall in (self.stays_above, self.stays_below) if wall is not None}
        target = {} if self.target == self.start else {self.target: "target"}
        return lower | {high + margin: "far"} | walls | target

    def strays(self, value: float) -> str | None:
        """The ending of a curve in another parameter, along which this one has come to `value`."""
        return None if min(self.stops()) <= value <= max(self.stops()) else "far"

    def step_limit(self, parameter: float, slope: float, size: float) -> float:
        """For a unit tangent whose parameter has `slope`, at an unknown of norm `size`.

        Steps grow with the distance from the range and with the unknown, so that a long detour
        or a field that rises a hundredfold takes few of them.
        """
        low, high = sorted((self.start, self.target))
        detour = 1 + max(low - parameter, parameter - high, 0) / self.span
        share = min(abs(slope) / self.span, 1.0)
        return self.largest_step / math.hypot(
            share / detour, math.sqrt(1 - share * share) / max(size / 2, 1)
        )


@dataclass
class ArclengthStepper:
    """Proposes segments from `point`; `accept` moves on to the end of one.

    `passes_end(start, end)` names an ending that a step passes, such as a more symmetric branch,
    beyond which the solutions are mirror images of those before. The branch stops just short.
    `prepare(point, tangent)` may change the problem before each step, and returns the two anew.
    """

    corrector: Correcting
    parameter_range: ParameterRange
    point: Point
    tangent: Point
    step: float
    passes_end: Callable[[Point, Point], str | None] = lambda start, end: None
    prepare: Callable[[Point, Point], tuple[Point, Point]] = lambda point, tangent: (point, tangent)
    strays: Callable[[Point], str | None] = lambda point: None
    """An ending that the parameter alone does not show."""
    runaways: tuple[Runaway, ...] = ()
    """Beside that of a state which grows without bound."""
    limit: Callable[[Point], Limit | None] = lambda point: None
    """Asked at the last point of a branch that has merged, or whose period has run away."""
    landmarks: Callable[[Segment, list[float]], list[tuple[float, str]]] = lambda *_: []
    """The positions and kinds of special points at which no eigenvalue crosses, given the
    positions of the others."""
    crowd: float = math.inf
    """Among more unstable directions than this, crossings are counted but not located."""
    headway: Headway = field(default_factory=Headway)

    @classmethod
    def from_solution(
        cls, corrector: Correcting, parameter_range: ParameterRange, point: Point
    ) -> "ArclengthStepper":
        heading = corrector.parameter_axis * math.copysign(
            1, parameter_range.target - parameter_range.start
        )
        tangent = corrector.tangent(point, heading)
        return cls(corrector, parameter_range, point, tangent, parameter_range.largest_step / 8)

    def propose(self) -> Segment | str:
        """The next segment: as long as Newton's method and the curvature allow, up to any stop.

        Or else the ending that even a short step passes.
        """
        self.point, self.tangent = self.prepare(self.point, self.tangent)
        while True:
            try:
                end = self._predict_and_correct()
                if not (ending := self.passes_end(self.point, end)):
                    return self._cut_at_stop(self._segment_to(end))
                if self.step < self.parameter_range.largest_step / 10:
                    return ending
                self.step /= 2
            except SolverError as error:
                self.step /= 2
                if self.step < _SMALLEST_STEP:
                    raise SolverError(
                        f"no step is short enough: {error.problem}",
                        error.remedy
                        or "End the range before this point, or watch the solver with "
                        "-snes_monitor -ksp_monitor.",
                    ) from error

    def accept(self, segment: Segment) -> None:
        self.point, self.tangent = segment.end, segment.end_tangent
        if segment.alignment > _GENTLE_TURN:
            self.step *= 2
        size = self.corrector.metric.norm(replace(self.point, parameter=0.0))
        unbounded = Runaway(
            "unbounded", lambda point: max(size, 10.0), 4, 1e-9 * self.parameter_range.span
        )
        self.headway.add(
            self.point, segment.length, segment.alignment > _GENTLE_TURN, unbounded, *self.runaways
        )
        limit = self.parameter_range.step_limit(self.point.parameter, self.tangent.parameter, size)
        self.step = min(self.step, limit)

    def segments(self) -> Iterator[Segment]:
        """The rest of the branch, without its stability."""
        for _ in range(MOST_STEPS):
            if isinstance(segment := self.propose(), str):
                return
            self.accept(segment)
            yield segment
            if self.ending():
                return

    def ending(self) -> str | None:
        ending = self.parameter_range.stops().get(self.point.parameter) or self.strays(self.point)
        return ending or self.headway.ending

    def _predict_and_correct(self) -> Point:
        slope = self.tangent.parameter
        ahead = [
            ((stop - self.point.parameter) / slope, stop)
            for stop in self.parameter_range.stops()
            if (stop - self.point.parameter) * slope > 0
        ]
        distance, stop = min(ahead, default=(math.inf, 0.0))
        if distance <= 1.25 * self.step:  # land on the stop: the model may be undefined past it
            guess = replace(self.point + self.tangent * distance, parameter=stop)
            end = self.corrector.at_parameter(guess)
        else:
            distance, guess = self.step, self.point + self.tangent * self.step
            end = self.corrector.correct(guess, self.tangent)
        if self.corrector.metric.norm(end - guess) > 0.25 * distance + 1e-9:
            raise SolverError("Newton's method jumped to another branch")
        return end

    def _segment_to(self, end: Point) -> Segment:
        segment = Segment(self.corrector, self.point, self.tangent, end)
        if segment.alignment < _SHARPEST_TURN:
            raise SolverError(
                "the branch has a corner, or a bend that is too tight to follow",
                "If the equations are smooth, check that no field is far smaller than its scale.",
            )
        segment.locate_fold()
        return segment

    def _cut_at_stop(self, segment: Segment) -> Segment:
        turns = [] if segment.fold is None else [segment.fold]
        for low, high in pairwise([0.0, *turns, segment.length]):
            first, last = segment.point(low).parameter, segment.point(high).parameter
            passed = [
                stop for stop in self.parameter_range.stops() if (first - stop) * (last - stop) < 0
            ]
            if passed:
                return _up_to_value(segment, min(passed, key=lambda v: abs(v - first)), low, high)
        return segment


def _up_to_value(segment: Segment, value: float, low: float, high: float) -> Segment:
    position = segment.root(lambda s: segment.point(s).parameter - value, low, high)
    guess = replace(segment.point(position), parameter=value)
    return segment.up_to(segment.corrector.at_parameter(guess))
