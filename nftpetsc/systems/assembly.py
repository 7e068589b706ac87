"""The Jacobian as a sparse matrix that stores the model's own entries and no others."""

import numpy as np
from petsc4py import PETSc

from continuation.shells import Mat, Owner
from nftpetsc.geometry.protocol import Geometry


class JacobianMatrix(Owner):
    """`rows` and `columns` place a node's entries in [∂f/∂x, ∂f/∂∇²x], which the derivatives by
    any slopes along x and y follow.

    DMCreateMatrix would store full blocks, 980 numbers a node for Liley's 56.
    """

    def __init__(self, geometry: Geometry, rows: np.ndarray, columns: np.ndarray) -> None:
        super().__init__()
        fields, size = geometry.fields, geometry.local_nodes * geometry.fields
        operators = columns // fields
        neighbours, self._weights = _stencils(geometry, operators.max(initial=1))
        reach = neighbours.shape[1]

        # One node's nonzeros, in order of row, field and neighbour. The same serve all nodes.
        keys = (rows * fields + columns % fields) * reach
        self._is_local, self._operators = operators == 0, operators
        local, spread = keys[self._is_local], keys[~self._is_local, None] + np.arange(reach)
        diagonal = np.arange(fields) * (fields + 1) * reach  # shifts and factorisations need one
        keys = np.unique(np.concatenate([local, spread.ravel(), diagonal]))
        self._local, self._spread = np.searchsorted(keys, local), np.searchsorted(keys, spread)
        row, field, neighbour = np.unravel_index(keys, (fields, fields, reach))

        # A missing neighbour keeps a negative index, which PETSc skips.
        self._indices = neighbours.take(neighbour, axis=1) * fields + field.astype(PETSc.IntType)
        lengths = np.tile(np.bincount(row), geometry.local_nodes)
        self._starts = np.concatenate([[0], np.cumsum(lengths)]).astype(PETSc.IntType)

        first, indices = int(neighbours[:, 0].min()) * fields, self._indices.ravel()
        own, every = (
            np.add.reduceat(counts, self._starts[:-1], dtype=PETSc.IntType)
            for counts in ((indices >= first) & (indices < first + size), indices >= 0)
        )
        self.matrix = self.own(
            PETSc.Mat().createAIJ(
                ((size, None), (size, None)), fields, nnz=(own, every - own), comm=geometry.comm
            )
        )
        self.matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)

    def fill(self, entries: np.ndarray) -> Mat:
        """`entries` has one row a node."""
        values = np.zeros(self._indices.shape)
        values[:, self._local] = entries[:, self._is_local]
        for operator, weights in enumerate(self._weights, 1):
            is_own = self._operators == operator
            places = self._spread[is_own[~self._is_local]]
            values[:, places] += entries[:, is_own, None] * weights[:, None]
        self.matrix.setValuesCSR(self._starts, self._indices.ravel(), values.ravel())
        self.matrix.assemble()
        return self.matrix


def _stencils(geometry: Geometry, operators: int) -> tuple[np.ndarray, np.ndarray]:
    """The Laplacian's nodes, a row for each node, filled up with nodes of −1; and the weights
    there of so many of ∇², ∂/∂x and ∂/∂y."""
    starts, nodes, weights = geometry.laplacian_entries()
    counts = np.diff(starts)
    is_there = np.arange(counts.max()) < counts[:, None]
    neighbours = np.full(is_there.shape, -1, PETSc.IntType)
    neighbours[is_there], table = nodes, np.zeros((operators, *is_there.shape))
    table[:, is_there] = [weights, *map(geometry.gradient_weights, range(operators - 1))]
    return neighbours, table
