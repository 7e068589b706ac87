"""The Laplacian and the gradient of one field that is held in a NumPy array."""

import numpy as np

from continuation.shells import Owner
from nftpetsc.geometry.protocol import AXES, Geometry


class Differences(Owner):
    """Like the geometry's own operators, they take a field to be 0 at a fixed edge."""

    def __init__(self, geometry: Geometry) -> None:
        super().__init__()
        self._geometry = self.own(geometry.with_fields(1))
        self._vector = self.own(self._geometry.create_vector())
        self._operators = {"laplacian": self._geometry.laplacian([0])}

    def __call__(self, operator: str, values: np.ndarray) -> np.ndarray:
        """`operator` is "laplacian", "x" or "y". The values, which may be complex, are those of
        this rank's nodes in any shape."""
        if np.iscomplexobj(values):
            return self(operator, values.real) + 1j * self(operator, values.imag)
        if operator not in self._operators:
            self._operators[operator] = self._geometry.gradient([0], AXES.index(operator))
        self._vector.array_w[:] = values.ravel()
        return np.array(self._operators[operator](self._vector)).reshape(values.shape)
