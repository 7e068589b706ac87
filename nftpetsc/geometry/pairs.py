"""The pairs of a surface's nodes that a kernel joins, and sums over them."""

import numpy as np
import scipy.sparse
from mpi4py import MPI

from continuation.parallel import Comm
from nftpetsc.codegen.lanes import WIDTH
from nftpetsc.codegen.loader import compiled
from nftpetsc.codegen.pair_sum import polynomial_pair_sum
from nftpetsc.geometry.geodesics import geodesic_rows
from nftpetsc.geometry.mesh import Mesh
from nftpetsc.geometry.protocol import Operator
from nftpetsc.geometry.surface import Surface

_TIE = 1e-9
"""A pair at the cut-off is kept, whichever way round-off goes."""


class Pairs:
    """This rank's nodes, the vertices `numbers`, each with all that lie within `cutoff` of it.

    They are a sparse matrix. A row is a node, whose pairs run from `starts` on in the order of the
    vertices. `columns` count the `partners`: the nodes of any rank that this rank's pairs name.
    """

    def __init__(self, mesh: Mesh, numbers: np.ndarray, cutoff: float, comm: Comm) -> None:
        self.cutoff, self._comm = cutoff, comm
        owners, places = np.zeros((2, len(mesh.vertices)), int)
        for rank, theirs in enumerate(comm.allgather(numbers)):
            owners[theirs], places[theirs] = rank, np.arange(len(theirs))
        self.starts, vertices, self.distances = geodesic_rows(mesh, numbers, cutoff * (1 + _TIE))

        named = np.flatnonzero(np.bincount(vertices))
        self.partners = named[np.argsort(owners[named], kind="stable")]
        column_of = np.zeros(len(owners), np.int32)
        column_of[self.partners] = np.arange(len(named))
        self.columns = column_of[vertices]
        self.own = column_of[numbers]
        """The columns of this rank's own nodes."""
        self.areas = (mesh.vertex_areas / mesh.vertex_areas[mesh.used].mean())[self.partners]
        """Of the partners, relative to the mean of all nodes."""
        self._received = np.bincount(owners[named], minlength=comm.size)
        asked = comm.alltoall(np.split(places[self.partners], np.cumsum(self._received)[:-1]))
        self._asked, self._sent = np.concatenate(asked), np.array([len(part) for part in asked])

    def at_partners(self, values: np.ndarray) -> np.ndarray:
        """From values at this rank's nodes, along a first axis. All ranks call it."""
        sent = values.take(self._asked, axis=0)
        if self._comm.size == 1:
            return sent
        result = np.empty((len(self.partners), *sent.shape[1:]), sent.dtype)
        size = sent.itemsize * int(np.prod(sent.shape[1:])) // 8
        self._comm.Alltoallv(
            [sent, size * self._sent, MPI.DOUBLE], [result, size * self._received, MPI.DOUBLE]
        )
        return result

    def convolution(self, weights: np.ndarray) -> Operator:
        """As `Geometry.convolution`, with a weight for each pair."""
        depth, rows = int(np.prod(weights.shape[1:])), len(self.starts) - 1
        shape = rows, depth * len(self.partners)
        if depth == 1:
            matrix = scipy.sparse.csr_matrix((weights.ravel(), self.columns, self.starts), shape)
        else:
            matrix = scipy.sparse.bsr_matrix((weights[:, None], self.columns, self.starts), shape)

        def convolve(values: np.ndarray) -> np.ndarray:
            spread = self.at_partners(values.reshape(rows, depth)) * self.areas[:, None]
            return matrix @ spread.ravel()

        return convolve

    def polynomial_sum(
        self, weights: np.ndarray, piece: np.ndarray, x: np.ndarray, pieces: int
    ) -> Operator:
        """Takes a table, partners × `pieces` × 8 coefficients, to Σ weight·polynomial(x) at each
        node. A pair has a weight, one `piece` of its partner, and an x."""
        places = WIDTH * (pieces * self.columns.astype(np.int64) + piece)
        terms = self.starts, places, np.ascontiguousarray(weights), np.ascontiguousarray(x)
        routine = compiled(polynomial_pair_sum)

        def add(table: np.ndarray) -> np.ndarray:
            sums = np.zeros((len(self.starts) - 1, WIDTH))
            routine(*terms, np.ascontiguousarray(table, float), sums, len(sums))
            return sums.sum(axis=1)

        return add


class PairedSurface(Surface):
    """A surface with convolutions. Its only offset is the distance, for each of its `pairs`."""

    def __init__(self, mesh: Mesh, fields: int, comm: Comm, within: float | Pairs) -> None:
        """`within` is the cut-off, or the pairs if they are known."""
        super().__init__(mesh, fields, comm)
        self.pairs = (
            within if isinstance(within, Pairs) else Pairs(mesh, self.node_numbers(), within, comm)
        )

    def with_fields(self, fields: int) -> "PairedSurface":
        return PairedSurface(self.mesh, fields, self.comm, self.pairs)

    def offsets(self) -> tuple[np.ndarray, ...]:
        return (self.pairs.distances,)

    def convolution(self, weights: np.ndarray) -> Operator:
        return self.pairs.convolution(weights)
