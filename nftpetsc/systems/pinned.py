"""Steady states that the symmetries of a geometry could move, held in place."""

import numpy as np

from continuation.equilibrium import EquilibriumProblem
from continuation.parallel import summed
from continuation.point import Point
from continuation.shells import Vec
from continuation.system import System
from nftpetsc.geometry.protocol import Geometry


class PinnedProblem(EquilibriumProblem):
    """F = 0 across the sliding directions d of the last state x₀, and ⟨d, x − x₀⟩ = 0.

    What is left of F along d is the state's drift, which must be checked afterwards.
    """

    def __init__(self, system: System, geometry: Geometry, sliding: int) -> None:
        super().__init__(system)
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

    def _action(self, direction: Vec, image: Vec) -> None:
        self.system.jacobian_action(direction, image)
        self._pin(image, direction.array_r)

    def _derivative(self, derivative: Vec) -> None:
        self.system.parameter_derivative(derivative)
        self._pin(derivative, 0.0)

    def _pin(self, vector: Vec, moved: np.ndarray | float) -> None:
        values = vector.array_w
        values -= summed(self.comm, self._directions @ (values + moved)) @ self._directions
