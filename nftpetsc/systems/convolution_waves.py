"""Complex fields on the periodic sheet as sums of waves, which a convolution only multiplies."""

from collections.abc import Callable

import numpy as np
import scipy.fft

from continuation.parallel import summed
from nftpetsc.geometry.periodic import PeriodicSheet
from nftpetsc.geometry.protocol import Geometry, Operator


class Waves:
    """Transforms many fields at once: their first axis counts them, and the nodes follow.

    Waves and nodes are both named by the pair (j, i) of their indices along y and x.
    """

    def __init__(self, sheet: PeriodicSheet) -> None:
        self.comm, self._fft, self._is_whole = sheet.comm, sheet.modes, sheet.comm.size == 1
        self.sides = np.array([sheet.grid.ny, sheet.grid.nx])
        i, j = sheet.indices()
        self._rows, self._columns = j.ravel(), i.ravel()
        self.nodes = np.stack(np.broadcast_arrays(j, i), -1).reshape(-1, 2)
        """The indices of this rank's nodes."""
        half = np.stack(np.broadcast_arrays(self._fft.n, self._fft.m), -1).reshape(-1, 2)
        self.numbers = self.nodes if self._is_whole else np.vstack([half, -half]) % self.sides
        """Those of its waves. Some may be there twice, or on another rank too."""

    @classmethod
    def of(cls, geometry: Geometry) -> "Waves | None":
        return cls(geometry) if isinstance(geometry, PeriodicSheet) else None

    def forward(self, fields: np.ndarray) -> np.ndarray:
        if self._is_whole:
            return scipy.fft.fft2(fields)
        return np.moveaxis(self._fft.both_signs(np.moveaxis(fields, 0, -1)), -1, 0)

    def backward(self, coefficients: np.ndarray) -> np.ndarray:
        """It may overwrite them."""
        if self._is_whole:
            return scipy.fft.ifft2(coefficients, overwrite_x=True)
        return np.moveaxis(self._fft.from_both_signs(np.moveaxis(coefficients, 0, -1)), -1, 0)

    def convolution(self, factors: np.ndarray) -> Operator:
        return lambda fields: self.backward(factors * self.forward(fields))

    def few(self, numbers: np.ndarray) -> tuple[Operator, Operator]:
        """`forward` and `backward` for these waves alone, whose coefficients all ranks hold."""
        (along_y, row), (along_x, column) = (np.unique(k, return_inverse=True) for k in numbers.T)
        down = np.exp(-2j * np.pi / self.sides[0] * np.outer(along_y, self._rows))
        across = np.exp(-2j * np.pi / self.sides[1] * np.outer(self._columns, along_x))
        up, back = down.conj().T / self.sides.prod(), across.conj().T

        def forward(fields: np.ndarray) -> np.ndarray:
            return summed(self.comm, (down @ fields @ across)[:, row, column])

        def backward(coefficients: np.ndarray) -> np.ndarray:
            table = np.zeros((len(coefficients), len(along_y), len(along_x)), complex)
            table[:, row, column] = coefficients
            return up @ table @ back

        return forward, backward

    def few_nodes(self, nodes: np.ndarray) -> tuple[Operator, Operator]:
        """Takes fields to their values at these nodes, on all ranks; and back, with 0 elsewhere."""
        shape = len(self._rows), len(self._columns)
        local = nodes - self.nodes[0]
        mine = np.flatnonzero(((local >= 0) & (local < shape)).all(axis=1))
        row, column = local[mine].T

        def pick(fields: np.ndarray) -> np.ndarray:
            values = np.zeros((len(fields), len(nodes)), complex)
            values[:, mine] = fields[:, row, column]
            return summed(self.comm, values)

        def place(values: np.ndarray) -> np.ndarray:
            fields = np.zeros((len(values), *shape), complex)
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
