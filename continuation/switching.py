"""The first point of a branch that leaves a bifurcation point."""

from collections.abc import Callable

from continuation.arclength import ParameterRange
from continuation.errors import SolverError
from continuation.point import Point
from continuation.segment import Correcting

_NO_ROOM = "the range ends at the point itself"


def leave_bifurcation(
    corrector: Correcting,
    parameter_range: ParameterRange,
    origin: Point,
    direction: Point,
    prepare: Callable[[Point], None] = lambda guess: None,
) -> tuple[Point, Point, float]:
    """A point a small distance along the unit `direction`, its tangent, and a first step.

    The point is near enough for no fold to lie before it.
    """
    problem, farther = _NO_ROOM, None
    for distance in (min(parameter_range.largest_step, 0.05) / 4.0**k for k in range(8)):
        try:
            guess = origin + direction * distance
            prepare(guess)
            point = corrector.correct(guess, direction)
            tangent = corrector.tangent(point, direction)
        except SolverError as error:
            if error.remedy:  # its cause is known, and no shorter distance will help
                raise
            problem, farther = error.problem, None
            continue
        if corrector.metric.norm(point - guess) > max(distance, 0.5):
            problem, farther = "Newton's method jumped to another branch", None
            continue
        # Near the origin the slope is constant, or grows in proportion to the distance.
        slope = tangent.parameter / parameter_range.span
        has_settled = farther is not None and (
            0.5 * slope**2 <= farther * slope <= 8 * slope**2 or abs(farther) < 1e-7
        )
        onset, farther = point.parameter - distance * tangent.parameter, slope
        target = parameter_range.target
        has_passed = (point.parameter - target) * (onset - target) <= 0
        has_passed &= target != parameter_range.start
        if has_settled and not has_passed:
            return point, tangent, max(2 * distance, parameter_range.largest_step / 4)
        problem = _NO_ROOM if has_passed else "the new branch bends too sharply"
    remedy = "Move --to away from it." if problem == _NO_ROOM else ""
    raise SolverError(f"cannot leave the bifurcation point: {problem}", remedy)
