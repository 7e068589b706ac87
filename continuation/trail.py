"""The invariant subspaces at the latest points of a branch, from which the next is predicted."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dgemm

from continuation.parallel import Comm, largest, on_root, summed
from continuation.point import Metric, Point

_DEPTH = 4
_LARGEST_WEIGHTS = 100.0
"""The sum of their moduli, by which the interpolation magnifies the errors of the subspaces."""
_LEAST_COSINE = 0.5
_LARGE = 1 << 24
"""Numbers in a basis, on one rank."""


@dataclass(frozen=True)
class _Stop:
    point: Point
    basis: np.ndarray
    complete: float
    """How many of the leading eigenvalues are known to be among its own."""


@dataclass(frozen=True)
class Prediction:
    rows: np.ndarray
    complete: float
    """As of the points on both sides; 0 if there are none on one side."""


class Trail:
    """`count` eigenvalues are wanted at the points that the branch reports.

    The `point` is the one whose spectrum is being sought. If it `is_probe`, it lies within a step,
    and only its leading few are of interest. A subspace may take `room` bytes on all ranks.
    """

    def __init__(self, comm: Comm, span: float, count: int, room: float = math.inf) -> None:
        self._comm, self._span, self.count, self.room = comm, span, count, room
        self.point, self.is_probe = Point(np.zeros(1), 0.0), False
        self.hard_heights: list[float] = []
        """Im λ where it took longest to rule out further eigenvalues at the last point."""
        self.has_fallen_back = False
        """Shift and invert has failed at some point, and the user has been told."""
        self._stops: list[_Stop] = []

    def predict(self, width: int) -> Prediction | None:
        """Lagrange's polynomial through the bases, each turned to face the nearest one."""
        self._stops = [stop for stop in self._stops if stop.basis.shape[1] == width]
        if not self._stops:
            return None
        metric = self._metric()
        self._stops.sort(key=lambda stop: metric.norm(stop.point - self.point))
        nearest, *others = stops = self._stops
        if not len(nearest.basis):
            return Prediction(nearest.basis, 0)
        chord = others[0].point - nearest.point if others else nearest.point * 0.0
        places = [metric.dot(chord, stop.point - self.point) for stop in stops]
        overlaps = [summed(self._comm, stop.basis @ nearest.basis.T) for stop in others]
        mixes = on_root(self._comm, lambda: _mixes(places, [np.eye(len(nearest.basis)), *overlaps]))
        rows = np.zeros_like(nearest.basis)
        for k, mix in mixes.items():  # in place: rows += mix·basis
            rows = dgemm(1.0, stops[k].basis.T, mix.T, 1.0, rows.T, overwrite_c=True).T
        # The farthest is about to be replaced, or else is not worth its memory.
        if not self.is_probe or largest(self._comm, rows.size) > _LARGE:
            self._stops = stops[: _DEPTH - 1]
        sides = [
            next((stops[k].complete for k in mixes if sign * places[k] >= 0), 0) for sign in (1, -1)
        ]
        return Prediction(rows, min(sides) if others and any(places) else 0)

    def rows(self) -> int:
        """Of the basis that the last prediction started from."""
        return len(self._stops[0].basis) if self._stops else 0

    def keep(self, basis: np.ndarray, complete: float, is_sequel: bool) -> None:
        """`is_sequel` says that it has the same members as the prediction had."""
        earlier = self._stops[: _DEPTH - 1] if is_sequel else []
        metric = self._metric()
        distinct = [stop for stop in earlier if metric.norm(stop.point - self.point) > 1e-9]
        self._stops = [_Stop(self.point, basis, complete), *distinct]

    def _metric(self) -> Metric:
        return Metric(self._comm, int(summed(self._comm, len(self.point.unknown))), self._span)


def _mixes(places: list[float], overlaps: list[np.ndarray]) -> dict[int, np.ndarray]:
    """For the bases that are used, in their order, the matrix that each is multiplied by."""
    weights = {0: 1.0}
    for index in range(1, len(places)):
        used = [*weights, index]
        is_alike = np.linalg.svd(overlaps[index], compute_uv=False).min() > _LEAST_COSINE
        if is_alike and len({places[k] for k in used}) == len(used):
            more = {
                k: math.prod(places[j] / (places[j] - places[k]) for j in used if j != k)
                for k in used
            }
            weights = more if sum(map(abs, more.values())) < _LARGEST_WEIGHTS else weights
    return {k: weight * np.linalg.inv(overlaps[k]) for k, weight in weights.items()}
