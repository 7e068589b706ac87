"""Leaves a Turing point along the equilibria that its symmetry guarantees.

The critical eigenspace has several dimensions, and a guess from it at random leads nowhere.
Within the states that share the symmetry of rolls or of squares it has one, so a branch of
each must leave the point (the equivariant branching lemma).
"""

import numpy as np

from continuation.arclength import Course, Stepper
from continuation.corrector import Corrector
from continuation.equilibrium import EquilibriumProblem
from continuation.errors import SolverError
from continuation.parallel import summed
from continuation.point import Point
from continuation.shells import Owner
from nftpetsc.pde.system import SheetSystem
from nftpetsc.sheet.symmetry import EvenLattice, Wave, phase

PATTERNS = ("rolls", "squares")


def leave_turing_point(
    scope: Owner,
    system: SheetSystem,
    course: Course,
    origin: Point,
    amplitudes: np.ndarray,
    waves: list[Wave],
) -> Stepper:
    """A stepper at the first point of origin + ε·amplitudes·Σ cos(wave), with small ε."""
    sheet = system.sheet
    lattice = EvenLattice(sheet, system.fft, waves)
    problem = scope.own(EquilibriumProblem(system, lattice.project))
    corrector = scope.own(Corrector(problem, course.span))
    shape = sum(np.cos(phase(sheet, wave)) for wave in waves)
    direction = corrector.metric.unit(Point(np.multiply.outer(shape, amplitudes).ravel(), 0.0))

    def fundamental(point: Point) -> np.ndarray:
        return summed(sheet.comm, np.ravel(shape) @ point.unknown.reshape(-1, sheet.fields))

    def merges(start: Point, end: Point) -> bool:
        return bool(fundamental(start) @ fundamental(end) <= 0)

    problem_met = "the range ends at the point itself"
    for step in course.largest_step / 4.0 ** np.arange(1, 7):
        try:
            point = corrector.correct(origin + direction * step, direction)
            is_short = abs(point.parameter - origin.parameter) < course.largest_step * course.span
            if (
                is_short
                and (point.parameter - course.target) * (origin.parameter - course.target) > 0
            ):
                tangent = corrector.tangent(point, direction)
                return Stepper(corrector, course, point, tangent, float(step), merges)
        except SolverError as error:
            problem_met = error.problem
    raise SolverError(
        f"cannot leave the Turing point: {problem_met}",
        "Another mode may be critical there too. Change the sheet's length slightly.",
    )
