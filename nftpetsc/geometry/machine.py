"""A `Graph` with its memory on this rank, ready to step.

Slots are kept by block of 8 nodes, then slot, so that a step streams through one array. What
other nodes or later steps read is kept in flat rows.
"""

from collections.abc import Iterator, Sequence
from typing import Any, cast

import numpy as np

from continuation.shells import Owner
from nftpetsc.codegen import stepper, wavefront
from nftpetsc.codegen.graph import HEADER, Cursor, Graph, Reach
from nftpetsc.codegen.lanes import WIDTH, padded_width
from nftpetsc.codegen.loader import compiled
from nftpetsc.geometry.exchange import aligned_zeros
from nftpetsc.geometry.planes import LinkedPlanes, Planes, SheetPlanes
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.geometry.sheet import Sheet


def block_bytes(graph: Graph) -> int:
    """The memory that a step touches for one block of nodes."""
    return 8 * WIDTH * (len(graph.slots[0]) + len(graph.cursors))


def laplacian_reach(geometry: Geometry) -> tuple[Reach, float]:
    """The fastest that gives this geometry's ∇², and the factor by which it does."""
    if isinstance(geometry, Sheet) and not geometry.grid.has_fixed_edges:
        weights = set(geometry.grid.weights) - {0.0}
        if len(weights) < 2:
            return "five-point", max(weights, default=0.0)
    return "links", 1 / geometry.mean_area


class Machine(Owner):
    """Runs the compiled steps of a graph.

    The caller fills `series` and `tables` with a row for each step, up to `capacity` of them.
    """

    def __init__(
        self, graph: Graph, layout: Sheet | Geometry, is_mirrored: bool, capacity: int
    ) -> None:
        super().__init__()
        self._graph, self._nodes = graph, layout.local_nodes
        self._sources = int(np.prod(layout.stored_shape))
        self._code = compiled(stepper.steps, graph.program)
        self.step, width = 0, padded_width(self._nodes)
        blocks, reaches = width // WIDTH, [plane.reach for plane in graph.planes if plane.reach]
        self._planes: Planes = self.own(
            SheetPlanes(layout, reaches, is_mirrored)
            if isinstance(layout, Sheet) and "links" not in reaches
            else LinkedPlanes(cast(Geometry, layout), reaches)
        )
        self._laplacians = aligned_zeros(len(reaches), width + 3 * WIDTH)
        self._histories = [aligned_zeros(h.depth, width + WIDTH) for h in graph.histories]
        self._slots = [
            aligned_zeros(blocks, sources, len(slots), WIDTH)
            for sources, slots in zip((1, self._sources), graph.slots, strict=True)
        ]
        node_seen, pair_seen = (width * len(names) for names in graph.observed)
        self._seen = aligned_zeros(node_seen + pair_seen * self._sources)
        kinds = [cursor.kind for cursor in graph.cursors]
        self.series = aligned_zeros(kinds.count("series"), capacity)
        self.tables = aligned_zeros(kinds.count("table"), capacity, width)
        self._numbers = np.array(graph.numbers)
        self._views = list(self._all_views(blocks))
        for stored, view in self._views:
            self._write(view, np.atleast_2d(stored.initial).T)
            if stored.newest is not None:
                self._write(view[..., :1], np.atleast_2d(stored.newest).T)

        self._rows = np.array(
            [self._rows_of(cursor) for cursor in graph.cursors], np.int64
        ).reshape(-1, 5)
        self._blocks = blocks
        self._margin = padded_width(self._planes.reach) // WIDTH + 1 if reaches else 0
        most = wavefront.most_steps(blocks, self._margin, block_bytes(graph))
        self._together = 1 if "all" in reaches else most
        self._runs_through = self._together == 1
        """Whether the compiled code can take all steps of an advance in one call."""
        self._cursors = np.zeros((self._together, len(kinds), 4), np.int64)
        self._passes: dict[int, np.ndarray] = {}
        self._header = dict.fromkeys(HEADER, 0) | {
            "sources": self._sources,
            "numbers": self._numbers.ctypes.data,
            "cursors": self._cursors.ctypes.data,
            "slots": self._slots[0].ctypes.data,
            "pair_slots": self._slots[1].ctypes.data,
            "seen": self._seen.ctypes.data,
            "pair_seen": self._seen[node_seen:].ctypes.data,
            "nx": layout.shape[-2],
            "edges": self._planes.table.ctypes.data,
        }
        first = HEADER.index("scatter_begin")
        self._header |= zip(HEADER[first:], self._planes.call, strict=False)
        self.watch([], np.empty(0, int))

    def watch(self, quantities: Sequence[tuple[str, int | None]], nodes: np.ndarray) -> None:
        """Frames are to hold these observed names at these of the rank's nodes.

        A name that belongs to pairs comes with its source.
        """
        block, lane = np.divmod(nodes, WIDTH)
        for_nodes, for_pairs = self._graph.observed
        self._picks = np.empty((len(quantities), len(nodes)), np.int64)
        for picks, (name, source) in zip(self._picks, quantities, strict=True):
            if source is None:
                slot = block * len(for_nodes) + for_nodes.index(name)
            else:
                pair = block * self._sources + source
                slot = self._blocks * len(for_nodes) + pair * len(for_pairs)
                slot += for_pairs.index(name)
            picks[:] = slot * WIDTH + lane
        self._header |= {"picks": self._picks.ctypes.data, "pick_count": self._picks.size}

    def advance(self, count: int, until_frame: int, every: int) -> np.ndarray:
        """Frames × quantities × nodes, after `until_frame` of the steps and then after `every`."""
        frames = np.empty((max((count - until_frame) // every + 1, 0), *self._picks.shape))
        if self._runs_through:
            self._call(1, count, 0, until_frame, every, frames)
        else:
            done = taken = 0
            while done < count:
                left = until_frame + taken * every - done
                steps = min(self._together, count - done, left)
                self._call(steps, 1, done, 1 + (steps < left), every, frames[taken:])
                done, taken = done + steps, taken + (steps == left)
        self.step += count
        return frames

    def largest(self) -> float:
        """The greatest magnitude in the state, histories aside; NaN if there is one."""
        arrays = (*self._slots, self._planes.own_values)
        return float(np.max([[a.max(initial=0), -a.min(initial=0)] for a in arrays]))

    @property
    def names(self) -> list[str]:
        return [stored.name for stored, _ in self._views if stored.name]

    def read(self, name: str) -> np.ndarray:
        """A state as nodes × values. A history holds step n in column n mod its depth."""
        view = self._view(name)
        return view.reshape(-1, view.shape[2])[: self._nodes]

    def write(self, name: str, values: np.ndarray) -> None:
        self._write(self._view(name), values)

    def read_past(self, name: str, slots: np.ndarray) -> np.ndarray:
        """Nodes × these slots of a history, which may be most of the run's memory."""
        return self._history(name)[slots, : self._nodes].T

    def write_past(self, name: str, slots: np.ndarray, values: np.ndarray) -> None:
        rows = self._history(name)
        rows[slots, : self._nodes] = values.T
        rows[slots, self._nodes :] = values[-1, :, None]

    def _history(self, name: str) -> np.ndarray:
        return self._histories[[stored.name for stored in self._graph.histories].index(name)]

    def set_coefficient(self, name: str, value: Any) -> None:
        if name in self._graph.named_numbers:
            self._numbers[self._graph.named_numbers[name]] = value
        else:
            self.write(name, np.reshape(value, (-1, 1)))

    def _call(
        self, steps: int, repeats: int, done: int, until_frame: int, every: int, frames: np.ndarray
    ) -> None:
        """Take `steps` together, `repeats` times, after the first `done` of this advance."""
        first, rows, row_bytes, is_ring, lag = self._rows.T
        row = done + np.arange(steps)[:, None] + is_ring * (self.step + 1 - lag)
        cursors = self._cursors[:steps].T
        cursors[0].T[:] = first + row % rows * row_bytes
        cursors[1:] = np.array([first, first + rows * row_bytes, row_bytes])[..., None]
        if steps not in self._passes:
            self._passes[steps] = self._table(steps)
        header = self._header | {
            "passes": self._passes[steps].ctypes.data,
            "pass_count": len(self._passes[steps]),
            "until_frame": until_frame,
            "every": every,
            "frames": frames.ctypes.data,
        }
        self._code(np.array(list(header.values()), np.int64), repeats)

    def _table(self, steps: int) -> np.ndarray:
        """With the columns of `PASS`."""
        rows, inner, edge_blocks = [], self._planes.inner, self._planes.outer
        for step, exchanges, laplacians, updated in wavefront.passes(
            self._blocks, self._margin, steps
        ):
            inside = range(max(laplacians.start, inner.start), min(laplacians.stop, inner.stop))
            edges = range(*np.searchsorted(edge_blocks, [laplacians.start, laplacians.stop]))
            ranges = [n for each in (inside, edges, updated) for n in (each.start, len(each))]
            rows.append([self._cursors[step].ctypes.data, exchanges, step == steps - 1, *ranges])
        return np.array(rows, np.int64)

    def _view(self, name: str) -> np.ndarray:
        return next(view for stored, view in self._views if stored.name == name)

    def _write(self, view: np.ndarray, values: np.ndarray) -> None:
        """The lanes beyond the last node repeat it, so that they stay as tame as it does."""
        if len(values) > 1:
            nodes = np.minimum(np.arange(padded_width(self._nodes)), self._nodes - 1)
            values = values[nodes].reshape(-1, WIDTH, values.shape[1])
        view[...] = values

    def _all_views(self, blocks: int) -> Iterator[tuple[Any, np.ndarray]]:
        """Everything stored, as blocks × lanes × values."""
        graph = self._graph
        for slots, memory in zip(graph.slots, self._slots, strict=True):
            for slot, stored in enumerate(slots):
                yield stored, memory[:, :, slot].swapaxes(1, 2)
        flat = [*self._histories, *self._planes.own_values[:, None]]
        for stored, rows in zip([*graph.histories, *graph.planes], flat, strict=True):
            yield stored, np.moveaxis(rows[:, : blocks * WIDTH].reshape(-1, blocks, WIDTH), 0, 2)

    def _rows_of(self, cursor: Cursor) -> tuple[int, ...]:
        memory: Any = {
            "history": self._histories,
            "plane": self._planes.own_values[:, None],
            "gathered": self._planes.others[:, None],
            "laplacian": self._laplacians[:, None],
            "series": self.series,
            "table": self.tables,
        }[cursor.kind]
        rows = memory[cursor.which]
        return rows.ctypes.data, len(rows), rows[0].nbytes, cursor.kind == "history", cursor.lag
