"""Takes a model's profiles at the vertices of a surface, and its kernels at distances along it.

A model is stated on a sheet. What has no meaning on a surface is refused.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from continuation.errors import InputError
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.mesh import Mesh
from nftpetsc.integral.sampling import Sampler, UnfitProfile

_DIRECTIONS = (0.4, 1.0, np.pi / 2, 2.3, np.pi, 4.1, 5.5)
_PROBES = 500
_ALIKE = 1e-9
"""Relative to the greatest value."""


class SurfaceNodes(Sampler):
    """The vertices `numbers`, with the coordinates that the mesh gives them."""

    def __init__(self, mesh: Mesh, numbers: np.ndarray) -> None:
        self._mesh, self._numbers, self.shape = mesh, numbers, numbers.shape
        self.x, self.y, self.z = np.ascontiguousarray(mesh.vertices[numbers].T)

    def numbers(self) -> np.ndarray:
        return self._numbers

    def _of_array(self, array: np.ndarray, what: str) -> np.ndarray:
        count = len(self._mesh.vertices)
        if array.shape == (count,):
            return array[self._numbers]
        if array.ndim == 2 and 1 not in array.shape:
            if _is_uniform(array):
                return array.flat[0]
            raise InputError(
                f"{what} varies over the model's own grid, which has no place on a surface. Give "
                "a number, or a map with a value for each vertex, as with --set NAME=FILE."
            )
        raise InputError(
            f"{what} has the shape {array.shape}, and the surface has {count} vertices."
        )

    def _place(self, index: Any) -> str:
        return f"vertex {self._numbers[index]}"


class SurfaceDistances(Sampler):
    """A kernel must be the same in all directions. An array lies on the model's own `grid`."""

    def __init__(self, distances: np.ndarray, grid: Grid, is_strict: bool = True) -> None:
        self.distances, self._grid, self.shape = distances, grid, distances.shape
        self._is_strict = is_strict

    def numbers(self) -> np.ndarray:
        """The pairs have no order that all rank counts share, so they count alike."""
        return np.zeros(1, int)

    def _of_function(self, function: Callable[..., Any], takes_z: bool, what: str) -> Any:
        def at(x: np.ndarray, y: np.ndarray) -> Any:
            return function(x, y, *[np.zeros_like(x)] * takes_z)

        # Slightly off the distances themselves, at one of which a kernel may well have a step.
        radii = 1.0000314 * self.distances[:: -(-len(self.distances) // _PROBES)]
        along_x = np.asarray(at(radii, np.zeros_like(radii)))
        for angle in _DIRECTIONS if along_x.dtype.kind in "fiub" else ():
            turned = at(radii * np.cos(angle), radii * np.sin(angle))
            if not _are_alike(along_x, turned):
                raise _not_radial(what)
        return at(self.distances.copy(), np.zeros_like(self.distances))

    def _of_array(self, array: np.ndarray, what: str) -> np.ndarray:
        """Monotone cubics join the values at all the grid's distances up to half a side."""
        from scipy.interpolate import PchipInterpolator

        grid, array = self._grid, array.astype(float)
        if array.shape != (wanted := (grid.ny, grid.nx)) or min(wanted) < 3:
            raise InputError(
                f"{what} has the shape {array.shape}. A kernel's array lies on the model's own "
                f"grid, which is {wanted} and must have at least 3 nodes along each side."
            )
        if not np.isfinite(array).all():
            raise InputError(f"{what} is not finite.")
        x, y = (
            (np.arange(n) - n // 2) * s / n for n, s in ((grid.nx, grid.lx), (grid.ny, grid.ly))
        )
        radii, last = np.hypot(x, y[:, None]).ravel(), min(-x[0], -y[0]) * (1 + _ALIKE)
        order = np.argsort(radii)[: np.count_nonzero(radii <= last)]
        radii, values = radii[order], array.ravel()[order]
        is_new = np.diff(radii, prepend=-last) > _ALIKE * last
        curve = PchipInterpolator(radii[is_new], values[is_new])
        if not _are_alike(values, values[is_new][np.cumsum(is_new) - 1]):
            raise _not_radial(what)
        return np.where(self.distances <= last, curve(self.distances), 0)

    def _finite(self, values: np.ndarray, what: str) -> np.ndarray:
        if self._is_strict:
            return super()._finite(values, what)
        return np.nan_to_num(values, posinf=1e100, neginf=-1e100)

    def _place(self, index: Any) -> str:
        return f"the distance {self.distances[index]:g}"


def _is_uniform(values: np.ndarray) -> bool:
    return bool(np.isfinite(values).all()) and _are_alike(values, values.flat[0])


def _are_alike(first: Any, second: Any) -> bool:
    """Where both are finite."""
    first, second = np.broadcast_arrays(np.asarray(first, float), np.asarray(second, float))
    both = np.isfinite(first) & np.isfinite(second)
    size = np.abs(first[both]).max(initial=0)
    return bool(np.abs(first[both] - second[both]).max(initial=0) <= _ALIKE * size)


def _not_radial(what: str) -> UnfitProfile:
    return UnfitProfile(
        f"{what} depends on the direction, and on a surface a kernel can depend only on the "
        "distance."
    )
