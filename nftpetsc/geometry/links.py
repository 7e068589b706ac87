"""The Laplacian of any geometry as links between nodes, for compiled code to sum over."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from continuation.parallel import Comm
from continuation.shells import Owner, Vec
from nftpetsc.codegen.lanes import WIDTH, padded_width
from nftpetsc.codegen.loader import compiled
from nftpetsc.codegen.sparse import laplacians_of_plane, link_table, span_of
from nftpetsc.geometry.exchange import aligned_zeros, create_scatter
from nftpetsc.geometry.protocol import Geometry

GROUND = -1
"""A neighbour whose value is 0, to which a fixed edge links its nodes."""


class Shares:
    """Nodes count through the ranks in turn, as they do in a vector."""

    def __init__(self, comm: Comm, count: int) -> None:
        self.comm, self.starts = comm, np.cumsum([0, *comm.allgather(count)])
        self.mine = np.arange(*self.starts[comm.rank : comm.rank + 2])

    def locate(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rank that owns each, and its place among that rank's nodes."""
        owners = np.searchsorted(self.starts, nodes, "right") - 1
        return owners, nodes - self.starts[owners]

    def is_mine(self, nodes: np.ndarray) -> np.ndarray:
        return (nodes >= self.mine[0]) & (nodes <= self.mine[-1])

    def remote(self, nodes: np.ndarray) -> np.ndarray:
        """Those of other ranks, once each and rising."""
        return np.unique(nodes[~self.is_mine(nodes) & (nodes != GROUND)])

    def ask(self, nodes: np.ndarray, answer: Any) -> list[Any]:
        """What each rank's `answer` gives for its own among these rising nodes."""
        asked = self.comm.alltoall(np.split(nodes, np.searchsorted(nodes, self.starts[1:-1])))
        return self.comm.alltoall([answer(each) for each in asked])


class Links(NamedTuple):
    """The terms weight·(u at neighbour − u at node), by rising node.

    Those of one node are in the order of their neighbours in a file, on any number of ranks.
    """

    nodes: np.ndarray
    neighbours: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, geometry: Geometry, shares: Shares) -> "Links":
        """Those of this rank's nodes."""
        starts, columns, weights = geometry.laplacian_entries()
        count, first, numbers = len(starts) - 1, shares.mine[0], geometry.node_numbers().ravel()
        diagonal, rows = weights[starts[:-1]], np.repeat(np.arange(count), np.diff(starts) - 1)
        columns, weights = (np.delete(each, starts[:-1]) for each in (columns, weights))
        remote = shares.remote(columns)
        numbers = np.concatenate([numbers, *shares.ask(remote, lambda n: numbers[n - first])])
        order = np.argsort(rows * (numbers.max() + 1) + numbers[_places(shares, remote, columns)])
        columns, weights = columns[order].astype(np.int64), weights[order]

        leaks = -diagonal - np.bincount(rows, weights, count)
        leaking = np.flatnonzero(np.abs(leaks) > 1e-12 * np.bincount(rows, np.abs(weights), count))
        ends = np.searchsorted(rows, leaking, "right")
        return cls(
            np.insert(rows, ends, leaking) + first,
            np.insert(columns, ends, GROUND),
            np.insert(weights, ends, leaks[leaking]),
        )

    def at(self, nodes: np.ndarray) -> "Links":
        """Those of these nodes, each of which is then named by its place among them."""
        starts, ends = (np.searchsorted(self.nodes, nodes, side) for side in ("left", "right"))
        rows = np.repeat(np.arange(len(nodes)), ends - starts)
        chosen = np.arange(len(rows)) + (ends - np.cumsum(ends - starts))[rows]
        return Links(rows, self.neighbours[chosen], self.weights[chosen])

    def fetched(self, shares: Shares, nodes: np.ndarray) -> "Links":
        """Those of these rising nodes of other ranks."""

        def answer(asked: np.ndarray) -> Links:
            found = self.at(asked)
            return found._replace(nodes=asked[found.nodes])

        return joined(shares.ask(nodes, answer))

    def table(self, shares: Shares, remote: np.ndarray, beyond: int) -> np.ndarray:
        """For a plane with this rank's nodes, and from the place `beyond` a 0 and the `remote`.

        The lanes after the last node repeat it.
        """
        lanes = np.arange(padded_width(count := len(shares.mine)))
        rows, neighbours, weights = self.at(shares.mine[np.minimum(lanes, count - 1)])
        places = _places(shares, remote, neighbours)
        places[places >= count] += beyond + 1 - count
        return link_table(lanes, rows, np.where(neighbours == GROUND, beyond, places), weights)


def joined(parts: Sequence[Links]) -> Links:
    nodes, neighbours, weights = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(nodes, kind="stable")
    return Links(nodes[order], neighbours[order], weights[order])


def _places(shares: Shares, remote: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Among this rank's nodes, followed by the `remote` ones."""
    after = len(shares.mine) + np.searchsorted(remote, nodes)
    return np.where(shares.is_mine(nodes), nodes - shares.mine[0], after)


class LinkedLaplacian(Owner):
    """Takes a vector to ∇² of some of its `fields`. A result lasts until the next call."""

    def __init__(self, geometry: Geometry, fields: Sequence[int]) -> None:
        super().__init__()
        count, width = geometry.local_nodes, padded_width(geometry.local_nodes)
        shares, span = Shares(geometry.comm, count), span_of(len(fields))
        links = Links.of(geometry, shares)
        remote = shares.remote(links.neighbours)
        self._table = links.table(shares, remote, width)
        self._plane = aligned_zeros(width + 1 + len(remote), span)
        self._result, self._shape = aligned_zeros(width, span), (count, len(fields))
        self._sum = compiled(laplacians_of_plane, span)

        places = np.append(np.arange(count), width + 1 + np.arange(len(remote)))
        sources = np.append(shares.mine, remote)[:, None] * geometry.fields + np.array(fields, int)
        targets = places[:, None] * span + np.arange(len(fields))
        self._vector = self.own(
            PETSc.Vec().createWithArray(self._plane.reshape(-1), comm=PETSc.COMM_SELF)
        )
        with Owner() as scope:
            like = scope.own(geometry.create_vector())
            self._scatter = create_scatter(self, like, sources, self._vector, targets)

    def __call__(self, vector: Vec) -> np.ndarray:
        """Nodes × fields."""
        return self.in_blocks(vector)[: self._shape[0], : self._shape[1]]

    def in_blocks(self, vector: Vec) -> np.ndarray:
        """Padded to whole blocks, and to the span of a plane."""
        self._scatter.scatter(vector, self._vector)
        self._sum(self._table, len(self._result) // WIDTH, self._plane, self._result)
        return self._result
