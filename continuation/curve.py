"""A fold or a Hopf point of a small system, as a problem to continue in a second parameter q.

    F(x, p, q) = 0,    s(x, p, q, ω) = 0,    where  ⎡Δ(iω)  w⎤ ⎡u⎤ = ⎡0⎤
                                                    ⎣ vᴴ    0⎦ ⎣s⎦   ⎣1⎦ .

Δ is the characteristic matrix, delays included, and w and v are its left and right null vectors at
the last point. So s vanishes just where Δ is singular. At a fold, ω is 0 and s is real.
"""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from continuation.parallel import Comm, largest
from continuation.point import Point, Weights
from continuation.shells import Vec
from continuation.system import Magnitudes

Equations = Callable[[np.ndarray, float, float, complex], tuple[np.ndarray, np.ndarray]]
"""F(x, p, q), and Δ(λ) there."""

DIFFERENCE = 1e-6


def slope(
    comm: Comm, function: Callable[[np.ndarray], np.ndarray], at: np.ndarray, step: np.ndarray
) -> np.ndarray:
    """The change over `step`, by central differences; on one side if the other is undefined."""
    sides = [function(at + step), function(at - step)]
    defined = largest(comm, [int(not np.isfinite(side).all()) for side in sides]) == 0
    ahead, behind = (s if ok else function(at) for s, ok in zip(sides, defined, strict=True))
    return (ahead - behind) / (defined.sum() or np.nan)


class CurveProblem:
    """The unknown is x, then p and ω in units of `span` and of their values at the start.

    `norm` is the size of the terms in F's Jacobian.
    """

    comm = MPI.COMM_SELF
    linear_tolerance = 1e-8
    line_search = "basic"
    weights: Weights = None

    def __init__(
        self,
        equations: Equations,
        start: Point,
        second: float,
        omega: float,
        spans: tuple[float, float],
        norm: float,
    ) -> None:
        self._equations, self._omega, self._fields = equations, omega, len(start.unknown)
        self.size = self._fields + 1 + bool(omega)
        self._weight, self._second_span = self.size**0.5, spans[1]
        self._origin, self._unit = start.parameter, spans[0] / self._weight
        self.first = Point(np.append(start.unknown, [0.0, self._weight][: 1 + bool(omega)]), second)
        self._norm = norm
        self.anchor(self.first)

    def equilibrium(self, point: Point) -> Point:
        """(x, p)."""
        offset = float(point.unknown[self._fields])
        return Point(point.unknown[: self._fields], self._origin + self._unit * offset)

    def omega(self, point: Point) -> float:
        return self._omega and self._omega * float(point.unknown[-1]) / self._weight

    def anchor(self, point: Point) -> None:
        matrix = self._at(point)[1]
        left, _, right = np.linalg.svd(matrix if self._omega else matrix.real)
        self._borders = self._norm * left[:, -1], self._norm * right[-1]

    def create_vector(self) -> Vec:
        return PETSc.Vec().createSeq(self.size)

    def residual(self, unknown: Vec, parameter: float, residual: Vec) -> None:
        residual.array_w[:] = self._residual(np.append(unknown.array_r, parameter))

    def linearize(self, unknown: Vec, parameter: float) -> None:
        """By central differences: it only steers Newton's method and the tangent."""
        at = np.append(unknown.array_r, parameter)
        steps = DIFFERENCE * np.append(np.ones(self.size), self._second_span)
        jacobian = np.column_stack(
            [slope(self.comm, self._residual, at, step) / step.sum() for step in np.diag(steps)]
        )
        self._size = max(np.abs(at[:-1]).max(), 1.0) if np.isfinite(jacobian).all() else np.inf
        self._jacobian, self._column = np.nan_to_num(jacobian[:, :-1]), jacobian[:, -1]
        left, sizes, right = np.linalg.svd(self._jacobian)
        self._inverse = right.T / np.maximum(sizes, 1e-12) @ left.T

    def jacobian_action(self, direction: Vec, image: Vec) -> None:
        image.array_w[:] = self._jacobian @ direction.array_r

    def parameter_derivative(self, derivative: Vec) -> None:
        derivative.array_w[:] = self._column

    def precondition(self, right_side: Vec, solution: Vec) -> None:
        solution.array_w[:] = self._inverse @ right_side.array_r

    def magnitudes(self) -> Magnitudes:
        return Magnitudes(1.0, self._size, 10 * self._size)

    def _at(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        equilibrium = self.equilibrium(point)
        return self._equations(
            equilibrium.unknown, equilibrium.parameter, point.parameter, 1j * self.omega(point)
        )

    def _residual(self, at: np.ndarray) -> np.ndarray:
        rhs, matrix = self._at(Point(at[:-1], float(at[-1])))
        left, right = self._borders
        bordered = np.block([[matrix, left[:, None]], [right, 0]])
        if not np.isfinite(np.linalg.slogdet(np.nan_to_num(bordered))[1] + np.abs(bordered).sum()):
            return np.full(self.size, np.nan)
        test = complex(np.linalg.solve(bordered, self._norm * np.eye(len(bordered))[-1])[-1])
        return np.append(rhs / self._norm, [test.real, test.imag][: 1 + bool(self._omega)])
