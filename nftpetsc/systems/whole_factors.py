"""LU factors of a whole matrix on the Laplacian's stencil, by SciPy's SuperLU on rank 0.

It works in complex numbers and on supernodes, and so factors four times as fast as PETSc's own LU
does the real form.
"""

from typing import Any

import numpy as np
from petsc4py import PETSc

from continuation.parallel import Comm
from continuation.shells import Owner


class WholeFactors:
    """`starts` and `nodes` are this rank's rows of the stencil."""

    def __init__(self, comm: Comm, starts: np.ndarray, nodes: np.ndarray) -> None:
        self._comm, self._counts = comm, np.array(comm.allgather(len(starts) - 1))
        self._factors: Any = None
        if (parts := comm.gather((np.diff(starts), nodes))) is None:
            return
        lengths, self._nodes = map(np.concatenate, zip(*parts, strict=True))
        self._starts = np.append(0, np.cumsum(lengths)).astype(PETSc.IntType)
        with Owner() as scope:
            rows = np.repeat(np.arange(len(lengths)), lengths)
            columns = self._nodes[np.lexsort((self._nodes, rows))]
            csr = self._starts, columns, np.ones(len(columns))
            graph = PETSc.Mat().createAIJ(len(lengths), csr=csr, comm=PETSc.COMM_SELF)
            order, _ = map(scope.own, scope.own(graph).getOrdering("nd"))
            self._node_order = np.array(order.getIndices())

    def factor(self, blocks: np.ndarray) -> None:
        """A real or complex block for each entry of the stencil."""
        from scipy.sparse import bsr_matrix
        from scipy.sparse.linalg import splu

        self._kind, self._factors, size = blocks.dtype, None, blocks.shape[1]
        if (parts := self._comm.gather(blocks)) is None:
            return
        order = self._order = (self._node_order[:, None] * size + np.arange(size)).ravel()
        matrix = bsr_matrix((np.concatenate(parts), self._nodes, self._starts)).tocsr()
        if not np.isfinite(matrix.data).all():
            return
        try:
            self._factors = splu(
                matrix[order][:, order].tocsc(),
                "NATURAL",
                diag_pivot_thresh=1e-3,
                relax=1,
                panel_size=4,
                options={"SymmetricMode": True},
            )
        except (RuntimeError, MemoryError):  # singular, or too large; `solve` then gives NaN
            return

    def solve(self, right_side: np.ndarray, solution: np.ndarray) -> None:
        """In real arrays, which hold any real and imaginary parts in turn."""
        comm = self._comm
        counts = self._counts * (len(right_side) // self._counts[comm.rank])
        whole = np.empty(0 if comm.rank else counts.sum())
        comm.Gatherv(right_side, None if comm.rank else (whole, counts))
        if self._factors is None:
            whole[:] = np.nan
        else:
            values = whole.view(self._kind)
            values[self._order] = self._factors.solve(values[self._order])
        comm.Scatterv(None if comm.rank else (whole, counts), solution)
