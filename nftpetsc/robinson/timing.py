"""Inputs that depend on time alone. NumPy works them out ahead, a stretch of steps at a time."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from continuation.errors import InputError
from nftpetsc.codegen.graph import Graph
from nftpetsc.robinson.clock import Clock
from nftpetsc.robinson.kind import Named
from nftpetsc.robinson.network import Network
from nftpetsc.robinson.parameters import Values
from nftpetsc.robinson.stimuli import Stimulus

Course = Callable[[Clock], Named]


@dataclass
class Timeline:
    course: Course
    clock: Clock
    series: dict[str, tuple[int, Callable[[], Values]]] = field(default_factory=dict)
    tables: dict[str, int] = field(default_factory=dict)
    """Of quantities that have a row for each node."""
    latest: Named = field(default_factory=dict)


class Timing:
    def __init__(self, graph: Graph, network: Network) -> None:
        self.graph, self._end = graph, network.time
        self.dt: Values = np.float64(network.deltat)
        self.is_second_order, self.is_one_node = network.is_second_order, network.nodes == 1
        self.is_on_surface = network.surface is not None
        self.timelines: list[Timeline] = []
        self._first = self.course(lambda clock: {"is_first": clock.time == 0})["is_first"]

    def is_first(self) -> Values:
        """1 in the first step of the second-order scheme, and 0 after it."""
        return self._first(0)

    def at_time_zero(self, course: Course) -> Named:
        return {n: np.ravel(v)[0] for n, v in course(Clock(self.dt, self._end, 0.0)).items()}

    def timeline(self, course: Course, fraction: float) -> Timeline:
        clock = Clock(self.dt, self._end, fraction if self.is_second_order else None)
        self.timelines.append(Timeline(course, clock))
        return self.timelines[-1]

    def value(self, timeline: Timeline, name: str) -> Values:
        if name not in timeline.series:
            timeline.series[name] = self.graph.supplied("series")
        return timeline.series[name][1]()

    def value_at_nodes(self, timeline: Timeline, name: str) -> Values:
        timeline.tables[name], row = self.graph.supplied("table")
        return row()

    def course(self, course: Course) -> dict[str, Callable[[float], Values]]:
        """Each of its quantities, as a function of the fraction of the step."""
        timeline = functools.cache(lambda fraction: self.timeline(course, fraction))

        def value(name: str, fraction: float) -> Values:
            return self.value(timeline(fraction), name)

        return {name: functools.partial(value, name) for name in self.at_time_zero(course)}

    def fill(self, series: np.ndarray, tables: np.ndarray, done: int, count: int) -> None:
        for timeline in self.timelines:
            timeline.clock.move(done, count)
            try:
                timeline.latest = timeline.course(timeline.clock)
                for name, (row, _) in timeline.series.items():
                    series[row, :count] = timeline.latest[name]
                for name, index in timeline.tables.items():
                    values = timeline.latest[name]
                    tables[index, :count, : len(values)] = values.T
            except Exception as error:  # a user's own kind may raise anything
                raise InputError(
                    f"after t = {done * self.dt:g} s: {type(error).__name__}: {error}"
                ) from error


def stimulus_course(stimulus: Stimulus, clock: Clock) -> Named:
    t = stimulus.elapsed(clock)
    is_active = (t >= 0) & (t < stimulus.lifetime)
    if clock.is_exact:
        edges = np.append(t - clock.dt / 2, t[-1] + clock.dt / 2)
        return {"level": mean_between(stimulus, edges, clock.dt), "is_active": is_active}
    return {"level": _sampled(stimulus, t, is_active, clock.dt), "is_active": is_active}


def mean_between(stimulus: Stimulus, edges: np.ndarray, dt: float) -> np.ndarray:
    """By the midpoint rule between jumps, so that pulses off the grid keep the scheme's order."""
    if not np.diff(edges).all():  # an Onset so far off that round-off swallows a step
        return _sampled(stimulus, edges[1:], (edges[1:] >= 0) & (edges[1:] < stimulus.lifetime), dt)
    jumps = np.append(stimulus.jumps(edges[0], edges[-1]), [0, stimulus.lifetime])
    cuts = np.union1d(edges, jumps[(edges[0] < jumps) & (jumps < edges[-1])])
    t = (cuts[:-1] + cuts[1:]) / 2
    areas = np.diff(cuts) * _sampled(stimulus, t, (t >= 0) & (t < stimulus.lifetime), dt)
    return np.add.reduceat(areas, np.searchsorted(cuts, edges[:-1]), axis=-1) / np.diff(edges)


def _sampled(stimulus: Stimulus, t: np.ndarray, is_active: np.ndarray, dt: float) -> np.ndarray:
    signal = stimulus.signal(t[is_active], dt) if is_active.any() or stimulus.is_per_node else 0.0
    level = np.zeros((*np.shape(signal)[:-1], len(t)))
    level[..., is_active] = signal
    return level


def time_on(network: Network, stimulus: Stimulus) -> tuple[float, float] | None:
    """The stimulus's own times between which a run has it on. None if it never does."""
    origin, dt = stimulus.origin_time, network.deltat
    first, last = max(stimulus.first_time, -origin), min(stimulus.lifetime, network.time - origin)
    if last - first <= 1e-6 * min(dt, network.time):
        return None
    if not network.is_second_order and last - first < 2 * dt:  # it may fall between two steps
        t = np.maximum(np.floor((origin + first) / dt) + np.arange(4), 1) * dt - origin
        if not ((t >= first - 1e-6 * dt) & (t < stimulus.lifetime - 1e-6 * dt)).any():
            return None
    return first, last


def steady_level(network: Network, stimulus: Stimulus, at_start: bool) -> Values:
    """What a steady state takes it as: that before a run, if `at_start`. The stimulus must come
    from `at_nodes`."""
    span = time_on(network, stimulus)
    if span is None or (at_start and span[0] > -stimulus.origin_time):
        return 0.0
    return stimulus.mean_level(span[0], span[0] if at_start else span[1])
