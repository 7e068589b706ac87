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
        """∂f/∂x − κ·∂f/∂∇²x at each state, with the Laplacians of any expressions too."""
        if kappa and self._kernels.equations.derivatives:
            return self._matrices(self._kernels.mode_jacobian, states, 1, kappa)
        local, diffusion = np.split(self.derivatives(states), 2, axis=2)
        return local - kappa * diffusion if kappa else local

    def derivatives(self, states: np.ndarray) -> np.ndarray:
        """[∂f/∂x, ∂f/∂∇²x] at each state."""
        return self._matrices(self._kernels.jacobian, states, 2)

    def _matrices(
        self, kernel: EquationKernel, states: np.ndarray, parts: int, *further: float
    ) -> np.ndarray:
        (count, fields), (rows, columns) = states.shape, kernel.places
        matrices = np.zeros((count, fields, parts * fields))
        matrices[:, rows, columns] = self._evaluate(kernel, states, len(rows), *further)
        return matrices

    def _evaluate(
        self, kernel: EquationKernel, states: np.ndarray, width: int, *further: float
    ) -> np.ndarray:
        # With weights of 0, the Laplacian would still pass on a neighbour's inf.
        x = np.where(np.abs(states) < 1e100, states, 1e100).ravel()
        result = np.empty((len(states), width))
        kernel.run(
            x, None, result, box(1, len(states)), *self._coefficients.packed(kernel, *further)
        )
        return result
