"""Fourier modes, grouped by their eigenvalue −κ of the Laplacian."""

import numpy as np

from nftpetsc.geometry import protocol
from nftpetsc.geometry.grid import Grid

_SAME_KAPPA = 1e-14


class ModeClasses(protocol.ModeClasses):
    """A class holds (±m, ±n), their mirror images on a square sheet, and any mode whose κ is the
    same by accident. The one with the largest m names it."""

    @classmethod
    def of(cls, grid: Grid, reach: int | None = None) -> "ModeClasses":
        """`reach` leaves out the modes with a larger wave number along either side."""
        m, n = (
            side.ravel()
            for side in np.meshgrid(
                *(np.arange(min(size // 2, reach or size) + 1) for size in (grid.nx, grid.ny))
            )
        )
        signs = np.where(2 * m % grid.nx, 2, 1) * np.where(2 * n % grid.ny, 2, 1)
        kappa = grid.kappa(m, n)
        order = np.argsort(kappa)
        is_new = np.diff(kappa[order], prepend=-1.0) > _SAME_KAPPA * kappa[order]
        starts = np.flatnonzero(is_new)
        order = order[np.lexsort((-m[order], np.cumsum(is_new)))]
        first = order[starts]
        return cls(
            kappa[first], np.column_stack([m, n])[first], np.add.reduceat(signs[order], starts)
        )
