"""The symmetries of the sheet: translations, and the subspaces that patterns live in."""

import numpy as np

from continuation.parallel import largest, principal_axes
from continuation.shells import Vec
from nftpetsc.geometry.fft import SheetFFT
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.sheet import Sheet

Wave = tuple[int, int]


def derivatives(sheet: Sheet, fft: SheetFFT, state: np.ndarray) -> np.ndarray:
    """∂/∂X and ∂/∂Y of the Fourier interpolant, where X and Y run from 0 to 2π."""
    modes = fft.forward(state)
    factors = (
        np.where(2 * k == size, 0, 1j * k)
        for k, size in ((fft.m, sheet.grid.nx), (fft.n, sheet.grid.ny))
    )
    return np.array([fft.backward(modes * factor[..., None]).ravel() for factor in factors])


def translations(sheet: Sheet, fft: SheetFFT, state: np.ndarray, count: int) -> np.ndarray:
    """Orthonormal rows along which a pattern slides: `count` is 1 for rolls and 2 for squares."""
    if not count:
        return np.empty((0, len(state)))
    slopes = derivatives(sheet, fft, state)
    squares, axes = principal_axes(sheet.comm, slopes)
    keep = (squares > 1e-20 * sheet.grid.nodes * sheet.fields) & (np.arange(2) >= 2 - count)
    return (axes[:, keep] / np.sqrt(squares[keep])).T @ slopes


def dominant_kappa(sheet: Sheet, fft: SheetFFT, vector: np.ndarray) -> float:
    """κ of the strongest Fourier mode of a complex vector."""
    power = sum(
        np.sum(np.abs(fft.forward(part)) ** 2, axis=2) for part in (vector.real, vector.imag)
    )
    is_strongest = power == largest(sheet.comm, np.max(power, initial=0.0))
    return float(largest(sheet.comm, fft.kappa[is_strongest].max(initial=0.0)))


def pattern_waves(grid: Grid, mode: Wave, pattern: str) -> list[Wave] | None:
    """The waves whose cosines add up to `rolls` or `squares`, if the mode has such a pattern."""
    m, n = mode
    if pattern == "rolls":
        return [mode]
    if 2 * m % grid.nx and 2 * n % grid.ny:
        return [(m, n), (m, -n)]
    return [(m, n), (n, m)] if grid.is_square and m != n else None


def phase(sheet: Sheet, wave: Wave) -> np.ndarray:
    """2π(m·x/lx + n·y/ly) at this rank's nodes."""
    i, j = sheet.indices()
    grid = sheet.grid
    return 2 * np.pi * (wave[0] * i % grid.nx / grid.nx + wave[1] * j % grid.ny / grid.ny)


class EvenLattice:
    """States that are even about the origin and hold only integer combinations of `waves`.

    Any pointwise equation preserves them. Translations are odd, so they leave the subspace,
    and the Jacobian within it is regular.
    """

    def __init__(self, sheet: Sheet, fft: SheetFFT, waves: list[Wave]) -> None:
        self._fft = fft
        self._mask = on_lattice(sheet.grid, fft, waves)[..., None]

    def project(self, vector: Vec) -> None:
        modes = self._fft.forward(vector.array_r).real * self._mask
        vector.array_w[:] = self._fft.backward(modes.astype(complex)).ravel()


def on_lattice(grid: Grid, fft: SheetFFT, waves: list[Wave]) -> np.ndarray:
    """Which of this rank's modes are integer combinations of `waves`, aliases included."""
    # Euclid's algorithm brings the generators to the form (a, b), (0, c).
    a, b, c = grid.nx, 0, grid.ny
    for m, n in waves:
        while m:
            quotient = a // m
            (a, b), (m, n) = (m, n), (a - quotient * m, b - quotient * n)
        c = int(np.gcd(c, n))
    return (fft.m % a == 0) & ((fft.n - fft.m // a * b) % c == 0)
