"""A triangulated surface as a geometry."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from continuation.errors import InputError
from continuation.parallel import Comm, agreed, concatenated, on_root
from continuation.shells import Owner, Vec
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.links import LinkedLaplacian
from nftpetsc.geometry.mesh import Mesh
from nftpetsc.geometry.periodic import PeriodicSheet
from nftpetsc.geometry.protocol import Geometry, Operator
from nftpetsc.geometry.surface_laplacian import cotangent_weights, kappa_bound
from nftpetsc.geometry.surface_modes import NoSymmetries, SurfaceModes
from nftpetsc.geometry.surface_partition import partition

_DIVISIONS: dict[tuple[bytes, int], tuple[list[np.ndarray], float]] = {}
"""By mesh and rank count. A partitioner need not repeat itself, yet maps must fit all vectors."""


class Surface(Owner, Geometry):
    """Rank r has the vertices `order[ends[r]:ends[r + 1]]`. Files keep the mesh's own order."""

    dimension = 2

    def __init__(self, mesh: Mesh, fields: int, comm: Comm) -> None:
        super().__init__()
        self.mesh, self.fields, self.comm = mesh, fields, comm
        parts, self._kappa_bound = _division(mesh, comm)
        self._parts, self.boxes = parts, [mesh.used[part] for part in parts]
        self.order, self.ends = np.concatenate(self.boxes), np.cumsum([0, *map(len, parts)])
        self.nodes, self.local_nodes = mesh.nodes, len(parts[comm.rank])
        self.shape, self.stored_shape = (self.local_nodes, fields), (len(mesh.vertices),)
        self.strip_nodes = len(mesh.vertices)

        area = agreed(comm, float(mesh.triangle_areas.sum()))
        self.mean_area = area / mesh.nodes
        self.areas = mesh.vertex_areas[self.node_numbers()] / self.mean_area
        # Those of a square with as many nodes and the same area, however the mesh is turned.
        self.spacing, self.extent = float(np.sqrt(self.mean_area)), float(np.sqrt(area))
        self.attributes = {"grid": [len(mesh.vertices), 1], "length": [self.extent] * 2}

    @cached_property
    def modes(self) -> SurfaceModes:
        return SurfaceModes(self, self.mesh, self._kappa_bound)  # type: ignore[abstract]

    @cached_property
    def symmetries(self) -> NoSymmetries:
        return NoSymmetries(self)

    def with_fields(self, fields: int) -> "Surface":
        return Surface(self.mesh, fields, self.comm)

    def one_node(self) -> PeriodicSheet:
        return _SingleNode(Grid(1, 1, self.extent, self.extent), self.fields, MPI.COMM_SELF)

    def create_vector(self) -> Vec:
        sizes = self.local_nodes * self.fields, self.nodes * self.fields
        vector = PETSc.Vec().create(self.comm)
        vector.setSizes(sizes, self.fields)
        vector.setType("standard")
        return vector

    def node_numbers(self) -> np.ndarray:
        return self.boxes[self.comm.rank]

    def positions(self) -> tuple[np.ndarray, ...]:
        return tuple(self.mesh.vertices[self.node_numbers()].T)

    def part_of(self, whole: Any) -> np.ndarray:
        if whole.shape != self.stored_shape:
            raise ValueError(
                f"its shape is {whole.shape}, and the surface needs one value for each of its "
                f"{self.stored_shape[0]} vertices"
            )
        return np.asarray(whole)[self.node_numbers()]

    def whole(self, part: np.ndarray) -> np.ndarray:
        return self._in_file_order(concatenated(self.comm, np.ravel(part)))

    def read(self, stored: Any) -> np.ndarray:
        return np.asarray(stored, float)[self.node_numbers()]

    def parts_on_root(self, part: np.ndarray, axis: int = 0) -> Iterator[tuple[Any, np.ndarray]]:
        """All in one, since a rank's vertices are scattered through the file."""
        if (parts := self.comm.gather(np.moveaxis(part, axis, 0))) is not None:
            yield (slice(None),), np.moveaxis(self._in_file_order(np.concatenate(parts)), 0, axis)

    def laplacian_entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Neighbours come in the file's order, so that sums do not depend on the rank count."""
        starts, nodes, weights = self._neighbours
        own = np.arange(self.local_nodes) + self.ends[self.comm.rank]
        return (
            starts + np.arange(len(starts)),
            np.insert(nodes, starts[:-1], own),
            np.insert(weights, starts[:-1], -np.add.reduceat(weights, starts[:-1])),
        )

    def laplacian(self, fields: Sequence[int]) -> Callable[[Vec], np.ndarray]:
        if not len(fields):
            return lambda _: np.empty((self.local_nodes, 0))
        return self.own(LinkedLaplacian(self, fields))

    def offsets(self) -> tuple[np.ndarray, ...]:
        raise InputError("a kernel on a surface needs a cut-off.")

    def convolution(self, weights: np.ndarray) -> Operator:
        raise InputError("a kernel on a surface needs a cut-off.")

    @cached_property
    def _neighbours(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As `laplacian_entries`, without the diagonal."""
        rows = cotangent_weights(self.mesh)[self._parts[self.comm.rank]]
        areas = np.repeat(self.mesh.vertex_areas[self.node_numbers()], np.diff(rows.indptr))
        return rows.indptr, np.argsort(self.order)[rows.indices], rows.data / areas

    def _in_file_order(self, values: np.ndarray) -> np.ndarray:
        whole = np.full(self.stored_shape + values.shape[1:], np.nan, np.result_type(values, 0.0))
        whole[self.order] = values
        return whole


class _SingleNode(PeriodicSheet):
    """A surface's uniform state. As a sheet, it has the sheet's compiled steppers."""

    @cached_property
    def symmetries(self) -> Any:
        return NoSymmetries(self)

    def with_fields(self, fields: int) -> "_SingleNode":
        return _SingleNode(self.grid, fields, self.comm)

    def one_node(self) -> "_SingleNode":
        return self.with_fields(self.fields)


def _division(mesh: Mesh, comm: Comm) -> tuple[list[np.ndarray], float]:
    """Each rank's nodes, and the bound on κ. Rank 0 remembers them."""
    key = hashlib.sha1(mesh.vertices.tobytes() + mesh.triangles.tobytes()).digest(), comm.size
    if (known := agreed(comm, _DIVISIONS.get(key))) is None:
        known = _DIVISIONS[key] = partition(mesh, comm), on_root(comm, lambda: kappa_bound(mesh))
    return known
