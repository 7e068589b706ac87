"""The linear response of a steady state to noise, for any mix of terms.

Each Laplacian, delay, convolution and derivative is cut open into a *channel* w = T(λ)·y. At a node

    λ·x = f_x·x + f_w·w + f_n·n,    y = y_x·x + y_w·w + y_n·n,    o = o_x·x + o_w·w + o_n·n,

for the noises n and the output o. Each channel is first closed by one number T₀, which eliminates
the fields. What is left couples only the channels whose T depends on place or on the mode: two
unknowns, for the 14 fields of Liley's model.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class OpenLoop:
    matrix: np.ndarray
    """Nodes × (f, y, o) × (x, w, n)."""
    fields: int

    def power_in_modes(
        self,
        frequency: np.ndarray,
        factors: Callable[[complex], np.ndarray],
        weights: np.ndarray,
    ) -> np.ndarray:
        """Σₖ weightsₖ·|o/n|² of a uniform state, as noises × frequencies.

        `factors` gives T(λ) as modes × channels, and `weights` are noises × modes.
        """
        power = np.empty((len(weights), len(frequency)))
        for k, rate in enumerate(2j * np.pi * frequency):
            changes = (each := factors(rate)) - each[0]
            kept = np.flatnonzero(changes.any(axis=0))
            (closed,), changes, c = self._closed(rate, each[:1], kept), changes[:, kept], len(kept)
            given = np.broadcast_to(closed[:c, c:], (len(changes), c, len(weights)))
            sent = np.linalg.solve(np.eye(c) - closed[:c, :c] * changes[:, None], given)
            transfer = closed[c, c:] + np.einsum("mc,mcn->mn", closed[c, :c] * changes, sent)
            power[:, k] = np.sum(weights * np.abs(transfer.T) ** 2, axis=1)
        return power

    def power_at_nodes(
        self, frequency: float, factors: np.ndarray, operators: Mapping[int, Any], rows: np.ndarray
    ) -> np.ndarray:
        """Σ |row·o / n|² over the `rows`, for the noise at each node, as noises × nodes.

        A channel's T is its sparse or dense matrix in `operators`, or else its `factors` at each
        node. One adjoint solve serves each row.
        """
        from scipy import sparse
        from scipy.sparse.linalg import splu

        kept, factors, nodes = np.array(list(operators), int), factors + 0j, len(self.matrix)
        for channel, matrix in operators.items():  # off both axes, where no node is singular
            factors[:, channel] = (0.007 + 0.009j) * abs(matrix).sum(axis=1).max()
        closed, c = self._closed(2j * np.pi * frequency, factors, kept), len(kept)
        transfer = rows.T * closed[:, c, c:].T[..., None]
        if c:
            one = sparse.identity(nodes)
            changes = [sparse.csr_matrix(m) - factors[0, k] * one for k, m in operators.items()]
            passed = [
                [sparse.diags(closed[:, i, j]) @ changes[j] for j in range(c)] for i in range(c + 1)
            ]
            loop = (sparse.identity(c * nodes) - sparse.bmat(passed[:c])).T.tocsc()
            given = sparse.hstack(passed[c]).T @ rows.T
            if 4 * loop.nnz > loop.shape[0] ** 2:
                adjoint = np.linalg.solve(loop.toarray(), given)
            else:
                on_diagonal = {"diag_pivot_thresh": 1e-3, "options": {"SymmetricMode": True}}
                adjoint = splu(loop, "MMD_AT_PLUS_A", **on_diagonal).solve(given)
            transfer += np.einsum("cir,icn->nir", adjoint.reshape(c, nodes, -1), closed[:, :c, c:])
        return np.sum(np.abs(transfer) ** 2, axis=-1)

    def _closed(self, rate: complex, factors: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """With w = T₀·y + v, the map (v, n) → (y, o) of the `kept` channels, at each node."""
        fields, size = self.fields, self.matrix.shape[1] - 1
        rows = (
            self.matrix[:, :size]
            * np.pad(factors, ((0, 0), (fields, 0)), constant_values=1)[..., None]
        )
        own = np.diag(np.where(np.arange(size) < fields, rate, 1))
        injected = np.broadcast_to(np.eye(size)[:, fields + kept], (len(rows), size, len(kept)))
        given = np.concatenate([injected, rows[..., size:]], -1)
        read = self.matrix[:, [*(fields + kept), size]]
        closed = read[..., :size] @ np.linalg.solve(own - rows[..., :size], given)
        closed[..., len(kept) :] += read[..., size:]
        return closed
