"""A power spectrum in the one normalisation that estimates and predictions share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nftpetsc.geometry.grid import Grid
from nftpetsc.inputs.time_units import frequency_unit

SCALP_K0 = 10.0
"""In 1/m: the cutoff of volume conduction through fluid, skull and scalp."""
HIGHEST_HERTZ, USUAL_POINTS = 60.0, 480
"""Of a linear spectrum of brain rhythms."""


@dataclass(frozen=True)
class Frequencies:
    """Those of a linear spectrum: the `given` ones, or so many `points` up to the `highest`."""

    given: np.ndarray | None
    highest: float | None
    points: int

    def listed(self, usual_highest: float) -> np.ndarray:
        if self.given is not None:
            return self.given
        return (self.highest or usual_highest) / self.points * np.arange(1, self.points + 1)


@dataclass(frozen=True, kw_only=True)
class PowerSpectrum:
    """The `power` of a `field` at each `frequency`.

    P(f) = Σₖ F(k)·Sₖ(f), where Sₖ is the one-sided density of mode k's amplitude, in unit²/Hz,
    and F(k) = exp(−k²/k0²). With k0 = inf, P is the mean density at a node, and its integral
    over f is the variance. An estimate's bin at exactly half the rate of the frames has no mirror
    image, and so holds half the density.
    """

    field: str
    unit: str
    frequency: np.ndarray
    power: np.ndarray
    error: np.ndarray
    """The standard error of an estimate; zeros for a prediction."""
    k0: float
    length_unit: str
    sensors: tuple[int, ...] = ()
    """If there are any, P is the mean density of their signals."""
    time_unit: str = "s"
    """Frequencies are in its inverse, which takes the place of Hz."""

    @property
    def filtering(self) -> str:
        if len(self.sensors) == 1:
            return f"density at sensor {self.sensors[0]}"
        if self.sensors:
            return f"mean density at {len(self.sensors)} sensors"
        if self.k0 == np.inf:
            return "mean density at a node"
        unit = f"/{self.length_unit}" if self.length_unit else ""
        return f"with volume conduction, k0 = {self.k0:g}{unit}"


def conduction_filter(grid: Grid, k0: float) -> np.ndarray:
    """F for each mode, in the order of an FFT along a periodic axis, and rising between edges."""
    kx, ky = (
        (np.array(axis.waves) if axis.has_edges else 2 * np.fft.fftfreq(axis.count, 1 / axis.count))
        * (np.pi / (axis.length or 1))
        for axis in grid.axes
    )
    return np.exp(-((np.hypot(kx, ky[:, None]) / k0) ** 2))


def density_unit(unit: str, time_unit: str) -> str:
    squared = f"{unit if unit.isalpha() else f'({unit})'}²" if unit else ""
    if (per := frequency_unit(time_unit)).isalpha():
        return f"{squared or 1}/{per}"
    return "·".join(filter(None, (squared, time_unit)))


def usual_field(names: Sequence[str]) -> str:
    """A network's EEG is the field of a propagator, if one is among the names."""
    return next((name for name in names if name.endswith(".phi")), names[0])
