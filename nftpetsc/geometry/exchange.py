"""Brings values of other nodes to a rank that keeps its fields as flat planes."""

import ctypes
from typing import Any

import numpy as np
from petsc4py import PETSc

from continuation.shells import Owner
from nftpetsc.geometry.sheet import Sheet

_AROUND = np.array([(0, 0), (-1, 0), (1, 0), (0, -1), (0, 1), (-1, -1), (1, -1), (-1, 1), (1, 1)])


def scatter_phases() -> list[Any]:
    """The addresses of VecScatterBegin and VecScatterEnd, for compiled code to call."""
    library = ctypes.CDLL(PETSc.__file__)
    phases = (library.VecScatterBegin, library.VecScatterEnd)
    return [ctypes.cast(phase, ctypes.c_void_p).value for phase in phases]


def create_scatter(
    owner: Owner, source: Any, sources: np.ndarray, target: Any, targets: np.ndarray
) -> Any:
    source_set, target_set = (
        owner.own(PETSc.IS().createGeneral(s.ravel().astype(PETSc.IntType), comm=PETSc.COMM_SELF))
        for s in (sources, targets)
    )
    return owner.own(PETSc.Scatter().create(source, source_set, target, target_set))


class Planes(Owner):
    """Fields stored flat, each with the values that it needs from other ranks.

    `own_values[k]` holds field k at this rank's nodes, padded to `width`. The scatter fills
    `others[k]`: with all nodes of the sheet if `gathered[k]`, else the neighbours on other ranks.

    A row of `edges` holds a node on the edge of the rank's box and its eight neighbours, as offsets
    from the start of `own_values[k]`. `is_mirrored` joins top and bottom with x reversed.
    """

    def __init__(
        self, sheet: Sheet, width: int, gathered: list[bool], corners: bool, is_mirrored: bool
    ) -> None:
        super().__init__()
        (ny, nx, _), grid, comm = sheet.shape, sheet.grid, sheet.comm
        row, column = np.divmod(np.minimum(np.arange(width), nx * ny - 1), nx)
        on_edge = np.flatnonzero((row % max(ny - 1, 1) == 0) | (column % max(nx - 1, 1) == 0))
        around = _AROUND * ((np.arange(9) < 5) | corners)[:, None]
        i = (column[on_edge] + sheet.box[1].start)[:, None] + around[:, 0]
        j = (row[on_edge] + sheet.box[0].start)[:, None] + around[:, 1]
        i = np.where(is_mirrored & (j != j % grid.ny), -1 - i, i) % grid.nx
        owners, self.edges = sheet.locate(i, j % grid.ny)
        is_remote = owners != comm.rank
        remote, order = np.unique((j % grid.ny * grid.nx + i)[is_remote], return_inverse=True)

        longest = comm.allreduce([max(width, len(remote), any(gathered) * grid.nodes)])
        stride = -(-max(longest) // 8) * 8 + 24  # staggered in the cache
        self.own_values, self.others = planes = aligned_zeros(2, len(gathered), stride)
        self.edges[is_remote] = planes[0].size + order
        self.edges[:, 0] = on_edge
        inner = self.edges[(row[on_edge] > 0) & (row[on_edge] < ny - 1)]
        self.reach = int(np.abs(inner - inner[:, :1]).max(initial=nx + 1))
        """How far apart neighbours are kept, outside the first and last rows."""
        self.call: list[Any] = [0] * 5
        """The two phases, the scatter and its two vectors; zeros if there is nothing to send."""
        if any(gathered) or (gathered and comm.size > 1):
            wanted = [np.arange(grid.nodes) if is_all else remote for is_all in gathered]
            self._connect(sheet, wanted)

    def _connect(self, sheet: Sheet, wanted: list[np.ndarray]) -> None:
        stride, sources, targets = self.others.shape[1], [], []
        for plane, nodes in enumerate(wanted):
            owners, places = sheet.locate(nodes % sheet.grid.nx, nodes // sheet.grid.nx)
            sources.append(owners * self.others.size + plane * stride + places)
            targets.append(plane * stride + np.arange(len(nodes)))
        source, target = (
            self.own(PETSc.Vec().createWithArray(values.reshape(-1), comm=comm))
            for values, comm in ((self.own_values, sheet.comm), (self.others, PETSc.COMM_SELF))
        )
        scatter = create_scatter(
            self, source, np.concatenate(sources), target, np.concatenate(targets)
        )
        self.call = [*scatter_phases(), scatter.handle, source.handle, target.handle]


def aligned_zeros(*shape: int) -> np.ndarray:
    """Starting on a cache line, with a number before it that a stencil may read."""
    size = int(np.prod(shape))
    memory = np.zeros(size + 16)
    return memory[8 + -(memory.ctypes.data // 8) % 8 :][:size].reshape(shape)
