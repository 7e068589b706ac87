"""Newton's preconditioner: (J − σ)⁻¹ for the Jacobian's mean over the nodes.

With u the diffusing fields, v the others and A the local part less σ, a mode's equations are

    A_v·v + (A_u − κ·B)·u = b.

The rows N at right angles to A_v leave (N·A_u − κ·N·B)·u = N·b. Only that goes through the modes,
and v follows node by node: Liley's model takes two transforms, not fourteen.
"""

import numpy as np

from continuation.parallel import agreed
from continuation.shells import Vec
from nftpetsc.geometry.protocol import Modes
from nftpetsc.systems.symbol import Symbol, SymbolSolver, finite_part

_FLOOR = 1e-10
"""Of a pivot, relative to A."""
_WORST_CONDITION = 1e4
_BATCH = 1 << 15
"""Numbers in a batch of nodes, which stays in the cache."""


class MeanSolver:
    """`solve` applies sign·(J − shift)⁻¹. A singular mode gives large numbers, not inf."""

    def __init__(self, symbol: Symbol, modes: Modes, shift: float, sign: float) -> None:
        local = sign * (finite_part(symbol.local) - shift * np.eye(len(symbol.local)))
        diffusion, size = sign * finite_part(symbol.diffusion), float(np.abs(local).max())
        kept, self._rows, self._direct, self._spreading = agreed(
            modes.comm, _eliminated(local, diffusion, _FLOOR * size)
        )
        self._modes, self._solver = modes, None
        if kept.size:
            condensed = Symbol(self._rows @ local[:, kept], self._rows @ diffusion[:, kept])
            self._solver = SymbolSolver(condensed, floor=_FLOOR, size=size)

    def solve(self, right_side: Vec, solution: Vec) -> None:
        fields = len(self._direct)
        b, x = right_side.array_r.reshape(-1, fields), solution.array_w.reshape(-1, fields)
        u = b @ self._rows.T
        if self._solver is not None:
            u = self._modes.apply(self._solver.solve, u).reshape(u.shape)
        batch = _BATCH // fields + 1
        for first in range(0, len(b), batch):
            part = slice(first, first + batch)
            np.add(b[part] @ self._direct.T, u[part] @ self._spreading.T, out=x[part])


def _eliminated(local: np.ndarray, diffusion: np.ndarray, floor: float) -> tuple[np.ndarray, ...]:
    """The fields u, the rows N, and P and R in x = P·b + R·u.

    All fields stay in u if A_v or N·B is nearly singular.
    """
    identity, is_kept = np.eye(len(local)), diffusion.any(axis=0)
    everything = np.arange(len(local)), identity, 0 * identity, identity
    if is_kept.all():
        return everything
    axes, sizes, turn = np.linalg.svd(local[:, ~is_kept])
    along, rows = np.split(axes.T, [len(sizes)])
    spread = diffusion[:, is_kept] / np.abs(diffusion[:, is_kept]).max(axis=0)
    overlap = rows @ spread
    if sizes[-1] <= floor or (np.linalg.svd(overlap)[1] * _WORST_CONDITION < 1).any():
        return everything
    direct = np.zeros_like(local)
    direct[~is_kept] = turn.T / sizes @ along @ (identity - spread @ np.linalg.solve(overlap, rows))
    spreading = identity[:, is_kept] - direct @ local[:, is_kept]
    return np.flatnonzero(is_kept), rows, direct, spreading
