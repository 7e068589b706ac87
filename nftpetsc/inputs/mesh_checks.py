"""Refuses a surface on which the Laplacian is not defined, naming the vertex or triangle."""

import numpy as np

from continuation.errors import InputError
from nftpetsc.geometry.mesh import Mesh, edges_of

_FLAT = 1e-7
"""The least height of a triangle over its longest side: the round-off of most files."""


def checked_mesh(
    vertices: np.ndarray, triangles: np.ndarray, mask: np.ndarray | None, name: str
) -> Mesh:
    """Triangles that the mask leaves out may have any shape, as a medial wall's often do."""
    if fault := _fault_of_arrays(vertices, triangles):
        raise InputError(f"{name}: {fault}.")
    mesh = Mesh.of(vertices, triangles, mask)
    if not len(mesh.triangles):
        raise InputError(f"the mask leaves no triangle of {name}: each of them touches a 0.")
    is_kept = mesh.mask[mesh.all_triangles].all(axis=1)
    if fault := _fault_of_shape(mesh, np.flatnonzero(is_kept)):
        raise InputError(f"{name}: {fault}.")
    return mesh


def _fault_of_arrays(vertices: np.ndarray, triangles: np.ndarray) -> str | None:
    if not triangles.size:
        return "it holds no triangle, and may be cut short"
    if vertices.shape[1:] != (3,):
        return f"its vertices have the shape {vertices.shape}, and need three coordinates each"
    if triangles.shape[1:] != (3,) or triangles.dtype.kind not in "iuf":
        return f"its triangles have the shape {triangles.shape}, and need three vertices each"
    if not (is_finite := (np.abs(vertices) < 1e50).all(axis=1)).all():
        k = np.argmin(is_finite)
        place = ", ".join(f"{x:g}" for x in vertices[k])
        return f"vertex {k} (counted from 0) has a coordinate that is not finite: ({place})"
    exists = (triangles >= 0) & (triangles < len(vertices)) & (triangles == np.floor(triangles))
    if not exists.all():
        k, corner = divmod(int(np.argmin(exists)), 3)
        is_shifted = (triangles.min(), triangles.max()) == (1, len(vertices))
        return (
            f"triangle {k} (counted from 0) names vertex {triangles[k, corner]:.15g}, which is out "
            f"of range: the vertices run from 0 to {len(vertices) - 1}"
            + (". These triangles seem to count from 1" if is_shifted else "")
        )
    return None


def _fault_of_shape(mesh: Mesh, numbers: np.ndarray) -> str | None:
    """`numbers` are those that the remaining triangles have in the file."""
    corners = mesh.vertices[mesh.triangles]
    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    if len(flat := np.flatnonzero(2 * mesh.triangle_areas <= _FLAT * longest**2)):
        a, b, c = mesh.triangles[flat[0]]
        more = f"; so it is with {len(flat) - 1} more" if len(flat) > 1 else ""
        return (
            f"triangle {numbers[flat[0]]} (counted from 0) has no area: its vertices {a}, {b} "
            f"and {c} lie on one line{more}"
        )
    edges, sides = edges_of(mesh.triangles)
    counts = np.bincount(sides.ravel())
    if counts.max() > 2:
        (a, b), count = edges[edge := np.argmax(counts > 2)], counts[edge]
        sharing = ", ".join(map(str, numbers[(sides == edge).any(axis=1)][:8]))
        return (
            f"the edge between vertices {a} and {b} belongs to {count} triangles ({sharing}, "
            "counted from 0), and on a surface an edge has at most two"
        )
    if mesh.nodes == mesh.triangles.size > 3:
        return "no two triangles share a vertex, so nothing could spread. Merge equal vertices"
    return None
