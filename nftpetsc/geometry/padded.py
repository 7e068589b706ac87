"""Convolution on a sheet with edges, beyond which a field is 0.

Each side with edges is doubled and filled with zeros. On that padded sheet a periodic convolution
joins no nodes across an edge, and every offset between two nodes has a place of its own.
"""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from nftpetsc.geometry.fft import redistributed, slab_rows
from nftpetsc.geometry.protocol import Operator
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.geometry.slab_fft import SlabFFT


class PaddedFFT(SlabFFT):
    """The transform on the padded sheet, whose zeros are neither stored nor sent. Without edges it
    is the plain one.

    A kernel fills the padded sheet, of which this rank has whole rows, with the indices `j`: its
    own, and then as many of the padding. `i` are the indices along a row.
    """

    def __init__(self, sheet: Sheet, is_padded: bool, is_complex: bool = False) -> None:
        grid, comm = sheet.grid, sheet.comm
        self.rows = slab_rows(sheet)
        self.nx, self.ny = (axis.period for axis in grid.axes)
        super().__init__(self.nx, self.ny, self.rows, comm, is_padded, is_complex)
        self._grid, own = grid, np.arange(grid.ny)[self.rows[comm.rank]]
        self.i = np.arange(self.nx)[None]
        self.j = (np.append(own, own + grid.ny) if self.ny > grid.ny else own)[:, None]

    def offsets(self) -> tuple[np.ndarray, np.ndarray]:
        """In cells, along x as a row and along y as a column."""
        i, j = ((k + n // 2) % n - n // 2 for k, n in ((self.i, self.nx), (self.j, self.ny)))
        return i, j

    @property
    def kernel_shape(self) -> tuple[int, int]:
        return len(self.j), self.nx

    def forward(self, band_of: Callable[[slice], np.ndarray], modes: np.ndarray) -> None:
        def widened(band: slice) -> np.ndarray:
            values = band_of(band)
            if values.shape[1] == self.nx:
                return values
            return np.concatenate([values, np.zeros_like(values)], axis=1)

        modes[self._grid.ny :] = 0
        super().forward(widened, modes)

    def forward_kernel(self, values: np.ndarray, modes: np.ndarray) -> None:
        """Of values at the offsets. Half a turn along y changes the sign of every other wave."""
        self.forward(values[: self._height].__getitem__, modes)
        if self.ny > self._grid.ny:
            upper = np.zeros_like(modes)
            self.forward(values[self._height :].__getitem__, upper)
            upper[1::2] *= -1
            modes += upper

    def backward(self, modes: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        for band, values in super().backward(modes):
            yield band, values[:, : self._grid.nx]

    def transform(self, values: np.ndarray, is_kernel: bool = False) -> np.ndarray:
        """New modes, from all of this rank's rows."""
        modes = np.zeros((self.ny, self.width, *values.shape[2:]), complex)
        if is_kernel:
            self.forward_kernel(values, modes)
        else:
            self.forward(values.__getitem__, modes)
        return modes

    def inverse(self, modes: np.ndarray, kind: type) -> np.ndarray:
        """All of this rank's rows. It may overwrite `modes`."""
        result: np.ndarray = np.empty((self._height, self._grid.nx, *modes.shape[2:]), kind)
        for band, values in self.backward(np.ascontiguousarray(modes)):
            result[band] = values
        return result


class PaddedConvolutions:
    """`Geometry.offsets` and `Geometry.convolution` of a sheet with edges."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet, self._real = sheet, PaddedFFT(sheet, False)
        self._slabs = [(rows, slice(0, sheet.grid.nx)) for rows in self._real.rows]

    @cached_property
    def _complex(self) -> PaddedFFT:
        return PaddedFFT(self._sheet, False, is_complex=True)

    def offsets(self) -> tuple[np.ndarray, ...]:
        grid, (i, j) = self._sheet.grid, np.broadcast_arrays(*self._real.offsets())
        return i * grid.lx / grid.nx, j * grid.ly / grid.ny

    def convolution(self, weights: np.ndarray) -> Operator:
        sheet, depth = self._sheet, int(np.prod(weights.shape[2:]))
        fft, kind = (self._complex, complex) if np.iscomplexobj(weights) else (self._real, float)
        factors = fft.transform(weights.reshape(*weights.shape[:2], depth), is_kernel=True)

        def convolve(values: np.ndarray) -> np.ndarray:
            part = np.asarray(values, kind).reshape(*sheet.shape[:2], depth)
            rows = redistributed(sheet.comm, part, sheet.boxes, self._slabs)
            modes = np.einsum("...j,...j->...", factors, fft.transform(rows))
            rows = fft.inverse(modes[..., None], kind)
            return redistributed(sheet.comm, rows, self._slabs, sheet.boxes)[..., 0]

        return convolve
