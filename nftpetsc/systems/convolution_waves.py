"""Complex fields on a sheet as sums of waves, which a convolution only multiplies."""

from collections.abc import Callable

import numpy as np
import scipy.fft

from continuation.parallel import summed
from nftpetsc.geometry.padded import PaddedFFT
from nftpetsc.geometry.periodic import PeriodicSheet
from nftpetsc.geometry.protocol import Geometry, Operator
from nftpetsc.geometry.rectangle import Rectangle


def _joined(j: np.ndarray, i: np.ndarray) -> np.ndarray:
    return np.stack(np.broadcast_arrays(j, i), -1).reshape(-1, 2)


class Waves:
    """Transforms many fields at once: their first axis counts them, and the nodes follow.

    Waves and nodes are both named by the pair (j, i) of their indices along y and x. Between edges
    the waves are those of the padded sheet, which kernels fill and fields do not.
    """

    def __init__(self, sheet: Rectangle) -> None:
        self.comm, self._is_whole, self.shape = sheet.comm, sheet.comm.size == 1, sheet.shape[:2]
        self.sides = np.array([axis.period for axis in sheet.grid.axes[::-1]])
        i, j = sheet.indices()
        self._indices = {self.shape: (j.ravel(), i.ravel())}
        """The rows and columns of this rank's part of a field or a kernel, by its shape."""
        self.nodes = _joined(j, i)
        """The indices of this rank's nodes."""
        self._padded = padded = PaddedFFT(sheet, False, True) if sheet.grid.has_edges else None
        if padded:
            self._indices[padded.kernel_shape] = padded.j.ravel(), padded.i.ravel()
            waves = _joined(np.arange(padded.ny)[:, None], padded.i[:, padded.columns])
        else:
            self._fft = sheet.modes
            half = _joined(self._fft.n, self._fft.m)
            waves = self.nodes if self._is_whole else np.vstack([half, -half]) % self.sides
        self.numbers = waves
        """Those of its waves. Some may be there twice, or on another rank too."""

    @classmethod
    def of(cls, geometry: Geometry) -> "Waves | None":
        """A sheet with edges must be split into whole rows."""
        if not isinstance(geometry, Rectangle):
            return None
        is_in_rows = geometry.shape[1] == geometry.grid.nx
        return cls(geometry) if is_in_rows or isinstance(geometry, PeriodicSheet) else None

    def forward(self, fields: np.ndarray) -> np.ndarray:
        if self._is_whole:
            return scipy.fft.fft2(fields, self.sides)
        last, is_kernel = np.moveaxis(fields, 0, -1), fields.shape[1:] != self.shape
        if self._padded:
            return np.moveaxis(self._padded.transform(last + 0j, is_kernel), -1, 0)
        return np.moveaxis(self._fft.both_signs(last), -1, 0)

    def backward(self, coefficients: np.ndarray) -> np.ndarray:
        """It may overwrite them."""
        if self._is_whole:
            rows, columns = self.shape
            return scipy.fft.ifft2(coefficients, overwrite_x=True)[:, :rows, :columns]
        last = np.moveaxis(coefficients, 0, -1)
        if self._padded:
            return np.moveaxis(self._padded.inverse(last, complex), -1, 0)
        return np.moveaxis(self._fft.from_both_signs(last), -1, 0)

    def convolution(self, factors: np.ndarray) -> Operator:
        return lambda fields: self.backward(factors * self.forward(fields))

    def few(self, numbers: np.ndarray) -> tuple[Operator, Operator]:
        """`forward` and `backward` for these waves alone, whose coefficients all ranks hold."""
        (along_y, row), (along_x, column) = (np.unique(k, return_inverse=True) for k in numbers.T)
        phases = {
            shape: (
                np.exp(-2j * np.pi / self.sides[0] * np.outer(along_y, rows)),
                np.exp(-2j * np.pi / self.sides[1] * np.outer(columns, along_x)),
            )
            for shape, (rows, columns) in self._indices.items()
        }
        up, back = (factors.conj().T for factors in phases[self.shape])
        up = up / self.sides.prod()

        def forward(fields: np.ndarray) -> np.ndarray:
            down, across = phases[fields.shape[1], fields.shape[2]]
            return summed(self.comm, (down @ fields @ across)[:, row, column])

        def backward(coefficients: np.ndarray) -> np.ndarray:
            table = np.zeros((len(coefficients), len(along_y), len(along_x)), complex)
            table[:, row, column] = coefficients
            return up @ table @ back

        return forward, backward

    def few_nodes(self, nodes: np.ndarray) -> tuple[Operator, Operator]:
        """Takes fields to their values at these nodes, on all ranks; and back, with 0 elsewhere."""
        found = {}
        for shape, (rows, columns) in self._indices.items():
            mine = np.flatnonzero(np.isin(nodes[:, 0], rows) & np.isin(nodes[:, 1], columns))
            found[shape] = mine, rows.searchsorted(nodes[mine, 0]), nodes[mine, 1] - columns[0]

        def pick(fields: np.ndarray) -> np.ndarray:
            mine, row, column = found[fields.shape[1], fields.shape[2]]
            values = np.zeros((len(fields), len(nodes)), complex)
            values[:, mine] = fields[:, row, column]
            return summed(self.comm, values)

        def place(values: np.ndarray) -> np.ndarray:
            mine, row, column = found[self.shape]
            fields = np.zeros((len(values), *self.shape), complex)
            fields[:, row, column] = values[:, mine]
            return fields

        return pick, place

    def differences(
        self, indices: np.ndarray, few: Callable[[np.ndarray], tuple[Operator, Operator]]
    ) -> Operator:
        """Takes a field to the matrix of what `few` reads of it at each difference of indices."""
        j, i = (np.subtract.outer(k, k) % n for k, n in zip(indices.T, self.sides, strict=True))
        flat = j * self.sides[1] + i
        is_needed = np.bincount(flat.ravel()) > 0
        read, _ = few(np.column_stack(np.divmod(np.flatnonzero(is_needed), self.sides[1])))
        places = (np.cumsum(is_needed) - 1)[flat]
        return lambda field: read(field[None])[0][places]
