"""Newton–Krylov on a problem bordered by one linear condition.

    G(u, p) = 0,    ⟨normal, (u, p) − guess⟩ = 0.

With the branch's tangent as the normal this is pseudo-arclength, which stays regular at folds;
with the parameter's axis it is Newton's method at a fixed parameter.
"""

import math
from itertools import count
from typing import Any

import numpy as np
from petsc4py import PETSc

from continuation import interruption
from continuation.bordered import Border
from continuation.errors import SolverError
from continuation.parallel import Comm, agreed, largest, on_root, summed
from continuation.point import Metric, Point, weighed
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
_LARGEST_STEP = 1e-9
"""That Newton's method would still take from a solution, relative to the state."""
_MOST_POLISHES = 2
_SLOWEST = 1e-4
"""Of the Jacobian's norm."""


class Corrector(Owner):
    """A small problem may live on rank 0 alone; the ranks of `audience` then get its answers."""

    def __init__(self, problem: Problem, span: float, audience: Comm | None = None) -> None:
        super().__init__()
        self.problem = problem
        self.metric = Metric(problem.comm, problem.size, span, problem.weights)
        self._audience = audience
        # The bordered unknown is (u, q) with p = guess + q·_unit: q then counts as one of u.
        self._root_size = math.sqrt(problem.size)
        self._unit = span / self._root_size
        self._rate = 1.0
        self._input, self._output, self._column, self._solved_column = (
            self.own(problem.create_vector()) for _ in range(4)
        )
        self._border = Border(problem.comm, self._input, 1)
        self._unknown, self._residual, self._scratch = (
            self.own(self._border.create_vector()) for _ in range(3)
        )
        self._guess = self._normal = self.parameter_axis
        self._pivot: float | None = None
        self._set_boosts(None)

        self._matrix = self.own(shell_matrix(self._unknown, self._multiply))
        self._snes = snes = self.own(PETSc.SNES().create(problem.comm))
        snes.setFunction(self._form_function, self._residual)
        snes.setJacobian(self._form_jacobian, self._matrix)
        snes.setType("newtonls")
        snes.setTolerances(rtol=0.0, atol=0.0, stol=1e-10, max_it=10)
        self._ksp = snes.getKSP()
        self._ksp.setType("fgmres")
        self._ksp.setGMRESRestart(250)
        # GMRES is exact after as many steps as there are unknowns; more only churn round-off.
        self._ksp.setTolerances(
            rtol=problem.linear_tolerance, max_it=min(3 * problem.size + 20, 500)
        )
        # Unprefixed -pc_* options choose the preconditioner of G, which this one is built on.
        self._ksp.getPC().setOptionsPrefix("border_")
        set_shell_preconditioner(self._ksp.getPC(), self._precondition)
        # With one pass of Gram–Schmidt the basis loses its orthogonality, and GMRES stagnates.
        owner = "orthogonalization" if PETSc.Sys.getVersion() >= (3, 26) else "gmres"
        twice = {f"ksp_{owner}_cgs_refinement_type": "refine_ifneeded"}
        with default_options("", snes_linesearch_type=problem.line_search, **twice):
            apply_options(snes)
        self._chosen_atol = snes.getTolerances()[1]

    @property
    def parameter_axis(self) -> Point:
        return Point(np.zeros(self._border.body_size), self.metric.span)

    @property
    def linear_steps(self) -> int:
        """Of the latest linear solve."""
        return int(self._ksp.getIterationNumber())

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

    def aligned(self, point: Point, like: Point) -> Point:
        return point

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
        self._set_boosts(self._boosts)
        if self._boosts is None:
            self._weigh_slow_equations()
        return magnitudes

    def _weigh_slow_equations(self) -> None:
        """Norms of the residual would overlook them, so they are raised to `_SLOWEST`."""
        self._set_boosts(1.0)
        sizes = self._sizes_of_equations()
        if (is_slow := (sizes > 0) & (sizes < _SLOWEST)).any():
            self._set_boosts(_SLOWEST / np.where(is_slow, np.maximum(sizes, 1e-100), _SLOWEST))
        self._linearize(self._unknown)

    def _sizes_of_equations(self) -> np.ndarray:
        """Each residual's rate of change with the unknown. It leaves the residual itself set."""
        self._form_function(None, self._unknown, self._residual)
        at, body = self._unknown.array_r, slice(self._border.body_size)
        sizes = np.zeros(self._border.body_size)
        # Numbered over all ranks: the same nudge on each would cancel in a sum along a wave.
        numbers = np.arange(*self._unknown.getOwnershipRange()) + 1.0
        for turn in (1.0, 2.0, 3.0):  # several, since the terms may cancel in one
            nudge = np.sin(turn * numbers**2) * np.maximum(np.abs(at), 1)
            self._scratch.array_w[:] = at + 1e-3 * nudge
            self._form_function(None, self._scratch, self._scratch)
            sizes = np.fmax(sizes, np.abs(self._scratch.array_r - self._residual.array_r)[body])
        return sizes / 1e-3

    def _newton(self, guess: Point, normal: Point) -> Point:
        magnitudes = self._start(guess, normal)
        noise = _ROUND_OFF * self._root_size / self._rate
        floor = noise * magnitudes.all_terms
        # Next to a branch point, solving for round-off would throw the state along the null vector.
        self._solve(self._chosen_atol or noise * magnitudes.smooth_terms, 0.02 * floor, floor)
        for attempt in count():
            if (step := self._unresolved_step()) is None:
                break
            if attempt == _MOST_POLISHES:
                raise SolverError(
                    f"Newton's step is still {step:.1e}, though the residual is small"
                )
            self._weigh_slow_equations()
            if self._solve(0.0, 0.0, floor) <= _LARGEST_STEP:
                break
        change = self._as_point(self._unknown)
        return Point(change.unknown, guess.parameter + change.parameter)

    def _solve(self, atol: float, linear_atol: float, floor: float) -> float:
        """SNES, to a residual that is checked. Returns the relative size of its last step."""
        self._snes.setTolerances(atol=atol + 1e-300)
        self._ksp.setTolerances(atol=linear_atol)
        self._snes.solve(None, self._unknown)
        interruption.check(self.problem.comm)

        reason = self._snes.getConvergedReason()
        self._form_function(None, self._unknown, self._residual)
        residual = self._residual.norm()
        allowed = _LARGEST_RESIDUAL if reason > 0 else _STALLED_RESIDUAL
        if not residual <= allowed * self._root_size + floor:
            raise SolverError(
                f"Newton's method ended with {reason_name(PETSc.SNES.ConvergedReason, reason)} at "
                f"a relative residual of {residual / self._root_size:.1e}"
            )
        has_stepped = self._snes.getIterationNumber() > 0
        return self._relative(self._snes.getSolutionUpdate()) if has_stepped else math.inf

    def _unresolved_step(self) -> float | None:
        """An estimate of Newton's next step, unless that is negligible or only round-off.

        A slow equation has a small residual far from its solution. At a bifurcation point the step
        is large too, but there each equation is as near to 0 as its own terms allow.
        """
        self._precondition(self._residual, self._scratch)
        if (step := self._relative(self._scratch)) <= _LARGEST_STEP:
            return None
        sizes = self._sizes_of_equations()
        is_solved = bool(np.all(np.abs(self._residual.array_r[: len(sizes)]) <= 1e-12 * sizes))
        return step if largest(self.problem.comm, int(not is_solved)) else None

    def _relative(self, step: Vec) -> float:
        return float(step.norm() / max(self._unknown.norm(), self._root_size))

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

    def _set_boosts(self, boosts: np.ndarray | float | None) -> None:
        self._boosts = boosts
        self._factors = (1.0 if boosts is None else boosts) / self._rate
        """From G to the residual that SNES sees."""

    def _as_point(self, whole: Vec) -> Point:
        (scalar,) = self._border.split(whole, self._input)
        return Point(self._input.array_r.copy(), float(scalar) * self._unit)

    def _across(self, body: np.ndarray, scalar: float) -> float:
        normal = weighed(self._normal.unknown, self.metric.weights)
        along_unknown = float(summed(self.problem.comm, normal @ body))
        return along_unknown / self._root_size + self._normal.parameter / self.metric.span * scalar

    def _form_function(self, _: Any, whole: Vec, residual: Vec) -> None:
        (scalar,) = self._border.split(whole, self._input)
        parameter = self._guess.parameter + scalar * self._unit
        self.problem.residual(self._input, parameter, self._output)
        offset = self._across(self._input.array_r - self._guess.unknown, scalar)
        self._border.join(self._output.array_r, [offset], residual.array_w, self._factors)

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
            solved, normal = self._solved_column.array_r, self._normal.unknown
            pivot = self._across(-solved, 1.0)
            # It cancels where a pattern leaves a uniform state and G_p is uniform, as for an input.
            # Dividing by round-off would stall GMRES, while any pivot of the terms' size serves.
            terms = self._across(np.sign(normal) * np.abs(solved), 0.0)
            self._pivot = pivot if abs(pivot) > 1e-8 * terms else terms or 1.0
        return self._pivot

    def _multiply(self, direction: Vec, image: Vec) -> None:
        self._prepare_border()
        (scalar,) = self._border.split(direction, self._input)
        self.problem.jacobian_action(self._input, self._output)
        self._output.axpy(scalar, self._column)
        offset = self._across(self._input.array_r, scalar)
        self._border.join(self._output.array_r, [offset], image.array_w, self._factors)

    def _precondition(self, right_side: Vec, solution: Vec) -> None:
        """Block elimination. It loses digits where G_u is singular; GMRES recovers them."""
        pivot = self._prepare_border()
        (offset,) = self._border.split(right_side, self._input, self._factors)
        self.problem.precondition(self._input, self._output)
        scalar = (offset - self._across(self._output.array_r, 0.0)) / pivot
        self._output.axpy(-scalar, self._solved_column)
        self._border.join(self._output.array_r, [scalar], solution.array_w)
