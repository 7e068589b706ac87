"""The noise that is added to a potential at each step."""

import numpy as np

from nftpetsc.geometry.random import NormalRows
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.geometry.slab_fft import SlabFFT


class FieldNoise:
    """Standard normal numbers that depend on the key, the step and the node alone.

    With a `length` ℓ they are filtered to the correlation exp(−d²/(2ℓ²)), summed over the sheet's
    periodic images.
    """

    def __init__(self, sheet: Sheet, fft: SlabFFT, length: float, *key: int) -> None:
        grid, (rows, columns, _) = sheet.grid, sheet.shape
        self._rows, self._fft = NormalRows(sheet.node_numbers(), grid.nodes, *key), fft
        self._table = np.empty((1, self._rows.width))
        self._numbers = self._table[0, : rows * columns].reshape(rows, columns)
        self._filter = None
        if length:
            along_x, along_y = (
                _spectrum(n, side / n / length)
                for n, side in ((grid.nx, grid.lx), (grid.ny, grid.ly))
            )
            mine = along_x[fft.columns]
            self._filter = np.sqrt(np.outer(along_y, np.pad(mine, (0, fft.width - len(mine)))))
            self._modes = np.zeros(self._filter.shape, complex)

    def draw(self, step: int) -> np.ndarray:
        self._rows.fill(step, self._table)
        if self._filter is not None:
            self._fft.forward(self._numbers.__getitem__, self._modes)
            self._modes *= self._filter
            for band, values in self._fft.backward(self._modes):
                self._numbers[band] = values
        return self._numbers


def _spectrum(count: int, spacing: float) -> np.ndarray:
    """Of a Gaussian correlation on a ring of nodes `spacing` lengths apart, with mean 1."""
    if spacing > 10:
        return np.ones(count)
    frequencies = np.fft.fftfreq(count)[:, None] + np.arange(-20, 21)
    with np.errstate(over="ignore"):
        power = np.exp(-0.5 * (2 * np.pi * frequencies / spacing) ** 2).sum(axis=1)
    return power / power.mean()
