"""SLEPc's solver, with our defaults and the user's options."""

from petsc4py import PETSc
from slepc4py import SLEPc

from continuation.errors import InputError
from continuation.parallel import Comm
from continuation.shells import LIBRARY_ERRORS, Owner, apply_options, explanation, shell_matrix

EIGENSOLVER_REMEDY = (
    "Ask for fewer eigenvalues, or give SLEPc more room with -eps_ncv 120 -eps_max_it 1000."
)


def check_eigensolver_options(comm: Comm) -> None:
    """A bad -eps_ option must not wait for the first solve, which may be hours away."""
    with Owner() as scope:
        like = scope.own(PETSc.Vec().createMPI(4000, comm=comm))
        solver = scope.own(create_eigensolver(comm, 1, 8, 1e-8))
        solver.setOperators(scope.own(shell_matrix(like, lambda vector, image: vector.copy(image))))
        try:
            solver.setUp()
        except LIBRARY_ERRORS as error:
            raise InputError(f"SLEPc rejects an option: {explanation(error)}") from error


def create_eigensolver(comm: Comm, wanted: int, room: int, tolerance: float) -> SLEPc.EPS:
    solver = SLEPc.EPS().create(comm)
    solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
    solver.setType("krylovschur")
    solver.setDimensions(wanted, room)
    solver.setTolerances(tolerance, 300)
    apply_options(solver)
    wanted, room, _ = solver.getDimensions()
    if room < wanted + 2:
        solver.setDimensions(wanted, 2 * wanted + 8)
    # The transforms put the wanted eigenvalues outermost; any other choice would miscount.
    solver.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_MAGNITUDE)
    return solver
