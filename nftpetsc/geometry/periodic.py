"""The periodic sheet as a geometry."""

import numpy as np

from nftpetsc.geometry.protocol import Operator
from nftpetsc.geometry.rectangle import Rectangle


class PeriodicSheet(Rectangle):
    """A rectangle whose opposite sides are joined, so that its modes turn a convolution into a
    product."""

    def offsets(self) -> tuple[np.ndarray, ...]:
        """Node (i, j) stands for the offset (i, j), wrapped round: the order of the FFT."""
        grid, (i, j) = self.grid, np.broadcast_arrays(*self.indices())
        return tuple(
            ((index + count // 2) % count - count // 2) * side / count
            for index, count, side in ((i, grid.nx, grid.lx), (j, grid.ny, grid.ly))
        )

    def convolution(self, weights: np.ndarray) -> Operator:
        fft, is_complex = self.modes, np.iscomplexobj(weights)
        forward = fft.both_signs if is_complex else fft.forward
        backward = fft.from_both_signs if is_complex else fft.backward
        transform = forward(weights)

        def convolve(values: np.ndarray) -> np.ndarray:
            modes = np.einsum("...j,...j->...", transform, forward(values))
            return backward(modes[..., None])[..., 0]

        return convolve
