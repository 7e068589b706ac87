"""The blocks of J = blockdiag(Aᵢ) + Bᵢ·∇², as their mean and the few ways in which they vary."""

import contextlib

import numpy as np

from continuation.errors import SolverError
from nftpetsc.geometry.protocol import Geometry

_ROUND_OFF = 1e-14


class NodeBlocks:
    """[Aᵢ, Bᵢ] = mean + left·coreᵢ·right, where B has a column for each `diffusing` field.

    Liley's 14 × 16 block has a core of 4 × 6, and a network's hardly grows with its history.
    `left`, `right` and the core's size are this rank's own.
    """

    def __init__(self, geometry: Geometry, entries: np.ndarray, places: np.ndarray) -> None:
        """`entries` has a row for each node, and `places` are theirs in [∂f/∂x, ∂f/∂∇²x]."""
        self.fields, (rows, columns) = geometry.fields, places
        low, high = geometry.extremes(entries) if rows.size else np.empty((2, 0))
        means = geometry.mean(entries) if rows.size else low
        if not np.isfinite(means).all():
            raise SolverError("the Jacobian is not finite")
        sizes = np.maximum(-low, high)
        is_spread = columns >= self.fields
        is_kept = (sizes > 0) & (~is_spread | (geometry.nodes > 1))
        self.diffusing = np.unique(columns[is_kept & is_spread]) - self.fields
        ranked = self.fields + np.searchsorted(self.diffusing, columns - self.fields)
        columns = np.where(is_spread, ranked, columns)

        varies = is_kept & (high > low)
        self.has_uniform_diffusion = not (varies & is_spread).any()
        self.mean, self.sizes = np.zeros((2, self.fields, self.fields + len(self.diffusing)))
        self.mean[rows[is_kept], columns[is_kept]] = np.where(varies, means, low)[is_kept]
        self.sizes[rows[is_kept], columns[is_kept]] = sizes[is_kept]
        self._compress(entries[:, varies] - means[varies], rows[varies], columns[varies])

    def at(self, nodes: np.ndarray) -> np.ndarray:
        """The blocks of some of this rank's nodes."""
        return self.mean + self.left @ self.core[nodes] @ self.right

    def _compress(self, changes: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> None:
        """Drops only what is round-off in its own row, so that slow equations keep their digits."""
        scales = self.sizes.max(axis=1)
        changes /= scales[rows]
        patterns = changes[:0]
        if changes.size:
            triangle = np.linalg.qr(changes, "r") / np.sqrt(len(changes))
            _, sizes, axes = np.linalg.svd(triangle, full_matrices=False)
            patterns = (sizes[:, None] * axes)[sizes > _ROUND_OFF]
        spanning = np.zeros((len(patterns), *self.mean.shape))
        spanning[:, rows, columns] = patterns
        left, self.right = _row_space(spanning.transpose(0, 2, 1)).T, _row_space(spanning)
        self.left = scales[:, None] * left
        pairs = left[rows, :, None] * self.right.T[columns, None, :]
        self.core = np.tensordot(changes, pairs, 1)


def at_each_node(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Their products, with the nodes last."""
    if matrices.shape[1] == 1:
        return matrices[:, 0] * vectors
    return np.einsum("ijn,jn->in", matrices, vectors)


def inverses(matrices: np.ndarray) -> np.ndarray:
    """NaN for those that are singular."""
    if matrices.shape[-1] == 1:
        return 1 / np.where(matrices == 0, np.nan, matrices)
    with contextlib.suppress(np.linalg.LinAlgError):
        return np.linalg.inv(matrices)
    result, is_regular = np.full_like(matrices, np.nan), np.linalg.slogdet(matrices)[0] != 0
    result[is_regular] = np.linalg.inv(matrices[is_regular])
    return result


def _row_space(matrices: np.ndarray) -> np.ndarray:
    """Orthonormal rows that span those of all the matrices."""
    rows = matrices.reshape(-1, matrices.shape[-1])
    rows, is_used = rows[rows.any(axis=1)], rows.any(axis=0)
    if not rows.size:
        return rows
    _, sizes, axes = np.linalg.svd(rows[:, is_used], full_matrices=False)
    basis = np.zeros((np.count_nonzero(sizes > _ROUND_OFF), len(is_used)))
    basis[:, is_used] = axes[: len(basis)]
    return basis
