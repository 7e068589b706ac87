"""Arnoldi's method with thick restarts, for several blocks of one operator in step.

The blocks never mix, so one application to the sum of their vectors advances them all. SLEPc's
solvers each drive their own operator, and cannot share it in this way.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np
import scipy.linalg

from continuation.errors import SolverError
from continuation.parallel import Comm, summed

Parts = Mapping[int, np.ndarray]
"""This rank's share of a vector in each of some blocks."""


class Arnoldi:
    """A·V = Q·C + V·H + v·bᵀ, where the orthonormal rows Q are `locked` and invariant.

    The newest vector v is p(A)·start / exp(log_scale), for a monic p whose roots are the Ritz
    values of H and those that restarts have dropped.
    """

    def __init__(self, locked: np.ndarray, start: np.ndarray) -> None:
        self.known, self.size = len(locked), 0
        self.is_exhausted = False
        self._rows, self._pending = locked, start
        self._matrix = np.zeros((self.known, 0))
        self._dropped = np.empty(0, complex)
        self._log_scale = 0.0
        self._ritz: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def newest(self) -> np.ndarray:
        return self._rows[self.known + self.size]

    def ritz_values(self) -> tuple[np.ndarray, np.ndarray]:
        """By falling modulus, and the residual of each."""
        if self._ritz is None:
            values, vectors = np.linalg.eig(self._matrix[self.known : self.known + self.size])
            order = np.argsort(-np.abs(values), kind="stable")
            self._ritz = values[order].astype(complex), np.abs(self._last_row() @ vectors)[order]
        return self._ritz

    def schur_vectors(self, least: float) -> tuple[np.ndarray, float]:
        """The coordinates of those whose values have the `least` modulus, and their residual."""
        if not self.size:
            return np.empty((0, 0)), 0.0
        form, vectors = scipy.linalg.schur(self._matrix[self.known : self.known + self.size])
        squares = form.diagonal() ** 2
        coupled = -form.diagonal(1) * form.diagonal(-1)  # of the 2×2 blocks of conjugate pairs
        squares += np.append(coupled, 0) + np.append(0, coupled)
        _, vectors, _, _, count, *_ = scipy.linalg.lapack.dtrsen(
            squares >= least**2, form, vectors, "N"
        )
        return vectors[:, :count], float(np.linalg.norm(self._last_row() @ vectors[:, :count]))

    def largest_hidden_share(self, radius: float) -> float:
        """A bound on the start's part in any eigenvalue λ with |λ| ≥ radius, outside Q.

        Its left eigenvector y has |y·start|·|p(λ)| = |y·v|·exp(log_scale), and |y·v| ≤ 1.
        """
        roots = np.append(self.ritz_values()[0], self._dropped)
        if np.abs(roots).max(initial=0.0) >= radius:
            return math.inf
        if self.is_exhausted:
            return 0.0
        circle = radius * np.exp(1j * np.append(np.linspace(0, np.pi, 64), np.angle(roots)))
        least = np.log(np.abs(circle[:, None] - roots)).sum(axis=1).min()
        return math.exp(min(self._log_scale - least, 100.0))

    def restart(self, vectors: np.ndarray, dropped: np.ndarray) -> None:
        """Keep only these Schur vectors."""
        known, size, count = self.known, self.size, vectors.shape[1]
        images = self._matrix @ vectors
        self._matrix = np.vstack([images[:known], vectors.T @ images[known:-1], images[-1:]])
        self._rows[known : known + count] = self.rows(vectors)
        self._rows[known + count] = self._rows[known + size]
        self.size, self._ritz, self._dropped = count, None, np.append(self._dropped, dropped)

    def rows(self, coordinates: np.ndarray) -> np.ndarray:
        return coordinates.T @ self._rows[self.known : self.known + self.size]

    def columns(self, vectors: np.ndarray) -> np.ndarray:
        """The images of Schur vectors, in terms of Q and of themselves."""
        images = self._matrix @ vectors
        return np.vstack([images[: self.known], vectors.T @ images[self.known :][: self.size]])

    def _last_row(self) -> np.ndarray:
        return self._matrix[-1] if self.size else np.empty(0)

    def _basis(self) -> np.ndarray:
        return self._rows[: len(self._matrix)]

    def _append(self, overlaps: np.ndarray, length: float, before: float) -> None:
        """Takes the pending vector, which has lost these overlaps with the basis."""
        count = len(self._matrix)
        self.is_exhausted = not length > 1e-14 * before
        length *= not self.is_exhausted
        matrix = np.zeros((count + 1, self.size + (count > self.known)))
        if count > self.known:
            matrix[:-1, :-1], matrix[:-1, -1], matrix[-1, -1] = self._matrix, overlaps, length
            self.size += 1
        if count == len(self._rows):
            self._rows = np.concatenate([self._rows, np.empty((16, len(self._pending)))])
        self._rows[count] = self._pending / (length or 1.0)
        self._matrix, self._ritz = matrix, None
        self._log_scale += math.log(length or 1.0)


def begin(comm: Comm, runs: Mapping[int, Arnoldi]) -> None:
    """Adds each run's pending vector to its basis, by Gram–Schmidt twice over."""
    ends = np.cumsum([len(run._matrix) + 1 for run in runs.values()])[:-1]
    passes = []
    for _ in range(2):
        products = [
            np.append(r._basis() @ r._pending, r._pending @ r._pending) for r in runs.values()
        ]
        passes.append(np.split(all_products := summed(comm, np.concatenate(products)), ends))
        if not np.isfinite(all_products).all():
            raise SolverError("a Floquet multiplier overflows")
        for run, found in zip(runs.values(), passes[-1], strict=True):
            run._pending = run._pending - found[:-1] @ run._basis()
    squares = summed(comm, [run._pending @ run._pending for run in runs.values()])
    for run, first, second, square in zip(runs.values(), *passes, squares, strict=True):
        run._append(first[:-1] + second[:-1], math.sqrt(square), math.sqrt(first[-1]))


def advance(comm: Comm, runs: Mapping[int, Arnoldi], operator: Callable[[Parts], Parts]) -> None:
    """One step of each run that is not exhausted."""
    if runs := {block: run for block, run in runs.items() if not run.is_exhausted}:
        for block, image in operator({block: run.newest for block, run in runs.items()}).items():
            runs[block]._pending = image
        begin(comm, runs)
