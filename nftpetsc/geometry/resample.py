"""Takes a stored state to this rank's part of another grid, by Fourier interpolation."""

from typing import Any

import numpy as np

from nftpetsc.geometry.sheet import Sheet

_SLAB = 1 << 20
"""Numbers read at a time."""


def resampled_part(stored: Any, sheet: Sheet) -> np.ndarray:
    """`stored` is a dataset, rows × columns × fields. Waves that do not fit are dropped."""
    ny, nx, fields = stored.shape
    if (ny, nx) == (sheet.grid.ny, sheet.grid.nx):
        return np.array(stored[sheet.box], float)
    i, j = (index.ravel() for index in sheet.indices())
    along_x, along_y = _weights(i, sheet.grid.nx, nx), _weights(j, sheet.grid.ny, ny)
    # Interpolating the differences from one node keeps a uniform state exactly uniform.
    corner = np.array(stored[0, 0], float)
    part, rows = np.zeros((*sheet.shape[:2], fields)), max(_SLAB // (nx * fields), 1)
    for first in range(0, ny, rows):
        slab = slice(first, first + rows)
        part += np.tensordot(along_y[:, slab], along_x @ (stored[slab] - corner), 1)
    return part + corner


def _weights(indices: np.ndarray, new: int, old: int) -> np.ndarray:
    """For each of `indices` on a side of `new` nodes, the weights of `old` nodes."""
    waves = np.arange(min(new, old) // 2 + 1)
    at_nodes = np.exp(-2j * np.pi * np.outer(indices, waves) / new)
    return np.fft.irfft(at_nodes, old, axis=1)
