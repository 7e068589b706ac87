"""Orbits with a symmetry x(t + ½) = A·x(t) + b, such as those of odd equations.

A mesh that broke it would open their pitchforks, and round-off is magnified across it by the
multipliers. Either lets a branch slide off along an asymmetric one.
"""

from dataclasses import dataclass, replace

import numpy as np

from continuation.collocation import Collocated, VectorFieldFamily
from continuation.profile import Profile
from continuation.time_mesh import TimeMesh

_NEARLY, _EXACTLY = 1e-4, 1e-9
"""Misfits, relative to the amplitude."""


def fitting_mesh(orbit: Profile, excess: np.ndarray) -> TimeMesh:
    """As `TimeMesh.equidistributed`, with equal halves if the orbit is nearly symmetric."""
    mesh = orbit.mesh.equidistributed(excess)
    _, misfit = _fit(orbit.values, orbit.at(orbit.mesh.nodes + 0.5))
    return mesh.with_equal_halves() if misfit < _NEARLY else mesh


@dataclass(frozen=True)
class HalfPeriodSymmetry:
    """It acts on values at the nodes of a mesh with equal halves."""

    matrix: np.ndarray

    @classmethod
    def of(cls, family: VectorFieldFamily, orbit: Profile) -> "HalfPeriodSymmetry | None":
        """None unless the equations have it too, also at other values of their parameters."""
        if not orbit.mesh.has_equal_halves:
            return None
        matrix, misfit = _fit(orbit.values, _later(orbit.values))
        if not misfit < _EXACTLY:
            return None
        # Changes of sign and exchanges of fields, whose scales are powers of two.
        symmetry = cls(np.round(matrix * 1024) / 1024)
        noise = np.sin(np.arange(1.0, orbit.values.size + 1) ** 2).reshape(orbit.values.shape)
        change = np.append(symmetry.part_of(noise) * np.ptp(orbit.values), [1.0, *family.spans])
        residual = Collocated(family, orbit.moved(1e-3 * change)).residual
        return symmetry if symmetry.share_in(residual) > 1 - 1e-12 else None

    def part_of(self, values: np.ndarray) -> np.ndarray:
        return (values + _later(values) @ self.matrix.T) / 2

    def share_in(self, values: np.ndarray) -> float:
        """Of their square: 1 if they have the symmetry, and 0 if it reverses them."""
        return float(1 - np.sum((values - self.part_of(values)) ** 2) / np.sum(values**2))

    def kept_by(self, change: Profile) -> Profile:
        part = self.part_of(change.values).ravel()
        return replace(change, unknown=np.append(part, change.unknown[part.size :]))


def _later(values: np.ndarray) -> np.ndarray:
    return np.roll(values, len(values) // 2, axis=0)


def _fit(now: np.ndarray, later: np.ndarray) -> tuple[np.ndarray, float]:
    """A by least squares, and the misfit."""
    first, second = (values.reshape(-1, now.shape[-1]) for values in (now, later))
    if not np.isfinite(first).all():
        return first[:0], np.inf
    first, second = first - first.mean(axis=0), second - second.mean(axis=0)
    matrix = np.linalg.lstsq(first, second, rcond=1e-10)[0]
    return matrix.T, np.abs(second - first @ matrix).max() / (np.abs(first).max() + 1e-300)
