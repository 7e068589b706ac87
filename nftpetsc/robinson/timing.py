"""Inputs that depend on time alone. NumPy works them out ahead, a stretch of steps at a time."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from continuation.errors import InputError
from nftpetsc.native.graph import Graph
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
    latest: Named = field(default_factory=dict)


class Timing:
    def __init__(self, graph: Graph, network: Network) -> None:
        self.graph, self._end = graph, network.time
        self.dt: Values = np.float64(network.deltat)
        self.is_second_order, self.is_one_node = network.is_second_order, network.nodes == 1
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

    def course(self, course: Course) -> dict[str, Callable[[float], Values]]:
        """Each of its quantities, as a function of the fraction of the step."""
        timeline = functools.cache(lambda fraction: self.timeline(course, fraction))

        def value(name: str, fraction: float) -> Values:
            return self.value(timeline(fraction), name)

        return {name: functools.partial(value, name) for name in self.at_time_zero(course)}

    def fill(self, series: np.ndarray, done: int, count: int) -> None:
        for timeline in self.timelines:
            timeline.clock.move(done, count)
            try:
                timeline.latest = timeline.course(timeline.clock)
                for name, (row, _) in timeline.series.items():
                    series[row, :count] = timeline.latest[name]
            except Exception as error:  # a user's own kind may raise anything
                raise InputError(
                    f"after t = {done * self.dt:g} s: {type(error).__name__}: {error}"
                ) from error


def stimulus_course(stimulus: Stimulus, clock: Clock) -> Named:
    t = clock.since(stimulus.origin_time)
    is_active = (t >= 0) & (t < stimulus.lifetime)
    if clock.is_exact:
        edges = np.append(t - clock.dt / 2, t[-1] + clock.dt / 2)
        return {"level": mean_between(stimulus, edges, clock.dt), "is_active": is_active}
    return {"level": _sampled(stimulus, t, is_active, clock.dt), "is_active": is_active}


def mean_between(stimulus: Stimulus, edges: np.ndarray, dt: float) -> np.ndarray:
    """By the midpoint rule between jumps, so that pulses off the grid keep the scheme's order."""
    jumps = np.append(stimulus.jumps(edges[0], edges[-1]), [0, stimulus.lifetime])
    cuts = np.union1d(edges, jumps[(edges[0] < jumps) & (jumps < edges[-1])])
    t = (cuts[:-1] + cuts[1:]) / 2
    areas = np.diff(cuts) * _sampled(stimulus, t, (t >= 0) & (t < stimulus.lifetime), dt)
    return np.add.reduceat(areas, np.searchsorted(cuts, edges[:-1])) / np.diff(edges)


def _sampled(stimulus: Stimulus, t: np.ndarray, is_active: np.ndarray, dt: float) -> np.ndarray:
    level = np.zeros(len(t))
    if is_active.any():
        level[is_active] = stimulus.signal(t[is_active], dt)
    return level
