"""What a picture takes a surface to be: one piece or two hemispheres, each with an outside.

x runs from left to right, y to the front and z upwards, as in FreeSurfer and GIFTI.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from nftpetsc.geometry.mesh import Mesh, edges_of

_ONE_SIDE = 0.9
"""The share of a hemisphere's vertices that lie on its own side of x = 0."""


@dataclass(frozen=True)
class Piece:
    side: str
    """It is "left" or "right" for a hemisphere, and else empty."""
    triangles: np.ndarray
    """With the masked ones. Neighbours face the same way."""


def pieces_of(mesh: Mesh) -> list[Piece]:
    """Left before right. A hemisphere that is wholly masked is left out."""
    triangles, x = _oriented(mesh.all_triangles), mesh.vertices[:, 0]
    part = _components(triangles, np.roll(triangles, 1, axis=1), len(x))[triangles[:, 0]]
    sizes = np.bincount(part)
    large = np.flatnonzero(sizes > 0.2 * len(triangles))
    groups = [triangles]
    if len(large) == 2:
        centres = np.bincount(part, x[triangles[:, 0]]) / np.maximum(sizes, 1)
        first, second = sorted(large, key=lambda k: centres[k])
        is_first = np.abs(centres - centres[first]) <= np.abs(centres - centres[second])
        is_first[second] = False
        groups = [triangles[is_first[part]], triangles[~is_first[part]]]
    return [Piece(_side(mesh.vertices[g.ravel()]), g) for g in groups if mesh.mask[g].any()]


def area_vectors(vertices: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    a, b, c = vertices[triangles.T]
    return np.cross(b - a, c - a) / 2


def broadest_axis(vertices: np.ndarray, triangles: np.ndarray) -> int:
    """The axis to look along. It is x, unless another shows twice as much, as of a flat map."""
    shown = np.abs(area_vectors(vertices, triangles)).sum(axis=0)
    return int(np.argmax(shown * (2, 1, 1)))


def _side(points: np.ndarray) -> str:
    """A hemisphere lies beside x = 0, and is longest from back to front."""
    x, (width, length, height) = points[:, 0], np.ptp(points, axis=0)
    if not (1.2 * width < length and 0.3 * length < height < length and np.abs(x).min() < width):
        return ""
    return "left" if np.mean(x < 0) > _ONE_SIDE else "right" if np.mean(x > 0) > _ONE_SIDE else ""


def _oriented(triangles: np.ndarray) -> np.ndarray:
    """In a graph of both faces of every triangle, each side of the surface is a component."""
    count, sides = len(triangles), edges_of(triangles)[1].ravel()
    is_rising = (triangles < np.roll(triangles, -1, axis=1)).ravel()
    order = np.argsort(sides, kind="stable")
    is_shared = np.diff(sides[order]) == 0
    one, other = order[:-1][is_shared], order[1:][is_shared]
    front, beside = one // 3, other // 3 + count * (is_rising[one] == is_rising[other])
    backs = front + count, (beside + count) % (2 * count)
    face = _components(np.append(front, backs[0]), np.append(beside, backs[1]), 2 * count)
    return np.where((face[:count] > face[count:])[:, None], triangles[:, ::-1], triangles)


def _components(starts: np.ndarray, ends: np.ndarray, count: int) -> np.ndarray:
    links = coo_matrix((np.ones(starts.size), (starts.ravel(), ends.ravel())), (count, count))
    return connected_components(links, directed=False)[1]
