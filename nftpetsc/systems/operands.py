"""How a vector, and the Laplacians of its fields, reach a kernel."""

from typing import Protocol

import numpy as np

from continuation.shells import Owner, Vec
from nftpetsc.codegen.rows import box
from nftpetsc.geometry.halo import Halo
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.geometry.rectangle import Rectangle


class Operands(Protocol):
    shape: tuple[int, ...]
    """The rows and columns in which a kernel meets this rank's nodes."""
    box: np.ndarray
    appends_laplacians: bool

    def __call__(self, vector: Vec) -> tuple[np.ndarray, np.ndarray | None]:
        """The values and the halo, which last until the next call."""


def operands_on(scope: Owner, geometry: Geometry, diffusing: tuple[int, ...]) -> Operands:
    if isinstance(geometry, Rectangle):
        return _Stencil(scope.own(Halo(geometry, diffusing)), geometry)
    return _Appended(geometry, diffusing)


class _Appended:
    """On any geometry: its own operator gives the Laplacians, which follow each node's fields."""

    def __init__(self, geometry: Geometry, diffusing: tuple[int, ...]) -> None:
        self.shape: tuple[int, ...] = 1, geometry.local_nodes
        self.box, self._laplacian = box(1, geometry.local_nodes), geometry.laplacian(diffusing)
        self.appends_laplacians = bool(diffusing) and geometry.nodes > 1

    def __call__(self, vector: Vec) -> tuple[np.ndarray, None]:
        if not self.appends_laplacians:
            return vector.array_r, None
        parts = vector.array_r, self._laplacian(vector)
        return np.hstack([part.reshape(self.shape[1], -1) for part in parts]), None


class _Stencil:
    """The sheet's fast path: the kernel applies the five-point stencil itself."""

    appends_laplacians = False

    def __init__(self, halo: Halo, sheet: Rectangle) -> None:
        self._halo, self.box = halo, box(*sheet.shape[:2], *sheet.grid.weights)
        self.shape: tuple[int, ...] = sheet.shape[:2]

    def __call__(self, vector: Vec) -> tuple[np.ndarray, np.ndarray]:
        return vector.array_r, self._halo.update(vector)
