"""The time stepper's own layout: by row, block of 8 nodes, field and node."""

import numpy as np
from petsc4py import PETSc

from continuation.shells import Owner
from nftpetsc.codegen.lanes import WIDTH, padded, padded_width
from nftpetsc.codegen.loader import Kernel
from nftpetsc.codegen.rows import Coefficients, box
from nftpetsc.geometry.exchange import create_scatter, scatter_phases
from nftpetsc.geometry.sheet import Sheet


class Blocks:
    """A state and the two arrays that a Runge–Kutta step works in."""

    def __init__(self, ny: int, nx: int, fields: int) -> None:
        self.nx, self._shape = nx, (ny, padded_width(nx) // WIDTH, fields, WIDTH)
        size = int(np.prod(self._shape))
        # Aligned to cache lines, and staggered so that the three do not fall into the same sets.
        spacing = size + -size % 512 + 168
        memory = np.zeros(3 * spacing + WIDTH)
        first = -(memory.ctypes.data // 8) % WIDTH
        self.arrays = [memory[first + k * spacing :][:size] for k in range(3)]
        self.halo = np.zeros(2 * (size // ny + ny * fields))
        self.exchange = np.zeros(7, np.int64)

    def advance(
        self, kernel: Kernel, weights: tuple[float, float], c: Coefficients, step: float, count: int
    ) -> None:
        """`count` steps by a kernel of `rk4`, with the Laplacian's weights 1/dx² and 1/dy²."""
        arrays = *self.arrays, self.halo, self.exchange
        if error := kernel(*arrays, step, count, box(self._shape[0], self.nx, *weights), *c):
            raise PETSc.Error(error)

    def write(self, values: np.ndarray, first_field: int = 0) -> None:
        """Set the state from rows × nodes × fields."""
        ny, blocks, _, _ = self._shape
        source = padded(values).reshape(ny, blocks, WIDTH, -1).swapaxes(2, 3)
        self.arrays[0].reshape(self._shape)[:, :, first_field:][:, :, : source.shape[2]] = source

    def read(self, fields: slice) -> np.ndarray:
        ny, blocks, _, _ = self._shape
        chosen = self.arrays[0].reshape(self._shape)[:, :, fields].swapaxes(2, 3)
        return chosen.reshape(ny, blocks * WIDTH, -1)[:, : self.nx].flatten()


class SheetBlocks(Blocks, Owner):
    """This rank's part of a sheet, and the means to fetch the halo of `diffusing` fields."""

    def __init__(self, sheet: Sheet, fields: int, diffusing: tuple[int, ...]) -> None:
        ny, nx, _ = sheet.shape
        Blocks.__init__(self, ny, nx, fields)
        Owner.__init__(self)
        if sheet.grid.nodes == 1 or not diffusing:
            return
        vectors = [self.own(PETSc.Vec().createWithArray(a, comm=sheet.comm)) for a in self.arrays]
        halo = self.own(PETSc.Vec().createWithArray(self.halo, comm=PETSc.COMM_SELF))

        i, j = (index.ravel() for index in sheet.indices())
        ring_i = np.concatenate([i, i, np.full(ny, i[0] - 1), np.full(ny, i[-1] + 1)])
        ring_j = np.concatenate([np.full(nx, j[0] - 1), np.full(nx, j[-1] + 1), j, j])
        field = np.array(diffusing)
        sources = _positions(sheet, fields, ring_i, ring_j)[:, None] + WIDTH * field
        row_size = self._shape[1] * fields * WIDTH
        row = _in_row(np.arange(nx), fields)[:, None] + WIDTH * field
        columns = 2 * row_size + fields * np.arange(2 * ny)[:, None] + field
        targets = np.concatenate([row, row + row_size, columns])
        scatter = create_scatter(self, vectors[0], sources, halo, targets)
        self.exchange[:] = *scatter_phases(), *(item.handle for item in (scatter, *vectors, halo))


def _in_row(i: np.ndarray, fields: int) -> np.ndarray:
    return i // WIDTH * fields * WIDTH + i % WIDTH


def _positions(sheet: Sheet, fields: int, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """Where the first field of nodes (i, j) stands in the ranks' blocks, laid end to end."""
    heights, widths = np.array([[r.stop - r.start, c.stop - c.start] for r, c in sheet.boxes]).T
    row_sizes = padded_width(widths) * fields
    starts = np.cumsum(row_sizes * heights) - row_sizes * heights
    owner, place = sheet.locate(i % sheet.grid.nx, j % sheet.grid.ny)
    row, column = np.divmod(place, widths[owner])
    return starts[owner] + row * row_sizes[owner] + _in_row(column, fields)
