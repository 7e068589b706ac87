"""The ring of nodes around a rank's part, for those fields alone that need it."""

import numpy as np
from petsc4py import PETSc

from continuation.shells import Owner, Vec
from nftpetsc.codegen.laplacian import central, five_point
from nftpetsc.geometry.exchange import create_scatter
from nftpetsc.geometry.sheet import Sheet


class Halo(Owner):
    """Fetches the neighbours of a rank's part.

    `values` holds the rows below and above, then the columns left and right, by node and field.
    Beyond an edge it holds the node beside it, negated if the edge is fixed.

    DMGlobalToLocal would also copy the interior, which costs as much as a kernel.
    """

    def __init__(self, sheet: Sheet, fields: tuple[int, ...]) -> None:
        super().__init__()
        self._sheet, self._fields, ghosted = sheet, list(fields), sheet.ghosted_nodes
        ring = np.concatenate(
            [ghosted[0, 1:-1], ghosted[-1, 1:-1], ghosted[1:-1, 0], ghosted[1:-1, -1]]
        )
        (x, y), (rows, columns), (ny, nx, _) = sheet.grid.axes, sheet.box, sheet.shape
        is_negated = [
            axis.is_fixed and is_at_end
            for axis, side in ((y, rows), (x, columns))
            for is_at_end in (side.start == 0, side.stop == axis.count)
        ]
        self._negated = np.flatnonzero(np.repeat(is_negated, sheet.fields * np.repeat([nx, ny], 2)))
        self._is_needed = bool(fields) and sheet.grid.nodes > 1
        self.values = np.zeros(len(ring) * sheet.fields)
        self._vector = self.own(PETSc.Vec().createWithArray(self.values, comm=PETSc.COMM_SELF))

        sources, targets = (
            nodes[:, None] * sheet.fields + np.array(fields, int)
            for nodes in (ring, np.arange(len(ring)))
        )
        with Owner() as scope:
            like = scope.own(sheet.create_vector())
            self._scatter = create_scatter(self, like, sources, self._vector, targets)

    def update(self, source: Vec) -> np.ndarray:
        if self._is_needed:
            self._scatter.scatter(source, self._vector)
            if self._negated.size:
                self.values[self._negated] *= -1
        return self.values

    def laplacian(self, source: Vec) -> np.ndarray:
        """Rows × columns × its fields, on the five-point stencil."""
        return five_point(self._around(source), *self._sheet.grid.weights)

    def gradient(self, axis: int, source: Vec) -> np.ndarray:
        """Likewise along one axis, by central differences."""
        return central(self._around(source), axis, self._sheet.grid.weights[axis] ** 0.5)

    def _around(self, source: Vec) -> list[np.ndarray]:
        """Each node, and those left, right, below and above."""
        ny, nx, count = self._sheet.shape
        ring = self.update(source).reshape(-1, count)[:, self._fields]
        u = np.empty((ny + 2, nx + 2, len(self._fields)))
        u[0, 1:-1], u[-1, 1:-1], u[1:-1, 0], u[1:-1, -1] = np.split(ring, [nx, 2 * nx, 2 * nx + ny])
        u[1:-1, 1:-1] = middle = source.array_r.reshape(ny, nx, count)[..., self._fields]
        return [middle, u[1:-1, :-2], u[1:-1, 2:], u[:-2, 1:-1], u[2:, 1:-1]]
