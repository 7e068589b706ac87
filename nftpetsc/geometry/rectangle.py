"""The sheet as a geometry, with any kind of edge along each axis."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from mpi4py import MPI

from continuation.parallel import Comm
from continuation.shells import Vec
from nftpetsc.geometry.directed import DirectedFFT, DirectedTranslations
from nftpetsc.geometry.edge_symmetry import EdgeSymmetries
from nftpetsc.geometry.fft import SheetFFT
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.halo import Halo
from nftpetsc.geometry.padded import PaddedConvolutions
from nftpetsc.geometry.protocol import Geometry, Operator
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.geometry.symmetry import Translations


class Rectangle(Sheet, Geometry):
    """With the five-point Laplacian. That takes fields to be 0 at a fixed edge; for another value
    g, the equations add `edge_weights("fixed")`·g."""

    has_fast_modes = True
    _directions = False, False

    def __init__(self, grid: Grid, fields: int, comm: Comm, in_rows: bool = False) -> None:
        super().__init__(grid, fields, comm, in_rows)
        self._in_rows, self.dimension = in_rows, (grid.nx > 1) + (grid.ny > 1)
        self.spacing = min(axis.spacing for axis in grid.axes)
        self.extent, self.mean_area = max(grid.lx, grid.ly), grid.lx * grid.ly / grid.nodes

    @cached_property
    def modes(self) -> SheetFFT:
        return DirectedFFT(self, self._directions) if any(self._directions) else SheetFFT(self)

    @cached_property
    def symmetries(self) -> Translations:
        periodic = DirectedTranslations if self.modes.is_directed else Translations
        return (EdgeSymmetries if self.grid.has_edges else periodic)(self, self.modes)

    def direct(self, axes: tuple[bool, bool]) -> None:
        self._directions = axes[0] and self.grid.nx > 1, axes[1] and self.grid.ny > 1

    def with_fields(self, fields: int) -> Self:
        return type(self)(self.grid, fields, self.comm, self._in_rows)

    def one_node(self) -> Self:
        return type(self)(replace(self.grid, nx=1, ny=1), self.fields, MPI.COMM_SELF)

    def laplacian(self, fields: Sequence[int]) -> Callable[[Vec], np.ndarray]:
        return self.own(Halo(self, tuple(fields))).laplacian

    def laplacian_entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        (ny, nx, _), (wx, wy) = self.shape, self.grid.weights
        stencil = {(0, 0): -2 * (wx + wy)}
        for axis, (dj, di) in zip(self.grid.axes, ((0, 1), (1, 0)), strict=True):
            if axis.period == 2:  # both neighbours are one node
                stencil[dj, di] = 2 * axis.weight
            elif axis.period > 2:
                stencil[dj, di] = stencil[-dj, -di] = axis.weight
        columns = np.stack([self.ghosted_nodes[1 + j :, 1 + i :][:ny, :nx] for j, i in stencil], -1)
        weights = np.tile(list(stencil.values()), (ny, nx, 1))
        is_image = columns == columns[..., :1]
        weights[..., 0] = np.sum(weights, axis=-1, where=is_image) - self.edge_weights("fixed")
        is_kept = ~is_image | (np.arange(len(stencil)) == 0)
        return np.append(0, np.cumsum(is_kept.sum(axis=-1))), columns[is_kept], weights[is_kept]

    def gradient(self, fields: Sequence[int], axis: int) -> Callable[[Vec], np.ndarray]:
        return partial(self.own(Halo(self, tuple(fields))).gradient, axis)

    def gradient_weights(self, axis: int) -> np.ndarray:
        (starts, nodes, _), ghosted = self.laplacian_entries(), self.ghosted_nodes
        sides = (
            (ghosted[:-2, 1:-1], ghosted[2:, 1:-1])
            if axis
            else (ghosted[1:-1, :-2], ghosted[1:-1, 2:])
        )
        before, after = (np.repeat(side.ravel(), np.diff(starts)) == nodes for side in sides)
        weights = (1.0 * after - before) * self.grid.weights[axis] ** 0.5 / 2
        weights[starts[:-1]] -= self.edge_slopes(axis).ravel()
        return weights

    def edge_slopes(self, axis: int) -> np.ndarray:
        along, index = self.grid.axes[axis], self.indices()[axis]
        outward = along.faces(index, "fixed") * np.where(index, 1.0, -1.0)
        return np.broadcast_to(along.weight**0.5 * outward, self.shape[:2]).copy()

    def edge_weights(self, kind: str) -> np.ndarray:
        (x, y), (i, j) = self.grid.axes, self.indices()
        return 2 * (x.weight * x.faces(i, kind) + y.weight * y.faces(j, kind))

    def offsets(self) -> tuple[np.ndarray, ...]:
        return self._padded.offsets()

    def convolution(self, weights: np.ndarray) -> Operator:
        """Beyond an edge of any kind, the field is 0."""
        return self._padded.convolution(weights)

    @cached_property
    def _padded(self) -> PaddedConvolutions:
        return PaddedConvolutions(self)
