"""How much of a stimulus's noise falls into each mode, as volume conduction lets it through.

Let the eigenfunction e and the areas a have means of 1 in |e|² and a, over N nodes. Noise of unit
variance that is added s times at a node gives the amplitude of e the variance Σ a·|e|²·s² / N², or
|Σ a·e·s|² / N² if it is coherent.
"""

from collections.abc import Sequence

import numpy as np

from nftpetsc.geometry.axis import Axis
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.geometry.surface import Surface
from nftpetsc.results.power import conduction_filter
from nftpetsc.robinson.scheme import share_of
from nftpetsc.robinson.stimuli import White

_FAINT = 1e-13
"""A surface's modes are computed only while the filter passes more than this."""


def in_modes(
    geometry: Geometry, grid: Grid, stimuli: Sequence[White], k0: float
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct κ, and each stimulus's filtered variances there. One rank has all nodes."""
    if isinstance(geometry, Surface):
        return _on_surface(geometry, stimuli, k0)
    kappa, (x, y) = geometry.modes.classes().kappa, grid.axes
    m, n = np.meshgrid(np.arange(grid.nx), np.arange(grid.ny))
    members, rows = np.searchsorted(kappa * (1 + 1e-12), grid.kappa(m, n)).ravel(), []
    for stimulus in stimuli:
        share, is_coherent = share_of(stimulus, np.arange(grid.nodes)), stimulus.is_coherent
        sums = share.reshape(m.shape) ** (1 if is_coherent else 2)
        sums = _along(y, _along(x, sums, is_coherent).T, is_coherent).T
        variances = np.abs(sums) ** 2 if is_coherent else sums
        rows.append(np.bincount(members, (conduction_filter(grid, k0) * variances).ravel()))
    return kappa, np.array(rows) / grid.nodes**2


def _along(axis: Axis, rows: np.ndarray, is_coherent: bool) -> np.ndarray:
    """Σ row·e for each wave e of the axis, or Σ row·|e|² unless `is_coherent`."""
    if not axis.has_edges:
        return np.fft.fft(rows) if is_coherent else rows.sum(axis=1)[:, None] * np.ones(axis.count)
    waves = np.array([axis.standing_wave(m, np.arange(axis.count)) for m in axis.waves]).T
    waves /= np.sqrt(np.mean(waves**2, axis=0))
    return rows @ (waves if is_coherent else waves**2)


def _on_surface(
    surface: Surface, stimuli: Sequence[White], k0: float
) -> tuple[np.ndarray, np.ndarray]:
    modes, count, highest = surface.modes, surface.nodes, -np.log(_FAINT) * k0 * k0
    if not any(stimulus.node or not stimulus.is_coherent for stimulus in stimuli):
        count = 1
    elif highest < modes.largest_kappa:
        count = modes.spectrum.count_below(max(highest, modes.least_kappa))
    shares = np.array([share_of(s, surface.node_numbers()) for s in stimuli])
    is_coherent, is_even = np.array([s.is_coherent for s in stimuli]), np.all(shares == 1)
    kappa, variances = np.empty(count), np.empty((len(stimuli), count))
    for k in range(count):
        kappa[k] = modes.kappa_of((k, 0))
        if is_even:
            variances[:, k] = np.where(is_coherent, k == 0, 1 / surface.nodes)
            continue
        wave = modes.standing_wave((k, 0), 1.0)
        wave /= np.sqrt(surface.mean(wave**2))
        projected, summed = surface.mean((shares * wave).T), surface.mean((shares * wave).T ** 2)
        variances[:, k] = np.where(is_coherent, projected**2, summed / surface.nodes)
    distinct, members = np.unique(kappa, return_inverse=True)
    filtered = variances * np.exp(-((np.sqrt(kappa) / k0) ** 2))
    return distinct, np.array([np.bincount(members, row) for row in filtered])
