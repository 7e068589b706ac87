"""One step of a branch, as a curve that can be evaluated anywhere between its ends."""

from collections.abc import Callable
from typing import Protocol, TypeVar

from scipy.optimize import brentq

from continuation.errors import SolverError
from continuation.point import Metric, Point

T = TypeVar("T")

POSITION_TOLERANCE = 1e-10
"""Of a step. With steps of 1/20 of the range, parameters come out some 1e-11 of it apart."""

_REMEMBERED = 100_000
"""Numbers in the points that are kept within a step. Many blocks ask for the same points."""


class Correcting(Protocol):
    """What the loop asks of Newton's method. `Corrector` does it for any `Problem`."""

    @property
    def metric(self) -> Metric: ...

    @property
    def parameter_axis(self) -> Point: ...

    def correct(self, guess: Point, normal: Point) -> Point: ...

    def at_parameter(self, guess: Point) -> Point: ...

    def tangent(self, point: Point, heading: Point) -> Point: ...

    def once(self, work: Callable[[], T]) -> T: ...

    def aligned(self, point: Point, like: Point) -> Point:
        """The solution `point` in the form, among all that mean the same, nearest to `like`."""


class Segment:
    """The solution on the plane ⟨start tangent, (u, p) − start⟩ = s, for 0 ≤ s ≤ length."""

    def __init__(
        self, corrector: Correcting, start: Point, start_tangent: Point, end: Point
    ) -> None:
        self.corrector = corrector
        self.start, self.start_tangent, self.end = start, start_tangent, end
        self.end_tangent = corrector.tangent(end, start_tangent)
        self.length = corrector.metric.dot(start_tangent, end - start)
        self.alignment = corrector.metric.dot(start_tangent, self.end_tangent)
        """The cosine of the angle through which the tangent turns."""
        self.fold: float | None = None
        """The position at which the parameter turns back, once `locate_fold` has run."""
        self._recent: dict[float, Point] = {}

    def point(self, position: float) -> Point:
        if position in (0.0, self.length):
            return self.end if position else self.start
        if position not in self._recent:
            guess = self._interpolate(position)
            point = self.corrector.correct(guess, self.start_tangent)
            # Near an imperfect bifurcation the two ends can lie on different branches.
            if self.corrector.metric.norm(point - guess) > 0.01 * self.length + 1e-6:
                raise SolverError("the solutions within a step do not form one smooth curve")
            if len(self._recent) > _REMEMBERED // self.corrector.metric.size:
                del self._recent[next(iter(self._recent))]
            self._recent[position] = point
        return self._recent[position]

    def tangent(self, position: float) -> Point:
        if position in (0.0, self.length):
            return self.end_tangent if position else self.start_tangent
        return self.corrector.tangent(self.point(position), self.start_tangent)

    def root(
        self, function: Callable[[float], float], low: float, high: float, tolerance: float = 1e-12
    ) -> float:
        """The position between `low` and `high` at which `function` changes sign."""
        position, outcome = brentq(
            function, low, high, xtol=tolerance * self.length,
            full_output=True, disp=False,
        )  # fmt: skip
        if not outcome.converged:
            raise SolverError("the search for a special point did not converge")
        return float(position)

    def locate_fold(self) -> None:
        if self.start_tangent.parameter * self.end_tangent.parameter < 0:
            # The parameter is stationary there, so its error is the square of the position's.
            self.fold = self.root(lambda s: self.tangent(s).parameter, 0.0, self.length, 1e-6)

    def up_to(self, end: Point) -> "Segment":
        """The part of this segment that ends at its point `end`."""
        shorter = Segment(self.corrector, self.start, self.start_tangent, end)
        shorter.locate_fold()
        return shorter

    def _interpolate(self, position: float) -> Point:
        """The cubic through both ends with their tangents."""
        t = position / self.length
        return (
            self.start
            + (self.end - self.start) * (t * t * (3 - 2 * t))
            + self.start_tangent * (self.length * t * (1 - t) ** 2)
            + self.end_tangent * (self.length * t * t * (t - 1) / self.alignment)
        )
