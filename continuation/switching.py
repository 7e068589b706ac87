"""The first point of a branch that leaves a bifurcation point."""

from collections.abc import Callable

from continuation.arclength import Course
from continuation.corrector import Corrector
from continuation.errors import SolverError
from continuation.point import Point


def leave_bifurcation(
    corrector: Corrector,
    course: Course,
    origin: Point,
    direction: Point,
    prepare: Callable[[Point], None] = lambda guess: None,
) -> tuple[Point, Point, float]:
    """A point a small distance along the unit `direction`, its tangent, and that distance."""
    problem = "the range ends at the point itself"
    for distance in (course.largest_step / 4.0**k for k in range(1, 7)):
        try:
            guess = origin + direction * distance
            prepare(guess)
            point = corrector.correct(guess, direction)
            tangent = corrector.tangent(point, direction)
        except SolverError as error:
            problem = error.problem
            continue
        onset = point.parameter - distance * tangent.parameter
        has_passed = (point.parameter - course.target) * (onset - course.target) <= 0
        if corrector.metric.dot(tangent, direction) > 0.7 and not has_passed:
            return point, tangent, distance
        problem = problem if has_passed else "the new branch bends too sharply"
    raise SolverError(
        f"cannot leave the bifurcation point: {problem}",
        "Another mode may be critical there too. Change the sheet's length slightly.",
    )
