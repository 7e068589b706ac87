"""Points of a branch, and the metric in which they are spaced."""

import math
from dataclasses import dataclass

import numpy as np

from continuation.parallel import Comm, summed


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
    """ds² = |du|² / size + (dp / span)², so that steps do not depend on the discretisation."""

    comm: Comm
    size: int
    span: float

    def dot(self, first: Point, second: Point) -> float:
        # Not BLAS's sum, whose order depends on the processor: all ranks may hold one small point.
        unknowns = float(summed(self.comm, np.sum(first.unknown * second.unknown))) / self.size
        return unknowns + (first.parameter / self.span) * (second.parameter / self.span)

    def norm(self, direction: Point) -> float:
        return math.sqrt(self.dot(direction, direction))

    def unit(self, direction: Point) -> Point:
        return direction * (1 / self.norm(direction))
