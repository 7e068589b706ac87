"""A model's equations at many uniform states at once."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nftpetsc.codegen.model import CompiledModel
from nftpetsc.codegen.rows import Coefficients, Value, box


class Nodes:
    """Many independent nodes, evaluated as one row of a sheet with no coupling."""

    def __init__(self, compiled: CompiledModel, values: Mapping[str, Value]) -> None:
        self._compiled = compiled
        self._coefficients = Coefficients.pack(compiled.coefficients(values))

    def rates(self, states: np.ndarray) -> np.ndarray:
        return self._evaluate(self._compiled.rates, states, states.shape[1])

    def jacobians(self, states: np.ndarray, kappa: float = 0.0) -> np.ndarray:
        compiled, fields = self._compiled, states.shape[1]
        both = np.zeros((len(states), fields, 2 * fields))
        entries = self._evaluate(compiled.jacobian, states, len(compiled.rows))
        both[:, compiled.rows, compiled.columns] = entries
        return both[:, :, :fields] - kappa * both[:, :, fields:] if kappa else both[:, :, :fields]

    def _evaluate(self, kernel: Any, states: np.ndarray, width: int) -> np.ndarray:
        # With weights of 0, the Laplacian would still pass on a neighbour's inf.
        x, c = np.where(np.abs(states) < 1e100, states, 1e100).ravel(), self._coefficients
        result = np.empty(len(states) * width)
        kernel(x, None, result, box(1, len(states)), *c)
        return result.reshape(len(states), width)
