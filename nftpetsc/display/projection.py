"""A surface as pixels, seen from both sides. Once it is projected, a frame is one sparse product.

Matplotlib has no depth buffer, and would take seconds for each frame of a fine mesh.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix

from nftpetsc.display.anatomy import Piece, area_vectors, broadest_axis, pieces_of
from nftpetsc.geometry.mesh import Mesh

_CAPTION, _GAP = 0.09, 0.04
"""The room under a view, and that between two, in lengths of the largest."""
_CANDIDATES = 1 << 20
"""Pairs of a triangle and a pixel that are tested at once."""
_LIGHT = np.array([-0.25, 0.35, 0.9]) / np.linalg.norm([-0.25, 0.35, 0.9])
_DARKEST = 0.6


@dataclass(frozen=True)
class _View:
    name: str
    triangles: np.ndarray
    points: np.ndarray
    """Of all vertices: to the right and upwards from the view's middle, and towards the eye."""
    size: np.ndarray


class Projection:
    """Orthographic views on one scale, in an image whose first row is the lowest.

    A view is at most `pixels` long. Two views stand side by side, or if `is_tall`, one above the
    other. Two hemispheres take a column each.
    """

    def __init__(self, mesh: Mesh, pixels: int, is_tall: bool = False) -> None:
        columns = [_views(mesh.vertices, piece) for piece in pieces_of(mesh)]
        if len(columns) == 1 and not is_tall:
            columns = [[view] for view in columns[0]]
        size = np.max([view.size for column in columns for view in column], axis=0)
        scale, room = pixels / size.max(), pixels * np.array([_GAP, _CAPTION + _GAP])
        cell = np.ceil(np.maximum(size * scale, (0.6 * pixels, 0)) + room).astype(int)
        rows = max(map(len, columns))
        self.shape = int(cell[1] * rows), int(cell[0] * len(columns))
        self.captions: list[tuple[str, float, float]] = []
        """Each view's name, and the column and the row of its middle."""
        self.shade, self.is_masked = np.zeros(self.shape), np.zeros(self.shape, bool)
        """The share of the light that a pixel loses; and whether it shows a masked triangle."""
        hits = []
        for i, column in enumerate(columns):
            for j, view in enumerate(column):
                corner = cell * (i, rows - 1 - j)
                self.captions.append(
                    (view.name, corner[0] + cell[0] / 2, corner[1] + pixels * _CAPTION / 2)
                )
                middle = corner + (cell + np.array([0, pixels * _CAPTION])) / 2
                hits.append(self._drawn(mesh, view.triangles, view.points * scale + [*middle, 0]))
        self._pixels, corners, weights = map(np.concatenate, zip(*hits, strict=True))
        entries = weights.ravel(), corners.ravel(), 3 * np.arange(len(corners) + 1)
        self._blend = csr_matrix(entries, (len(corners), len(mesh.vertices)))

    def image(self, values: np.ndarray) -> np.ndarray:
        """Linear within each triangle, and NaN where there is none. One value stands for all."""
        image = np.full(self.shape, np.nan)
        image.flat[self._pixels] = self._blend @ np.broadcast_to(values, self._blend.shape[1:])
        return image

    def _drawn(
        self, mesh: Mesh, triangles: np.ndarray, points: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Shades a view. Returns its pixels that show values, with their vertices and weights."""
        pixels, nearest, weights = _nearest(points[triangles], self.shape)
        corners, normals = triangles[nearest], np.zeros_like(points)
        np.add.at(normals, triangles, area_vectors(points, triangles)[:, None])
        smooth = _unit(np.einsum("pk,pkx->px", weights, _unit(normals)[corners]))
        self.shade.flat[pixels] = _DARKEST * (1 - np.abs(smooth @ _LIGHT))
        is_shown = mesh.mask[corners].all(axis=1)
        self.is_masked.flat[pixels[~is_shown]] = True
        return pixels[is_shown], corners[is_shown], weights[is_shown]


def _views(vertices: np.ndarray, piece: Piece) -> list[_View]:
    """A hemisphere's lateral view comes first. What is flat has only one."""
    axis, views = broadest_axis(vertices, piece.triangles), []
    used, up = np.unique(piece.triangles), np.eye(3)[1 if axis == 2 else 2]
    first = 1 if piece.side == "right" or axis == 2 else -1
    for sign, aspect in ((first, "lateral"), (-first, "medial")):
        eye = sign * np.eye(3)[axis]
        points = vertices @ np.column_stack([np.cross(up, eye), up, eye])
        low, high = points[used].min(axis=0), points[used].max(axis=0)
        name = f"from {'+' if sign > 0 else '−'}{'xyz'[axis]}"
        name = f"{piece.side}, {aspect}" if piece.side and not axis else name
        views.append(_View(name, piece.triangles, points - (low + high) / 2, (high - low)[:2]))
    return views[:1] if high[2] - low[2] < 1e-6 * (high - low).max() else views


def _nearest(
    corners: np.ndarray, shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pixels that triangles cover, the one nearest to the eye, and the barycentric weights."""
    size = shape[0] * shape[1]
    depth, nearest, weights = np.full(size, -np.inf), np.full(size, -1), np.zeros((size, 3))
    for triangle, place in _pixels_around(corners):
        x, y = np.moveaxis(corners[triangle, :, :2] - place[:, None], -1, 0)
        areas = np.roll(x * np.roll(y, -1, axis=1) - y * np.roll(x, -1, axis=1), -1, axis=1)
        with np.errstate(all="ignore"):  # a triangle that is seen edge on covers nothing
            shares = areas / areas.sum(axis=1, keepdims=True)
        is_inside = ((shares >= -1e-9) & (shares < 2)).all(axis=1)
        triangle, shares, pixel = triangle[is_inside], shares[is_inside], place[is_inside]
        pixel, height = pixel @ (1, shape[1]), np.sum(shares * corners[triangle, :, 2], axis=1)
        np.maximum.at(depth, pixel, height)
        wins = height == depth[pixel]
        nearest[pixel[wins]], weights[pixel[wins]] = triangle[wins], shares[wins]
    pixels = np.flatnonzero(nearest >= 0)
    return pixels, nearest[pixels], weights[pixels]


def _pixels_around(corners: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """In batches: a triangle, and the column and the row of a pixel in the box around it."""
    low = np.ceil(corners[..., :2].min(axis=1)).astype(int)
    sides = np.floor(corners[..., :2].max(axis=1)).astype(int) + 1 - low
    starts = np.append(0, np.cumsum(sides.prod(axis=1)))
    for first in range(0, starts[-1], _CANDIDATES):
        number = np.arange(first, min(first + _CANDIDATES, starts[-1]))
        triangle = np.searchsorted(starts, number, "right") - 1
        row, column = np.divmod(number - starts[triangle], sides[triangle, 0])
        yield triangle, low[triangle] + np.column_stack([column, row])


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)
