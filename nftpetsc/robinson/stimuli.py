"""Stimuli give the firing rate of a population that has no inputs."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np

from continuation.errors import InputError
from nftpetsc.codegen.trace import logistic
from nftpetsc.robinson.clock import Clock
from nftpetsc.robinson.kind import Kind, Surroundings
from nftpetsc.robinson.parameters import parameter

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


class Stimulus(Kind, is_family=True):
    """It adds `signal(t)` at its nodes while 0 ≤ t < `lifetime`; t counts from `origin_time`."""

    onset: float = parameter("Onset", "s", default=0.0)
    duration: float | None = parameter("Duration", "s", sign="nonnegative", default=None)
    node: Sequence[int] | None = parameter("Node", form="nodes", default=None, unset="All")

    @property
    def origin_time(self) -> float:
        return self.onset

    @property
    def first_time(self) -> float:
        """The t before which it is 0."""
        return 0.0

    @property
    def is_per_node(self) -> bool:
        return False

    @property
    def lifetime(self) -> float:
        return math.inf if self.duration is None else self.duration

    def elapsed(self, clock: Clock) -> np.ndarray:
        """t at each of the clock's steps."""
        return clock.since(self.origin_time)

    def signal(self, t: np.ndarray, dt: float) -> np.ndarray | float:
        raise NotImplementedError

    def jumps(self, first: float, last: float) -> Sequence[float] | np.ndarray:
        """At least those times from `first` to `last` at which the signal jumps.

        The second-order scheme needs them, to give a pulse its exact area.
        """
        return ()

    def mean_level(self, first: float, last: float) -> np.ndarray | float:
        """What a steady state takes it as, if it is on from t = `first` to `last`."""
        return 0.0


class Const(Stimulus):
    mean: float = parameter("Mean", "1/s")

    def mean_level(self, first: float, last: float) -> np.ndarray | float:
        return self.mean

    def signal(self, t: np.ndarray, dt: float) -> np.ndarray | float:
        return self.mean


class Sine(Stimulus):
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
    """The same noise at all nodes."""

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


class Waveform(Stimulus):
    """`amplitude` times the samples in a `file`, and 0 before the first and after the last.

    With an `interval` or a `sample_rate` all columns are values, and otherwise the first has the
    times. There is one column of values, or one for each node; `signal` then has a row for each.
    """

    file: Any = parameter("File", form="file")
    interval: float | None = parameter("Interval", "s", sign="positive", default=None)
    sample_rate: float | None = parameter("Sample rate", "Hz", sign="positive", default=None)
    amplitude: float = parameter("Amplitude", "1/s", default=1.0)
    interpolation: str = parameter(
        "Interpolation", form="choice", default="Linear", choices=("Linear", "Hold")
    )

    exclusive = ("interval", "sample_rate")

    @property
    def lifetime(self) -> float:
        return min(super().lifetime, float(np.nextafter(self._times[-1], math.inf)))

    @property
    def is_per_node(self) -> bool:
        return self._values.shape[1] > 1

    def check(self, around: Surroundings) -> None:
        name, width, nodes = self.file, self._values.shape[1], len(self.node or ()) or around.nodes
        if self.file.has_times and self.file.table.shape[1] == 1:
            around.refuse("file", f"{name} has a column of times, and none of values.")
        if self._spacing and self.file.has_times:
            around.refuse("file", f"{name} has times, so it takes no Interval or Sample rate.")
        if not self._spacing and (not width or len(self.file.table) == 1):
            around.refuse("file", f"{name} has no times, so it needs an Interval or a Sample rate.")
        if width not in (1, nodes):
            rule = "With an Interval or a Sample rate, no" if self._spacing else "The first"
            around.refuse(
                "file",
                f"{name} has {width} columns of values; it needs 1, or one for each of the "
                f"{nodes} node(s). Each row is a sample. {rule} column is taken as times."
                + " A comma is taken to separate columns."
                * (self.file.table.shape[1] == 2),
            )
        if self.is_per_node and self.node and len(set(self.node)) < nodes:
            around.refuse("node", "with a column for each node, a node can be listed only once.")
        if len(self._times) < 2:
            around.refuse("file", f"{name} has only one sample.")
        if (gaps := np.diff(self._times)).min() <= 0:
            around.refuse(
                "file",
                f"the times in the first column of {name} must increase, and that of sample "
                f"{np.argmax(gaps <= 0) + 2} does not. If they are values, give an Interval.",
            )

    def at_nodes(self, nodes: np.ndarray) -> Self:
        local = super().at_nodes(nodes)
        if self.is_per_node and self.node:
            order = np.argsort(self.node)
            places = np.searchsorted(np.array(self.node)[order], nodes + 1)
            nodes = order[np.minimum(places, len(order) - 1)]
        if self.is_per_node:
            vars(local)["_columns"] = nodes
        return local

    def spread_evenly(self, nodes: int) -> dict[str, Any]:
        """The values with which it gives its mean over the sheet to every node."""
        mean = self._values.mean(axis=1) * (len(self.node or ()) or nodes) / nodes
        table = np.column_stack([mean] if self._spacing else [self._times, mean])
        return {"node": "All", "file": dataclasses.replace(self.file, table=table)}

    def elapsed(self, clock: Clock) -> np.ndarray:
        """A step that misses a sample or an end by round-off alone falls on it."""
        t, slack = clock.time - self.onset, 1e-6 * clock.dt
        ends = np.array([0, math.inf if self.duration is None else self.duration])
        for marks in () if clock.is_exact else (self._times, ends):
            nearest = marks[np.minimum(np.searchsorted(marks, t - slack), len(marks) - 1)]
            t = np.where(np.abs(nearest - t) <= slack, nearest, t)
        return t

    def signal(self, t: np.ndarray, dt: float) -> np.ndarray | float:
        times, values, columns = self._times, self._values, self._columns[:, None]
        row = np.searchsorted(times, t, "right") - 1
        level = values[np.clip(row, 0, len(values) - 1), columns]
        if self.interpolation == "Linear":
            left = np.clip(row, 0, len(times) - 2)
            share = (t - times[left]) / (times[left + 1] - times[left])
            level = (1 - share) * values[left, columns] + share * values[left + 1, columns]
        is_over = t >= times[-1] if len(times) > len(values) else t > times[-1]
        level = np.where((row < 0) | is_over, 0, self.amplitude * level)
        return level if self.is_per_node else level[0]

    def jumps(self, first: float, last: float) -> Sequence[float] | np.ndarray:
        return self._times[slice(*np.searchsorted(self._times, [first, last]))]

    def mean_level(self, first: float, last: float) -> np.ndarray | float:
        cuts = np.concatenate([[first], self.jumps(first, last), [last]])
        if first == last:
            return np.asarray(self.signal(cuts[:1], 0.0))[..., 0]
        middles, shares = (cuts[:-1] + cuts[1:]) / 2, np.diff(cuts) / (last - first)
        count = max(_MOST_JUMPS // 8 // len(self._columns), 1)
        parts = (slice(start, start + count) for start in range(0, len(middles), count))
        return sum((self.signal(middles[part], 0.0) * shares[part]).sum(axis=-1) for part in parts)  # type: ignore[union-attr]

    @property
    def first_time(self) -> float:
        return max(float(self._times[0]), 0.0)

    @property
    def usual_gap(self) -> float:
        return float(np.median(np.diff(self._times)))

    @property
    def _spacing(self) -> float | None:
        return 1 / self.sample_rate if self.sample_rate else self.interval

    @functools.cached_property
    def _columns(self) -> np.ndarray:
        return np.arange(self._values.shape[1])

    @functools.cached_property
    def _values(self) -> np.ndarray:
        table = self.file.table
        return (table.T if len(table) == 1 else table) if self._spacing else table[:, 1:]

    @functools.cached_property
    def _times(self) -> np.ndarray:
        """With a spacing, the last sample is held as long as the others."""
        if not self._spacing:
            return self.file.table[:, 0].copy()
        return np.arange(len(self._values) + (self.interpolation == "Hold")) * self._spacing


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
