"""Takes out of complex vectors those members of an invariant subspace that lie near a shift."""

import numpy as np
import scipy.linalg

from continuation.parallel import on_root, summed
from continuation.ritz import RitzPairs

_SLICE = 1 << 11


class Deflation:
    """Those within `radius` of the shift. The others, such as their conjugates, do no harm."""

    def __init__(self, pairs: RitzPairs, shift: complex, radius: float, dtype: type) -> None:
        def schur_vectors() -> np.ndarray:
            if not len(pairs.matrix):
                return np.empty((0, 0), complex)
            _, vectors, count = scipy.linalg.schur(
                pairs.matrix, "complex", sort=lambda value: abs(value - shift) < radius
            )
            return vectors[:, :count].T

        self._comm = pairs.comm
        self.rows = combinations(on_root(pairs.comm, schur_vectors), pairs.basis, dtype)
        """Orthonormal."""

    def remove(self, vectors: np.ndarray) -> np.ndarray:
        """From each row, in place. Returns what was removed, as coordinates along `rows`."""
        overlaps = summed(self._comm, (vectors.conj() @ self.rows.T).conj())
        vectors -= overlaps @ self.rows
        return overlaps


def combinations(mix: np.ndarray, rows: np.ndarray, dtype: type = complex) -> np.ndarray:
    """A complex matrix times real rows, without the complex copy of them that NumPy would make."""
    result, parts = np.empty((len(mix), rows.shape[1]), dtype), np.vstack([mix.real, mix.imag])
    for columns in column_slices(rows):
        result.real[:, columns], result.imag[:, columns] = np.split(parts @ rows[:, columns], 2)
    return result


def column_slices(rows: np.ndarray) -> list[slice]:
    """Each is short enough to stay in the cache."""
    return [slice(first, first + _SLICE) for first in range(0, rows.shape[1], _SLICE)]
