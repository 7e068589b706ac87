"""The periodic sheet's fast path for uniform states of equations with convolutions."""

import numpy as np

from nftpetsc.equations.form import Equations, Named
from nftpetsc.geometry.periodic import PeriodicSheet
from nftpetsc.geometry.protocol import Mode, Operator
from nftpetsc.systems.convolution_linear import Linearisation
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
        along_x, along_y = (
            np.exp(-2j * np.pi * waves * np.arange(size) / size)
            for waves, size in zip(mode, (self.grid.nx, self.grid.ny), strict=True)
        )
        factors = [along_y @ link.kernel.at(eigenvalue) @ along_x for link in self.linear.links]
        return np.diag(self.linear.uncoupled(eigenvalue) + 0j) - self.linear.matrix(factors)

    def jacobians(self, states: np.ndarray) -> np.ndarray:
        """Of many states, with the fields along the last axis."""
        assert self._setting is not None
        local, links = self._derivatives(self._setting, states)
        zeros = np.zeros(states.shape[-1])
        linear = Linearisation(self.comm, zeros, zeros, zeros, local, list(links.values()))
        matrices = linear.matrix([link.kernel.weights.sum() for link in linear.links])
        return np.broadcast_to(matrices, (*states.shape, len(zeros)))

    def _coefficients(self, values: dict[str, float]) -> Named:
        coefficients = super()._coefficients(values).items()
        return {name: c.flat[0] if isinstance(c, np.ndarray) else c for name, c in coefficients}

    def _convolution(self, weights: np.ndarray) -> Operator:
        integral = weights.sum()
        return lambda values: integral * values
