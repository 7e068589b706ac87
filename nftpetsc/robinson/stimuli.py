"""Stimuli give the firing rate of a population that has no inputs."""

import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from continuation.errors import InputError
from nftpetsc.codegen.trace import logistic
from nftpetsc.robinson.kind import Surroundings
from nftpetsc.robinson.parameters import parameter
from nftpetsc.robinson.stimulus import Stimulus
from nftpetsc.robinson.waveform import Waveform

__all__ = [
    "PAS",
    "Burst",
    "Const",
    "PulseRect",
    "PulseSigmoid",
    "PulseSine",
    "Sine",
    "Stimulus",
    "Waveform",
    "White",
    "WhiteCoherent",
]

_MOST_JUMPS = 1 << 22


class Const(Stimulus):
    """A constant rate, `mean`."""

    mean: float = parameter("Mean", "1/s")

    def mean_level(self, first: float, last: float) -> np.ndarray | float:
        return self.mean

    def signal(self, t: np.ndarray, dt: float) -> np.ndarray | float:
        return self.mean


class Sine(Stimulus):
    """A sine wave of that `amplitude` and `frequency`."""

    amplitude: float = parameter("Amplitude", "1/s")
    frequency: float = parameter("Frequency", "Hz")

    def signal(self, t: np.ndarray, dt: float) -> np.ndarray | float:
        return self.amplitude * np.sin(2 * np.pi * t * self.frequency)


class PulseRect(Stimulus):
    """`pulses` rectangles, a `period` apart. A step that falls on a pulse's end is within it."""

    amplitude: float = parameter("Amplitude", "1/s")
    width: float = parameter("Width", "s", sign="nonnegative")
    period: float | None = parameter("Period", "s", sign="nonnegative", default=None)
    frequency: float | None = parameter("Frequency", "Hz", sign="nonnegative", default=None)
    pulses: float = parameter("Pulses", default=1.0)

    exclusive = ("period", "frequency")

    @property
    def spacing(self) -> float:
        if self.period is not None:
            return self.period
        return 1 / self.frequency if self.frequency else math.inf

    def check(self, around: Surroundings) -> None:
        _warn_if_silent(self.pulses, around)
        if self.pulses > 1 and self.period is None and self.frequency is None:
            around.warn("pulses", "without a Period or a Frequency there is only one pulse.")

    def signal(self, t: np.ndarray, dt: float) -> np.ndarray | float:
        is_on = (np.fmod(t, self.spacing) <= self.width) & (t / self.spacing < self.pulses)
        return self.amplitude * is_on

    def jumps(self, first: float, last: float) -> Sequence[float] | np.ndarray:
        edges = repeated([0, self.width], self.spacing, first, last)
        return np.append(edges, self.pulses * self.spacing)


class PulseSigmoid(PulseRect):
    """Pulses whose edges are sigmoids of standard deviation `sigma`, by default Width / 16."""

    sigma: float | None = parameter("Sigma", "s", sign="positive", default=None)

    @property
    def origin_time(self) -> float:
        return 0.0  # the first edge begins before the onset

    @property
    def lifetime(self) -> float:
        return super().lifetime + self.onset

    def check(self, around: Surroundings) -> None:
        super().check(around)
        if self.spacing == 0 or (self._count > 1 and self.spacing == math.inf):
            around.refuse("pulses", "PulseSigmoid needs a positive Period or Frequency to repeat.")

    def signal(self, t: np.ndarray, dt: float) -> np.ndarray | float:
        """Only the two nearest pulses count, as in NFTsim."""
        steepness = np.pi / np.sqrt(3) / (self.sigma or max(self.width / 16, dt))
        following = np.maximum(np.ceil((t - (self.onset + self.width / 2)) / self.spacing), 1)
        total = np.zeros(len(t))
        for index in (following - 1, following):
            rise = self.onset + (index * self.spacing if self._count > 1 else 0)
            shape = logistic(steepness * (t - rise)) * logistic(steepness * (rise + self.width - t))
            total += (index < self._count) * shape
        return self.amplitude * total

    def jumps(self, first: float, last: float) -> Sequence[float] | np.ndarray:
        return ()

    @property
    def _count(self) -> int:
        if self.duration is None or self.spacing == math.inf:
            return int(self.pulses)
        return int(min(self.pulses, self.duration / self.spacing))


class PulseSine(Stimulus):
    """Pulses of one sine cycle each, delayed by `phase` degrees."""

    amplitude: float = parameter("Amplitude", "1/s")
    width: float = parameter("Width", "s", sign="nonnegative")
    period: float = parameter("Period", "s", sign="nonnegative", default=1.0)
    phase: float = parameter("Phase", "degree", default=0.0)
    pulses: float = parameter("Pulses", default=1.0)

    def check(self, around: Surroundings) -> None:
        _warn_if_silent(self.pulses, around)

    def signal(self, t: np.ndarray, dt: float) -> np.ndarray | float:
        within = np.fmod(t, self.period)
        wave = self.amplitude * np.sin(2 * np.pi * (within / self.width - self.phase / 360))
        return np.where((within < self.width) & (t / self.period < self.pulses), wave, 0)

    def jumps(self, first: float, last: float) -> Sequence[float] | np.ndarray:
        edges = repeated([0, self.width], self.period, first, last)
        return np.append(edges, self.pulses * self.period)


class White(Const):
    """Normal noise, independent at each node and step, or with no power above `cutoff`."""

    stddev: float | None = parameter("StdDev", "1/s", sign="nonnegative", default=None)
    asd: float | None = parameter("ASD", sign="nonnegative", default=None)
    ranseed: int | None = parameter("Ranseed", form="whole", sign="nonnegative", default=None)
    cutoff: float | None = parameter("Cutoff", "Hz", sign="positive", default=None)

    exclusive = ("stddev", "asd")
    is_coherent: ClassVar[bool] = False

    def check(self, around: Surroundings) -> None:
        if self.stddev is None and self.asd is None:
            around.refuse("", f"{self.name} needs a value for StdDev or ASD.")
        if self.asd is not None and not around.dx and (around.nodes > 1 or self.is_coherent):
            around.refuse("asd", "ASD needs a positive Length for its population.")
        if self.cutoff and not 1e-9 <= self.cutoff * around.dt <= 0.4:
            around.refuse(
                "cutoff",
                f"Cutoff must be from {1e-9 / around.dt:g} to {0.4 / around.dt:g} Hz for this "
                "Deltat.",
            )

    def deviation(self, dt: float, dx: float, nodes: int) -> float:
        """σ² = 2π·ASD²/dt on one node, and 8π³·ASD²/(dt·dx²) on a sheet."""
        if self.asd is None:
            return self.stddev or 0.0
        in_space = 2 * np.pi / dx if nodes > 1 or self.is_coherent else 1.0
        return self.asd * math.sqrt(2 * np.pi / dt) * in_space


class WhiteCoherent(White):
    """`White` noise that is the same at all nodes."""

    is_coherent = True


class PAS(Stimulus):
    """Paired associative stimulation: the N20 and P25 half sines of a nerve stimulus, and a TMS
    pulse `isi` after the middle of the N20."""

    isi: float = parameter("ISI", "s")
    n20_width: float = parameter("N20 width", "s", sign="nonnegative")
    n20_height: float = parameter("N20 height", "1/s")
    p25_width: float = parameter("P25 width", "s", sign="nonnegative")
    p25_height: float = parameter("P25 height", "1/s")
    tms_width: float = parameter("TMS width", "s", sign="nonnegative")
    tms_height: float = parameter("TMS height", "1/s")

    @property
    def origin_time(self) -> float:
        return self.onset + min(self.isi, 0)

    def signal(self, t: np.ndarray, dt: float) -> np.ndarray | float:
        n20, p25, end, tms, tms_end = self.jumps(0, 0)
        dip = -self.n20_height * np.sin(np.pi * (t - n20) / self.n20_width)
        peak = self.p25_height * np.sin(np.pi * (t - p25) / self.p25_width)
        nerve = np.select([t < n20, t < p25, t < end], [0, dip, peak])
        return nerve + self.tms_height * ((tms <= t) & (t < tms_end))

    def jumps(self, first: float, last: float) -> Sequence[float] | np.ndarray:
        n20 = max(-self.isi, 0.0)
        p25, tms = n20 + self.n20_width, n20 + self.n20_width / 2 + self.isi
        return n20, p25, p25 + self.p25_width, tms, tms + self.tms_width


class Burst(Stimulus):
    """Pulses at `burst_frequency`, let through `bursts` at a time at `oscillation_frequency`,
    for `on` seconds and then not for `off`: theta-burst stimulation."""

    amplitude: float = parameter("Amplitude", "1/s")
    width: float = parameter("Width", "s", sign="nonnegative")
    bursts: float = parameter("Bursts", sign="nonnegative")
    burst_frequency: float = parameter("Burst Frequency", "Hz", sign="nonnegative")
    oscillation_frequency: float = parameter("Oscillation Frequency", "Hz", sign="nonnegative")
    on: float = parameter("On", "s", sign="nonnegative")
    off: float = parameter("Off", "s", sign="nonnegative")

    def signal(self, t: np.ndarray, dt: float) -> np.ndarray | float:
        first, *others = (np.fmod(t, period) < length for period, length in self._gates)
        return self.amplitude * (first & others[0] & others[1])

    def jumps(self, first: float, last: float) -> Sequence[float] | np.ndarray:
        return np.concatenate([repeated([0, n], period, first, last) for period, n in self._gates])

    @property
    def _gates(self) -> list[tuple[float, float]]:
        """The period of each, and for how long it is open."""
        return [
            (self.on + self.off, self.on),
            (1 / self.oscillation_frequency, self.bursts / self.burst_frequency),
            (1 / self.burst_frequency, self.width),
        ]


def _warn_if_silent(pulses: float, around: Surroundings) -> None:
    if pulses < 0:
        around.warn("pulses", "a negative Pulses gives no pulse at all, not an endless train.")


def repeated(offsets: list[float], period: float, first: float, last: float) -> np.ndarray:
    """k·period + offset, for each cycle k that reaches from `first` to `last`."""
    if not 0 < period < math.inf:
        return np.array(offsets)
    if (last - first) / period > _MOST_JUMPS:
        raise InputError(f"a period of {period:g} s is far too short for this Deltat.")
    cycles = np.arange(np.floor(first / period), np.floor(last / period) + 1)
    return np.add.outer(cycles * period, offsets).ravel()
