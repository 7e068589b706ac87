"""The preconditioner of implicit time steps: very nearly (σ − J)⁻¹.

With J = A + B·∇² and P = (σ − A)⁻¹ at each node, the solution of (σ − J)·x = b is
x = P·(b + B·∇²x). Only the few fields that B acts on need ∇², and they solve

    (1 − G·∇²)·x = P·b,    G = P·B restricted to them.

The one approximation is to take B and G at their means. Then the Laplacian's modes and G's Schur
form make this triangular, and Liley's model takes two transforms, not fourteen.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from continuation.shells import Vec
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.systems.symbol import Symbol, finite_part


class ShiftedSolver:
    """`solve_nodes(b, x)` sets x = P·b."""

    def __init__(
        self,
        symbol: Symbol,
        geometry: Geometry,
        shift: float,
        solve_nodes: Callable[[np.ndarray, np.ndarray], None],
    ) -> None:
        self._modes, self._solve_nodes = geometry.modes, solve_nodes
        local, diffusion = finite_part(symbol.local), finite_part(symbol.diffusion)
        self._spread = np.flatnonzero(diffusion.any(axis=0) & (geometry.nodes > 1))
        self._diffusion = diffusion[:, self._spread]
        if self._spread.size:
            response = np.linalg.pinv(shift * np.eye(len(local)) - local) @ self._diffusion
            self._triangle, self._axes = scipy.linalg.schur(response[self._spread], "complex")
            kappa = geometry.modes.kappa.ravel()
            self._factors = -kappa / (1 + np.outer(np.diag(self._triangle), kappa))

    def solve(self, right_side: Vec, solution: Vec) -> None:
        self._solve_nodes(right_side.array_r, solution.array_w)
        if not self._spread.size:
            return
        fields, spread = self._diffusion.shape
        modes = self._modes.forward(solution.array_r.reshape(-1, fields).take(self._spread, axis=1))
        y = self._axes.conj().T @ modes.reshape(-1, spread).T
        for row in reversed(range(spread)):  # each row becomes −κ·x, which is ∇²x
            for column in range(row + 1, spread):
                y[row] += self._triangle[row, column] * y[column]
            y[row] *= self._factors[row]
        laplacian = self._modes.backward((y.T @ self._axes.T).reshape(modes.shape))
        forced = (laplacian.reshape(-1, spread) @ self._diffusion.T).ravel()
        forced += right_side.array_r
        self._solve_nodes(forced, solution.array_w)
