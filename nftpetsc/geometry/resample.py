"""Takes a stored state to this rank's part of another grid, by Fourier interpolation."""

from typing import Any

import numpy as np

from nftpetsc.geometry.grid import Grid

_SLAB = 1 << 20
"""Numbers read at a time."""


def resampled(stored: Any, grid: Grid, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """A dataset, rows × columns × fields, at rows j and columns i. Waves that do not fit go."""
    ny, nx, fields = stored.shape
    along_x, along_y = _weights(i, grid.nx, nx), _weights(j, grid.ny, ny)
    # Interpolating the differences from one node keeps a uniform state exactly uniform.
    corner = np.array(stored[0, 0], float)
    part, rows = np.zeros((len(j), len(i), fields)), max(_SLAB // (nx * fields), 1)
    for first in range(0, ny, rows):
        slab = slice(first, first + rows)
        part += np.tensordot(along_y[:, slab], along_x @ (stored[slab] - corner), 1)
    return part + corner


def _weights(indices: np.ndarray, new: int, old: int) -> np.ndarray:
    """For each of `indices` on a side of `new` nodes, the weights of `old` nodes."""
    waves = np.arange(min(new, old) // 2 + 1)
    at_nodes = np.exp(-2j * np.pi * np.outer(indices, waves) / new)
    return np.fft.irfft(at_nodes, old, axis=1)
