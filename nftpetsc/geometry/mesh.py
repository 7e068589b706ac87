"""A triangulated surface as plain arrays, which every rank holds whole."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

_LEAST_SHARE = 4
"""Nodes for each rank, so that no partitioner leaves one without any."""


@dataclass(frozen=True, eq=False)
class Mesh:
    """Its nodes are the vertices that `triangles` touch. All keep their numbers in the file."""

    vertices: np.ndarray
    """V × 3, in the model's unit of length."""
    triangles: np.ndarray
    """T × 3: those that remain after the mask."""
    all_triangles: np.ndarray

    @classmethod
    def of(
        cls, vertices: np.ndarray, triangles: np.ndarray, mask: np.ndarray | None = None
    ) -> "Mesh":
        """Without the triangles that touch a vertex where `mask` is 0."""
        whole = np.ascontiguousarray(triangles, np.int64)
        kept = whole if mask is None else whole[np.asarray(mask, bool)[whole].all(axis=1)]
        return cls(np.ascontiguousarray(vertices, float), kept, whole)

    @classmethod
    def sphere(cls, radius: float, least_vertices: int) -> "Mesh":
        """An icosahedron whose edges are halved k times, which gives 10·4^k + 2 vertices."""
        vertices, triangles = _icosahedron()
        while len(vertices) < least_vertices:
            edges, sides = edges_of(triangles)
            (a, b, c), (ab, bc, ca) = triangles.T, len(vertices) + sides.T
            quarters = np.array([[a, ab, ca], [ab, b, bc], [ca, bc, c], [ab, bc, ca]])
            triangles = quarters.transpose(2, 0, 1).reshape(-1, 3)
            vertices = np.concatenate([vertices, _on_unit_sphere(vertices[edges].sum(axis=1))])
        return cls.of(radius * vertices, triangles)

    @cached_property
    def mask(self) -> np.ndarray:
        """For each vertex, whether it is a node."""
        return np.bincount(self.triangles.ravel(), minlength=len(self.vertices)) > 0

    @cached_property
    def used(self) -> np.ndarray:
        """The numbers of the nodes, rising."""
        return np.flatnonzero(self.mask)

    @property
    def nodes(self) -> int:
        return len(self.used)

    @cached_property
    def triangle_areas(self) -> np.ndarray:
        a, b, c = self.vertices[self.triangles.T]
        return np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2

    @cached_property
    def vertex_areas(self) -> np.ndarray:
        """A third of the area of the triangles at each vertex; 0 where it is not a node."""
        thirds = np.repeat(self.triangle_areas / 3, 3)
        return np.bincount(self.triangles.ravel(), thirds, len(self.vertices))

    def most_ranks(self, ranks: int) -> int:
        """The largest number, up to `ranks`, that the surface can be split over."""
        return max(min(ranks, self.nodes // _LEAST_SHARE), 1)


def edges_of(triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each edge once, as two rising vertices; and the edges 01, 12 and 20 of each triangle."""
    ends, count = np.roll(triangles, -1, axis=1), int(triangles.max()) + 1
    keys = np.minimum(triangles, ends) * count + np.maximum(triangles, ends)
    distinct, sides = np.unique(keys.ravel(), return_inverse=True)
    return np.stack(np.divmod(distinct, count), axis=1), sides.reshape(-1, 3)


def _icosahedron() -> tuple[np.ndarray, np.ndarray]:
    """The corners of three golden rectangles. Its triangles face outwards."""
    golden = (1 + np.sqrt(5)) / 2
    rectangle = np.array([[0, a, b * golden] for a in (1, -1) for b in (1, -1)])
    vertices = _on_unit_sphere(np.concatenate([np.roll(rectangle, k, axis=1) for k in range(3)]))
    is_near = vertices @ vertices.T > 0
    faces = [
        (a, b, c) if np.linalg.det(vertices[[a, b, c]]) > 0 else (a, c, b)
        for a, b, c in itertools.combinations(range(12), 3)
        if is_near[a, b] and is_near[b, c] and is_near[c, a]
    ]
    return vertices, np.array(faces)


def _on_unit_sphere(points: np.ndarray) -> np.ndarray:
    return points / np.linalg.norm(points, axis=1, keepdims=True)
