"""The past of a signal as a polynomial, which turns a delay equation into an ordinary one.

With h(s) = q(t − s) for lags 0 ≤ s ≤ length, ∂h/∂t = −∂h/∂s and h(0) = q. Collocating that at the
Radau points gives h′ = −D·(q, h), and any delayed value by interpolation. The error falls faster
than any power of the number of points; at the full length it is that of a Padé approximant.
"""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from continuation.errors import SolverError

MOST_POINTS = 160


@functools.cache
def _unit(points: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The lags, 0 first, for a length of 1; their barycentric weights; and d/ds."""
    radau = np.sort(legendre.legroots([0] * (points - 1) + [-1, 1]).real)
    lags = np.concatenate([[0], (radau[:-1] + 1) / 2, [1]])
    gaps = lags[:, None] - lags + np.eye(points + 1)
    weights = 1 / np.prod(4 * gaps, axis=1)
    slopes = weights / weights[:, None] / gaps
    return lags, weights, slopes - np.diag(slopes.sum(axis=1))


@dataclass(frozen=True)
class History:
    points: int
    length: float

    @classmethod
    def sufficient(
        cls, delays: np.ndarray, floor: float, radius: float, tolerance: float
    ) -> "History":
        """The fewest points that give exp(−λ·delay) for Re λ ≥ `floor` and |λ| ≤ `radius`.

        A history shorter than the equations' own time scale would only make them stiff.
        """
        length = max(float(np.max(delays)), 1 / radius)
        points = max(int(0.5 * radius * length) // 2 * 2, 4)
        while points <= MOST_POINTS:
            if (history := cls(points, length)).resolves(delays, floor, radius, tolerance):
                return history
            points += 2 + points // 16 * 2
        raise SolverError(
            f"delays of {length:.3g} are too long to resolve for rates of up to {radius:.3g}",
            "Ask for fewer eigenvalues, or shorten the delays.",
        )

    def resolves(self, delays: np.ndarray, floor: float, radius: float, tolerance: float) -> bool:
        rim = np.array([floor + 1j * radius, 1j * radius, (0.7 + 0.7j) * radius, radius, floor])
        exact, size = np.exp(-np.outer(rim, delays)), np.exp(-min(floor, 0) * self.length)
        error = np.abs(self.response(rim) @ self.weights(delays).T - exact).max()
        return bool(error <= tolerance * size**0.5)

    @property
    def lags(self) -> np.ndarray:
        return _unit(self.points)[0] * self.length

    @property
    def transport(self) -> np.ndarray:
        """−D: a row for each point, and a column for q and then for each point."""
        return -_unit(self.points)[2][1:] / self.length

    def weights(self, delays: np.ndarray | float) -> np.ndarray:
        """q(t − delay) = weights·(q, h), along a new last axis."""
        gaps = np.subtract.outer(delays, self.lags) / self.length
        terms = _unit(self.points)[1] / np.where(np.abs(gaps) < 1e-30, 1e-30, gaps)
        return terms / terms.sum(axis=-1, keepdims=True)

    def resampling(self, lags: np.ndarray) -> np.ndarray:
        """Weights that give h at these lags from h alone. Lags beyond it take its last value."""
        from scipy.interpolate import BarycentricInterpolator  # slow to import

        polynomials = BarycentricInterpolator(self.lags[1:], np.eye(self.points))
        return polynomials(np.minimum(lags, self.length))

    def response(self, eigenvalues: np.ndarray) -> np.ndarray:
        """(q, h) for q = exp(λt) at t = 0: a row for each λ."""
        transport = self.transport
        matrices = np.multiply.outer(eigenvalues, np.eye(self.points)) - transport[:, 1:]
        past = np.linalg.solve(matrices, transport[None, :, :1] + 0j)[..., 0]
        return np.column_stack([np.ones(len(eigenvalues)), past])
