"""Equations at many uniform states at once."""

import numpy as np

from nftpetsc.codegen.kernels import CoefficientValues, EquationKernel, Kernels
from nftpetsc.codegen.rows import box
from nftpetsc.equations.form import Parameters


class Nodes:
    """Many independent nodes, evaluated as one row of a sheet with no coupling."""

    def __init__(self, kernels: Kernels, values: Parameters) -> None:
        self._kernels = kernels
        self._coefficients = CoefficientValues(kernels.equations.coefficients(values), (1, -1))

    def rhs(self, states: np.ndarray) -> np.ndarray:
        return self._evaluate(self._kernels.rhs, states, states.shape[1])

    def outputs(self, states: np.ndarray) -> np.ndarray:
        equations = self._kernels.equations
        if equations.outputs == equations.fields:
            return states * equations.scales
        return self._evaluate(self._kernels.outputs, states, len(equations.outputs))

    def jacobians(self, states: np.ndarray, kappa: float = 0.0) -> np.ndarray:
        """∂f/∂x − κ·∂f/∂∇²x at each state."""
        local, diffusion = np.split(self.derivatives(states), 2, axis=2)
        return local - kappa * diffusion if kappa else local

    def derivatives(self, states: np.ndarray) -> np.ndarray:
        """[∂f/∂x, ∂f/∂∇²x] at each state."""
        kernel, fields = self._kernels.jacobian, states.shape[1]
        both, (rows, columns) = np.zeros((len(states), fields, 2 * fields)), kernel.places
        both[:, rows, columns] = self._evaluate(kernel, states, len(rows))
        return both

    def _evaluate(self, kernel: EquationKernel, states: np.ndarray, width: int) -> np.ndarray:
        # With weights of 0, the Laplacian would still pass on a neighbour's inf.
        x = np.where(np.abs(states) < 1e100, states, 1e100).ravel()
        result = np.empty((len(states), width))
        kernel.run(x, None, result, box(1, len(states)), *self._coefficients.packed(kernel))
        return result
