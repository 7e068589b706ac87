"""Equilibria as a continuation problem: G(x, p) = F(x, p)."""

from collections.abc import Callable

from petsc4py import PETSc

from continuation.errors import InputError
from continuation.point import Point
from continuation.shells import (
    Owner,
    Vec,
    apply_options,
    explanation,
    set_shell_preconditioner,
    shell_matrix,
)
from continuation.system import System


class EquilibriumProblem(Owner):
    """`symmetrize` projects in place on a subspace that F preserves and the branch stays in."""

    linear_tolerance = 1e-8
    # Fast equations dominate the residual, so backtracking on it would crawl.
    line_search = "basic"

    def __init__(self, system: System, symmetrize: Callable[[Vec], None] | None = None) -> None:
        super().__init__()
        self.system = system
        self.comm, self.weights = system.comm, system.weights
        self.create_vector = system.create_vector
        self.jacobian_action = system.jacobian_action
        self.parameter_derivative = system.parameter_derivative
        self.magnitudes = system.magnitudes
        self._symmetrize = symmetrize or (lambda _: None)

        like = self.own(system.create_vector())
        self.size: int = like.getSize()
        self._preconditioner = self.own(PETSc.PC().create(self.comm))
        self._preconditioner.setOperators(self.own(shell_matrix(like, system.jacobian_action)))
        set_shell_preconditioner(self._preconditioner, system.approximate_solve)
        apply_options(self._preconditioner)
        self._needs_matrix = self._preconditioner.getType() not in ("python", "none")

    sliding = 0
    """How many translations are pinned."""

    def anchor(self, point: Point) -> None:
        """Called with the state from which a step or a solve begins."""

    def merges(self, start: Point, end: Point) -> bool:
        """Whether a step passes through a more symmetric branch."""
        return False

    def residual(self, unknown: Vec, parameter: float, residual: Vec) -> None:
        self.system.set_parameter(parameter)
        self.system.form_function(unknown, residual)
        self._symmetrize(residual)

    def linearize(self, unknown: Vec, parameter: float) -> None:
        self.system.set_parameter(parameter)
        self.system.linearize(unknown)
        if self._needs_matrix:
            self._preconditioner.setOperators(self.system.form_jacobian())
            try:
                self._preconditioner.setUp()
            except PETSc.Error as error:
                raise InputError(f"PETSc cannot use this -pc_type: {explanation(error)}") from error

    def precondition(self, right_side: Vec, solution: Vec) -> None:
        self._preconditioner.apply(right_side, solution)
        self._symmetrize(solution)
