"""An invariant subspace, grown by repeated SLEPc solves.

One Krylov sequence holds a single eigenvector of each eigenvalue; further copies turn up only
through round-off. So each solve starts from a new random vector, orthogonal to all found so far,
and the search ends only when such a solve finds nothing more.
"""

import dataclasses
import math
from collections.abc import Callable

import numpy as np
import scipy.linalg
from slepc4py import SLEPc

from continuation import interruption
from continuation.deflation import column_slices, combinations
from continuation.eigensolver import EIGENSOLVER_REMEDY, create_eigensolver
from continuation.errors import SolverError
from continuation.parallel import Comm, agreed, on_root, principal_axes, summed
from continuation.ritz import RitzPairs
from continuation.shells import (
    LIBRARY_ERRORS,
    Action,
    Owner,
    Vec,
    explanation,
    reason_name,
    shell_matrix,
)

_COPIES = 12
"""Of a basis, in a search and in the trail of a branch."""
_ATTEMPTS = 3


class InvariantSubspace(Owner):
    """A subspace that `operator` preserves, found through transforms with its eigenvectors.

    It may take `room` bytes, on all ranks together.
    """

    _matrix: np.ndarray
    _leftovers: np.ndarray

    def __init__(
        self,
        comm: Comm,
        like: Vec,
        operator: Action,
        noise: Callable[[int], np.ndarray],
        room: float = math.inf,
    ) -> None:
        super().__init__()
        self.comm, self._operator, self._noise = comm, operator, noise
        self._input, self._output = self.own(like.duplicate()), self.own(like.duplicate())
        self.size: int = like.getSize()
        self._largest = room / (8 * _COPIES * self.size)
        self._start_from(np.empty((0, like.getLocalSize())))
        self._solves = 0

    def extend(
        self,
        transform: Action,
        wanted: int,
        room: int,
        tolerance: float,
        is_worth_having: Callable[[float], bool],
        first_look: float = 0.0,
        patience: float = math.inf,
    ) -> float | None:
        """Add the `wanted` dominant eigenvectors of `transform` that are still missing.

        Returns the largest modulus found; or None, and adds nothing, if that is not worth having.
        The solve ends early once the next is not, at a relative error of `first_look`, and with
        whatever it has after `patience` restarts.
        """
        is_spoilt = is_worthless = False
        reasons = SLEPc.EPS.ConvergedReason

        def deflated(vector: Vec, image: Vec) -> None:
            nonlocal is_spoilt
            if not is_spoilt:
                transform(vector, image)
                self._remove_known(image.array_w)
                is_spoilt = interruption.is_requested(self.comm) or not np.isfinite(image.norm())
            if is_spoilt:  # SLEPc can only be stopped at a restart, and fails on NaN before that
                vector.copy(image)

        def should_stop(solver: SLEPc.EPS, *progress: int) -> int:
            iteration, most_iterations, converged, needed = progress
            if is_spoilt:
                return reasons.DIVERGED_BREAKDOWN
            if converged >= needed:
                return reasons.CONVERGED_TOL
            if is_worthless or iteration >= patience:
                return reasons.CONVERGED_USER
            return reasons.DIVERGED_ITS if iteration >= most_iterations else reasons.ITERATING

        def watch(_: SLEPc.EPS, __: int, converged: int, values: list, errors: list) -> None:
            nonlocal is_worthless
            # SLEPc asks whether to stop before it shows a restart's values, so the verdict waits.
            largest = converged + int(np.argmax(np.abs(values[converged:] or [0])))
            if not is_worthless and largest < len(values) and errors[largest] < first_look:
                is_worthless = not is_worth_having(
                    abs(values[largest]) * (1 + 100 * errors[largest])
                )
            is_worthless = agreed(self.comm, is_worthless)

        with Owner() as scope:
            for attempt in range(1, _ATTEMPTS + 1):
                solver = scope.own(create_eigensolver(self.comm, wanted, room, tolerance))
                solver.setOperators(scope.own(shell_matrix(self._input, deflated)))
                solver.setMonitor(watch)
                solver.setStoppingTest(should_stop)
                self._input.array_w[:] = self.random_vector()
                self._remove_known(self._input.array_w)
                solver.setInitialSpace([self._input])
                if not (failure := _dense_failure(solver)):
                    break
                if attempt == _ATTEMPTS:
                    raise SolverError(f"SLEPc failed: {failure}", EIGENSOLVER_REMEDY)
            interruption.check(self.comm)
            reason = solver.getConvergedReason()
            if reason == reasons.CONVERGED_USER and not solver.getConverged():
                return None
            if is_spoilt or reason <= 0 or not solver.getConverged():
                raise SolverError(
                    f"SLEPc ended with {reason_name(reasons, reason)} after "
                    f"{solver.getIterationNumber()} restarts",
                    EIGENSOLVER_REMEDY,
                )
            modulus: float = abs(solver.getEigenvalue(0))
            if not agreed(self.comm, is_worth_having(modulus)):
                return None
            found = [scope.own(vector) for vector in solver.getInvariantSubspace()]
            self.append(np.array([vector.array_r for vector in found]))
        return modulus

    def fill(self) -> None:
        """Take the whole space, which for a tiny problem is quicker than any search."""
        first, last = self._input.getOwnershipRange()
        self._start_from(np.eye(self.size)[:, first:last].copy())

    def random_vector(self) -> np.ndarray:
        """A new one each time, whatever the rank count."""
        self._solves += 1
        return self._noise(self._solves)

    def replace(self, rows: np.ndarray) -> None:
        """Take the span of these rows instead. They are overwritten."""
        self._start_from(rows[:0].copy())
        self.append(rows, least=1e-6)

    def restrict(self, pairs: RitzPairs, is_kept: np.ndarray) -> None:
        """To the part that belongs to some of its Ritz values."""

        def schur_vectors() -> np.ndarray:
            form, vectors = scipy.linalg.schur(pairs.matrix)
            values = scipy.linalg.rsf2csf(form, vectors)[0].diagonal()
            gaps = np.abs(values[:, None] - pairs.values)
            # A repeated value can only be kept or dropped whole.
            is_chosen = gaps[:, ~is_kept].min(axis=1, initial=np.inf) > 10 * gaps.min(axis=1)
            is_chosen &= is_kept[gaps.argmin(axis=1)]
            _, vectors, _, _, count, *_ = scipy.linalg.lapack.dtrsen(is_chosen, form, vectors, "N")
            return vectors[:, : min(count, len(form) - int(not is_kept.all()))]

        self._start_from(on_root(self.comm, schur_vectors).T @ self.basis)

    def residuals(self, coordinates: np.ndarray) -> np.ndarray:
        """A·v − λ·v as rows, for the Ritz vectors v with these columns of coordinates."""
        return combinations(coordinates.T, self._leftovers)

    def ritz_pairs(self) -> RitzPairs:
        known, images = len(self._matrix), np.empty_like(self.basis)
        if known:
            np.matmul(self._matrix.T, self.basis[:known], out=images[:known])
            images[:known] += self._leftovers
        self._leftovers = images
        for row, image in zip(self.basis[known:], images[known:], strict=True):
            interruption.check(self.comm)
            self._input.array_w[:] = row
            self._operator(self._input, self._output)
            image[:] = self._output.array_r
        self._matrix = matrix = summed(self.comm, self.basis @ images.T)
        if not np.all(np.isfinite(matrix)):
            raise SolverError("the Jacobian is not finite")
        pairs = RitzPairs.of_matrix(self.comm, matrix)
        coordinates = pairs.coordinates
        gram = np.zeros_like(matrix)
        for columns in column_slices(images):
            images[:, columns] = outside = images[:, columns] - matrix.T @ self.basis[:, columns]
            gram += outside @ outside.T
        gram = summed(self.comm, gram)
        residuals = np.sqrt(np.abs(np.sum(coordinates.conj() * (gram @ coordinates), axis=0)))
        return dataclasses.replace(pairs, basis=self.basis, residuals=agreed(self.comm, residuals))

    def _start_from(self, basis: np.ndarray) -> None:
        """The images of the first rows of the basis are matrixᵀ·those rows + leftovers."""
        self.basis, self._matrix, self._leftovers = basis, np.empty((0, 0)), basis[:0].copy()

    def _remove_known(self, vector: np.ndarray) -> None:
        if len(self.basis):
            vector -= summed(self.comm, self.basis @ vector) @ self.basis

    def append(self, rows: np.ndarray, least: float = 1e-2) -> None:
        """Add what is new, by `least` or more, in rows of about unit length, and spoil them."""
        for _ in range(2 if len(rows) else 0):
            if len(self.basis):
                rows -= summed(self.comm, rows @ self.basis.T) @ self.basis
            squares, axes = principal_axes(self.comm, rows)
            keep = squares > max(least**2, 1e-14 * squares[-1])
            mix = (axes[:, keep] / np.sqrt(squares[keep])).T
            for columns in column_slices(rows):
                rows[: len(mix), columns] = mix @ rows[:, columns]
            rows = rows[: len(mix)]
            if not keep.any() or squares[0] > 0.5 * squares[-1] > 0.25:
                break
        self.basis = np.concatenate([self.basis, rows]) if len(self.basis) else rows
        if len(self.basis) > self._largest:
            raise SolverError(
                f"more than {int(self._largest)} eigenvectors are needed to count the unstable "
                "ones, and they would not fit in memory",
                "End the range earlier, or use a coarser grid or more machines. Uniform states "
                "have no such limit on the Fourier path.",
            )


def _dense_failure(solver: SLEPc.EPS) -> str:
    """Solves. By chance LAPACK may fail to reorder a cluster, which another start avoids."""
    try:
        solver.solve()
    except LIBRARY_ERRORS as error:
        if "LAPACK" not in explanation(error):
            raise
        return explanation(error)
    return ""
