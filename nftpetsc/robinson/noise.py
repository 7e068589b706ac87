"""The streams of normal numbers behind White stimuli."""

import math
from typing import Any, Protocol

import numpy as np
from mpi4py import MPI

from continuation.parallel import Comm
from nftpetsc.codegen.generators import twister_normals
from nftpetsc.codegen.lanes import WIDTH
from nftpetsc.codegen.loader import compiled
from nftpetsc.geometry.protocol import NodeLayout
from nftpetsc.geometry.random import NormalRows
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.robinson.network import Network
from nftpetsc.robinson.scheme import NoiseInput
from nftpetsc.robinson.stimuli import White

_BATCH = 1 << 16
"""The most numbers of NFTsim's stream that are held at once, or else one row of the grid."""
_SHARED_ROUNDS = 16
"""Fewer are drawn faster than they are passed on."""
_SAMPLING, _REACH, _RING = 2.5, 24, 96


class Stream(Protocol):
    state: np.ndarray
    """What a checkpoint must keep."""

    def fill(self, table: np.ndarray, first_step: int) -> None:
        """A row for each step, and in it a standard normal number for each of this rank's nodes."""


class TwisterStream:
    """NFTsim's: one sequence for all nodes and steps, so every rank needs all of it.

    The ranks of `comm` share the work of drawing it. The columns of the `box` may be a list.
    """

    def __init__(self, seed: int, nx: int, ny: int, box: tuple[slice, Any], comm: Comm) -> None:
        self._nx, self._ny, self._box, self._comm = nx, ny, box, comm
        self._width, self._generate = len(np.arange(nx)[box[1]]), compiled(twister_normals)
        words = [seed]
        for index in range(1, 312):
            words.append((6364136223846793005 * (words[-1] ^ words[-1] >> 62) + index) % 2**64)
        self._words, self._spare = np.array(words * 3, np.uint64), np.empty(0)

    @property
    def state(self) -> np.ndarray:
        return np.concatenate([self._words[:312], self._spare.view(np.uint64)])

    @state.setter
    def state(self, state: np.ndarray) -> None:
        self._words[:312], self._spare = state[:312], state[312:].view(float)

    def fill(self, table: np.ndarray, first_step: int) -> None:
        nx, ny, (rows, columns) = self._nx, self._ny, self._box
        height, width = rows.stop - rows.start, self._width
        mine = table[:, : height * width].reshape(len(table), height, width)
        steps, band = max(_BATCH // (nx * ny), 1), min(max(_BATCH // nx, 1), ny)
        for step in range(0, len(table), steps):
            part = mine[step : step + steps]
            for low in range(0, ny, band):
                high = min(low + band, ny)
                drawn = self._take(len(part) * (high - low) * nx).reshape(len(part), -1, nx)
                first, last = (min(max(j, low), high) for j in (rows.start, rows.stop))
                if first < last:
                    part[:, first - rows.start : last - rows.start] = drawn[
                        :, first - low : last - low, columns
                    ]

    def _take(self, count: int) -> np.ndarray:
        numbers, filled = np.empty(max(count, len(self._spare)) + 626), len(self._spare)
        numbers[:filled] = self._spare
        while filled < count:  # a round gives at most 624
            filled += self._draw(-(-(count - filled) // 624), numbers[filled:])
        self._spare = numbers[count:filled]
        return numbers[:count]

    def _draw(self, rounds: int, out: np.ndarray) -> int:
        """Returns the count of numbers."""
        comm = self._comm
        if comm.size == 1 or rounds < _SHARED_ROUNDS:
            return self._generate(self._words, rounds, 0, rounds, out)
        first, end = (rounds * rank // comm.size for rank in (comm.rank, comm.rank + 1))
        mine, counts = np.empty(624 * (end - first) + 2), np.empty(comm.size, np.int64)
        count = self._generate(self._words, rounds, first, end, mine)
        comm.Allgather(np.array([count], np.int64), counts)
        comm.Allgatherv(mine[:count], (out, counts.tolist()))
        return int(counts.sum())


class CounterStream:
    """A function of the seed, the step and the node."""

    def __init__(self, rows: NormalRows) -> None:
        self._rows, self.state = rows, np.empty(0, np.uint64)

    def fill(self, table: np.ndarray, first_step: int) -> None:
        self._rows.fill(first_step, table)


class BandLimitedStream:
    """x(t) = Σₖ zₖ·h(f·t − k), for counter-based samples z at f = 2.5·cutoff.

    h is a Kaiser-windowed sinc: flat to 0.9·cutoff, and 60 dB down from 1.12·cutoff. As it passes
    nothing above f/2, x is stationary. With `keeps_density` it has the spectral density of white
    noise of unit variance at this step, and otherwise unit variance itself.
    """

    def __init__(self, rows: NormalRows, cutoff: float, dt: float, keeps_density: bool) -> None:
        self._rows, self._rate, self.state = rows, _SAMPLING * cutoff * dt, np.empty(0, np.uint64)
        self._x, self._h = _window(self._rate, keeps_density)
        self._ring, self._held = np.zeros((_RING, rows.width)), np.full(_RING, -1)

    def fill(self, table: np.ndarray, first_step: int) -> None:
        steps = max(min(int((_RING - 2 * _REACH - 2) / self._rate), 4096), 1)
        for step in range(0, len(table), steps):
            part = table[step : step + steps]
            at = (first_step + step + np.arange(len(part))) * self._rate + _REACH
            samples = np.arange(math.ceil(at[0]) - _REACH, math.floor(at[-1]) + _REACH + 1)
            for sample in samples[self._held[samples % _RING] != samples].tolist():
                self._rows.fill(sample, self._ring[sample % _RING][None])
                self._held[sample % _RING] = sample
            weights = np.zeros((len(part), _RING))
            weights[:, samples % _RING] = np.interp(at[:, None] - samples, self._x, self._h, 0, 0)
            np.matmul(weights, self._ring, out=part)


def deviation_of(network: Network, stimulus: White, length: float) -> float:
    """At each step and node of the mean area, in a population of this Length."""
    is_true = network.noise_scaling == "Cell" or network.surface
    dx = network.spacing(length) if is_true else length / math.sqrt(network.nodes)
    return stimulus.deviation(network.deltat, dx, network.nodes)


def band_gain(stimulus: White, dt: float, frequency: np.ndarray) -> np.ndarray | float:
    """Its spectral density, over that of white noise of the same deviation."""
    if not stimulus.cutoff:
        return 1.0
    rate = _SAMPLING * stimulus.cutoff
    x, h = _window(rate * dt, keeps_density=stimulus.asd is not None)
    x, h = x[::16], h[::16]
    response = np.array([h @ np.cos(2 * np.pi * min(f / rate, 2) * x) for f in frequency])
    return (response * (x[1] - x[0])) ** 2 / (rate * dt)


def _window(rate: float, keeps_density: bool) -> tuple[np.ndarray, np.ndarray]:
    x, spacing = np.linspace(-_REACH, _REACH, 1 << 14, retstep=True)
    h = 0.8 * np.sinc(0.8 * x) * np.kaiser(len(x), 6.3)
    return x, h * math.sqrt(rate if keeps_density else 1 / (spacing * np.sum(h**2)))


class Noise:
    """One stimulus's noise. Its seed is its Ranseed, or else follows from its place in the file.

    Unless it is coherent, its variance at a node is inversely as the node's area.
    """

    def __init__(
        self, network: Network, layout: NodeLayout, source: NoiseInput, place: int
    ) -> None:
        self._source, stimulus, grid = source, source.stimulus, network.grid
        seed = (network.seed + place) % 2**64 if stimulus.ranseed is None else stimulus.ranseed
        self.seed, self.earlier_steps = seed, 0
        """`earlier_steps` were taken by the runs that this one goes on from."""
        self._deviation: Any = deviation_of(network, stimulus, source.length)
        if layout.areas is not None and not stimulus.is_coherent:
            self._deviation /= np.sqrt(
                np.pad(layout.areas, (0, -layout.local_nodes % WIDTH), "edge")
            )
        self._is_coherent = stimulus.is_coherent
        self._nearby = nearby = layout.comm.Split_type(MPI.COMM_TYPE_SHARED)
        """The ranks that share this one's memory, and so can pass on much for little."""
        self.stream: Stream
        if stimulus.cutoff or network.noise == "Counter":
            nodes = layout.node_numbers() * (not stimulus.is_coherent)
            rows = NormalRows(nodes, grid.nodes, seed)
            self.stream = CounterStream(rows)
            if stimulus.cutoff:
                keeps_density = stimulus.asd is not None
                self.stream = BandLimitedStream(
                    rows, stimulus.cutoff, network.deltat, keeps_density
                )
        elif stimulus.is_coherent:
            self.stream = TwisterStream(seed, 1, 1, (slice(0, 1), slice(0, 1)), nearby)
        else:
            box = layout.box if isinstance(layout, Sheet) else (slice(0, 1), layout.node_numbers())
            self.stream = TwisterStream(seed, grid.nx, grid.ny, box, nearby)

    def fill(self, tables: np.ndarray, done: int, count: int) -> None:
        """Numbers are drawn only while the stimulus is active."""
        table = tables[self._source.table, :count]
        active = np.flatnonzero(self._source.timeline.latest["is_active"])
        first, end = (int(active[0]), int(active[-1]) + 1) if active.size else (0, 0)
        table[:first] = table[end:] = 0
        self.stream.fill(table[first:end], self.earlier_steps + done + first)
        if self._is_coherent:
            table[:] = table[:, :1]
        table *= self._deviation

    def destroy(self) -> None:
        self._nearby.Free()
