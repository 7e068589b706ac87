"""A `Machine` behind a deep halo, for a large part that has other ranks to its left and right."""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from nftpetsc.codegen import wavefront
from nftpetsc.codegen.graph import Graph
from nftpetsc.codegen.lanes import WIDTH
from nftpetsc.codegen.loader import compiled
from nftpetsc.codegen.packing import pack_nodes
from nftpetsc.geometry.deep_halo import DeepHalo
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.machine import Machine, block_bytes
from nftpetsc.geometry.sheet import Sheet

_SIDE_A_STEP = 32
"""Of a part, for each step between exchanges: an eighth of the work is then in the halo."""


def halo_depth(graph: Graph, sheet: Sheet, every: int) -> int:
    """The same on all ranks, for a frame after `every` steps; 0 where a deep halo would not pay.

    It carries a node's whole state. A part that fits the cache gains nothing for that, and one
    with whole rows can go through a wavefront without it. The wide box has no edges.
    """
    ny, nx = sheet.smallest_part
    reaches = [plane.reach for plane in graph.planes]
    if nx == sheet.grid.nx or sheet.grid.has_edges or not reaches or "all" in reaches:
        return 0
    size = ny * nx // WIDTH * sheet.comm.allreduce(block_bytes(graph), MPI.MAX)
    depth = min(wavefront.MOST_STEPS, every, min(ny, nx) // _SIDE_A_STEP)
    return depth if depth > 2 and size > 2 * wavefront.CACHE else 0


class WideMachine(Machine):
    """Its graph, series and tables are those of the halo's wide box, which it steps as a sheet of
    its own. All that it reads, writes and records is of the rank's own nodes."""

    def __init__(self, graph: Graph, halo: DeepHalo, capacity: int) -> None:
        ny, nx = halo.shape
        self._halo, self._own = halo, np.arange(nx * ny).reshape(ny, nx)[halo.inside].ravel()
        self._depth, self._is_written = max(halo.margins), False
        self._age = 0
        """The steps since the halo was filled."""
        with Sheet(Grid(nx, ny, 1.0, 1.0), 1, MPI.COMM_SELF) as alone:
            super().__init__(graph, alone, False, capacity)
        # All ranks have to exchange after the same steps.
        self._together = halo.comm.allreduce(min(self._together, self._depth), MPI.MIN)
        self._runs_through = False
        self._ends = [np.array(nodes, np.int64) for nodes in (halo.shared, halo.ghosts[0])]
        self._pack, self._unpack = (compiled(pack_nodes, is_back) for is_back in (False, True))
        self._always_sent = [
            (self._slots[0][0, 0, slot].ctypes.data, len(graph.slots[0]) * WIDTH)
            for slot, stored in enumerate(graph.slots[0])
            if stored.name
        ] + [(plane.ctypes.data, WIDTH) for plane in self._planes.own_values]
        self._messages = [np.empty((0, 0))] * 2

    def watch(self, quantities: Sequence[tuple[str, int | None]], nodes: np.ndarray) -> None:
        super().watch(quantities, self._own[nodes])

    def advance(self, count: int, until_frame: int, every: int) -> np.ndarray:
        if self._is_written:
            self._exchange(self.step)
        return super().advance(count, until_frame, every)

    def largest(self) -> float:
        if self._age or self._is_written:
            self._exchange(self.step)
        return super().largest()

    def read(self, name: str) -> np.ndarray:
        return super().read(name)[self._own]

    def write(self, name: str, values: np.ndarray) -> None:
        wide = super().read(name).copy()
        wide[self._own], self._is_written = values, True
        super().write(name, wide)

    def set_table(self, index: int, rows: np.ndarray) -> None:
        """From steps × the rank's own nodes."""
        table, (shared, ghosts) = self.tables[index, : len(rows)], self._ends
        wide = table[:, : self._nodes].reshape(len(rows), *self._halo.shape)
        own = wide[:, self._halo.inside[0], self._halo.inside[1]]
        own[:] = rows[:, : len(self._own)].reshape(own.shape)
        table[:, ghosts] = self._halo.fetch(table[:, shared].T).T

    def _call(
        self, steps: int, repeats: int, done: int, until_frame: int, every: int, frames: np.ndarray
    ) -> None:
        if self._age + steps > self._depth:
            self._exchange(self.step + done)
        self._age += steps
        super()._call(steps, repeats, done, until_frame, every, frames)

    def _exchange(self, step: int) -> None:
        """Fills the halo. Of a history, only the steps since the last exchange are sent."""
        sent, (shared, ghosts) = list(self._always_sent), self._ends
        for history in self._histories:
            count = len(history) if self._is_written else min(self._age, len(history))
            sent += [(history[(step - k) % len(history)].ctypes.data, WIDTH) for k in range(count)]
        if self._messages[0].shape[1] != len(sent):  # new memory costs more than to fill it
            self._messages = [np.empty((len(nodes), len(sent))) for nodes in self._ends]
        quantities, (outgoing, incoming) = np.array(sent, np.int64), self._messages
        self._pack(shared, len(shared), quantities, len(sent), outgoing)
        self._halo.fetch(outgoing, incoming)
        self._unpack(ghosts, len(ghosts), quantities, len(sent), incoming)
        self._age, self._is_written = 0, False
