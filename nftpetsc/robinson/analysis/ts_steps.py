"""Steps a network by PETSc's TS. Delayed rates are interpolated, and no Courant limit applies."""

import functools

import numpy as np

from continuation.errors import SolverError
from continuation.parallel import failing_together
from continuation.shells import Owner
from nftpetsc.codegen.lanes import padded_width
from nftpetsc.geometry.domain import geometry_of
from nftpetsc.geometry.protocol import NodeLayout
from nftpetsc.robinson.analysis.equations import NetworkEquations
from nftpetsc.robinson.analysis.steady import mean_equations, require_local
from nftpetsc.robinson.clock import Clock
from nftpetsc.robinson.columns import Column
from nftpetsc.robinson.kind import Named
from nftpetsc.robinson.network import Network
from nftpetsc.robinson.noise import Noise
from nftpetsc.robinson.scheme import NoiseInput, share_of
from nftpetsc.robinson.start import history_lengths
from nftpetsc.robinson.stimuli import Stimulus, White
from nftpetsc.robinson.timing import Timeline, stimulus_course
from nftpetsc.systems.delayed_flow import DelayedFlow


class TSSteps(Owner):
    """The stimuli, noise and checkpoints of a network, around a `DelayedFlow`."""

    most_steps = 32

    def __init__(self, network: Network, layout: NodeLayout, steady: Named | None) -> None:
        super().__init__()
        require_local(network)
        self._network, self._dt, nodes = network, network.deltat, layout.node_numbers().ravel()
        with failing_together(layout.comm):
            scales = mean_equations(network).scales
            equations = NetworkEquations(network, nodes, steady=steady, scales=scales)
        self._equations, self.scheme = equations, equations.scheme
        self.step, self.timelines = 0, list[Timeline]()
        state = np.array([np.broadcast_to(v, nodes.shape) for v in equations.start.values()]).T
        histories = {}
        for number, length in enumerate(history_lengths(network), 1):
            history = histories[f"Pop.{number}.Q"] = np.empty((length + 2, len(nodes)))
            history[:], history[0] = self.scheme.rest[number], self.scheme.at_time_zero(number)
        self._histories = list(histories.values())
        geometry = geometry_of(network.domain, len(scales), layout.comm)
        self._flow = self.own(
            DelayedFlow(
                equations, geometry, network.integration, self._dt, state / scales, histories
            )
        )
        self._stimuli: list[tuple[int, np.ndarray, Timeline, Stimulus]] = []
        self.noise: list[Noise] = []
        for number, population in enumerate(network.populations, 1):
            for stimulus in population.stimuli:
                course = functools.partial(stimulus_course, stimulus.at_nodes(nodes))
                timeline, k = Timeline(course, Clock(self._dt, network.time, 1)), len(self.noise)
                self._stimuli.append((number, share_of(stimulus, nodes), timeline, stimulus))
                if isinstance(stimulus, White):
                    source = NoiseInput(stimulus, population.length, k, timeline)
                    self.noise.append(self.own(Noise(network, layout, source, k)))
        self._tables = np.zeros((len(self.noise), self.most_steps, padded_width(len(nodes))))

    def watch(self, columns: list[Column], nodes: np.ndarray, capacity: int) -> None:
        outputs = list(self._equations.outputs)
        self._picks = np.ix_(nodes, np.array([outputs.index(c.observed) for c in columns], int))

    def advance(self, count: int, until_frame: int, every: int) -> np.ndarray:
        flow, frames, levels = self._flow, [], self._levels(self.step, count)
        clock = Clock(self._dt, self._network.time, 0.0)
        clock.move(self.step, count + 1)
        courses, flow.step = self._equations.courses(clock, {}), self.step
        for index in range(count):
            outputs = flow.advance(
                {f"Pop.{number}.Q": level[index] for number, level in levels.items()},
                {name: course[index : index + 2] for name, course in courses},
            )
            if outputs is None:
                raise SolverError(
                    f"{flow.solver.failure} after t = {self.step * self._dt:g} s",
                    "Try a shorter Deltat.",
                )
            self.step += 1
            if index + 1 >= until_frame and (index + 1 - until_frame) % every == 0:
                frames.append(outputs[self._picks].T)
        return np.reshape(frames, (len(frames), self._picks[1].size, self._picks[0].size))

    def largest(self) -> float:
        return float(np.abs(self._flow.state).max())

    @property
    def names(self) -> list[str]:
        return [
            *self._equations.start,
            *(f"Pop.{k + 1}.history" for k in range(len(self._histories))),
        ]

    def read(self, name: str) -> np.ndarray:
        index, scales = self.names.index(name), self._equations.scales
        if index < len(scales):
            return self._flow.state[:, index, None] * scales[index]
        return self._histories[index - len(scales)].T

    def write(self, name: str, values: np.ndarray) -> None:
        index, scales = self.names.index(name), self._equations.scales
        if index < len(scales):
            self._flow.state[:, index] = values[:, 0] / scales[index]
        else:
            self._histories[index - len(scales)][:] = values.T

    def _levels(self, done: int, count: int) -> dict[int, np.ndarray]:
        """Each stimulus population's rate after each of the steps."""
        for _, _, timeline, _ in self._stimuli:
            timeline.clock.move(done, count)
            timeline.latest = timeline.course(timeline.clock)
        for noise in self.noise:
            noise.fill(self._tables, done, count)
        levels: dict[int, np.ndarray] = {}
        tables = iter(self._tables[:, :count, : len(self._flow.state)])
        for number, share, timeline, stimulus in self._stimuli:
            level = np.atleast_2d(timeline.latest["level"]).T + (
                next(tables) if isinstance(stimulus, White) else 0
            )
            levels[number] = levels.get(number, 0) + share * level
        return levels
