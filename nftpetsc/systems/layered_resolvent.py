"""(σ − J)⁻¹ where derivatives are taken of expressions, with the sources q as further unknowns:

    σ·x − K_xx·x − K_xq·q = b,      q − K_qx·x − K_qq·q = 0.

Unlike J itself, this couples only neighbouring nodes, and so is one `EllipticEquation`.
"""

import numpy as np

from nftpetsc.systems.condensed import RowResolvent
from nftpetsc.systems.elliptic import EllipticEquation, EllipticSolvers


class LayeredResolvent(RowResolvent):
    """`parts` are A, B, X and Y with the nodes last. A source's row is weighed by the most that
    an error in it changes the fields' rates."""

    def __init__(
        self, solvers: EllipticSolvers, parts: np.ndarray, weights: np.ndarray, shift: complex
    ) -> None:
        super().__init__(solvers.geometry, shift)
        self._solvers, self._size = solvers, parts.shape[1]
        self._fields = fields = self._size - len(weights)
        diagonal = np.diag(np.where(np.arange(self._size) < fields, self._shift, 1.0))[..., None]
        rows = np.append(np.ones(fields), weights)[:, None, None]
        diffusion, *drifts = rows * parts[1:]
        drifts = drifts if solvers.geometry.modes.is_directed else []
        self._equation = EllipticEquation(solvers, rows * (diagonal - parts[0]), diffusion, drifts)

    def approximate(self, values: np.ndarray) -> np.ndarray:
        """For a preconditioner, whose factors the solvers may take back at any time."""
        if np.iscomplexobj(values) and not self._shift.imag:
            return self.approximate(values.real) + 1j * self.approximate(values.imag)
        self._solvers.keep_factors_of(self)
        return self._equation.approximate(self._padded(values))[: self._fields].T.ravel()

    def destroy(self) -> None:
        self._equation.destroy()

    def _solve_row(self, row: np.ndarray, solution: np.ndarray, tolerance: float) -> np.ndarray:
        size = self._least_norm(row)
        found = self._solved(self._equation, self._padded(row), tolerance * size, tolerance)
        solution[:] = found[: self._fields].T.ravel()
        return solution

    def _padded(self, values: np.ndarray) -> np.ndarray:
        padded = np.zeros((self._size, values.size // self._fields), np.result_type(self._shift))
        padded[: self._fields] = values.reshape(-1, self._fields).T
        return padded
