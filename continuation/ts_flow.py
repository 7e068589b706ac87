"""Time stepping by PETSc's TS, from a system's FormFunction and FormJacobian."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc

from continuation.errors import InputError, suggestion
from continuation.flow import EXPLICIT, METHODS
from continuation.shells import (
    Action,
    Mat,
    Owner,
    Vec,
    apply_options,
    default_options,
    reason_name,
    set_shell_preconditioner,
    shell_matrix,
)
from continuation.system import System


class TSFlow(Owner):
    """`prefix` starts the names of its options. `is_exact` solves each step to round-off."""

    order = 1

    def __init__(
        self, system: System, method: str, prefix: str = "", is_exact: bool = False
    ) -> None:
        super().__init__()
        if method not in METHODS:
            raise InputError(f"unknown method {method!r}. {suggestion(method, ('rk4', *METHODS))}")
        self.failure = ""
        self.at_time: Callable[[float], None] = lambda time: None
        """Is told the time since the last restart, before each evaluation."""
        self._system, self._prefix, self._is_exact = system, prefix, is_exact
        self._state, self._residual = (self.own(system.create_vector()) for _ in range(2))
        self._shift, self._solver_key = 0.0, (-1, 0.0)
        self._solver: Action = lambda vector, image: vector.copy(image)
        self._operator = self.own(shell_matrix(self._state, self._apply_operator))
        options = PETSc.Options(prefix or None)
        self.method: str = options.getString("ts_type", method)
        self._is_adaptive = options.getString("ts_adapt_type", "none") != "none"
        self._is_assembled = options.getString("pc_type", "python") not in ("python", "none")

        self._ts = ts = self.own(self._create(system.comm))
        self.is_explicit = self.method in EXPLICIT
        if self.is_explicit:
            ts.setRHSFunction(self._form_rhs, self._residual)
        else:
            self._set_up_implicit()
        self._configure(ts)

    @property
    def time(self) -> float:
        """Since the last restart."""
        return float(self._ts.getTime())

    def start(self, state: np.ndarray) -> None:
        self._state.array_w[:] = state
        self.failure = ""
        self.restart()

    def restart(self) -> None:
        self._solver_key = (-1, 0.0)
        self._ts.setStepNumber(0)
        self._ts.setTime(0.0)

    def advance(self, step: float, count: int) -> None:
        ts = self._ts
        if self.failure:
            return
        end = ts.getTime() + count * step
        if self._is_adaptive:
            ts.setTimeStep(ts.getTimeStep() if ts.getStepNumber() else step)
            ts.setMaxTime(end)
        else:
            ts.setTimeStep(step)
            ts.setMaxSteps(ts.getStepNumber() + count)
        ts.solve(self._state)
        if (reason := ts.getConvergedReason()) < 0:
            self._fail(f"PETSc's TS ended with {reason_name(PETSc.TS.ConvergedReason, reason)}")
        elif abs(ts.getTime() - end) > 1e-3 * step:  # it may be told to retry with shorter steps
            self._fail("PETSc's TS could not keep to the step")

    def state(self) -> np.ndarray:
        return np.array(self._state.array_r)

    def component(self, index: int, stride: int) -> np.ndarray:
        return np.array(self._state.array_r[index::stride])

    def squared_size(self) -> float:
        return float(self._state.array_r @ self._state.array_r)

    def tangent(
        self, state: np.ndarray, change: np.ndarray, stretch: float, step: float, count: int
    ) -> np.ndarray:
        """For implicit Euler: (1/h − J(x′))·v′ = v/h + stretch·F(x′), at each new state x′."""
        ksp, direction, right_side = self._tangent_solver
        self.start(state)
        direction.array_w[:] = change
        for _ in range(count):
            self.advance(step, 1)
            if self.failure:
                return np.full_like(change, np.nan)
            self._system.form_function(self._state, right_side)
            right_side.axpby(1 / step, stretch, direction)
            self._linearize(self._state, 1 / step)
            ksp.solve(right_side, direction)
            if ksp.getConvergedReason() <= 0:
                self._fail("a linear solve of the tangent flow did not converge")
        return np.full_like(change, np.nan) if self.failure else np.array(direction.array_r)

    def amplifies(self, eigenvalues: np.ndarray, step: float) -> bool:
        """Measured by one step of the same method on dz/dt = λ·z."""
        if not self.is_explicit or self._is_adaptive:
            return False

        def rhs(_: Any, __: float, z: Vec, result: Vec) -> None:
            result.array_w[:] = (eigenvalues * z.array_r.view(complex)).view(float)

        with Owner() as scope:
            z = scope.own(PETSc.Vec().createSeq(2 * len(eigenvalues)))
            z.array_w[:] = np.ones(len(eigenvalues), complex).view(float)
            ts = scope.own(self._create(PETSc.COMM_SELF))
            ts.setRHSFunction(rhs, scope.own(z.duplicate()))
            self._configure(ts)
            ts.monitorCancel()
            ts.setTimeStep(step)
            ts.setMaxSteps(1)
            ts.solve(z)
            return not np.abs(z.array_r.view(complex)).max() <= 1 + 1e-9

    def _create(self, comm: Any) -> Any:
        ts = PETSc.TS().create(comm)
        ts.setOptionsPrefix(self._prefix or None)
        return ts

    def _configure(self, ts: Any) -> None:
        defaults = {"ts_type": self.method, "ts_adapt_type": "none"}
        with default_options(self._prefix, **defaults, snes_linesearch_type="basic"):
            apply_options(ts)
        ts.setErrorIfStepFails(False)
        ts.setMaxTime(1e300)
        ts.setMaxSteps(2**31 - 2)
        endings = PETSc.TS.ExactFinalTime
        ts.setExactFinalTime(endings.MATCHSTEP if self._is_adaptive else endings.STEPOVER)

    def _set_up_implicit(self) -> None:
        ts = self._ts
        if self._is_assembled:
            self._system.linearize(self._state)
            self._operator = self._system.form_jacobian()
        ts.setIFunction(self._form_function, self._residual)
        ts.setIJacobian(self._form_jacobian, self._operator)
        # Unless exact, the tolerances of Green and van Veen (2014).
        newton, linear = (1e-13, 1e-8) if self._is_exact else (1e-8, 1e-5)
        ts.getSNES().setTolerances(rtol=newton, stol=newton)
        self._set_up_linear(ts.getSNES().getKSP(), linear)

    def _set_up_linear(self, ksp: Any, tolerance: float) -> None:
        ksp.setTolerances(rtol=tolerance)
        if not self._is_assembled:
            ksp.setType("fgmres")  # one preconditioner application fewer a solve than GMRES
            set_shell_preconditioner(ksp.getPC(), lambda vector, image: self._solver(vector, image))

    @cached_property
    def _tangent_solver(self) -> tuple[Any, Vec, Vec]:
        ksp = self.own(PETSc.KSP().create(self._system.comm))
        ksp.setOptionsPrefix(self._prefix or None)
        ksp.setOperators(self._operator)
        self._set_up_linear(ksp, 1e-13)
        apply_options(ksp)
        return ksp, self.own(self._state.duplicate()), self.own(self._state.duplicate())

    def _form_rhs(self, _: Any, time: float, state: Vec, rhs: Vec) -> None:
        self.at_time(time)
        self._system.form_function(state, rhs)

    def _form_function(self, _: Any, time: float, state: Vec, velocity: Vec, residual: Vec) -> None:
        self._form_rhs(None, time, state, residual)
        residual.aypx(-1.0, velocity)

    def _form_jacobian(
        self, _: Any, time: float, state: Vec, __: Vec, shift: float, *___: Mat
    ) -> None:
        self.at_time(time)
        self._linearize(state, shift)

    def _linearize(self, state: Vec, shift: float) -> None:
        self._system.linearize(state)
        self._shift = shift
        if self._is_assembled:
            self._system.form_jacobian()
            self._operator.scale(-1.0)
            self._operator.shift(shift)
        elif self._solver_key != (key := (self._ts.getStepNumber(), shift)):
            self._solver_key, self._solver = key, self._system.shifted_solver(shift)

    def _apply_operator(self, direction: Vec, image: Vec) -> None:
        self._system.jacobian_action(direction, image)
        image.axpby(self._shift, -1.0, direction)

    def _fail(self, cause: str) -> None:
        self.failure = cause
        self._state.array_w[:] = np.nan
