"""Steady states that the symmetries of a geometry could move, held in place."""

from collections.abc import Callable

import numpy as np

from continuation.equilibrium import EquilibriumProblem
from continuation.errors import SolverError
from continuation.parallel import largest, summed
from continuation.point import Point
from continuation.shells import Owner, Vec
from continuation.system import System
from nftpetsc.geometry.protocol import Geometry

_LARGEST_DRIFT = 1e-7
"""Of the Jacobian's norm."""


class PinnedProblem(EquilibriumProblem):
    """F = 0 across the sliding directions d of the last state x₀, and ⟨d, x − x₀⟩ = 0.

    What is left of F along d is the state's drift, which `require_steady` must check afterwards.
    """

    def __init__(
        self,
        system: System,
        geometry: Geometry,
        sliding: int,
        symmetrize: Callable[[Vec], None] | None = None,
    ) -> None:
        super().__init__(system, symmetrize)
        self._geometry, self.sliding = geometry, sliding
        self.jacobian_action, self.parameter_derivative = self._action, self._derivative  # type: ignore[assignment]

    def anchor(self, point: Point) -> None:
        self._origin = point.unknown
        self._directions = self._geometry.sliding_directions(point.unknown, self.sliding)

    def merges(self, start: Point, end: Point) -> bool:
        return self._geometry.symmetries.merges(start.unknown, end.unknown)

    def residual(self, unknown: Vec, parameter: float, residual: Vec) -> None:
        super().residual(unknown, parameter, residual)
        self._pin(residual, unknown.array_r - self._origin)

    def require_steady(self, point: Point) -> None:
        system = self.system
        with Owner() as scope:
            state, rates = (scope.own(system.create_vector()) for _ in range(2))
            state.array_w[:] = point.unknown
            self.linearize(state, point.parameter)
            system.form_function(state, rates)
            drift = np.abs(rates.array_r).max() / (system.magnitudes().jacobian or 1.0)
        if largest(self.comm, drift) > _LARGEST_DRIFT:
            raise SolverError(
                "the pattern is not steady: it drifts",
                "A travelling pattern is an orbit: simulate it, and give that to `orbit --guess`.",
            )

    def _action(self, direction: Vec, image: Vec) -> None:
        self.system.jacobian_action(direction, image)
        self._pin(image, direction.array_r)

    def _derivative(self, derivative: Vec) -> None:
        self.system.parameter_derivative(derivative)
        self._pin(derivative, 0.0)

    def _pin(self, vector: Vec, moved: np.ndarray | float) -> None:
        values = vector.array_w
        values -= summed(self.comm, self._directions @ (values + moved)) @ self._directions
