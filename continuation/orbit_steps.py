"""Renews an orbit problem between continuation steps: its phase and its time step."""

import math
from collections.abc import Callable

from continuation.corrector import Corrector
from continuation.errors import SolverError
from continuation.orbit import Orbit, OrbitProblem
from continuation.parallel import agreed, summed
from continuation.point import Point

TOLERANCE = 1e-9
"""For the error that the time steps make in one period, in the root mean square of the state."""

_GROSS = 1e-5
_FEWEST_STEPS = 64
_MOST_STEPS = 1_000_000


class OrbitKeeper:
    """`longest_step(orbit)` bounds the time step. If `is_adaptive`, its error bounds it too."""

    def __init__(
        self,
        problem: OrbitProblem,
        corrector: Corrector,
        longest_step: Callable[[Orbit], float],
        is_adaptive: bool,
    ) -> None:
        self._problem, self._corrector = problem, corrector
        self._longest_step, self._is_adaptive = longest_step, is_adaptive
        self._error: tuple[Point, int, float] | None = None

    def step_error(self, point: Point) -> float:
        """Richardson's estimate, from a run with half the step."""
        problem = self._problem
        if not (self._error and self._error[0] is point and self._error[1] == problem.steps):
            orbit = problem.orbit(point)
            defect = problem.shoot(orbit, 2 * problem.steps) - problem.shoot(orbit, problem.steps)
            size = math.sqrt(summed(problem.comm, defect @ defect) / problem.size)
            self._error = point, problem.steps, size / (1 - 0.5**problem.flow.order)
        return self._error[2]

    def choose_steps(self, point: Point, is_first: bool = False) -> bool:
        """Returns whether the number of steps has changed."""
        problem = self._problem
        has_changed, problem.steps = self._corrector.once(
            lambda: agreed(problem.comm, (self._choose_steps(point, is_first), problem.steps))
        )
        return bool(has_changed)

    def _choose_steps(self, point: Point, is_first: bool) -> bool:
        problem, orbit = self._problem, self._problem.orbit(point)
        fewest = math.ceil(orbit.period / self._longest_step(orbit) - 1e-9)
        fewest = max(fewest, _FEWEST_STEPS if self._is_adaptive else 1)
        if is_first:
            problem.steps = fewest
        steps, before = fewest, problem.steps
        if self._is_adaptive and fewest <= _MOST_STEPS:
            error = self.step_error(point)
            if not math.isfinite(error):
                raise SolverError("the time stepper fails on this orbit", "Give a shorter --dt.")
            if fewest <= problem.steps and TOLERANCE / 50 < error <= TOLERANCE / 2:
                return False
            # Near the limit of stability, a history's transient growth swamps the usual error.
            while error > _GROSS and problem.steps < 4 * fewest:
                problem.steps *= 2
                error = self.step_error(point)
            accurate = problem.steps * (5 * error / TOLERANCE) ** (1 / problem.flow.order)
            steps = 16 * math.ceil(max(accurate, 1.05 * fewest) / 16)
        if steps > _MOST_STEPS:
            raise SolverError(
                f"an orbit of period {orbit.period:.6g} s would need {steps:,} time steps",
                "The branch may be approaching a homoclinic orbit; end the range before this.",
            )
        problem.steps = steps
        return steps != before

    def prepare(self, point: Point, tangent: Point) -> tuple[Point, Point]:
        problem = self._problem
        directions = problem.anchor(point)
        # The new phase conditions allow the tangent no part along the neutral directions.
        unknown = tangent.unknown.copy()
        body = unknown[: directions.shape[1]]
        body -= summed(problem.comm, directions @ body) @ directions
        unknown = self._corrector.once(lambda: unknown)
        tangent = self._corrector.metric.unit(Point(unknown, tangent.parameter))
        if self.choose_steps(point):
            point = self._corrector.correct(point, tangent)
        return point, tangent

    def merges(self, start: Point, end: Point) -> bool:
        """Past a Hopf point the same orbits return, half a period out of phase."""
        first, second = (
            self._problem.velocity(self._problem.orbit(p).state, p.parameter) for p in (start, end)
        )
        return bool(self._corrector.once(lambda: summed(self._problem.comm, first @ second)) <= 0)
