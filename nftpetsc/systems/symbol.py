"""The Jacobian of a uniform state, which acts on each mode as one small matrix."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from continuation.errors import SolverError
from continuation.spectrum import ABSENT, sort_by_growth

_BATCH = 2048
Slopes = np.ndarray | None
"""Of each mode along x and y, where the equations hold a gradient; see `geometry/directed.py`."""


def finite_part(values: np.ndarray) -> np.ndarray:
    """For preconditioners, which run within PETSc's callbacks and must not raise.

    GMRES will see the NaN itself.
    """
    return np.where(np.isfinite(values), values, 0)


def null_vector(matrix: np.ndarray) -> np.ndarray:
    return _standard(np.linalg.svd(matrix)[2][-1].conj())


def _standard(vector: np.ndarray) -> np.ndarray:
    """With its largest component real and positive."""
    largest = vector[np.argmax(np.abs(vector) > (1 - 1e-6) * np.abs(vector).max())]
    return vector.astype(complex) * abs(largest) / largest


def _eigenvalues(matrices: np.ndarray) -> np.ndarray:
    """Matrices that are real to round-off keep their real eigenvalues, and their exact pairs."""
    if np.isrealobj(matrices):
        return np.linalg.eigvals(matrices)
    sizes, values = np.abs(matrices).max(axis=(1, 2)), np.empty(matrices.shape[:2], complex)
    is_real = np.abs(matrices.imag).max(axis=(1, 2)) <= 1e-15 * sizes
    values[is_real] = np.linalg.eigvals(matrices[is_real].real)
    values[~is_real] = np.linalg.eigvals(matrices[~is_real])
    return values


@dataclass(frozen=True)
class Symbol:
    """J(κ) = local − κ·diffusion on a mode with ∇² = −κ."""

    local: np.ndarray
    diffusion: np.ndarray

    @classmethod
    def from_entries(
        cls, entries: np.ndarray, rows: np.ndarray, columns: np.ndarray, fields: int
    ) -> "Symbol":
        both = np.zeros((fields, 2 * fields))
        both[rows, columns] = entries
        return cls(both[:, :fields], both[:, fields:])

    def matrix(self, kappa: float | np.ndarray, slopes: Slopes = None) -> np.ndarray:
        return self.local - np.multiply.outer(kappa, self.diffusion)

    def stiffness(self, kappa: float) -> float:
        """About the largest entry that derivatives make, up to this κ."""
        return kappa * float(np.abs(self.diffusion).max())

    def eigenvalues(self, kappa: np.ndarray, slopes: Slopes = None) -> np.ndarray:
        """One row for each κ, sorted by growth."""
        if not self.is_finite():
            raise SolverError("the Jacobian is not finite")
        values = np.empty((len(kappa), len(self.local)), complex)
        for first in range(0, len(kappa), _BATCH):
            batch = slice(first, first + _BATCH)
            matrices = self.matrix(kappa[batch], None if slopes is None else slopes[batch])
            values[batch] = sort_by_growth(_eigenvalues(matrices))
        return values

    def block_eigenvalues(self, kappa: np.ndarray, slopes: Slopes = None) -> np.ndarray:
        """Of classes of modes. One with a slope holds the opposite wave's too: their conjugates."""
        values = self.eigenvalues(kappa, slopes)
        if slopes is None:
            return values
        opposite = np.where(slopes.any(axis=1)[:, None], values.conj(), ABSENT)
        return sort_by_growth(np.hstack([values, opposite]))

    def is_finite(self) -> bool:
        return bool(np.isfinite(self.local).all() and np.isfinite(self.diffusion).all())

    def eigenvector(self, kappa: float, value: complex, slopes: Slopes = None) -> np.ndarray:
        """Of length 1, with its largest component real and positive."""
        values, vectors = np.linalg.eig(self.matrix(kappa, slopes))
        return _standard(vectors[:, np.argmin(np.abs(values - value))])


class SymbolSolver:
    """Solves (J(κ) − shift)·x = b for many κ.

    One QZ decomposition, local − shift = Q·S·Zᴴ and diffusion = Q·T·Zᴴ, makes every mode's
    matrix triangular, S − κ·T. Nothing is factored or stored for each mode. Pivots are kept
    above `floor`, relative to `size` or else the matrix, so that a singular mode gives large
    numbers, not inf.
    """

    def __init__(
        self, symbol: Symbol, shift: complex = 0.0, floor: float = 1e-10, size: float = 0.0
    ) -> None:
        shifted = symbol.local - shift * np.eye(len(symbol.local))
        shifted, diffusion = finite_part(shifted), finite_part(symbol.diffusion)
        s, t, q, self._z = scipy.linalg.qz(shifted, diffusion, output="complex")
        self._pencil, self._q_adjoint = np.stack([s, t], axis=1), q.conj().T
        self._floor = floor * (size or float(np.abs(shifted).max()) or 1.0)

    def solve(self, kappa: np.ndarray, right_sides: np.ndarray) -> np.ndarray:
        """`right_sides` has the shape of `kappa`, and the fields last."""
        fields = len(self._z)
        flat_kappa, flat = kappa.ravel(), right_sides.reshape(-1, fields)
        solutions = np.empty(flat.shape, complex)
        diagonal = np.einsum("kik->ik", self._pencil)[..., None]
        for first in range(0, len(flat), _BATCH):
            batch = slice(first, first + _BATCH)
            k = flat_kappa[batch]
            pivots = diagonal[0] - k * diagonal[1]
            pivots[np.abs(pivots) < self._floor] = self._floor
            y = self._q_adjoint @ flat[batch].T
            y[-1] /= pivots[-1]
            for row in range(fields - 2, -1, -1):
                local, diffusive = self._pencil[row, :, row + 1 :] @ y[row + 1 :]
                y[row] += k * diffusive - local
                y[row] /= pivots[row]
            solutions[batch] = y.T @ self._z.T
        return solutions.reshape(right_sides.shape)
