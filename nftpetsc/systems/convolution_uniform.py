"""The periodic sheet's fast path for uniform states of equations with convolutions."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from nftpetsc.equations.form import Equations, Named, Parameters
from nftpetsc.geometry.periodic import PeriodicSheet
from nftpetsc.geometry.protocol import Mode, Operator
from nftpetsc.systems.convolution_links import SampledKernel
from nftpetsc.systems.convolution_local import Stencils, local_solver
from nftpetsc.systems.convolution_system import LEAST_PIVOT, ConvolutionSystem


class UniformConvolutionSystem(ConvolutionSystem):
    """One node, on which a kernel acts as its integral over `whole`: the sheet, on this rank alone.

    Any map among the coefficients must be the same at all nodes.
    """

    def __init__(
        self, equations: Equations, whole: PeriodicSheet, values: Parameters, name: str | None
    ) -> None:
        super().__init__(equations, whole.one_node(), values, name)
        self.own(self.geometry)
        self.grid, self._kernel_geometry, self._shape = whole.grid, whole, (whole.fields,)
        self.whole, self._stencils = whole, self.own(Stencils(whole))

    def mode_matrix(self, mode: Mode, eigenvalue: complex) -> np.ndarray:
        """Δ(λ) in one Fourier mode."""
        linear, kappa = self.linear, self.grid.kappa(*mode)
        factors = self._factors([link.kernel for link in linear.links], mode, eigenvalue)
        uncoupled = np.diag(linear.uncoupled(eigenvalue) + 0j)
        return uncoupled + kappa * linear.diffusion_matrix() - linear.matrix(factors)

    def transmit(
        self, rate: complex, sources: np.ndarray, modes: Sequence[Mode] = ()
    ) -> np.ndarray:
        """Row k is the amplitude of `modes[k]`."""
        assert self.setting is not None
        kernels = self.setting.operators.kernels
        return sources * np.array([self._factors(kernels, mode, rate) for mode in modes])

    def mode_factors(self, rate: complex, modes: np.ndarray) -> np.ndarray:
        """What `transmit` multiplies by, as modes × inputs, for many modes at once."""
        assert self.setting is not None
        transforms = np.fft.fft2([kernel.at(rate) for kernel in self.setting.operators.kernels])
        return transforms[:, modes[:, 1], modes[:, 0]].T

    def jacobians(self, states: np.ndarray) -> np.ndarray:
        """Of many states, with the fields along the last axis."""
        assert self.setting is not None
        supply = partial(self.steady_input, self.setting.operators)
        matrices = self.slopes(states).matrices(lambda key: supply(key, np.ones(())))
        return np.broadcast_to(matrices, (*states.shape, states.shape[-1]))

    def _factors(self, kernels: list[SampledKernel], mode: Mode, rate: complex) -> list[complex]:
        along_x, along_y = (
            np.exp(-2j * np.pi * waves * np.arange(size) / size)
            for waves, size in zip(mode, (self.grid.nx, self.grid.ny), strict=True)
        )
        return [along_y @ kernel.at(rate) @ along_x for kernel in kernels]

    def _coefficients(self, values: Parameters) -> Named:
        coefficients = super()._coefficients(values).items()
        return {name: c.flat[0] if isinstance(c, np.ndarray) else c for name, c in coefficients}

    def _derivative(self, operator: str, source: np.ndarray) -> np.ndarray:
        return 0 * source

    def _solver(self, eigenvalue: complex) -> Operator:
        return local_solver(replace(self._linear[0], diffusion={}), eigenvalue, LEAST_PIVOT)

    def _convolution(self, weights: np.ndarray) -> Operator:
        integral = weights.sum()
        return lambda values: integral * values
