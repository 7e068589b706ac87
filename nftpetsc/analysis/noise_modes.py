"""How much of a noise falls into each mode, as volume conduction lets it through.

Let the eigenfunction e and the areas a have means of 1 in |e|² and a, over N nodes. Noise of unit
variance that is added s times at a node gives the amplitude of e the variance Σ a·|e|²·s² / N², or
|Σ a·e·s|² / N² if it is coherent.
"""

import numpy as np

from continuation.errors import SolverError
from nftpetsc.geometry.axis import Axis
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.protocol import Geometry, ModeClasses
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.geometry.surface import Surface
from nftpetsc.results.conduction import FAINT
from nftpetsc.results.power import conduction_filter


def require_stable(unstable: int) -> None:
    if unstable:
        raise SolverError(
            f"the steady state has {unstable} unstable directions, so it has no linear spectrum",
            "Estimate one from a simulation, or choose another state with --equilibrium.",
        )


def in_modes(
    geometry: Geometry, shares: np.ndarray, is_coherent: np.ndarray, k0: float
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct κ, and each noise's filtered variances there. One rank has all nodes.

    `shares` holds s, as noises × nodes.
    """
    if isinstance(geometry, Surface):
        return _on_surface(geometry, shares, is_coherent, k0)
    assert isinstance(geometry, Sheet)
    grid, kappa, rows = geometry.grid, geometry.modes.classes().kappa, []
    (x, y), (m, n) = grid.axes, _waves(grid)
    members = np.searchsorted(kappa * (1 + 1e-12), grid.kappa(m, n))
    for share, is_one in zip(shares, is_coherent, strict=True):
        sums = share.reshape(grid.ny, grid.nx) ** (1 if is_one else 2)
        sums = _along(y, _along(x, sums, is_one).T, is_one).T
        variances = np.abs(sums) ** 2 if is_one else sums
        rows.append(np.bincount(members, (conduction_filter(grid, k0) * variances).ravel()))
    weights = np.array(rows) / grid.nodes**2
    is_kept = (weights >= FAINT * weights.max(axis=1, keepdims=True)).any(axis=0)
    return kappa[is_kept], weights[:, is_kept]


def even_noise_in_modes(
    geometry: Geometry, k0: float, only_kappa_counts: bool
) -> tuple[ModeClasses, np.ndarray]:
    """Modes that respond alike, and their filtered variances under independent noise at all nodes.

    Where `only_kappa_counts` and there is no gradient, the classes name no mode.
    """
    if only_kappa_counts and not geometry.modes.is_directed:
        kappa, (weights,) = in_modes(geometry, np.ones((1, geometry.nodes)), np.zeros(1, bool), k0)
        return ModeClasses(kappa, np.zeros((len(kappa), 2), int), np.ones(len(kappa), int)), weights
    assert isinstance(geometry, Sheet)
    grid, passed = geometry.grid, conduction_filter(geometry.grid, k0).ravel()
    waves = np.column_stack(_waves(grid))[passed >= FAINT * passed.max()]
    waves = waves if geometry.modes.is_directed else np.abs(waves)
    waves, members, sizes = np.unique(waves, axis=0, return_inverse=True, return_counts=True)
    weights = np.bincount(members.ravel(), passed[passed >= FAINT * passed.max()]) / grid.nodes
    slopes = geometry.modes.slopes_of(tuple(waves.T))
    return ModeClasses(grid.kappa(*waves.T), waves, sizes, slopes), weights


def _waves(grid: Grid) -> list[np.ndarray]:
    """m and n of each mode, in the order of the filter."""
    return [each.ravel() for each in np.meshgrid(*(axis.signed_waves for axis in grid.axes))]


def _along(axis: Axis, rows: np.ndarray, is_coherent: bool) -> np.ndarray:
    """Σ row·e for each wave e of the axis, or Σ row·|e|² unless `is_coherent`."""
    if not axis.has_edges:
        return np.fft.fft(rows) if is_coherent else rows.sum(axis=1)[:, None] * np.ones(axis.count)
    waves = np.array([axis.standing_wave(m, np.arange(axis.count)) for m in axis.waves]).T
    waves /= np.sqrt(np.mean(waves**2, axis=0))
    return rows @ (waves if is_coherent else waves**2)


def _on_surface(
    surface: Surface, shares: np.ndarray, is_coherent: np.ndarray, k0: float
) -> tuple[np.ndarray, np.ndarray]:
    modes, count, highest = surface.modes, surface.nodes, -np.log(FAINT) * k0 * k0
    is_even = np.all(shares == 1)
    if is_even and is_coherent.all():
        count = 1
    elif highest < modes.largest_kappa:
        count = modes.spectrum.count_below(max(highest, modes.least_kappa))
    kappa, variances = np.empty(count), np.empty((len(shares), count))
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
