"""How a vector, and the Laplacians of its fields, reach a kernel."""

from typing import Protocol

import numpy as np

from continuation.shells import Owner, Vec
from nftpetsc.codegen.rows import box
from nftpetsc.geometry.halo import Halo
from nftpetsc.geometry.links import LinkedLaplacian
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.geometry.rectangle import Rectangle


class Operands(Protocol):
    shape: tuple[int, ...]
    """The rows and columns in which a kernel meets this rank's nodes."""
    box: np.ndarray
    linked: tuple[int, ...]
    """As `Kernels` takes it."""

    def __call__(self, vector: Vec) -> tuple[np.ndarray, np.ndarray | None]:
        """The values and the halo, which last until the next call."""


def operands_on(scope: Owner, geometry: Geometry, diffusing: tuple[int, ...]) -> Operands:
    if isinstance(geometry, Rectangle):
        return _Stencil(scope.own(Halo(geometry, diffusing)), geometry)
    return _Linked(scope, geometry, diffusing)


class _Linked:
    """On any geometry: the Laplacians are summed over its links, and take the halo's place."""

    def __init__(self, scope: Owner, geometry: Geometry, diffusing: tuple[int, ...]) -> None:
        self.shape: tuple[int, ...] = 1, geometry.local_nodes
        self.box, self.linked = box(*self.shape), diffusing if geometry.nodes > 1 else ()
        self._laplacian = scope.own(LinkedLaplacian(geometry, diffusing)) if self.linked else None

    def __call__(self, vector: Vec) -> tuple[np.ndarray, np.ndarray | None]:
        return vector.array_r, self._laplacian.in_blocks(vector) if self._laplacian else None


class _Stencil:
    """The sheet's fast path: the kernel applies the five-point stencil itself."""

    linked: tuple[int, ...] = ()

    def __init__(self, halo: Halo, sheet: Rectangle) -> None:
        self._halo, self.box = halo, box(*sheet.shape[:2], *sheet.grid.weights)
        self.shape: tuple[int, ...] = sheet.shape[:2]

    def __call__(self, vector: Vec) -> tuple[np.ndarray, np.ndarray]:
        return vector.array_r, self._halo.update(vector)
