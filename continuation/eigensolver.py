"""SLEPc's solver, with our defaults and the user's options."""

import ctypes
import functools
import math
from typing import Any

from petsc4py import PETSc
from slepc4py import SLEPc

from continuation.errors import InputError
from continuation.parallel import Comm, agreed
from continuation.shells import LIBRARY_ERRORS, Owner, apply_options, explanation, shell_matrix

EIGENSOLVER_REMEDY = (
    "Ask for fewer eigenvalues, or give SLEPc more room with -eps_ncv 120 -eps_max_it 1000."
)
_ConvergenceTest = ctypes.CFUNCTYPE(
    ctypes.c_int,
    ctypes.c_void_p,
    *[ctypes.c_double] * 3,
    ctypes.POINTER(ctypes.c_double),
    ctypes.c_void_p,
)


def chosen_transform() -> str:
    """By default shift and invert, with the exponential where that fails."""
    name: str = PETSc.Options().getString("stability_transform", "auto")
    if name not in ("auto", "shift-invert", "exponential"):
        raise InputError(
            f"-stability_transform must be auto, shift-invert or exponential, not {name!r}."
        )
    return name


def check_eigensolver_options(comm: Comm) -> None:
    """A bad -eps_ option must not wait for the first solve, which may be hours away."""
    chosen_transform()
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
    if comm.size > 1:
        _decide_on_root(comm, solver)
    apply_options(solver)
    wanted, room, _ = solver.getDimensions()
    if room < wanted + 2:
        solver.setDimensions(wanted, 2 * wanted + 8)
    # The transforms put the wanted eigenvalues outermost; any other choice would miscount.
    solver.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_MAGNITUDE)
    return solver


def _decide_on_root(comm: Comm, solver: SLEPc.EPS) -> None:
    """By default each rank finds the small Schur form, and then the errors, for itself."""
    solver.getDS().setParallel(SLEPc.DS.ParallelType.SYNCHRONIZED)

    def relative_error(
        _: int, real: float, imag: float, residual: float, error: Any, __: int
    ) -> int:
        modulus = math.hypot(real, imag)
        error[0] = agreed(comm, residual / modulus if modulus else math.inf)
        return 0

    solver.setAttr("convergence_test", test := _ConvergenceTest(relative_error))  # keeps it alive
    _library().EPSSetConvergenceTestFunction(ctypes.c_void_p(solver.handle), test, None, None)


@functools.cache
def _library() -> ctypes.CDLL:
    """SLEPc itself, since slepc4py takes no function as a convergence test."""
    return ctypes.CDLL(SLEPc.__file__)
