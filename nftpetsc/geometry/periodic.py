"""The periodic sheet as a geometry."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from mpi4py import MPI

from continuation.errors import InputError
from continuation.parallel import Comm
from continuation.shells import Vec
from nftpetsc.geometry.fft import SheetFFT
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.halo import Halo
from nftpetsc.geometry.protocol import Geometry, NodeLayout, Operator
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.geometry.symmetry import Translations


class PeriodicSheet(Sheet, Geometry):
    """A rectangle whose opposite sides are joined, with the five-point Laplacian."""

    has_fast_modes = True

    def __init__(self, grid: Grid, fields: int, comm: Comm, in_rows: bool = False) -> None:
        super().__init__(grid, fields, comm, in_rows)
        self._in_rows, self.dimension = in_rows, (grid.nx > 1) + (grid.ny > 1)
        self.spacing = min(grid.lx / grid.nx, grid.ly / grid.ny)
        self.extent, self.mean_area = max(grid.lx, grid.ly), grid.lx * grid.ly / grid.nodes

    @cached_property
    def modes(self) -> SheetFFT:
        return SheetFFT(self)

    @cached_property
    def symmetries(self) -> Translations:
        return Translations(self, self.modes)

    def with_fields(self, fields: int) -> "PeriodicSheet":
        return PeriodicSheet(self.grid, fields, self.comm, self._in_rows)

    def one_node(self) -> "PeriodicSheet":
        return PeriodicSheet(Grid(1, 1, self.grid.lx, self.grid.ly), self.fields, MPI.COMM_SELF)

    def laplacian(self, fields: Sequence[int]) -> Callable[[Vec], np.ndarray]:
        return self.own(Halo(self, tuple(fields))).laplacian

    def laplacian_entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        (ny, nx, _), (wx, wy) = self.shape, self.grid.weights
        stencil = {(0, 0): -2 * (wx + wy)}
        for count, weight, (dj, di) in ((self.grid.nx, wx, (0, 1)), (self.grid.ny, wy, (1, 0))):
            if count == 2:  # both neighbours are one node
                stencil[dj, di] = 2 * weight
            elif count > 2:
                stencil[dj, di] = stencil[-dj, -di] = weight
        columns = np.stack([self.ghosted_nodes[1 + j :, 1 + i :][:ny, :nx] for j, i in stencil], -1)
        starts = len(stencil) * np.arange(self.local_nodes + 1)
        return starts, columns.ravel(), np.tile(list(stencil.values()), self.local_nodes)

    def offsets(self) -> tuple[np.ndarray, ...]:
        """Node (i, j) stands for the offset (i, j), wrapped round: the order of the FFT."""
        grid, (i, j) = self.grid, np.broadcast_arrays(*self.indices())
        return tuple(
            ((index + count // 2) % count - count // 2) * side / count
            for index, count, side in ((i, grid.nx, grid.lx), (j, grid.ny, grid.ly))
        )

    def convolution(self, weights: np.ndarray) -> Operator:
        fft, is_complex = self.modes, np.iscomplexobj(weights)
        forward = fft.both_signs if is_complex else fft.forward
        backward = fft.from_both_signs if is_complex else fft.backward
        transform = forward(weights)

        def convolve(values: np.ndarray) -> np.ndarray:
            modes = np.einsum("...j,...j->...", transform, forward(values))
            return backward(modes[..., None])[..., 0]

        return convolve


def as_sheet(geometry: NodeLayout, purpose: str) -> PeriodicSheet:
    """The way to the sheet's structure, for code that has no general path yet."""
    if not isinstance(geometry, PeriodicSheet):
        raise InputError(f"{purpose} needs a periodic sheet.")
    return geometry
