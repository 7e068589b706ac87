"""(σ − J)⁻¹ at a real or complex shift, through the equations of the diffusing fields alone.

`Elimination` leaves S·u − G·∇²u = c, `triangular_form` splits that into as many equations as it
can, and each is an `EllipticEquation`.
"""

import math
from abc import abstractmethod

import numpy as np

from continuation.errors import SolverError
from continuation.parallel import largest, summed
from continuation.shells import Owner
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.systems.decoupling import in_basis, triangular_form
from nftpetsc.systems.elimination import Elimination
from nftpetsc.systems.elliptic import EllipticEquation, EllipticSolvers
from nftpetsc.systems.node_blocks import NodeBlocks, at_each_node


class RowResolvent(Owner):
    """A `Resolvent` that solves for one row at a time, in real numbers if its shift is real."""

    def __init__(self, geometry: Geometry, shift: complex) -> None:
        super().__init__()
        self._comm, self._shift = geometry.comm, shift if shift.imag else shift.real

    def solve(self, right_sides: np.ndarray, tolerance: float) -> np.ndarray:
        solutions = np.empty(right_sides.shape, np.result_type(right_sides, self._shift))
        for right_side, solution in zip(right_sides, solutions, strict=True):
            if self._shift.imag or np.isrealobj(right_sides):
                self._solve_row(right_side, solution, tolerance)
                continue
            part = np.empty(len(solution))
            solution[:] = self._solve_row(right_side.real.copy(), part, tolerance)
            if largest(self._comm, int(right_side.imag.any())):
                solution.imag = self._solve_row(right_side.imag.copy(), part, tolerance)
        return solutions

    @abstractmethod
    def _solve_row(self, row: np.ndarray, solution: np.ndarray, tolerance: float) -> np.ndarray: ...

    def _least_norm(self, *right_sides: np.ndarray) -> float:
        squares = summed(self._comm, [np.vdot(part, part).real for part in right_sides])
        if not np.isfinite(squares).all():
            raise SolverError(f"a right side at the shift {self._shift:.6g} is not finite")
        return math.sqrt(squares.min())

    def _solved(
        self, equation: EllipticEquation, right_side: np.ndarray, residual: float, tolerance: float
    ) -> np.ndarray:
        try:
            return equation.solve(right_side, residual, tolerance)
        except SolverError as error:
            problem = f"the linear solve at the shift {self._shift:.6g} failed: {error.problem}"
            raise SolverError(problem, error.remedy) from error


class CondensedResolvent(RowResolvent):
    """A `Resolvent`, which lasts as long as `solvers`."""

    def __init__(self, solvers: EllipticSolvers, blocks: NodeBlocks, shift: complex) -> None:
        super().__init__(geometry := solvers.geometry, shift)
        self._solvers = solvers
        self._shape = geometry.local_nodes, geometry.fields
        self._elimination = elimination = Elimination(blocks, self._shift, self._comm)
        local, diffusion = elimination.local, elimination.diffusion
        self._basis = identity = np.eye(len(local))
        groups = [np.arange(len(local))] if len(local) else []
        if diffusion is None:
            diffusion = identity[..., None]
            if len(local) > 1:
                self._basis, groups = triangular_form(geometry, local)
                local = in_basis(self._basis, local)

        # With these weights, each equation's residual has the size that it has in the whole.
        weights = np.linalg.norm(elimination.slack @ self._basis, axis=0)
        self._to_basis = weights[:, None] * np.linalg.inv(self._basis)
        local, diffusion = (weights[:, None, None] * part for part in (local, diffusion))
        self._stages = []
        earlier = np.empty(0, int)
        for group in groups:
            own = np.ix_(group, group)
            equation = self.own(EllipticEquation(solvers, local[own], diffusion[own]))
            self._stages.append((group, earlier, local[np.ix_(group, earlier)], equation))
            earlier = np.append(earlier, group)

    def _solve_row(self, row: np.ndarray, solution: np.ndarray, tolerance: float) -> np.ndarray:
        right_side = row.reshape(self._shape)
        condensed, sensed = self._elimination.condense(right_side)
        condensed = self._to_basis @ condensed
        # Also relative to c, or a loose tolerance could leave the diffusing fields at 0.
        residual = tolerance * self._least_norm(row, condensed) / max(len(condensed), 1)
        given = self._solve_condensed(condensed, residual, tolerance)
        if self._elimination.diffusion is not None and len(given):
            given = np.vstack([given, self._solvers.laplacian(given)])
        self._elimination.expand(right_side, sensed, given, solution.reshape(self._shape))
        return solution

    def _solve_condensed(self, values: np.ndarray, residual: float, tolerance: float) -> np.ndarray:
        """From c in the basis, which it overwrites, to u."""
        for group, earlier, coupling, equation in self._stages:
            right_side = values[group] - at_each_node(coupling, values[earlier])
            values[group] = self._solved(equation, right_side, residual, tolerance)
        return self._basis @ values
