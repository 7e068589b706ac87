"""Renews an orbit problem between continuation steps: its phase and its time step."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from continuation.corrector import Corrector
from continuation.errors import SolverError
from continuation.headway import Runaway
from continuation.orbit import Orbit, OrbitProblem
from continuation.parallel import agreed
from continuation.point import Point

TOLERANCE = 1e-9
"""For the error that the time steps make in one period, in the root mean square of the state."""

_GROSS = 1e-5
_AT_REST = 1e-4
"""Of the range: the parameter counts as at rest while it moves less."""
_FEWEST_STEPS = 64
_STIFFEST = 256
_MOST_STEPS = 1_000_000


class InexactCorrector(Corrector):
    """Newton's method converges as fast with a Jacobian from longer time steps, and to the same
    solution. Tangents keep the exact one."""

    problem: OrbitProblem
    _fewer_steps = 0

    def try_fewer_steps(self, orbit: Orbit, steps: int) -> None:
        """They are taken if they end a period of this orbit near where the usual ones do."""
        is_near = steps < self.problem.steps and self.problem.defect(orbit, steps) < _GROSS
        self._fewer_steps = steps if is_near else 0

    def correct(self, guess: Point, normal: Point) -> Point:
        self.problem.jacobian_steps = self._fewer_steps
        try:
            return super().correct(guess, normal)
        finally:
            self.problem.jacobian_steps = 0


class OrbitKeeper:
    """`longest_step(orbit)` bounds the time step. If `is_adaptive`, its error bounds it too."""

    def __init__(
        self,
        problem: OrbitProblem,
        corrector: Corrector,
        longest_step: Callable[[Orbit], float],
        is_adaptive: bool,
        tolerance: float = TOLERANCE,
    ) -> None:
        self._problem, self._corrector = problem, corrector
        self._longest_step, self._is_adaptive = longest_step, is_adaptive
        self._tolerance = tolerance
        self._error: tuple[Point, int, float] | None = None

    def step_error(self, point: Point) -> float:
        """Richardson's estimate, from a run with half the step."""
        problem = self._problem
        if not (self._error and self._error[0] is point and self._error[1] == problem.steps):
            defect = problem.defect(problem.orbit(point), 2 * problem.steps)
            self._error = point, problem.steps, defect / (1 - 0.5**problem.flow.order)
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
            # The bound on the step is that at one state; a spike elsewhere can need a shorter one.
            while not error < 1 and problem.steps < min(_STIFFEST * fewest, _MOST_STEPS):
                problem.steps *= 2
                error = self.step_error(point)
            if not math.isfinite(error):
                raise SolverError(
                    "the state does not stay finite for one period, even with time steps of "
                    f"{orbit.period / problem.steps:.3g}"
                )
            limit = 4 * max(fewest, problem.steps * (problem.steps > max(before, fewest)))
            if fewest <= problem.steps and self._tolerance / 50 < error <= self._tolerance / 2:
                return problem.steps != before
            # Near the limit of stability, a history's transient growth swamps the usual error.
            while error > _GROSS and problem.steps < limit:
                problem.steps *= 2
                error = self.step_error(point)
            accurate = problem.steps * (5 * error / self._tolerance) ** (1 / problem.flow.order)
            steps = 16 * math.ceil(max(accurate, 1.05 * fewest) / 16)
        if steps > _MOST_STEPS:
            raise SolverError(
                f"an orbit of period {orbit.period:.6g} would need {steps:,} time steps",
                "End the range before this.",
            )
        problem.steps = steps
        return steps != before

    def prepare(self, point: Point, tangent: Point) -> tuple[Point, Point]:
        problem = self._problem
        directions = problem.anchor(point)
        # The new phase conditions allow the tangent no part along the neutral directions.
        unknown = tangent.unknown.copy()
        body = unknown[: directions.shape[1]]
        body -= problem.dot(directions, body) @ directions
        unknown = self._corrector.once(lambda: unknown)
        tangent = self._corrector.metric.unit(Point(unknown, tangent.parameter))
        if self.choose_steps(point):
            point = self._corrector.correct(point, tangent)
        return point, tangent

    def require_motion(self, point: Point) -> None:
        """An equilibrium solves the equations of shooting too, with any period."""
        problem, orbit = self._problem, self._problem.orbit(point)
        travel = orbit.period * problem.velocity(orbit.state, orbit.parameter)
        if problem.rms(travel) < 1e-5:
            # A true orbit may be as slow at one state, but is elsewhere a part of its period later.
            part = Orbit(orbit.state, 0.382 * orbit.period, 0 * orbit.shift, orbit.parameter)
            travel = problem.shoot(part, problem.steps) - orbit.state
            if problem.rms(travel) < 1e-6:
                raise SolverError("Newton's method went to an equilibrium")

    def passes_end(self, start: Point, end: Point) -> str | None:
        """Past a Hopf point the same orbits return, half a period out of phase.

        Both the velocity and the chord across half a period reverse there. If only the velocity
        does, the state has rounded a sharp bend of the orbit. The phase condition's plane then
        touched the orbit, and the step has turned back to cut earlier orbits a second time.
        """
        problem = self._problem
        self._corrector.once(lambda: self.require_motion(end))

        def velocity(orbit: Orbit) -> np.ndarray:
            return problem.velocity(orbit.state, orbit.parameter)

        def chord(orbit: Orbit) -> np.ndarray:
            half = Orbit(orbit.state, orbit.period / 2, 0 * orbit.shift, orbit.parameter)
            return problem.shoot(half, (problem.steps + 1) // 2) - orbit.state

        def reverses(direction: Callable[[Orbit], np.ndarray]) -> bool:
            return bool(problem.dot(*(direction(problem.orbit(p)) for p in (start, end))) <= 0)

        if not self._corrector.once(lambda: reverses(velocity)):
            return None
        if not self._corrector.once(lambda: reverses(chord)):
            raise SolverError("the orbit does not cross the plane of its phase condition")
        return "merged"

    @property
    def runaway(self) -> Runaway:
        """Towards a homoclinic orbit, or a fold of equilibria on the cycle."""
        once, rest = self._corrector.once, _AT_REST * self._corrector.metric.span
        return Runaway(
            "period",
            lambda point: once(lambda: self._problem.orbit(point).period),
            1.5,
            rest,
            lambda point: once(lambda: self._lingers(point)),
        )

    def _lingers(self, point: Point) -> bool:
        """For a third of its period it hardly moves. A canard's period grows too, but it does."""
        problem, orbit = self._problem, self._problem.orbit(point)
        steps, moves = -(-problem.steps // 96), []
        piece = Orbit(orbit.state, orbit.period / 96, 0 * orbit.shift, orbit.parameter)
        for _ in range(96):
            later = problem.shoot(piece, steps)
            moves.append(problem.rms(later - piece.state))
            piece = replace(piece, state=later)
        return sum(sorted(moves)[:32]) < 0.01 * sum(moves)
