"""The nodes that a run records."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from continuation.transfer import in_turn_on_root
from nftpetsc.geometry.protocol import NodeLayout


class Selection:
    """The nodes with these `numbers`, in their order; with none, all."""

    def __init__(self, layout: NodeLayout, numbers: Sequence[int] | np.ndarray) -> None:
        self.layout, self.numbers = layout, np.array(numbers, int)
        self.is_whole = not len(self.numbers)
        mine = layout.node_numbers().ravel()
        self.shape = layout.stored_shape if self.is_whole else self.numbers.shape
        self._columns = mine if self.is_whole else np.flatnonzero(np.isin(self.numbers, mine))
        self.picked = np.searchsorted(mine, mine if self.is_whole else self.numbers[self._columns])
        """Where this rank's share of them stands among its nodes."""
        self.largest_share = len(self.numbers) or -(-layout.nodes // layout.comm.size)

    def pick(self, values: np.ndarray) -> np.ndarray:
        """From a number for each of this rank's nodes."""
        return values.ravel() if self.is_whole else values.ravel()[self.picked]

    def parts_on_root(self, values: np.ndarray) -> Iterable[tuple[Any, np.ndarray]]:
        """Frames × picked nodes, as pieces of frames × `shape`."""
        if self.is_whole:
            return self.layout.parts_on_root(
                values.reshape(len(values), *self.layout.shape[:-1]), axis=1
            )
        table = self.gathered(values)
        return [] if self.layout.comm.rank else [((), table)]

    def gathered(self, values: np.ndarray) -> np.ndarray:
        """On rank 0, all ranks' `values` joined along the last axis."""
        comm = self.layout.comm
        if comm.size == 1:
            return values
        table = np.empty((*values.shape[:-1], 0 if comm.rank else int(np.prod(self.shape))))
        for columns, part in in_turn_on_root(comm, (self._columns, values)):
            table[..., columns] = part
        return table
