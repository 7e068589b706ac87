"""The Jacobian as a sparse matrix that stores the model's own entries and no others."""

import numpy as np
import scipy.sparse
from petsc4py import PETSc

from continuation.shells import Mat, Owner
from nftpetsc.geometry.sheet import Sheet


class JacobianMatrix(Owner):
    """`rows` and `columns` place a node's entries in [∂f/∂x, ∂f/∂∇²x].

    DMCreateMatrix would store full blocks, 980 numbers a node for Liley's 56.
    """

    def __init__(self, sheet: Sheet, rows: np.ndarray, columns: np.ndarray) -> None:
        super().__init__()
        fields, ghosted = sheet.fields, sheet.ghosted_nodes
        ny, nx, _ = sheet.shape
        stencil = _stencil(sheet)

        # One node's nonzeros, each a weighted sum of its entries. The same serves all nodes.
        terms: dict[tuple[int, int, tuple[int, int]], np.ndarray] = {}
        for entry, (row, column) in enumerate(zip(rows.tolist(), columns.tolist(), strict=True)):
            for offset, weight in (stencil if column >= fields else {(0, 0): 1.0}).items():
                key = (row, column % fields, offset)
                terms.setdefault(key, np.zeros(len(rows)))[entry] += weight
        for field in range(fields):  # shifts and factorisations need a diagonal
            terms.setdefault((field, field, (0, 0)), np.zeros(len(rows)))
        keys = sorted(terms)
        self._weights = scipy.sparse.csr_matrix(np.array([terms[key] for key in keys]))

        self._indices = np.empty((ny, nx, len(keys)), PETSc.IntType)
        for slot, (_, field, (dj, di)) in enumerate(keys):
            neighbours = ghosted[1 + dj : 1 + dj + ny, 1 + di : 1 + di + nx]
            self._indices[..., slot] = neighbours * fields + field
        lengths = np.tile(np.bincount([key[0] for key in keys]), ny * nx)
        self._starts = np.concatenate([[0], np.cumsum(lengths)]).astype(PETSc.IntType)

        size = ny * nx * fields
        first = int(ghosted[1, 1]) * fields
        is_own = (self._indices >= first) & (self._indices < first + size)
        own = np.add.reduceat(is_own.ravel(), self._starts[:-1], dtype=PETSc.IntType)
        self.matrix = self.own(
            PETSc.Mat().createAIJ(
                ((size, None), (size, None)),
                bsize=fields,
                nnz=(own, (lengths - own).astype(PETSc.IntType)),
                comm=sheet.comm,
            )
        )
        self.matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)

    def fill(self, entries: np.ndarray) -> Mat:
        """`entries` has one row a node."""
        values = np.ascontiguousarray((self._weights @ entries.T).T)
        self.matrix.setValuesCSR(self._starts, self._indices.ravel(), values.ravel())
        self.matrix.assemble()
        return self.matrix


def _stencil(sheet: Sheet) -> dict[tuple[int, int], float]:
    """The Laplacian's weights by (dj, di). Along a side of two nodes both neighbours are one."""
    wx, wy = sheet.grid.weights
    stencil = {(0, 0): -2 * (wx + wy)}
    for count, weight, (dj, di) in ((sheet.grid.nx, wx, (0, 1)), (sheet.grid.ny, wy, (1, 0))):
        if count == 2:
            stencil[dj, di] = 2 * weight
        elif count > 2:
            stencil[dj, di] = stencil[-dj, -di] = weight
    return stencil
