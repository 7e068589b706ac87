"""A whole period of an orbit as a point of a branch. Each such point carries its own mesh."""

import math
from dataclasses import dataclass, replace

import numpy as np

from continuation.point import Metric, Point
from continuation.time_mesh import DEGREE, TimeMesh


@dataclass(frozen=True)
class Profile(Point):
    """The unknown is x at the mesh's nodes, then log T, and on a curve the first parameter.

    Sums and differences need both profiles on one mesh.
    """

    mesh: TimeMesh
    fields: int

    @classmethod
    def of(cls, mesh: TimeMesh, values: np.ndarray, scalars: np.ndarray | list[float]) -> "Profile":
        """The last of the `scalars` is the parameter."""
        unknown = np.concatenate([values.ravel(), scalars[:-1]])
        return cls(unknown, float(scalars[-1]), mesh, values.shape[-1])

    @classmethod
    def unpacked(cls, point: Point, fields: int) -> "Profile":
        ends, unknown = np.split(point.unknown[1:], [int(point.unknown[0])])
        return cls(unknown, point.parameter, TimeMesh(ends), fields)

    def packed(self) -> Point:
        """With its mesh among the numbers."""
        ends = self.mesh.ends
        return Point(np.concatenate([[len(ends)], ends, self.unknown]), self.parameter)

    @property
    def values(self) -> np.ndarray:
        return self.unknown[: self._count].reshape(-1, DEGREE, self.fields)

    @property
    def scalars(self) -> np.ndarray:
        return np.append(self.unknown[self._count :], self.parameter)

    @property
    def period(self) -> float:
        return math.exp(min(self.unknown[self._count], 300))

    def at(self, times: np.ndarray) -> np.ndarray:
        """x at these fractions of the period."""
        return self.mesh.evaluate(self.values, times)

    def on(self, mesh: TimeMesh, phase: float = 0.0) -> "Profile":
        return Profile.of(mesh, self.at(mesh.nodes + phase), self.scalars)

    def moved(self, change: np.ndarray) -> "Profile":
        """`change` is that of the unknown and then of the parameter."""
        return self + Point(change[:-1], float(change[-1]))

    def __add__(self, other: Point) -> "Profile":
        return self._with(self.unknown + other.unknown, self.parameter + other.parameter)

    def __sub__(self, other: Point) -> "Profile":
        return self._with(self.unknown - other.unknown, self.parameter - other.parameter)

    def __mul__(self, factor: float) -> "Profile":
        return self._with(self.unknown * factor, self.parameter * factor)

    def _with(self, unknown: np.ndarray, parameter: float) -> "Profile":
        return Profile(unknown, parameter, self.mesh, self.fields)

    @property
    def _count(self) -> int:
        return len(self.mesh) * DEGREE * self.fields


def profile_of(point: Point) -> Profile:
    """The loop's points are profiles wherever its corrector's are."""
    assert isinstance(point, Profile)
    return point


class ProfileMetric(Metric):
    """ds² = ∫ |dx|² dt / fields + Σ d(scalar)² + (dp / span)², on any mesh."""

    def row(self, direction: Point, like: Profile) -> np.ndarray:
        """The inner product with `direction`, as weights on the unknown and the parameter."""
        if not isinstance(direction, Profile):  # the parameter's axis
            direction = replace(like * 0.0, parameter=direction.parameter)
        row = np.append(direction.unknown, direction.parameter / self.span**2)
        weighted = direction.values * (like.mesh.weights / like.fields)
        row[: weighted.size] = weighted.ravel()
        return row

    def dot(self, first: Point, second: Point) -> float:
        row = self.row(first, like := profile_of(second))
        return float(np.sum(row[:-1] * like.unknown) + row[-1] * like.parameter)
