"""Newton–Krylov on a problem bordered by one linear condition.

    G(u, p) = 0,    ⟨normal, (u, p) − guess⟩ = 0.

With the branch's tangent as the normal this is pseudo-arclength, which stays regular at folds;
with the parameter's axis it is Newton's method at a fixed parameter.
"""

import math
from typing import Any

import numpy as np
from petsc4py import PETSc

from continuation import interruption
from continuation.bordered import Border
from continuation.errors import SolverError
from continuation.parallel import Comm, agreed, on_root, summed
from continuation.point import Metric, Point
from continuation.shells import (
    Owner,
    Vec,
    apply_options,
    default_options,
    reason_name,
    set_shell_preconditioner,
    shell_matrix,
)
from continuation.system import Problem

_ROUND_OFF = 4 * float(np.finfo(float).eps)
# Whatever tolerances PETSc's options set, no larger a residual passes for a solution.
_LARGEST_RESIDUAL = 1e-9
# Where the Jacobian is singular Newton's steps never settle, though the equations are solved.
_STALLED_RESIDUAL = 1e-12


class Corrector(Owner):
    """A small problem may live on rank 0 alone; the ranks of `audience` then get its answers."""

    def __init__(self, problem: Problem, span: float, audience: Comm | None = None) -> None:
        super().__init__()
        self.problem = problem
        self.metric = Metric(problem.comm, problem.size, span)
        self._audience = audience
        # The bordered unknown is (u, q) with p = guess + q·_unit: its 2-norm is the metric's.
        self._root_size = math.sqrt(problem.size)
        self._unit = span / self._root_size
        self._rate = 1.0
        self._input, self._output, self._column, self._solved_column = (
            self.own(problem.create_vector()) for _ in range(4)
        )
        self._border = Border(problem.comm, self._input, 1)
        self._unknown, self._residual = (self.own(self._border.create_vector()) for _ in range(2))
        self._guess = self._normal = self.parameter_axis
        self._pivot: float | None = None

        self._matrix = self.own(shell_matrix(self._unknown, self._multiply))
        self._snes = snes = self.own(PETSc.SNES().create(problem.comm))
        snes.setFunction(self._form_function, self._residual)
        snes.setJacobian(self._form_jacobian, self._matrix)
        snes.setType("newtonls")
        snes.setTolerances(rtol=0.0, atol=0.0, stol=1e-10, max_it=10)
        self._ksp = snes.getKSP()
        self._ksp.setType("fgmres")
        self._ksp.setGMRESRestart(250)
        self._ksp.setTolerances(rtol=problem.linear_tolerance, max_it=500)
        # Unprefixed -pc_* options choose the preconditioner of G, which this one is built on.
        self._ksp.getPC().setOptionsPrefix("border_")
        set_shell_preconditioner(self._ksp.getPC(), self._precondition)
        with default_options("", snes_linesearch_type=problem.line_search):
            apply_options(snes)
        self._chosen_atol = snes.getTolerances()[1]

    @property
    def parameter_axis(self) -> Point:
        return Point(np.zeros(self._border.body_size), self.metric.span)

    def correct(self, guess: Point, normal: Point) -> Point:
        """The solution on the plane through `guess` whose unit normal is `normal`."""
        return self.once(lambda: self._newton(guess, normal))

    def from_rough_guess(self, guess: Point) -> Point:
        """As `at_parameter`, with the patience that a guess from far away needs."""
        most = self._snes.getTolerances()[3]
        self._snes.setTolerances(max_it=4 * most)
        try:
            return self.at_parameter(guess)
        finally:
            self._snes.setTolerances(max_it=most)

    def at_parameter(self, guess: Point) -> Point:
        return Point(self.correct(guess, self.parameter_axis).unknown, guess.parameter)

    def tangent(self, point: Point, heading: Point) -> Point:
        """The unit vector t with G_u·t_u + G_p·t_p = 0 and ⟨heading, t⟩ > 0."""
        return self.once(lambda: self._tangent(point, heading))

    def once(self, work: Any) -> Any:
        """Work on the problem, done where the problem lives; the audience gets its result."""
        return work() if self._audience is None else on_root(self._audience, work)

    def _start(self, guess: Point, normal: Point) -> Any:
        self._guess, self._normal = guess, normal
        self._border.join(guess.unknown, [0.0], self._unknown.array_w)
        self._linearize(self._unknown)
        magnitudes = agreed(self.problem.comm, self.problem.magnitudes())
        interruption.check(self.problem.comm)
        if not math.isfinite(magnitudes.all_terms):
            raise SolverError("the equations are not finite there")
        self._rate = magnitudes.jacobian or 1.0
        return magnitudes

    def _newton(self, guess: Point, normal: Point) -> Point:
        magnitudes = self._start(guess, normal)
        noise = _ROUND_OFF * self._root_size / self._rate
        self._snes.setTolerances(atol=self._chosen_atol or noise * magnitudes.smooth_terms + 1e-300)
        floor = noise * magnitudes.all_terms
        # Next to a branch point, solving for round-off would throw the state along the null vector.
        self._ksp.setTolerances(atol=0.02 * floor)
        self._snes.solve(None, self._unknown)
        interruption.check(self.problem.comm)

        reason = self._snes.getConvergedReason()
        reasons = PETSc.SNES.ConvergedReason
        self._form_function(None, self._unknown, self._residual)
        residual = self._residual.norm()
        allowed = _LARGEST_RESIDUAL if reason > 0 else _STALLED_RESIDUAL
        if not residual <= allowed * self._root_size + floor:
            raise SolverError(
                f"Newton's method ended with {reason_name(reasons, reason)} at a relative "
                f"residual of {residual / self._root_size:.1e}"
            )
        change = self._as_point(self._unknown)
        return Point(change.unknown, guess.parameter + change.parameter)

    def _tangent(self, point: Point, heading: Point) -> Point:
        self._start(point, heading)
        self._border.join(np.zeros_like(point.unknown), [self._root_size], self._residual.array_w)
        self._ksp.setOperators(self._matrix)
        self._ksp.setTolerances(atol=0.0)
        self._ksp.solve(self._residual, self._unknown)
        interruption.check(self.problem.comm)
        if (reason := self._ksp.getConvergedReason()) <= 0:
            name = reason_name(PETSc.KSP.ConvergedReason, reason)
            raise SolverError(f"the linear solve for the branch's tangent ended with {name}")
        tangent = self._as_point(self._unknown)
        if not self.metric.norm(tangent) > 0:
            raise SolverError("the branch has no tangent there")
        return self.metric.unit(tangent)

    def _as_point(self, whole: Vec) -> Point:
        (scalar,) = self._border.split(whole, self._input)
        return Point(self._input.array_r.copy(), float(scalar) * self._unit)

    def _across(self, body: np.ndarray, scalar: float) -> float:
        along_unknown = float(summed(self.problem.comm, self._normal.unknown @ body))
        return along_unknown / self._root_size + self._normal.parameter / self.metric.span * scalar

    def _form_function(self, _: Any, whole: Vec, residual: Vec) -> None:
        (scalar,) = self._border.split(whole, self._input)
        parameter = self._guess.parameter + scalar * self._unit
        self.problem.residual(self._input, parameter, self._output)
        offset = self._across(self._input.array_r - self._guess.unknown, scalar)
        self._border.join(self._output.array_r / self._rate, [offset], residual.array_w)

    def _form_jacobian(self, snes: Any, whole: Vec, *_: Any) -> None:
        if snes.getIterationNumber() > 0:  # _start has linearised at the guess
            self._linearize(whole)

    def _linearize(self, whole: Vec) -> None:
        (scalar,) = self._border.split(whole, self._input)
        self.problem.linearize(self._input, self._guess.parameter + scalar * self._unit)
        self._pivot = None

    def _prepare_border(self) -> float:
        """The Schur complement of G_u in the bordered matrix, with G_u⁻¹ approximated."""
        if self._pivot is None:
            self.problem.parameter_derivative(self._column)
            self._column.scale(self._unit)
            self.problem.precondition(self._column, self._solved_column)
            self._pivot = self._across(-self._solved_column.array_r, 1.0) or 1.0
        return self._pivot

    def _multiply(self, direction: Vec, image: Vec) -> None:
        self._prepare_border()
        (scalar,) = self._border.split(direction, self._input)
        self.problem.jacobian_action(self._input, self._output)
        self._output.axpy(scalar, self._column)
        offset = self._across(self._input.array_r, scalar)
        self._border.join(self._output.array_r / self._rate, [offset], image.array_w)

    def _precondition(self, right_side: Vec, solution: Vec) -> None:
        """Block elimination. It loses digits where G_u is singular; GMRES recovers them."""
        pivot = self._prepare_border()
        (offset,) = self._border.split(right_side, self._input)
        self._input.scale(self._rate)
        self.problem.precondition(self._input, self._output)
        scalar = (offset - self._across(self._output.array_r, 0.0)) / pivot
        self._output.axpy(-scalar, self._solved_column)
        self._border.join(self._output.array_r, [scalar], solution.array_w)
