"""Points of a branch, and the metric in which they are spaced."""

import math
from dataclasses import dataclass

import numpy as np

from continuation.parallel import Comm, summed

Weights = np.ndarray | None
"""Of this rank's components in an inner product, with a mean of 1 over all. None if all are 1."""


def weighed(values: np.ndarray, weights: Weights) -> np.ndarray:
    return values if weights is None else values * weights


@dataclass(frozen=True)
class Point:
    """(u, p), or a direction in that space. `unknown` is this rank's part of u."""

    unknown: np.ndarray
    parameter: float

    def __add__(self, other: "Point") -> "Point":
        return Point(self.unknown + other.unknown, self.parameter + other.parameter)

    def __sub__(self, other: "Point") -> "Point":
        return Point(self.unknown - other.unknown, self.parameter - other.parameter)

    def __mul__(self, factor: float) -> "Point":
        return Point(self.unknown * factor, self.parameter * factor)


@dataclass(frozen=True)
class Metric:
    """ds² = Σ weight·du² / size + (dp / span)², which does not depend on the discretisation."""

    comm: Comm
    size: int
    span: float
    weights: Weights = None

    def dot(self, first: Point, second: Point) -> float:
        # Not BLAS's sum, whose order depends on the processor: all ranks may hold one small point.
        products = weighed(first.unknown * second.unknown, self.weights)
        unknowns = float(summed(self.comm, np.sum(products))) / self.size
        return unknowns + (first.parameter / self.span) * (second.parameter / self.span)

    def norm(self, direction: Point) -> float:
        return math.sqrt(self.dot(direction, direction))

    def unit(self, direction: Point) -> Point:
        return direction * (1 / self.norm(direction))

    def is_vertical(self, tangent: Point) -> bool:
        """Whether the parameter changes along a unit tangent by no more than solvers' errors."""
        return abs(tangent.parameter) < 1e-7 * self.span
