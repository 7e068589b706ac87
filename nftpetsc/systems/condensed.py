"""(σ − J)⁻¹ at a complex shift, through the equations of the diffusing fields alone."""

import numpy as np
from petsc4py import PETSc

from continuation.errors import SolverError
from continuation.parallel import largest
from continuation.shells import Owner, apply_options, reason_name
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.systems.elimination import Elimination
from nftpetsc.systems.node_blocks import NodeBlocks


class CondensedResolvent(Owner):
    def __init__(self, geometry: Geometry, blocks: NodeBlocks, shift: complex) -> None:
        super().__init__()
        self._geometry, self._shift = geometry, shift if shift.imag else shift.real
        self._elimination = elimination = Elimination(blocks, self._shift, geometry.comm)
        if not (count := len(blocks.diffusing)):
            return
        size = count * (2 if shift.imag else 1)
        layout = self.own(geometry.with_fields(size))
        self._laplacian = layout.laplacian(range(size))
        self._in, self._out = (self.own(layout.create_vector()) for _ in range(2))
        starts, nodes, weights = geometry.laplacian_entries()
        diffusion = elimination.diffusion
        if diffusion is None:
            diffusion = np.broadcast_to(np.eye(count)[..., None], elimination.local.shape)
        values = np.repeat(diffusion.transpose(2, 0, 1), np.diff(starts), axis=0)
        values = (values * -weights[:, None, None]).astype(elimination.local.dtype)
        values[starts[:-1]] += elimination.local.transpose(2, 0, 1)
        if shift.imag:
            values = np.kron(values.real, np.eye(2)) + np.kron(values.imag, [[0, -1], [1, 0]])
        import scipy.sparse

        shape = geometry.local_nodes * size, geometry.nodes * size
        rows = scipy.sparse.bsr_matrix((values, nodes, starts), shape).tocsr().sorted_indices()
        csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
        matrix = PETSc.Mat().createAIJ((shape, shape), size, csr=csr, comm=geometry.comm)
        self._ksp = self.own(PETSc.KSP().create(geometry.comm))
        self._ksp.setOptionsPrefix("shift_")
        self._ksp.setOperators(self.own(matrix))
        self._ksp.setType("preonly")
        self._ksp.getPC().setType("lu")
        self._ksp.getPC().setFactorSolverType("mumps")
        apply_options(self._ksp)

    def solve(self, right_sides: np.ndarray, tolerance: float) -> np.ndarray:
        if np.iscomplexobj(right_sides) and not self._shift.imag:
            real = self.solve(np.ascontiguousarray(right_sides.real), tolerance)
            if not largest(self._geometry.comm, int(right_sides.imag.any())):
                return real.astype(complex)
            return real + 1j * self.solve(np.ascontiguousarray(right_sides.imag), tolerance)
        solutions = np.empty(right_sides.shape, np.result_type(right_sides, self._shift))
        shape = self._geometry.local_nodes, self._geometry.fields
        for right_side, solution in zip(right_sides, solutions, strict=True):
            given, sensed = self._elimination.condense(right_side.reshape(shape))
            if len(given):
                given = self._solve_condensed(given, tolerance)
            self._elimination.expand(
                right_side.reshape(shape), sensed, given, solution.reshape(shape)
            )
        return solutions

    def _solve_condensed(self, condensed: np.ndarray, tolerance: float) -> np.ndarray:
        self._in.array_w[:] = condensed.T.ravel().view(float)
        self._ksp.setTolerances(rtol=tolerance)
        self._ksp.solve(self._in, self._out)
        if (reason := self._ksp.getConvergedReason()) <= 0:
            name = reason_name(PETSc.KSP.ConvergedReason, reason)
            raise SolverError(f"the linear solve at the shift {self._shift:.6g} ended with {name}")
        parts = [self._out.array_r]
        if self._elimination.diffusion is not None:
            parts.append(self._laplacian(self._out))
        return np.vstack(
            [p.ravel().view(condensed.dtype).reshape(-1, len(condensed)).T for p in parts]
        )
