"""Volume conduction as a filter on a recording's frames: F = exp(−k²/k0²) for each mode."""

from collections.abc import Callable

import numpy as np

from continuation.errors import InputError
from nftpetsc.geometry.domain import Domain
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.mesh import Mesh
from nftpetsc.results.power import conduction_filter

Filter = Callable[[np.ndarray], np.ndarray]
"""Takes frames to frames × modes: √F times the amplitude of each mode whose mean square is 1."""
FAINT = 1e-13
"""Modes of which the filter passes less than this are left out."""
_MOST_MODES = 2000


def mode_filter(domain: Domain, k0: float) -> Filter:
    return _on_surface(domain, k0) if isinstance(domain, Mesh) else _on_sheet(domain, k0)


def _on_sheet(grid: Grid, k0: float) -> Filter:
    import scipy.fft  # the exports need none of it

    weights = conduction_filter(grid, k0)
    kept = weights > FAINT

    def filtered(frames: np.ndarray) -> np.ndarray:
        for place, axis in zip((2, 1), grid.axes, strict=True):
            standing = scipy.fft.dst if axis.is_fixed else scipy.fft.dct
            transform = standing if axis.has_edges else scipy.fft.fft
            frames = transform(frames, axis=place, norm="ortho")
        # Hartley's transform keeps the power of a mode and its mirror image, in real numbers.
        modes = frames[:, kept]
        return (modes.real - modes.imag) * np.sqrt(weights[kept] / grid.nodes)

    return filtered


def _on_surface(mesh: Mesh, k0: float) -> Filter:
    """Here k² is the Laplacian's κ."""
    from nftpetsc.geometry.surface_laplacian import kappa_bound
    from nftpetsc.geometry.surface_spectrum import LaplacianSpectrum

    spectrum = LaplacianSpectrum(mesh, bound := kappa_bound(mesh))
    count = spectrum.count_below(min(-np.log(FAINT) * k0**2, bound))
    if count > _MOST_MODES:
        raise InputError(
            f"this k0 lets {count:,} modes of the surface through, and at most {_MOST_MODES:,} "
            "are computed. Give a smaller one, or inf for no filter."
        )
    shares = mesh.vertex_areas[mesh.used] / mesh.vertex_areas.sum()
    modes = np.array([spectrum.eigenfunction(k) for k in range(max(count, spectrum.pieces))])
    weights = np.exp(-spectrum.kappa[[spectrum.class_of(k)[0] for k in range(len(modes))]] / k0**2)
    rows = modes * shares * np.sqrt(weights / (modes**2 @ shares))[:, None]
    return lambda frames: frames[:, mesh.used] @ rows.T
