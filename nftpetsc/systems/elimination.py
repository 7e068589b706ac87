"""Eliminates from (σ − J)·x = b, node by node, the fields whose Laplacian is not taken.

With u the diffusing fields, v the others and M = σ − A, a node's equations are

    M_v·v + W·s = b − M_u·u + B·∇²u,    s = 0.

The columns W complete M_v to a regular matrix K. Some always do unless σ is an eigenvalue, since v
occurs at no other node; M itself may be singular. K⁻¹ gives v and s, and s = 0 is what is left:

    S·u − G·∇²u = c.

Where it can be, W is B, which makes G the identity. K⁻¹ is the mean block's inverse with
Woodbury's term for the core that varies. A node at which that loses digits gets its own W and K⁻¹.
"""

import numpy as np

from continuation.errors import SolverError
from continuation.parallel import Comm, agreed, failing_together, largest
from nftpetsc.systems.node_blocks import NodeBlocks, at_each_node, inverses

_LARGEST_RESIDUAL = 1e-11
"""Of a node's equations, for a right side of 1."""
_WORST_CONDITION = 1e4
"""Up to which B serves as W."""
_BATCH = 1 << 14
"""Numbers in a batch of nodes, which stays in the cache."""


class Elimination:
    """Arrays of u, c, S and G have the nodes last; those of b and x have the fields last."""

    def __init__(self, blocks: NodeBlocks, shift: complex, comm: Comm) -> None:
        self._blocks, self._shift, fields = blocks, shift, blocks.fields
        self._kept = kept = blocks.diffusing
        self._given = np.append(kept, fields + np.arange(len(kept)))  # the columns of u and ∇²u
        self._row_sizes = np.maximum(blocks.sizes[:, :fields].max(axis=1), abs(shift))
        self._row_sizes[self._row_sizes == 0] = 1.0

        self._matrix, inverse, is_natural = agreed(comm, self._mean_inverse())
        self.slack = self._matrix[:, kept]
        """W, which takes the residual of the condensed equations to that of the whole."""
        self._inverse, forcing = inverse, self._shifted(blocks.mean)[:, self._given]
        sensing = blocks.right[:, :fields].copy()
        sensing[:, kept] = 0
        self._sensed = sensing @ inverse
        self._sensed_given = self._sensed @ forcing + blocks.right[:, self._given]
        self._response, self._forced = inverse @ blocks.left, inverse @ forcing
        self._readings = np.vstack([inverse[kept], self._sensed])
        nodes, batch = len(blocks.core), max(_BATCH // fields, 64)
        self._batches = [slice(first, first + batch) for first in range(0, nodes, batch)]
        self._gains = np.empty((*blocks.core.shape[1:], nodes), inverse.dtype)
        with np.errstate(all="ignore"):
            is_exact = [self._set_gains(part, sensing) for part in self._batches]
        self._awkward = np.flatnonzero(~np.concatenate(is_exact))
        self._gains[..., self._awkward] = 0
        with failing_together(comm):
            self._invert_awkward()

        self._kept_gains = np.tensordot(self._response[kept], self._gains, 1)
        is_plain = is_natural and blocks.has_uniform_diffusion
        is_plain = not largest(comm, int(not is_plain or self._awkward.size > 0))
        if is_plain:  # then ∇²u enters s alone
            self._forced, self._sensed_given = (
                part[:, : len(kept)] for part in (self._forced, self._sensed_given)
            )
        self._spreading = np.hstack([self._forced, self._response]).T
        both = self._forced[kept, :, None] + self._sensed_given.T @ self._kept_gains
        if self._awkward.size:
            both[..., self._awkward] = self._own_forced[:, kept].transpose(1, 2, 0)
        self.local = -both[:, : len(kept)]
        """S."""
        self.diffusion = None if is_plain else both[:, len(kept) :]
        """G, or None for the identity."""

    def condense(self, right_side: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """c, and what `expand` needs again."""
        both = np.empty((len(self._readings), len(right_side)), self._readings.dtype)
        condensed, sensed = np.split(both, [len(self._kept)])
        for part in self._batches:
            both[:, part] = self._readings @ right_side[part].T
            condensed[:, part] += at_each_node(self._kept_gains[..., part], sensed[:, part])
        if self._awkward.size:
            own = self._own_inverses[:, self._kept] @ right_side[self._awkward, :, None]
            condensed[:, self._awkward] = own[..., 0].T
        return condensed, sensed

    def expand(
        self, right_side: np.ndarray, sensed: np.ndarray, given: np.ndarray, solution: np.ndarray
    ) -> None:
        """Sets x. `given` is u, followed by ∇²u unless G is the identity."""
        for part in self._batches:
            seen = sensed[:, part] + self._sensed_given @ given[:, part]
            inputs = np.vstack([given[:, part], at_each_node(self._gains[..., part], seen)])
            np.matmul(right_side[part], self._inverse.T, out=solution[part])
            solution[part] += inputs.T @ self._spreading
            solution[part, self._kept] = inputs[: len(self._kept)].T
        if (nodes := self._awkward).size:
            own = self._own_inverses @ right_side[nodes, :, None]
            solution[nodes] = (own + self._own_forced @ given.T[nodes, :, None])[..., 0]
            solution[nodes[:, None], self._kept] = given[: len(self._kept), nodes].T

    def _shifted(self, blocks: np.ndarray) -> np.ndarray:
        """[A − σ, B]."""
        return blocks - self._shift * np.eye(*blocks.shape[-2:])

    def _completed(self, blocks: np.ndarray) -> np.ndarray:
        """K with its rows scaled, and W at right angles to M_v."""
        matrix = -self._shifted(blocks)[..., : len(self._row_sizes)] / self._row_sizes[:, None]
        others = np.delete(matrix, self._kept, axis=-1)
        if 0 < self._kept.size < len(self._row_sizes):
            matrix[..., self._kept] = np.linalg.qr(others, "complete")[0][..., others.shape[-1] :]
        elif self._kept.size:
            matrix[...] = np.eye(len(self._kept))
        return matrix

    def _mean_inverse(self) -> tuple[np.ndarray, np.ndarray, bool]:
        """K, K⁻¹, and whether W is B."""
        mean, kept, sizes = self._blocks.mean, self._kept, self._row_sizes
        matrix, is_natural = self._completed(mean), True
        if kept.size:
            diffusion = mean[:, len(sizes) :] / sizes[:, None]
            lengths = np.linalg.norm(diffusion, axis=0)
            overlap = matrix[:, kept].conj().T @ diffusion / np.where(lengths, lengths, 1)
            is_natural = bool(np.linalg.svd(overlap)[1][-1] * _WORST_CONDITION > 1)
            if is_natural:
                matrix[:, kept] = diffusion
        inverse = np.nan_to_num(inverses(matrix[None])[0])  # if 0, all nodes will get their own
        return matrix * sizes[:, None], inverse / sizes, is_natural

    def _set_gains(self, part: slice, sensing: np.ndarray) -> np.ndarray:
        """Woodbury's term at some nodes, and whether it solves for a right side of no structure."""
        blocks, sizes, core = self._blocks, self._row_sizes, self._blocks.core[part]
        loop = np.eye(core.shape[1]) - np.tensordot(core, sensing @ self._response, 1)
        gains = self._gains[..., part]
        gains[...] = (inverses(loop) @ core).transpose(1, 2, 0)

        probe = np.sin(np.arange(1.0, len(sizes) + 1) ** 2) * sizes
        solution = (self._inverse @ probe)[:, None] + self._response @ (
            self._sensed @ probe @ gains
        )
        changes = at_each_node(core.transpose(1, 2, 0), sensing @ solution)
        residual = self._matrix @ solution - blocks.left @ changes - probe[:, None]
        return (np.abs(residual) <= _LARGEST_RESIDUAL * sizes[:, None]).all(axis=0)

    def _invert_awkward(self) -> None:
        blocks = self._blocks.at(self._awkward)
        matrices = self._completed(blocks)
        slack = matrices[..., self._kept] * self._row_sizes[:, None]
        lengths = np.linalg.norm(slack, axis=1, keepdims=True)
        matrices[..., self._kept] *= np.linalg.norm(self.slack, axis=0) / lengths
        self._own_inverses = inverses(matrices) / self._row_sizes
        if not np.isfinite(self._own_inverses).all():
            raise SolverError(f"the shift {self._shift:.6g} is an eigenvalue")
        self._own_forced = self._own_inverses @ self._shifted(blocks)[..., self._given]
