"""Newton's method on a subspace that is nearly invariant.

A Ritz pair (λ, x) with the residual r is corrected by the t that solves (λ − J)·t = r modulo the
subspace. With the deflated resolvent R at a shift σ nearby, that is

    (1 − (σ − λ)·R)·t = R·r.

The subspace holds the eigenvalues near λ, so a few steps of GMRES suffice. They are taken for many
pairs side by side, which share each pass over the subspace and the factorisation.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg.blas import dgemm, zaxpy

from continuation import interruption
from continuation.deflation import Deflation
from continuation.parallel import on_root, summed
from continuation.resolvent import Resolvent
from continuation.ritz import RitzPairs
from continuation.subspace import InvariantSubspace

_MOST_STEPS = 24
_BATCH = 1 << 20
"""Numbers in the vectors that are corrected together, on one rank."""


class Correction:
    """One step of Newton's method on the `pairs` of a subspace, gathered shift by shift."""

    def __init__(self, subspace: InvariantSubspace, pairs: RitzPairs, tolerance: float) -> None:
        self._subspace, self._pairs, self._tolerance = subspace, pairs, tolerance
        self._dual = on_root(subspace.comm, lambda: np.linalg.pinv(pairs.coordinates))
        self._rows = subspace.basis.copy()

    def add(self, resolvent: Resolvent, shift: complex, indices: np.ndarray) -> None:
        """Corrects these pairs, none from the lower half-plane, and so their conjugates."""
        subspace, pairs = self._subspace, self._pairs
        radius = 4 * np.abs(pairs.values[indices] - shift).max()
        deflation = Deflation(pairs, shift, radius, complex)
        most = max(min(_BATCH * subspace.comm.size // subspace.size, 32), 2)
        for batch in np.array_split(indices, -(-len(indices) // most)):
            values, coordinates = pairs.values[batch], pairs.coordinates[:, batch]
            accuracy = max(0.1 * self._tolerance / pairs.residuals[batch].max(), 1e-8)
            steps = resolvent.solve(subspace.residuals(coordinates), accuracy)
            self._solve(
                partial(resolvent.solve, tolerance=accuracy), deflation, shift - values, steps
            )
            dual = self._dual[batch].T * np.where(values.imag, 2, 1)
            parts = np.vstack([steps.real, steps.imag])
            # In place: rows += (Re dual, −Im dual)·parts.
            mix = np.vstack([dual.real.T, -dual.imag.T])
            self._rows = dgemm(1.0, parts.T, mix, 1.0, self._rows.T, overwrite_c=True).T

    def apply(self) -> None:
        self._subspace.replace(self._rows)

    def _solve(
        self,
        solve: Callable[[np.ndarray], np.ndarray],
        deflation: Deflation,
        offsets: np.ndarray,
        steps: np.ndarray,
    ) -> None:
        """Turns `steps` from R·r into R·r + (σ − λ)·R·t, which is t plus GMRES's last remainder.

        That is free, and leaves |σ − λ| times the remainder as the residual. With t = 0 it is a
        step of inverse iteration, which is safe however far off the Ritz value is.
        """
        comm, count = self._subspace.comm, len(offsets)
        spaces: list[list[np.ndarray]] = [[] for _ in range(count)]
        arnoldi = np.zeros((count, _MOST_STEPS + 1, _MOST_STEPS + 1), complex)
        active, images = np.arange(count), steps.copy()
        within = deflation.remove(images)
        for step in range(_MOST_STEPS + 1):
            interruption.check(comm)
            if step:
                images = solve(np.array([spaces[k][-1] for k in active]))
                deflation.remove(images)
                pairs = list(zip(active, images, strict=True))
                overlaps = [[np.vdot(vector, image) for vector in spaces[k]] for k, image in pairs]
                arnoldi[active, :step, step] = summed(comm, overlaps)
                for k, image in pairs:
                    for overlap, vector in zip(arnoldi[k, :step, step], spaces[k], strict=True):
                        zaxpy(vector, image, a=-overlap)
            lengths = np.sqrt(summed(comm, [parts @ parts for parts in images.view(float)]))
            arnoldi[active, step, step] = lengths
            images.view(float)[:] *= 1 / np.maximum(lengths, 1e-300)[:, None]
            known = partial(
                self._mixes,
                arnoldi[active, : step + 1, : step + 1],
                offsets[active],
                within[active],
            )
            mixes = on_root(comm, known)
            for k, image, mix in zip(active, images, mixes, strict=True):
                spaces[k].append(image)
                if mix is not None:
                    for weight, vector in zip(mix, spaces[k], strict=True):
                        zaxpy(vector, steps[k], a=weight)
                    spaces[k].clear()
            if not len(active := active[[mix is None for mix in mixes]]):
                return

    def _mixes(self, *of_each_pair: np.ndarray) -> list[np.ndarray | None]:
        return list(map(self._mix, *of_each_pair))

    def _mix(self, arnoldi: np.ndarray, offset: complex, within: np.ndarray) -> np.ndarray | None:
        """Of the Krylov vectors, if they suffice. The first column is R·r, and the rest is R."""
        start, hessenberg = arnoldi[:, 0], arnoldi[:, 1:]
        if not np.isfinite(arnoldi).all():
            return np.zeros(len(start))
        operator = np.eye(*hessenberg.shape) - offset * hessenberg
        solution = np.linalg.lstsq(operator, start, rcond=None)[0]
        remainder = np.linalg.norm(start - operator @ solution)
        # Newton's own error is relatively as large as the part of R·r within the subspace.
        cut = 10 * max(np.linalg.norm(within), abs(start[0]))
        enough = max(0.4 * self._tolerance / abs(offset), cut * abs(start[0]))
        if remainder > enough and len(solution) < _MOST_STEPS:
            return None
        return offset * hessenberg @ solution
