"""Eliminates from (σ − J)·x = b, node by node, the fields whose Laplacian is not taken.

With u the diffusing fields, v the others and M = σ − A, a node's equations are

    M_v·v + W·s = b − M_u·u + B·∇²u,    s = 0.

The columns W complete M_v to a regular matrix K. Some always do unless σ is an eigenvalue, since v
occurs at no other node; M itself may be singular. K⁻¹ gives v and s, and s = 0 is what is left:

    S·u − G·∇²u = c.

Where it can be, W is B, which makes G the identity. K⁻¹ is the mean block's inverse with
Woodbury's term for the core that varies. A node at which that loses digits gets its own W and K⁻¹.
"""

import contextlib

import numpy as np

from continuation.errors import SolverError
from continuation.parallel import Comm, agreed, failing_together, largest
from nftpetsc.systems.node_blocks import NodeBlocks

_LARGEST_RESIDUAL = 1e-11
"""Of a node's equations, for a right side of 1."""
_WORST_CONDITION = 1e4
"""Up to which B serves as W."""


class Elimination:
    """Arrays of u, c, S and G have the nodes last; those of b and x have the fields last."""

    def __init__(self, blocks: NodeBlocks, shift: complex, comm: Comm) -> None:
        self._blocks, self._shift, fields = blocks, shift, blocks.fields
        self._kept = kept = blocks.diffusing
        self._given = np.append(kept, fields + np.arange(len(kept)))  # the columns of u and ∇²u
        self._row_sizes = np.maximum(blocks.sizes[:, :fields].max(axis=1), abs(shift))
        self._row_sizes[self._row_sizes == 0] = 1.0

        inverse, self.slack_size, is_natural = agreed(comm, self._mean_inverse())
        """‖W‖: the whole residual is at most that of the condensed equations times this."""
        self._inverse, forcing = inverse, self._shifted(blocks.mean)[:, self._given]
        sensing = blocks.right[:, :fields].copy()
        sensing[:, kept] = 0
        self._sensed = sensing @ inverse
        self._sensed_given = self._sensed @ forcing + blocks.right[:, self._given]
        self._response, self._forced = inverse @ blocks.left, inverse @ forcing
        loop = np.eye(blocks.left.shape[1]) - np.tensordot(blocks.core, sensing @ self._response, 1)
        with np.errstate(all="ignore"):
            gains = _inverses(loop) @ blocks.core
            self._gains = np.ascontiguousarray(gains.transpose(1, 2, 0))
            self._awkward = self._inexact_nodes(sensing)
        self._gains[..., self._awkward] = 0
        with failing_together(comm):
            self._invert_awkward()

        self._kept_gains = np.tensordot(self._response[kept], self._gains, 1)
        both = self._forced[kept, :, None] + self._sensed_given.T @ self._kept_gains
        both[..., self._awkward] = self._own_forced[:, kept].transpose(1, 2, 0)
        self.local = -both[:, : len(kept)]
        """S."""
        is_plain = is_natural and blocks.has_uniform_diffusion
        is_plain = not largest(comm, int(not is_plain or self._awkward.size > 0))
        self.diffusion = None if is_plain else both[:, len(kept) :]
        """G, or None for the identity."""

    def condense(self, right_side: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """c, and what `expand` needs again."""
        both = np.vstack([self._inverse[self._kept], self._sensed]) @ right_side.T
        condensed, sensed = np.split(both, [len(self._kept)])
        condensed += at_each_node(self._kept_gains, sensed)
        if self._awkward.size:
            own = self._own_inverses[:, self._kept] @ right_side[self._awkward, :, None]
            condensed[:, self._awkward] = own[..., 0].T
        return condensed, sensed

    def expand(
        self, right_side: np.ndarray, sensed: np.ndarray, given: np.ndarray, solution: np.ndarray
    ) -> None:
        """Sets x. `given` is u, followed by ∇²u unless G is the identity."""
        count = len(given)
        feedback = at_each_node(self._gains, sensed + self._sensed_given[:, :count] @ given)
        np.matmul(right_side, self._inverse.T, out=solution)
        responses = np.hstack([self._forced[:, :count], self._response])
        solution += np.vstack([given, feedback]).T @ responses.T
        if (nodes := self._awkward).size:
            own = self._own_inverses @ right_side[nodes, :, None]
            solution[nodes] = (own + self._own_forced @ given.T[nodes, :, None])[..., 0]
        solution[:, self._kept] = given[: len(self._kept)].T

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

    def _mean_inverse(self) -> tuple[np.ndarray, float, bool]:
        """K⁻¹, ‖W‖, and whether W is B."""
        mean, kept, sizes = self._blocks.mean, self._kept, self._row_sizes
        matrix, is_natural = self._completed(mean), True
        if kept.size:
            diffusion = mean[:, len(sizes) :] / sizes[:, None]
            lengths = np.linalg.norm(diffusion, axis=0)
            overlap = matrix[:, kept].conj().T @ diffusion / np.where(lengths, lengths, 1)
            is_natural = bool(np.linalg.svd(overlap)[1][-1] * _WORST_CONDITION > 1)
            if is_natural:
                matrix[:, kept] = diffusion
        self._matrix = matrix * sizes[:, None]
        slack = float(np.linalg.norm(self._matrix[:, kept], 2)) if kept.size else 0.0
        return np.nan_to_num(_inverses(matrix[None])[0]) / sizes, slack, is_natural

    def _inexact_nodes(self, sensing: np.ndarray) -> np.ndarray:
        """Those at which K⁻¹ leaves too large a residual, on a right side with no structure."""
        blocks, sizes = self._blocks, self._row_sizes
        probe = np.sin(np.arange(1.0, len(sizes) + 1) ** 2) * sizes
        feedback = np.tensordot(self._sensed @ probe, self._gains, (0, 1))
        solution = (self._inverse @ probe)[:, None] + self._response @ feedback
        changes = at_each_node(blocks.core.transpose(1, 2, 0), sensing @ solution)
        residual = self._matrix @ solution - blocks.left @ changes - probe[:, None]
        return np.flatnonzero(~(np.abs(residual) <= _LARGEST_RESIDUAL * sizes[:, None]).all(axis=0))

    def _invert_awkward(self) -> None:
        blocks = self._blocks.at(self._awkward)
        matrices = self._completed(blocks)
        if blocks.size and self._kept.size:
            slack = matrices[..., self._kept] * self._row_sizes[:, None]
            lengths = np.linalg.norm(slack, 2, axis=(1, 2), keepdims=True)
            matrices[..., self._kept] *= self.slack_size / lengths
        self._own_inverses = _inverses(matrices) / self._row_sizes
        if not np.isfinite(self._own_inverses).all():
            raise SolverError(f"the shift {self._shift:.6g} is an eigenvalue")
        self._own_forced = self._own_inverses @ self._shifted(blocks)[..., self._given]


def at_each_node(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Their products, with the nodes last."""
    return np.einsum("ijn,jn->in", matrices, vectors)


def _inverses(matrices: np.ndarray) -> np.ndarray:
    """NaN for those that are singular."""
    with contextlib.suppress(np.linalg.LinAlgError):
        return np.linalg.inv(matrices)
    inverses, is_regular = np.full_like(matrices, np.nan), np.linalg.slogdet(matrices)[0] != 0
    inverses[is_regular] = np.linalg.inv(matrices[is_regular])
    return inverses
