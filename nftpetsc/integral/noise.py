"""The noise that is added to a potential at each step."""

from typing import TYPE_CHECKING

import numpy as np

from nftpetsc.geometry.padded import PaddedFFT
from nftpetsc.geometry.random import NormalRows
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.inputs.cutoff import require_room_for_pairs

if TYPE_CHECKING:
    from nftpetsc.geometry.pairs import PairedSurface

_REACH = 3
"""Noise lengths. Beyond them lies 2e-8 of the variance."""


class SheetNoise:
    """Standard normal numbers that depend on the key, the step and the node alone.

    With a `length` ℓ they are filtered to the correlation exp(−d²/(2ℓ²)), summed over the sheet's
    periodic images. Between edges they are cut from a sheet twice as long.
    """

    def __init__(self, sheet: Sheet, length: float, *key: int) -> None:
        numbers, count, self._filter = sheet.node_numbers(), sheet.nodes, None
        if length:
            self._fft = fft = PaddedFFT(sheet, is_padded=True)
            numbers, count = fft.j * fft.nx + fft.i, fft.nx * fft.ny
            along_x, along_y = (_spectrum(a.period, a.spacing / length) for a in sheet.grid.axes)
            mine = along_x[fft.columns]
            self._filter = np.sqrt(np.outer(along_y, np.pad(mine, (0, fft.width - len(mine)))))
            self._modes = np.zeros(self._filter.shape, complex)
        self._rows = NormalRows(numbers, count, *key)
        self._table = np.empty((1, self._rows.width))
        self._numbers = self._table[0, : numbers.size].reshape(numbers.shape)
        self._at_nodes = self._numbers[: sheet.shape[0], : sheet.shape[1]]

    def draw(self, step: int) -> np.ndarray:
        self._rows.fill(step, self._table)
        if self._filter is not None:
            self._fft.forward_kernel(self._numbers, self._modes)
            self._modes *= self._filter
            for band, values in self._fft.backward(self._modes):
                self._at_nodes[band] = values
        return self._at_nodes


class SurfaceNoise:
    """White noise, whose variance is the mean area over the node's own.

    With a `length` ℓ it is smoothed by exp(−d²/ℓ²) and scaled to the variance 1. Where the surface
    is flat over that length, the correlation is then exp(−d²/(2ℓ²)).
    """

    def __init__(self, surface: "PairedSurface", length: float, *key: int) -> None:
        from nftpetsc.geometry.pairs import Pairs

        assert surface.areas is not None
        self._rows = NormalRows(surface.node_numbers(), len(surface.mesh.vertices), *key)
        self._white, self._smooth = 1 / np.sqrt(surface.areas), None
        if reach := _REACH * length:
            pairs = surface.pairs
            if pairs.cutoff < reach:
                require_room_for_pairs(surface.mesh, reach, 80, surface.comm, "noise length")
                pairs = Pairs(surface.mesh, surface.node_numbers(), reach, surface.comm)
            weights = np.exp(-((pairs.distances / length) ** 2)) * (pairs.distances <= reach)
            self._smooth = pairs.convolution(weights)
            self._sizes = np.sqrt(pairs.convolution(weights**2)(np.ones(surface.local_nodes)))

    def draw(self, step: int) -> np.ndarray:
        white = self._white * self._rows.row(step)
        return self._smooth(white) / self._sizes if self._smooth else white


def _spectrum(count: int, spacing: float) -> np.ndarray:
    """Of a Gaussian correlation on a ring of nodes `spacing` lengths apart, with mean 1."""
    if spacing > 10:
        return np.ones(count)
    frequencies = np.fft.fftfreq(count)[:, None] + np.arange(-20, 21)
    with np.errstate(over="ignore"):
        power = np.exp(-0.5 * (2 * np.pi * frequencies / spacing) ** 2).sum(axis=1)
    return power / power.mean()
