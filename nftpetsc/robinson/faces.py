"""Where a network's nodes touch the edges at which waves are held or absorbed."""

from typing import NamedTuple

import numpy as np

from nftpetsc.geometry.grid import Grid
from nftpetsc.robinson.parameters import Values


class Faces(NamedTuple):
    """How many edges of a kind each node touches. None if the sheet has no such edge."""

    fixed: Values = None
    absorbing: Values = None

    @classmethod
    def at(cls, grid: Grid, nodes: np.ndarray) -> "Faces":
        (x, y), (j, i) = grid.axes, np.divmod(nodes, grid.nx)
        kinds = {axis.kind for axis in grid.axes if axis.has_edges} & set(cls._fields)
        return cls(**{kind: x.faces(i, kind) * 1.0 + y.faces(j, kind) for kind in kinds})

    @property
    def kinds(self) -> list[str]:
        return [kind for kind, counts in self._asdict().items() if counts is not None]

    def inside(self) -> "Faces":
        """For a node of the same sheet that touches none."""
        return Faces(**dict.fromkeys(self.kinds, 0.0))
