"""Kernels with delays as operators on the points of a history: Σ K·ℓⱼ(delay)·hⱼ."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from continuation.history import History
from continuation.parallel import largest
from nftpetsc.codegen.lanes import WIDTH
from nftpetsc.geometry.pairs import PairedSurface
from nftpetsc.geometry.periodic import PeriodicSheet
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.systems.convolution_links import SampledKernel

_LONG_WAVES = 6


class PastKernel(Protocol):
    """It reads `depth` points along a last axis: the present, and with delays also the past."""

    depth: int

    def __call__(self, values: np.ndarray) -> np.ndarray: ...

    def weights_for(self, past: np.ndarray) -> np.ndarray:
        """Those of a plain convolution, if each node's points are `past` times its value."""

    def long_wave_factors(self) -> np.ndarray:
        """Waves × points: by how much they multiply this rank's share of some long waves."""


def past_kernel(
    geometry: Geometry, kernels: Sequence[SampledKernel], history: History | None
) -> PastKernel:
    """The sum of the `kernels`."""
    histories = [
        history if largest(geometry.comm, k.delays.max(initial=0)) else None for k in kernels
    ]
    if isinstance(geometry, PairedSurface) and history and any(histories):
        return _Piecewise(geometry, kernels, histories, history)
    stacks = (kernel.split(each) for kernel, each in zip(kernels, histories, strict=True))
    total, *others = sorted(stacks, key=lambda stack: -stack.shape[-1])
    for stack in others:
        total[..., : stack.shape[-1]] += stack
    return _Stacked(geometry, total)


class _Stacked:
    """With a kernel for each point."""

    def __init__(self, geometry: Geometry, stack: np.ndarray) -> None:
        self._geometry, self._stack, self.depth = geometry, stack, stack.shape[-1]
        self._convolve = geometry.convolution(stack)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return self._convolve(values)

    def weights_for(self, past: np.ndarray) -> np.ndarray:
        return self._stack @ past.real + 1j * (self._stack @ past.imag)

    def long_wave_factors(self) -> np.ndarray:
        if not isinstance(sheet := self._geometry, PeriodicSheet):
            return _uniform_factors(self, sheet)
        along_y = sheet.modes.forward(self._stack)[:_LONG_WAVES, sheet.modes.m[0] == 0]
        return along_y.reshape(-1, self.depth)


class _Piecewise:
    """On a surface, where a weight for each pair and point would fill the memory.

    The history is cut into twice as many pieces as it has points. On each a polynomial of degree 7
    meets it, within 1e-10 for all that it resolves, and a pair evaluates only that.
    """

    def __init__(
        self,
        surface: PairedSurface,
        kernels: Sequence[SampledKernel],
        histories: Sequence[History | None],
        history: History,
    ) -> None:
        self._surface, self.depth, pieces = surface, history.points + 1, 2 * history.points
        knots = np.polynomial.chebyshev.chebpts1(WIDTH)
        lags = (np.arange(pieces)[:, None] + (knots + 1) / 2) * history.length / pieces
        self._powers = np.linalg.inv(np.vander(knots, increasing=True)) @ history.weights(lags)
        """Pieces × powers × points. The variable runs from −1 to 1 along a piece."""
        self._present, self._delayed = np.zeros(surface.pairs.distances.shape), []
        for kernel, each in zip(kernels, histories, strict=True):
            if each is None:
                self._present += kernel.weights
                continue
            places = np.minimum(kernel.delays / history.length, 1) * pieces
            piece = np.minimum(places.astype(np.int32), pieces - 1)
            self._delayed.append((kernel.weights, piece, 2 * (places - piece) - 1))
        self._sums = [surface.pairs.polynomial_sum(*terms, pieces) for terms in self._delayed]
        self._now = None if all(histories) else surface.convolution(self._present)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        pairs = self._surface.pairs
        spread = pairs.at_partners(values) * pairs.areas[:, None]
        table = spread @ self._powers.reshape(-1, self.depth).T
        total = self._now(values[:, 0]) if self._now else 0.0
        return np.asarray(sum((add(table) for add in self._sums), total))

    def weights_for(self, past: np.ndarray) -> np.ndarray:
        total, powers = self._present * past[0] + 0j, (self._powers @ past).T
        for weights, piece, place in self._delayed:
            values = powers[-1][piece]
            for coefficients in powers[-2::-1]:
                values = values * place + coefficients[piece]
            total += weights * values
        return total

    def long_wave_factors(self) -> np.ndarray:
        return _uniform_factors(self, self._surface)


def _uniform_factors(kernel: PastKernel, geometry: Geometry) -> np.ndarray:
    """The uniform state stands for the long waves, where no transform gives more for nothing."""
    ones = np.ones((*geometry.shape[:-1], 1))
    return geometry.mean(np.stack([kernel(ones * unit) for unit in np.eye(kernel.depth)], -1))[None]
