"""The nodes and the sensors that a run records."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from continuation.transfer import in_turn_on_root
from nftpetsc.geometry.protocol import NodeLayout
from nftpetsc.simulation.sensors import Sensors


class Selection:
    """The nodes with these `numbers`, in their order; with none, all.

    Sensors see every node. So with a `lead_field` a frame holds all, until it is written.
    """

    def __init__(
        self, layout: NodeLayout, numbers: Sequence[int] | np.ndarray, lead_field: Any = None
    ) -> None:
        self.layout, self.numbers = layout, np.array(numbers, int)
        self.sensors = None if lead_field is None else Sensors(lead_field, layout)
        self.is_whole = not len(self.numbers)
        mine = layout.node_numbers().ravel()
        self.shape = layout.stored_shape if self.is_whole else self.numbers.shape
        self._columns, self._places = mine, np.arange(len(mine))
        if not self.is_whole:
            self._columns, order = np.flatnonzero(np.isin(self.numbers, mine)), np.argsort(mine)
            self._places = order[np.searchsorted(mine, self.numbers[self._columns], sorter=order)]
        self._takes_all = self.is_whole or self.sensors is not None
        self.picked = np.arange(len(mine)) if self._takes_all else self._places
        """Where the nodes of a frame stand among this rank's."""
        share = -(-layout.nodes // layout.comm.size)
        self.largest_share = share if self._takes_all else len(self.numbers)

    def pick(self, values: np.ndarray) -> np.ndarray:
        """From a number for each of this rank's nodes."""
        return values.ravel() if self._takes_all else values.ravel()[self.picked]

    def parts_on_root(self, values: np.ndarray) -> Iterable[tuple[Any, np.ndarray]]:
        """Frames × picked nodes, as pieces of frames × `shape`."""
        if self.is_whole:
            return self.layout.parts_on_root(
                values.reshape(len(values), *self.layout.shape[:-1]), axis=1
            )
        table = self.gathered(values[:, self._places] if self._takes_all else values)
        return [] if self.layout.comm.rank else [((), table)]

    def gathered(self, values: np.ndarray) -> np.ndarray:
        """On rank 0, all ranks' `values` joined along the last axis; NaN where masked."""
        comm, count = self.layout.comm, int(np.prod(self.shape))
        if comm.size == 1 and np.array_equal(self._columns, np.arange(count)):
            return values
        table = np.full((*values.shape[:-1], 0 if comm.rank else count), np.nan)
        for columns, part in in_turn_on_root(comm, (self._columns, values)):
            table[..., columns] = part
        return table
