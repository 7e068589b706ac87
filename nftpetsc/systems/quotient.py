"""The nodes that a symmetry leaves distinct, with the Laplacian of the states that have it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from continuation.fetch import Fetch
from continuation.parallel import concatenated
from continuation.shells import Owner
from nftpetsc.geometry.protocol import Geometry, NodeMap

_LEAST_SHARE = 256
"""Of a rank. With fewer nodes, each rank steps them all and sends no message."""


def places_in_vector(geometry: Geometry) -> np.ndarray:
    """Of each node, by its number."""
    return np.argsort(concatenated(geometry.comm, geometry.node_numbers().ravel()))


def distinct_nodes(geometry: Geometry, maps: Sequence[NodeMap]) -> tuple[np.ndarray, np.ndarray]:
    """The first of each set that a group takes into each other; and every node's set."""
    nodes = least = np.arange(geometry.nodes)
    for moved in maps:
        least = np.minimum(least, moved(nodes))
    firsts, sets = np.unique(least, return_inverse=True)
    return firsts, sets


class Quotient(Owner):
    """It offers as much of a `Geometry` as time steps need. The `maps` form a group."""

    def __init__(self, geometry: Geometry, maps: Sequence[NodeMap]) -> None:
        super().__init__()
        firsts, sets = distinct_nodes(geometry, maps)
        is_shared = len(firsts) >= _LEAST_SHARE * geometry.comm.size
        self.comm = comm = geometry.comm if is_shared else MPI.COMM_SELF
        self._mine = np.array_split(np.arange(len(firsts)), comm.size)[comm.rank]
        self._geometry, self._firsts, self._sets = geometry, firsts, sets
        self.fields = fields = geometry.fields
        self.local_nodes, self.shape = len(self._mine), (len(self._mine), fields)
        wanted = places_in_vector(geometry)[firsts[self._mine]]
        self.restricted = self.own(Fetch(geometry.comm, geometry.local_nodes, wanted, fields))
        self.spread = self.own(Fetch(comm, len(wanted), sets[geometry.node_numbers()], fields))
        self._entries = self._folded_laplacian()

    def node_numbers(self) -> np.ndarray:
        return self._mine

    def laplacian_entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._entries

    def coefficients(self, values: Sequence[Any]) -> list[Any]:
        """With each map on these nodes."""
        geometry = self._geometry
        return [
            geometry.whole(value).ravel()[self._firsts[self._mine]] if np.ndim(value) else value
            for value in values
        ]

    def _folded_laplacian(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A first node's row, in which each neighbour is replaced by the first of its set."""
        geometry, count = self._geometry, len(self._firsts)
        starts, columns, weights = geometry.laplacian_entries()
        numbers = geometry.node_numbers().ravel()
        rows = np.repeat(numbers, np.diff(starts))
        columns = self._sets[concatenated(geometry.comm, numbers)[columns]]
        is_kept, rows = self._firsts[self._sets[rows]] == rows, self._sets[rows]
        keys = rows * count + (columns - rows) % count  # which puts the diagonal first
        keys, weights = (concatenated(geometry.comm, each[is_kept]) for each in (keys, weights))
        keys, entry = np.unique(keys, return_inverse=True)
        rows, weights = keys // count, np.bincount(entry, weights)
        starts = np.searchsorted(rows, np.append(self._mine, self._mine[-1] + 1))
        own = slice(starts[0], starts[-1])
        return starts - starts[0], ((keys + rows) % count)[own], weights[own]
