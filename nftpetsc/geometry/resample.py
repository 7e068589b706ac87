"""Takes a stored state to this rank's part of another grid, by interpolation."""

from typing import Any

import numpy as np
import scipy.fft

from nftpetsc.geometry.axis import Axis
from nftpetsc.geometry.grid import Grid

_SLAB = 1 << 20
"""Numbers read at a time."""


def resampled(stored: Any, grid: Grid, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """A dataset, rows × columns × fields, at rows j and columns i. Waves that do not fit go."""
    ny, nx, fields = stored.shape
    along_x, along_y = _weights(i, grid.axes[0], nx), _weights(j, grid.axes[1], ny)
    # Interpolating the differences from one node keeps a uniform state exactly uniform.
    corner = np.array(stored[0, 0], float)
    part, rows = np.zeros((len(j), len(i), fields)), max(_SLAB // (nx * fields), 1)
    for first in range(0, ny, rows):
        slab = slice(first, first + rows)
        part += np.tensordot(along_y[:, slab], along_x @ (stored[slab] - corner), 1)
    return part + corner


def _weights(indices: np.ndarray, axis: Axis, old: int) -> np.ndarray:
    """For each of `indices` on the new `axis`, the weights of `old` nodes along it."""
    new = axis.count
    if axis.kind == "periodic":
        waves = np.arange(min(new, old) // 2 + 1)
        return np.fft.irfft(np.exp(-2j * np.pi * np.outer(indices, waves) / new), old, axis=1)
    places = (indices + 0.5) / new
    if axis.is_fixed:
        return _cubic_weights(places * old - 0.5, old)
    cosines = np.cos(np.pi * np.outer(places, np.arange(min(new, old))))
    return scipy.fft.dct(cosines, 3, old, axis=1) / old


def _cubic_weights(places: np.ndarray, count: int) -> np.ndarray:
    """Lagrange's, through the four nearest nodes. A series would ring at a fixed edge, since the
    fields have neither the value 0 nor the slope 0 there."""
    width, weights = min(count, 4), np.zeros((len(places), count))
    first = (np.floor(places).astype(int) - 1).clip(0, count - width)
    for k in range(width):
        factors = [(places - first - other) / (k - other) for other in range(width) if other != k]
        weights[np.arange(len(places)), first + k] = np.prod(factors, axis=0)
    return weights
