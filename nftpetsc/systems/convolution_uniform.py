"""The periodic sheet's fast path for uniform states of equations with convolutions."""

from collections.abc import Sequence

import numpy as np

from nftpetsc.equations.form import Equations, Named
from nftpetsc.geometry.periodic import PeriodicSheet
from nftpetsc.geometry.protocol import Mode, Operator
from nftpetsc.systems.convolution_linear import Linearisation, SampledKernel
from nftpetsc.systems.convolution_system import ConvolutionSystem


class UniformConvolutionSystem(ConvolutionSystem):
    """One node, on which a kernel acts as its integral over `whole`: the sheet, on this rank alone.

    Any map among the coefficients must be the same at all nodes.
    """

    def __init__(
        self, equations: Equations, whole: PeriodicSheet, values: dict[str, float], name: str | None
    ) -> None:
        super().__init__(equations, whole.one_node(), values, name)
        self.own(self.geometry)
        self.grid, self._kernel_geometry, self._shape = whole.grid, whole, (whole.fields,)

    def mode_matrix(self, mode: Mode, eigenvalue: complex) -> np.ndarray:
        """Δ(λ) in one Fourier mode."""
        factors = self._factors([link.kernel for link in self.linear.links], mode, eigenvalue)
        return np.diag(self.linear.uncoupled(eigenvalue) + 0j) - self.linear.matrix(factors)

    def transmit(
        self, rate: complex, sources: np.ndarray, modes: Sequence[Mode] = ()
    ) -> np.ndarray:
        """Row k is the amplitude of `modes[k]`."""
        assert self.setting is not None
        return sources * np.array([self._factors(self.setting.kernels, m, rate) for m in modes])

    def jacobians(self, states: np.ndarray) -> np.ndarray:
        """Of many states, with the fields along the last axis."""
        assert self.setting is not None
        local, links = self._derivatives(self.setting, states)
        zeros = np.zeros(states.shape[-1])
        linear = Linearisation(self.comm, zeros, zeros, zeros, local, list(links.values()))
        matrices = linear.matrix([link.kernel.weights.sum() for link in linear.links])
        return np.broadcast_to(matrices, (*states.shape, len(zeros)))

    def _factors(self, kernels: list[SampledKernel], mode: Mode, rate: complex) -> list[complex]:
        along_x, along_y = (
            np.exp(-2j * np.pi * waves * np.arange(size) / size)
            for waves, size in zip(mode, (self.grid.nx, self.grid.ny), strict=True)
        )
        return [along_y @ kernel.at(rate) @ along_x for kernel in kernels]

    def _coefficients(self, values: dict[str, float]) -> Named:
        coefficients = super()._coefficients(values).items()
        return {name: c.flat[0] if isinstance(c, np.ndarray) else c for name, c in coefficients}

    def _convolution(self, weights: np.ndarray) -> Operator:
        integral = weights.sum()
        return lambda values: integral * values
