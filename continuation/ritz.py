"""Eigenpairs on a subspace: canonical eigenvectors, and which pairs are neutral."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from continuation.parallel import Comm, on_root, summed


@dataclass(frozen=True)
class RitzPairs:
    """Eigenpairs of an operator on a subspace."""

    comm: Comm
    basis: np.ndarray
    """Orthonormal rows, of which each rank holds its part."""
    matrix: np.ndarray
    values: np.ndarray
    coordinates: np.ndarray
    residuals: np.ndarray
    """|A·v − λ·v| of each unit eigenvector v."""

    @classmethod
    def of_matrix(cls, comm: Comm, matrix: np.ndarray) -> "RitzPairs":
        """All the pairs of a small matrix, which every rank holds."""
        values, vectors = on_root(
            comm, lambda: [part.astype(complex) for part in np.linalg.eig(matrix)]
        )
        return cls(comm, np.eye(len(matrix)), matrix, values, vectors, np.zeros(len(matrix)))

    def eigenvector(self, value: complex, repeats: int, probe: np.ndarray) -> np.ndarray:
        """The unit vector nearest to `probe` in the eigenspace, whatever basis was found for it."""
        shifted = self.matrix - value * np.eye(len(self.matrix))
        space = on_root(self.comm, lambda: np.linalg.svd(shifted)[2][-repeats:].conj().T)
        mix = space @ (space.conj().T @ summed(self.comm, self.basis @ probe))
        mix /= np.linalg.norm(mix)
        return mix.real @ self.basis + 1j * (mix.imag @ self.basis)

    def modulo(self, directions: np.ndarray) -> "RitzPairs":
        """On the part of the subspace that is at right angles to these orthonormal rows."""
        projected = summed(self.comm, self.basis @ directions.T)
        across = on_root(self.comm, lambda: np.linalg.svd(projected)[0][:, len(directions) :])
        quotient = RitzPairs.of_matrix(self.comm, across.T @ self.matrix @ across)
        return dataclasses.replace(quotient, basis=across.T @ self.basis)

    def set_aside(
        self, directions: np.ndarray, ideal: float, reach: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which pairs remain without those along orthonormal `directions`, and all the values.

        A symmetry would hold those at `ideal`; one farther off than `reach` is no longer neutral.
        When another eigenvalue passes through there, the least error in the symmetry mixes the
        two. It is then recovered modulo the directions.
        """
        if not len(directions) or not len(self.values):
            return np.ones(len(self.values), bool), self.values
        projected = summed(self.comm, self.basis @ directions.T)
        return on_root(self.comm, lambda: self._set_aside(projected, ideal, reach))

    def _set_aside(
        self, projected: np.ndarray, ideal: float, reach: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """`projected` has a column of coordinates for each direction."""
        values, remain = self.values.copy(), np.ones(len(self.values), bool)
        count, coordinates = projected.shape[1], self._facing(projected, ideal, reach)
        weights = np.linalg.norm(np.linalg.lstsq(coordinates, projected, rcond=None)[0], axis=1)
        overlaps = np.linalg.norm(coordinates.conj().T @ projected, axis=1)
        overlaps[(overlaps < 0.7) | (np.abs(values - ideal) > reach)] = 0
        scores = np.minimum(weights, 1) * overlaps
        best = np.argsort(-scores)[:count]
        remain[best[scores[best] > 0.25]] = False

        mixed = np.flatnonzero((overlaps > 0) & (weights > 0.05))
        if len(mixed) > count:
            vectors = coordinates[:, mixed]
            space = np.linalg.svd(np.hstack([vectors.real, vectors.imag]))[0][:, : len(mixed)]
            across = space @ np.linalg.svd(space.T @ projected)[0][:, count:]
            mixed = mixed[np.argsort(np.abs(values[mixed] - ideal))]
            neutral, passing = np.split(mixed, [count])
            remain[best], remain[neutral], remain[passing] = True, False, True
            values[passing] = np.linalg.eigvals(across.T @ self.matrix @ across)
        return remain, values

    def _facing(self, projected: np.ndarray, ideal: float, reach: float) -> np.ndarray:
        """The eigenvectors, with those of each repeated value near `ideal` turned towards the
        directions. As they were found, round-off would decide how well they overlap."""
        coordinates, same = self.coordinates.copy(), 1e-9 * np.abs(self.values).max()
        pending = np.flatnonzero(np.abs(self.values - ideal) <= reach)
        while len(pending):
            is_copy = np.abs(self.values[pending] - self.values[pending[0]]) <= same
            copies, pending = pending[is_copy], pending[~is_copy]
            space, sizes, _ = np.linalg.svd(coordinates[:, copies], full_matrices=False)
            if sizes[-1] > 1e-4:  # else the value is defective
                coordinates[:, copies] = space @ np.linalg.svd(space.conj().T @ projected)[0]
        return coordinates
