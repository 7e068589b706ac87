"""Fields on a DMDA, and this rank's part of them."""

import contextlib
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc

from continuation.parallel import Comm
from continuation.shells import Owner, Vec
from continuation.transfer import in_turn_on_root
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.protocol import STRIP, NodeLayout
from nftpetsc.geometry.resample import resampled

Box = tuple[slice, slice]
"""Rows and columns of the sheet."""


@contextlib.contextmanager
def _split(comm: Comm, colour: int) -> Iterator[Comm]:
    part = comm.Split(colour)
    yield part
    part.Free()


class Sheet(Owner, NodeLayout):
    """The nodes of a grid, of which each rank has a rectangle."""

    def __init__(self, grid: Grid, fields: int, comm: Comm, in_rows: bool = False) -> None:
        """`in_rows` gives each rank whole rows, as the FFT wants them."""
        super().__init__()
        self.grid, self.fields, self.comm = grid, fields, comm
        self.dmda = self.own(
            PETSc.DMDA().create(
                dim=2,
                dof=fields,
                sizes=(grid.nx, grid.ny),
                proc_sizes=(1, comm.size) if in_rows else grid.split(comm.size),
                boundary_type=("periodic", "periodic"),
                stencil_type="star",
                stencil_width=1,
                comm=comm,
            )
        )
        columns, rows = self.dmda.getRanges()
        self.box: Box = slice(*map(int, rows)), slice(*map(int, columns))
        self.boxes: list[Box] = comm.allgather(self.box)
        self.shape = int(rows[1] - rows[0]), int(columns[1] - columns[0]), fields
        self.nodes, self.local_nodes = grid.nodes, self.shape[0] * self.shape[1]
        self.stored_shape, self.areas = (grid.ny, grid.nx), None
        self.strip_nodes = grid.nx * max(rows.stop - rows.start for rows, _ in self.boxes)
        self.attributes = {"grid": [grid.nx, grid.ny], "length": [grid.lx, grid.ly]}

    @property
    def smallest_part(self) -> tuple[int, int]:
        """The fewest rows, and the fewest columns, of any rank."""
        ny, nx = (min(box[k].stop - box[k].start for box in self.boxes) for k in range(2))
        return ny, nx

    def create_vector(self) -> Vec:
        return self.dmda.createGlobalVec()

    def indices(self) -> tuple[np.ndarray, np.ndarray]:
        """i as a row and j as a column, for this rank's nodes."""
        rows, columns = (np.arange(side.start, side.stop) for side in self.box)
        return columns[None, :], rows[:, None]

    def positions(self) -> tuple[np.ndarray, np.ndarray]:
        i, j = np.broadcast_arrays(*self.indices())
        x, y = self.grid.axes
        return x.positions(i), y.positions(j)

    @cached_property
    def ghosted_nodes(self) -> np.ndarray:
        """PETSc's numbers for this rank's nodes and the ring around them, corners aside.

        Beyond an edge lies the image of the node beside it.
        """
        nodes = np.array(self.dmda.getLGMap().getBlockIndices())
        rows, columns = (
            axis.nearest(np.arange(side.start - 1, side.stop + 1)) - (side.start - 1)
            for axis, side in zip(self.grid.axes[::-1], self.box, strict=True)
        )
        return nodes.reshape(len(rows), len(columns))[np.ix_(rows, columns)]

    def locate(self, i: np.ndarray, j: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rank that owns each node (i, j), and its place among that rank's nodes."""
        bottom, left, right = np.array([[r.start, c.start, c.stop] for r, c in self.boxes]).T
        lefts, bottoms = np.unique(left), np.unique(bottom)
        owner = (np.searchsorted(bottoms, j, "right") - 1) * len(lefts)
        owner += np.searchsorted(lefts, i, "right") - 1
        return owner, (j - bottom[owner]) * (right - left)[owner] + i - left[owner]

    def part_of(self, whole: Any) -> np.ndarray:
        if whole.shape != (shape := self.stored_shape):
            raise ValueError(
                f"its shape is {whole.shape}, and a {self.grid.nx}x{self.grid.ny} grid needs "
                f"{shape}, one row for each y"
            )
        return whole[self.box]

    def read(self, stored: Any) -> np.ndarray:
        if stored.shape[:2] == self.stored_shape:
            return np.array(stored[self.box], float)
        return resampled(stored, self.grid, *(index.ravel() for index in self.indices()))

    def parts_on_root(
        self, part: np.ndarray, axis: int = 0, boxes: list[Box] | None = None
    ) -> Iterator[tuple[Box, np.ndarray]]:
        """Yields on rank 0 one part after another, so that it never holds the whole sheet.

        `axis` is that of the rows. Small parts first join into strips as wide as the sheet, all
        strips at once, which leaves rank 0 with √ranks of them to write.
        """
        comm, stride = self.comm, 1
        across = sum(box[0] == self.boxes[0][0] for box in self.boxes)
        if boxes is None and 1 < across < comm.size:
            depth = part.size // (self.shape[0] * self.shape[1])
            if depth * self.strip_nodes <= STRIP:
                with _split(comm, comm.rank // across) as row:
                    parts, stride = row.gather(part), across
                if parts is None:
                    return
                part = np.concatenate(parts, axis + 1)
                boxes = [(rows, slice(None)) for rows, _ in self.boxes]
        part = np.ascontiguousarray(part)  # on all ranks at once, and not each in its turn
        for index, received in enumerate(in_turn_on_root(comm, part, stride)):
            yield (boxes or self.boxes)[index * stride], received

    def whole(self, part: np.ndarray) -> np.ndarray:
        """Rows × columns on every rank, from a number for each of this rank's nodes."""
        if self.comm.size == 1:
            return np.array(part).reshape(self.shape[:2])
        whole = np.empty((self.grid.ny, self.grid.nx))
        sizes = [whole[box].size for box in self.boxes]
        joined = np.empty(whole.size)
        self.comm.Allgatherv(np.ascontiguousarray(part, float), (joined, sizes))
        for box, values in zip(self.boxes, np.split(joined, np.cumsum(sizes)), strict=False):
            whole[box] = values.reshape(whole[box].shape)
        return whole

    def node_numbers(self) -> np.ndarray:
        """j·nx + i, which does not depend on how the sheet is split."""
        i, j = self.indices()
        return j * self.grid.nx + i
