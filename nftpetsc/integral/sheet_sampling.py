"""Takes a model's profiles at the nodes of a sheet, and its kernels at the offsets between them."""

from typing import Any

import numpy as np

from continuation.errors import InputError
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.padded import PaddedFFT
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.integral.sampling import Sampler


class _OnSheet(Sampler):
    """`i` is a row and `j` a column of places, in cells. `grid` gives the lengths."""

    def __init__(self, grid: Grid, i: np.ndarray, j: np.ndarray) -> None:
        self.i, self.j, self._whole_shape = i, j, (grid.ny, grid.nx)
        self.shape = np.broadcast_shapes(i.shape, j.shape)
        sides = i * grid.lx / grid.nx, j * grid.ly / grid.ny, 0.0
        self.x, self.y, self.z = (np.broadcast_to(side, self.shape) for side in sides)

    def _require_whole(self, array: np.ndarray, what: str) -> None:
        if array.shape != (wanted := self._whole_shape):
            raise InputError(f"{what} has the shape {array.shape}, and the grid needs {wanted}.")

    def _place(self, index: Any) -> str:
        return f"x = {self.x[index]:g}, y = {self.y[index]:g}"


class SheetNodes(_OnSheet):
    """The origin is at index n // 2 along a periodic side, and midway between two edges."""

    def __init__(self, sheet: Sheet, grid: Grid) -> None:
        (i, j), counts = sheet.indices(), (grid.nx, grid.ny)
        first, second = (
            count // 2 if edge == "periodic" else (count - 1) / 2
            for count, edge in zip(counts, sheet.grid.edges, strict=True)
        )
        super().__init__(grid, i - first, j - second)
        self._sheet = sheet

    def numbers(self) -> np.ndarray:
        return self._sheet.node_numbers()

    def _of_array(self, array: np.ndarray, what: str) -> np.ndarray:
        self._require_whole(array, what)
        return array[self._sheet.box]


class SheetOffsets(_OnSheet):
    """Those of `Geometry.offsets`. An array has the offset 0 at index n // 2, and ends at half a
    side. Between edges there are longer offsets, at which it counts as 0."""

    def __init__(self, sheet: Sheet, grid: Grid) -> None:
        self._fft, self._axes = PaddedFFT(sheet, False), sheet.grid.axes
        super().__init__(grid, *self._fft.offsets())

    def numbers(self) -> np.ndarray:
        return self._fft.j * self._fft.nx + self._fft.i

    @property
    def distances(self) -> np.ndarray:
        return np.hypot(self.x, self.y)

    def _of_array(self, array: np.ndarray, what: str) -> np.ndarray:
        self._require_whole(array, what)
        ny, nx = array.shape
        part = array[(self.j + ny // 2) % ny, (self.i + nx // 2) % nx]
        if not any(axis.has_edges for axis in self._axes):
            return part
        return np.where((np.abs(self.i) <= nx // 2) & (np.abs(self.j) <= ny // 2), part, 0)
