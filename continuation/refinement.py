"""Newton's method on a subspace that is nearly invariant.

A Ritz pair (λ, x) with the residual r is corrected by the t that solves (λ − J)·t = r modulo the
subspace. With the deflated resolvent R at a shift σ nearby, that is

    (1 − (σ − λ)·R)·t = R·r.

The subspace holds the eigenvalues near λ, so a few steps of GMRES suffice. They are taken for many
pairs side by side, which share each pass over the subspace and the factorisation.
"""

import numpy as np

from continuation import interruption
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
        self._within = np.eye(len(subspace.basis))
        self._outside = np.zeros_like(subspace.basis)

    def add(self, resolvent: Resolvent, shift: complex, indices: np.ndarray) -> None:
        """Corrects these pairs, none from the lower half-plane, and so their conjugates."""
        subspace, pairs = self._subspace, self._pairs
        most = max(min(_BATCH * subspace.comm.size // subspace.size, 32), 1)
        for batch in np.array_split(indices, -(-len(indices) // most)):
            values = pairs.values[batch]
            accuracy = max(0.1 * self._tolerance / pairs.residuals[batch].max(), 1e-8)
            steps = resolvent.solve(
                subspace.residuals(pairs.coordinates[:, batch], values), accuracy
            )
            within = subspace.deflate(steps)
            self._solve(resolvent, shift - values, steps, within, accuracy)
            dual = self._dual[batch].T * np.where(values.imag, 2, 1)
            self._within += (dual @ within).real
            self._outside += np.hstack([dual.real, -dual.imag]) @ np.vstack(
                [steps.real, steps.imag]
            )

    def apply(self) -> None:
        """With the part within the subspace, a pair that took no step of GMRES has been through
        one of inverse iteration. That is safe however far off its Ritz value is."""
        self._outside += self._within @ self._subspace.basis
        self._subspace.replace(self._outside)

    def _solve(
        self,
        resolvent: Resolvent,
        offsets: np.ndarray,
        steps: np.ndarray,
        within: np.ndarray,
        accuracy: float,
    ) -> None:
        """Turns `steps` from R·r into t. GMRES's last remainder is added to each, which is free,
        and leaves |σ − λ| times that remainder as the residual."""
        comm, count = self._subspace.comm, len(offsets)
        spaces: list[list[np.ndarray]] = [[] for _ in range(count)]
        arnoldi = np.zeros((count, _MOST_STEPS + 1, _MOST_STEPS + 1), complex)
        active, images = np.arange(count), steps.copy()
        for step in range(_MOST_STEPS + 1):
            interruption.check(comm)
            if step:
                images = resolvent.solve(np.array([spaces[k][-1] for k in active]), accuracy)
                self._subspace.deflate(images)
                pairs = list(zip(active, images, strict=True))
                overlaps = [[np.vdot(vector, image) for vector in spaces[k]] for k, image in pairs]
                arnoldi[active, :step, step] = summed(comm, overlaps)
                for k, image in pairs:
                    for overlap, vector in zip(arnoldi[k, :step, step], spaces[k], strict=True):
                        image -= overlap * vector
            lengths = np.sqrt(summed(comm, [parts @ parts for parts in images.view(float)]))
            arnoldi[active, step, step] = lengths
            images.view(float)[:] *= 1 / np.maximum(lengths, 1e-300)[:, None]
            known = arnoldi[active, : step + 1, : step + 1], offsets[active], within[active]
            mixes = on_root(comm, lambda: list(map(self._mix, *known)))  # noqa: B023
            for k, image, mix in zip(active, images, mixes, strict=True):
                spaces[k].append(image)
                if mix is not None:
                    steps[k] = sum(weight * v for weight, v in zip(mix, spaces[k], strict=True))
                    spaces[k].clear()
            if not len(active := active[[mix is None for mix in mixes]]):
                return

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
        return start + offset * hessenberg @ solution
