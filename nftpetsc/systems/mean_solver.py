"""Newton's preconditioner: (J − σ)⁻¹ for the Jacobian's mean over the nodes.

With u the diffusing fields, v the others and A the local part less σ, a mode's equations are

    A_v·v + (A_u − κ·B)·u = b.

The rows N at right angles to A_v leave (N·A_u − κ·N·B)·u = N·b. Only that goes through the modes,
and v follows node by node: Liley's model takes two transforms, not fourteen.
"""

import numpy as np

from continuation.parallel import agreed
from continuation.shells import Vec
from nftpetsc.geometry.protocol import Modes, Operator
from nftpetsc.systems.elliptic import EllipticSolvers
from nftpetsc.systems.helmholtz import HelmholtzSolver
from nftpetsc.systems.symbol import Symbol, SymbolSolver, finite_part

FLOOR = 1e-10
"""Of a pivot, relative to A."""
_WORST_CONDITION = 1e4
_BATCH = 1 << 15
"""Numbers in a batch of nodes, which stays in the cache."""


class MeanSolver:
    """Applies sign·(J − shift)⁻¹, which may be complex. A singular mode gives large numbers.

    `modes` is the transform, or else the solvers that stand in for it.
    """

    def __init__(
        self,
        symbol: Symbol,
        modes: Modes | EllipticSolvers,
        shift: complex,
        sign: float,
        floor: float = FLOOR,
    ) -> None:
        local = sign * (finite_part(symbol.local) - shift * np.eye(len(symbol.local)))
        diffusion = sign * finite_part(symbol.diffusion)
        size = float(np.abs(local).max())
        comm = modes.geometry.comm if isinstance(modes, EllipticSolvers) else modes.comm
        kept, self._rows, self._direct, self._spreading = agreed(
            comm, _eliminated(local, diffusion, FLOOR * size)
        )
        condensed = Symbol(self._rows @ local[:, kept], self._rows @ diffusion[:, kept])
        self._solve_kept: Operator = lambda u: u
        if kept.size and isinstance(modes, EllipticSolvers):
            least = agreed(comm, floor * (size or 1.0))
            self._solve_kept = HelmholtzSolver(modes, condensed, least).solve
        elif kept.size and not isinstance(modes, EllipticSolvers):
            solver = SymbolSolver(condensed, floor=floor, size=size)
            self._solve_kept = lambda u: modes.apply(solver.solve, u).reshape(u.shape)

    def solve(self, right_side: Vec, solution: Vec) -> None:
        self.solve_arrays(right_side.array_r, solution.array_w)

    def solve_complex(self, right_side: np.ndarray) -> np.ndarray:
        self.solve_arrays(right_side, solution := np.empty(right_side.size, complex))
        return solution

    def solve_arrays(self, right_side: np.ndarray, solution: np.ndarray) -> None:
        fields = len(self._direct)
        b, x = right_side.reshape(-1, fields), solution.reshape(-1, fields)
        u = self._solve_kept(b @ self._rows.T)
        batch = _BATCH // fields + 1
        for first in range(0, len(b), batch):
            part = slice(first, first + batch)
            np.add(b[part] @ self._direct.T, u[part] @ self._spreading.T, out=x[part])


def _eliminated(local: np.ndarray, diffusion: np.ndarray, floor: float) -> tuple[np.ndarray, ...]:
    """The fields u, the rows N, and P and R in x = P·b + R·u.

    All fields stay in u if A_v or N·B is nearly singular.
    """
    identity, is_kept = np.eye(len(local), dtype=local.dtype), diffusion.any(axis=0)
    everything = np.arange(len(local)), identity, 0 * identity, identity
    if is_kept.all():
        return everything
    axes, sizes, turn = np.linalg.svd(local[:, ~is_kept])
    along, rows = np.split(axes.conj().T, [len(sizes)])
    spread = diffusion[:, is_kept] / np.abs(diffusion[:, is_kept]).max(axis=0)
    overlap = rows @ spread
    if sizes[-1] <= floor or (np.linalg.svd(overlap)[1] * _WORST_CONDITION < 1).any():
        return everything
    direct = np.zeros_like(local)
    direct[~is_kept] = (
        turn.conj().T / sizes @ along @ (identity - spread @ np.linalg.solve(overlap, rows))
    )
    spreading = identity[:, is_kept] - direct @ local[:, is_kept]
    return np.flatnonzero(is_kept), rows, direct, spreading
