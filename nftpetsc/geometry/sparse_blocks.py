"""The Runge–Kutta stepper's layout on any geometry: its nodes as the rows of a sheet.

A rank takes its own nodes and four rings around them, one for each stage, and sorts them by the
reverse Cuthill–McKee method. That keeps neighbours close. Cut into rows as long as the greatest
distance between two of them, a row is linked only to those below and above it. So the stages follow
each other through memory as they do on a sheet, and a step needs one exchange.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from petsc4py import PETSc

from continuation.shells import Owner
from nftpetsc.codegen.lanes import WIDTH, padded_width
from nftpetsc.codegen.rows import Coefficients
from nftpetsc.codegen.sparse import link_table
from nftpetsc.geometry.blocks import Blocks, widened_maps
from nftpetsc.geometry.exchange import create_scatter
from nftpetsc.geometry.links import GROUND, Links, Shares, joined
from nftpetsc.geometry.protocol import Geometry

_SHORTEST_ROW = 128
"""Nodes, so that a pass is long beside its overhead."""


class BandedNodes(Owner):
    """A rank's nodes and `depth` rings around them, in rows. The last node fills the last row."""

    def __init__(self, geometry: Geometry, depth: int) -> None:
        super().__init__()
        shares = self.shares = Shares(geometry.comm, geometry.local_nodes)
        self.geometry, self.has_halo = geometry, bool(depth) and geometry.comm.size > 1
        held, links = _with_rings(geometry, shares, depth)
        order = _close_order(len(held), links)
        place_of = np.argsort(order)
        is_link = links.neighbours != GROUND
        distances = place_of[links.nodes[is_link]] - place_of[links.neighbours[is_link]]
        nx = int(padded_width(np.abs(distances).max(initial=min(len(held), _SHORTEST_ROW))))
        self.shape = -(-len(held) // nx), nx
        order = np.pad(order, (0, -len(held) % nx), "edge")
        self.nodes = held[order]
        """At each place, counted as in a vector."""
        self.inside = place_of[np.searchsorted(held, shares.mine)]
        """The places of the rank's own nodes."""

        # A pass sees three rows, and then a 0.
        rows, neighbours, weights = links.at(order)
        seen = np.where(neighbours == GROUND, 3 * nx, place_of[neighbours] - (rows // nx - 1) * nx)
        self.table = link_table(nx + np.arange(len(order)) % nx, rows, seen, weights)

        self._own = self.own(PETSc.Vec().createMPI((len(shares.mine), None), comm=shares.comm))
        self._wide = self.own(PETSc.Vec().createSeq(len(order), comm=PETSc.COMM_SELF))
        self._scatter = create_scatter(
            self, self._own, self.nodes, self._wide, np.arange(len(order))
        )

    def widened(self, values: np.ndarray) -> np.ndarray:
        """Rows × columns × numbers, from some numbers at each of the rank's own nodes."""
        values = values.reshape(len(self.inside), -1)
        if not self.has_halo:
            return values[self.nodes - self.shares.mine[0]].reshape(*self.shape, -1)
        wide = np.empty((values.shape[1], len(self.nodes)))
        for own, plane in zip(values.T, wide, strict=True):
            self._own.array_w[:] = own
            self._scatter.scatter(self._own, self._wide)
            plane[:] = self._wide.array_r
        return wide.T.reshape(*self.shape, -1)


def _with_rings(geometry: Geometry, shares: Shares, depth: int) -> tuple[np.ndarray, Links]:
    """The rising nodes, and the links among them, by their places in that list."""
    held = shares.mine
    if not depth:
        return held, Links(held[:0], held[:0], np.empty(0))
    parts = [Links.of(geometry, shares)]
    if shares.comm.size == 1:
        return held, parts[0]
    for _ in range(depth):
        ring = np.setdiff1d(shares.remote(parts[-1].neighbours), held)
        parts.append(parts[0].fetched(shares, ring))
        held = np.union1d(held, ring)
    nodes, neighbours, weights = joined(parts)
    places = np.where(neighbours == GROUND, GROUND, np.searchsorted(held, neighbours))
    is_kept = np.isin(neighbours, held) | (neighbours == GROUND)
    return held, Links(np.searchsorted(held, nodes)[is_kept], places[is_kept], weights[is_kept])


def _close_order(count: int, links: Links) -> np.ndarray:
    if count <= _SHORTEST_ROW or not len(links.nodes):
        return np.arange(count)
    from scipy.sparse import csgraph, csr_matrix  # slow to import

    ends = tuple(each[links.neighbours != GROUND] for each in links[:2])
    graph = csr_matrix((np.ones(len(ends[0]), bool), ends), (count, count))
    return csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True).astype(np.int64)


class SparseBlocks(Blocks, Owner):
    """This rank's part of any geometry, for the kernels that take links."""

    def __init__(self, band: BandedNodes, fields: int) -> None:
        Owner.__init__(self)
        Blocks.__init__(self, *band.shape, fields)
        self._band, self._links, shares = band, band.table, band.shares
        if band.has_halo:
            places = np.flatnonzero(~shares.is_mine(band.nodes))
            there = band.widened(band.inside).astype(np.int64).ravel()[places]
            self._connect(self, shares.comm, places, shares.locate(band.nodes[places])[0], there)

    def write(self, values: np.ndarray, first_field: int = 0) -> None:
        super().write(self._band.widened(values), first_field)

    def read(self, fields: slice) -> np.ndarray:
        block, lane = np.divmod(self._band.inside, WIDTH)
        return self._state.reshape(-1, *self._state.shape[2:])[block, fields, lane].ravel()

    def pack(self, values: Sequence[Any]) -> Coefficients:
        """Numbers, and maps over the rank's own nodes, as the kernel takes them."""
        band = self._band
        return Coefficients.pack(widened_maps(values, band.geometry, band.widened), band.shape)
