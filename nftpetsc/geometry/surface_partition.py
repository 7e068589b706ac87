"""Shares a mesh's nodes out among ranks, and orders them so that neighbours are near in memory."""

import numpy as np
from petsc4py import PETSc
from scipy.sparse.csgraph import dijkstra, reverse_cuthill_mckee

from continuation.errors import InputError
from continuation.parallel import Comm, on_root
from continuation.shells import LIBRARY_ERRORS, Owner, apply_options, explanation
from nftpetsc.geometry.mesh import Mesh
from nftpetsc.geometry.surface_laplacian import Sparse, cotangent_weights, node_triangles

PARTITIONERS = tuple(filter(PETSc.Sys.hasExternalPackage, ("ptscotch", "parmetis")))
_FEW_NODES = 64
"""For each rank. With fewer, a partition of the triangles leaves the nodes badly balanced."""


def partition(mesh: Mesh, comm: Comm) -> list[np.ndarray]:
    """Each rank's nodes, numbered as in `Mesh.used`, in bands that start from its border."""
    if comm.size > mesh.nodes:
        raise InputError(f"a surface of {mesh.nodes} nodes cannot be split over {comm.size} ranks.")
    parts = None
    if PARTITIONERS and 1 < comm.size <= mesh.nodes // _FEW_NODES:
        parts = comm.gather(_distributed(mesh, comm))

    def ordered() -> list[np.ndarray]:
        graph, shares = cotangent_weights(mesh), parts
        if shares is None or not all(map(len, shares)):
            shares = _bisected(mesh.vertices[mesh.used], np.arange(mesh.nodes), comm.size)
        return [_in_bands(graph, own) for own in shares]

    return on_root(comm, ordered)


def _in_bands(graph: Sparse, own: np.ndarray) -> np.ndarray:
    """By their distance in links from other ranks, and then in reverse Cuthill–McKee order.

    A stepper can then take several steps in one pass, and leave the border to the end.
    """
    own = own[reverse_cuthill_mckee(graph[own][:, own], True)]
    rows = graph[own]
    inner = abs(rows[:, own])
    border = np.flatnonzero(np.diff(inner.indptr) < np.diff(rows.indptr))
    if not len(border):
        return own
    distances = dijkstra(inner, indices=border, unweighted=True, min_only=True)
    return own[np.argsort(distances, kind="stable")]


def _distributed(mesh: Mesh, comm: Comm) -> np.ndarray:
    """The nodes that this rank owns once DMPlex has distributed the triangles."""
    held = slice(0 if comm.rank else None)
    cells = node_triangles(mesh)[held].astype(PETSc.IntType)
    with Owner() as scope:
        plex = scope.own(
            PETSc.DMPlex().createFromCellList(2, cells, mesh.vertices[mesh.used][held], False, comm)
        )
        partitioner = scope.own(plex.getPartitioner())
        partitioner.setType(PARTITIONERS[0])
        apply_options(partitioner)
        try:
            migration = scope.own(plex.distribute(overlap=0))
        except LIBRARY_ERRORS as error:
            raise InputError(f"PETSc cannot partition the surface: {explanation(error)}") from error
        _, points, sources = migration.getGraph()
        origins = np.empty(len(points), int)
        origins[points] = np.reshape(sources, (-1, 2))[:, 1]
        others = scope.own(plex.getPointSF()).getGraph()[1]
        own = np.setdiff1d(np.arange(*plex.getDepthStratum(0)), others)
    return np.sort(origins[own]) - len(mesh.triangles)  # DMPlex numbers the triangles first


def _bisected(positions: np.ndarray, nodes: np.ndarray, ranks: int) -> list[np.ndarray]:
    """Cut again and again across the longest principal axis, into equal shares."""
    if ranks == 1:
        return [np.sort(nodes)]
    offsets = positions[nodes] - positions[nodes].mean(axis=0)
    along = offsets @ np.linalg.eigh(offsets.T @ offsets)[1][:, -1]
    half = ranks // 2
    low, high = np.split(nodes[np.argsort(along, kind="stable")], [len(nodes) * half // ranks])
    return _bisected(positions, low, half) + _bisected(positions, high, ranks - half)
