"""Solves (A + B·∇²)·u = b with the same A and B at all nodes, where there is no transform to modes.

The QZ decomposition A = Q·S·Zᴴ, B = Q·T·Zᴴ leaves one scalar equation after another, each of which
is factored. A real pair of complex conjugate ones stays together.
"""

import numpy as np
import scipy.linalg

from continuation.parallel import agreed, largest
from nftpetsc.systems.elliptic import EllipticEquation, EllipticSolvers
from nftpetsc.systems.symbol import Symbol

_UNIFORM = 1e-11


class HelmholtzSolver:
    """An entry of S that is all but 0 is raised to `floor`, so that the uniform mode is regular."""

    def __init__(self, solvers: EllipticSolvers, symbol: Symbol, floor: float) -> None:
        self._solvers, geometry = solvers, solvers.geometry
        kind = "complex" if np.iscomplexobj(symbol.local) else "real"
        pencil = scipy.linalg.qz(symbol.local, symbol.diffusion, output=kind)
        self._s, self._t, self._q, self._z = s, t, _, _ = agreed(geometry.comm, pencil)
        t[abs(t.real) + abs(t.imag) < 1e-14 * np.abs(t.real).max()] = 0
        starts = [0, *(np.flatnonzero(np.diag(s, -1) == 0) + 1).tolist()]
        self._groups = list(map(slice, starts, [*starts[1:], len(s)]))[::-1]
        for k in starts:
            if slice(k, k + 1) in self._groups and abs(s[k, k].real) + abs(s[k, k].imag) < floor:
                s[k, k] = floor
        self._equations = [
            EllipticEquation(
                solvers,
                np.broadcast_to(s[k, k, None], (*s[k, k].shape, geometry.local_nodes)),
                -t[k, k, None],
            )
            if t[k, k].any()
            else None
            for k in self._groups
        ]

    def solve(self, values: np.ndarray) -> np.ndarray:
        """`values` are nodes × fields. It never raises, but may return NaN."""
        y, geometry = self._q.conj().T @ values.T, self._solvers.geometry
        mean = geometry.mean(y.T)
        spread, size = largest(geometry.comm, [np.abs(y.T - mean).max(), np.abs(mean).max()])
        if spread <= _UNIFORM * size:  # as all along a uniform branch, which so needs no factors
            return np.tile(self._z @ np.linalg.solve(self._s, mean), (len(values), 1))
        self._solvers.keep_factors_of(self)
        for group, equation in zip(self._groups, self._equations, strict=True):
            if equation:
                y[group] = equation.approximate(y[group])
            else:
                y[group] = np.linalg.solve(self._s[group, group], y[group])
            above = slice(group.start)
            y[above] -= self._s[above, group] @ y[group]
            if self._t[above, group].any():
                y[above] -= self._t[above, group] @ self._solvers.laplacian(y[group])
        return y.T @ self._z.T

    def destroy(self) -> None:
        """Gives up the factors, which another `solve` would compute again."""
        for equation in filter(None, self._equations):
            equation.destroy()
