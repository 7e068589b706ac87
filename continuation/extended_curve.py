"""A fold or a Hopf point of a large system, as a problem to continue in a second parameter q.

    F(x, p, q) = 0,    Δ(iω; x, p, q)·v = 0,    ⟨v₀, v − v₀⟩ = 0.

Δ is the characteristic operator, delays included, and v₀ is the critical mode at the last point.
At a fold, ω is 0 and v is real. No matrix is formed.
"""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np
from petsc4py import PETSc

from continuation.bordered import Border
from continuation.curve import DIFFERENCE, slope
from continuation.equilibrium import EquilibriumProblem
from continuation.parallel import largest, summed
from continuation.point import Point, weighed
from continuation.shells import Owner, Vec
from continuation.system import Magnitudes

_DAMPING = 1e-4
"""Of the Jacobian's norm. It keeps the preconditioner regular where Δ is singular."""


class CharacteristicOperator(Protocol):
    """At the system's linearisation. Δ(0) is −∂F/∂x, and vectors are complex."""

    def set_second(self, value: float) -> None: ...

    def characteristic_action(self, eigenvalue: complex, vector: np.ndarray) -> np.ndarray: ...

    def characteristic_solver(self, eigenvalue: complex) -> Callable[[np.ndarray], np.ndarray]:
        """Roughly Δ(λ)⁻¹."""


class ExtendedCurveProblem(Owner):
    """The unknown is x, Re v and Im v, entry by entry; then p and ω, as in `CurveProblem`."""

    linear_tolerance = 1e-6
    line_search = "basic"

    def __init__(
        self,
        equilibria: EquilibriumProblem,
        operator: CharacteristicOperator,
        start: Point,
        second: float,
        omega: float,
        mode: np.ndarray,
        spans: tuple[float, float],
        norm: float,
    ) -> None:
        super().__init__()
        self._equilibria, self._operator, self.comm = equilibria, operator, equilibria.comm
        self._omega, self._norm, self._second_span = omega, norm, spans[1]
        self._scalars = 1 + bool(omega)
        self.size = (1 + self._scalars) * equilibria.size
        self._weight = math.sqrt(self.size)
        self._origin, self._unit = start.parameter, spans[0] / self._weight
        self._state, self._rhs = (self.own(equilibria.create_vector()) for _ in range(2))
        self.body_size = (1 + self._scalars) * len(start.unknown)
        body = self.own(PETSc.Vec().createMPI((self.body_size, self.size), comm=self.comm))
        self._border = Border(self.comm, body, self._scalars)
        self.create_vector = self._border.create_vector
        self.weights = None
        if equilibria.weights is not None:
            self.weights = self._border.weights(np.repeat(equilibria.weights, 1 + self._scalars))
        mode = mode / math.sqrt(self._dot(mode, mode).real / equilibria.size)
        self.first = Point(self._joined(start.unknown, mode, 1j * self._weight), second)
        self.anchor(self.first)

    def equilibrium(self, point: Point) -> Point:
        """(x, p)."""
        state, _, scalars = self._parts(point.unknown)
        return Point(state, self._origin + self._unit * scalars.real)

    def omega(self, point: Point) -> float:
        return self._omega * self._parts(point.unknown)[2].imag / self._weight

    def mode(self, point: Point) -> np.ndarray:
        return self._parts(point.unknown)[1]

    def anchor(self, point: Point) -> None:
        self._equilibria.anchor(self.equilibrium(point))
        self._mode = self._parts(point.unknown)[1]

    def residual(self, unknown: Vec, parameter: float, residual: Vec) -> None:
        residual.array_w[:] = self._residual(np.append(unknown.array_r, parameter))

    def linearize(self, unknown: Vec, parameter: float) -> None:
        """By differences: it only steers Newton's method and the tangent.

        A change of a parameter can be dear, so the columns of p, ω and q are kept.
        """
        self._at = at = np.append(unknown.array_r, parameter)
        nothing, step = np.zeros(len(self._mode)), DIFFERENCE * self._weight
        changes = [np.append(self._joined(nothing, nothing, s), 0) for s in (step, 1j * step)]
        self._columns = np.array([self._change(c) / step for c in changes[: self._scalars]])
        step = DIFFERENCE * self._second_span
        self._column = self._change(np.append(np.zeros(len(at) - 1), step)) / step

        is_finite = np.isfinite(self._residual(at)).all()
        size = np.abs(self._parts(at[:-1])[1]).max(initial=1) if is_finite else np.inf
        size, terms = float(largest(self.comm, size)) / self._norm, self._equilibria.magnitudes()
        self._magnitudes = Magnitudes(1.0, size * terms.smooth_terms, size * terms.all_terms)
        shifts = _DAMPING * self._norm + np.array([0, 1j * self.omega(Point(at[:-1], parameter))])
        self._solvers = [self._operator.characteristic_solver(shift) for shift in shifts]

    def jacobian_action(self, direction: Vec, image: Vec) -> None:
        change = np.append(direction.array_r, 0)
        moved = self._border.scalars(direction.array_r) @ self._columns
        change[self.body_size :] = 0
        step = DIFFERENCE / (float(largest(self.comm, np.abs(change).max())) or 1.0)
        image.array_w[:] = moved + self._change(step * change) / step

    def parameter_derivative(self, derivative: Vec) -> None:
        derivative.array_w[:] = self._column

    def precondition(self, right_side: Vec, solution: Vec) -> None:
        """For x and for v apart. The few couplings that remain are left to GMRES."""
        state, mode, scalars = self._parts(right_side.array_r)
        for_state, for_mode = self._solvers
        solution.array_w[:] = self._joined(
            -self._norm * for_state(state + 0j).real, self._norm * for_mode(mode), scalars
        )

    def magnitudes(self) -> Magnitudes:
        return self._magnitudes

    def _dot(self, first: np.ndarray, second: np.ndarray) -> complex:
        return complex(summed(self.comm, np.vdot(first, weighed(second, self._equilibria.weights))))

    def _change(self, step: np.ndarray) -> np.ndarray:
        return slope(self.comm, self._residual, self._at, step)

    def _residual(self, at: np.ndarray) -> np.ndarray:
        """`at` is the unknown, and then q."""
        state, mode, scalars = self._parts(at[:-1])
        self._operator.set_second(float(at[-1]))
        self._state.array_w[:] = state
        first = self._origin + self._unit * scalars.real
        self._equilibria.residual(self._state, first, self._rhs)
        self._equilibria.system.linearize(self._state)
        eigenvalue = 1j * self._omega * scalars.imag / self._weight
        image = self._operator.characteristic_action(eigenvalue, mode)
        gauge = self._dot(self._mode, mode - self._mode) / self._weight
        return self._joined(self._rhs.array_r / self._norm, image / self._norm, gauge)

    def _parts(self, whole: np.ndarray) -> tuple[np.ndarray, np.ndarray, complex]:
        """x, v, and the two scalars as one complex number."""
        state, *mode = whole[: self.body_size].reshape(-1, 1 + self._scalars).T
        parts = np.array([1, 1j][: self._scalars], complex)
        return state.copy(), parts @ mode, complex(parts @ self._border.scalars(whole))

    def _joined(self, state: np.ndarray, mode: np.ndarray, scalars: complex) -> np.ndarray:
        body = np.column_stack([state, mode.real, mode.imag][: 1 + self._scalars]).ravel()
        whole = np.empty(self.body_size + self._scalars * (self.comm.rank == 0))
        self._border.join(body, [scalars.real, scalars.imag][: self._scalars], whole)
        return whole
