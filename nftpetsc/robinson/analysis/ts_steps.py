"""Steps a network by PETSc's TS. Delayed rates are interpolated, and no Courant limit applies."""

import functools
from typing import Any

import numpy as np

from continuation.errors import SolverError
from continuation.parallel import failing_together
from continuation.shells import Owner
from continuation.ts_flow import TSFlow
from nftpetsc.codegen.lanes import padded_width
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.robinson.analysis.closed import Driven, field_scales
from nftpetsc.robinson.analysis.equations import Equations
from nftpetsc.robinson.analysis.steady import averaged, require_local
from nftpetsc.robinson.analysis.system import NetworkSystem
from nftpetsc.robinson.clock import Clock
from nftpetsc.robinson.columns import Column
from nftpetsc.robinson.kind import Named
from nftpetsc.robinson.network import Network
from nftpetsc.robinson.noise import Noise
from nftpetsc.robinson.scheme import NoiseInput, share_of
from nftpetsc.robinson.start import history_lengths
from nftpetsc.robinson.stimuli import White
from nftpetsc.robinson.timing import Timeline, stimulus_course


class TSSteps(Owner):
    """Inputs are linear within a step. A history holds step n in row n mod its depth."""

    most_steps = 32

    def __init__(self, network: Network, sheet: Sheet, steady: Named | None) -> None:
        super().__init__()
        require_local(network)
        self._network, self._dt, nodes = network, network.deltat, sheet.node_numbers().ravel()
        with failing_together(sheet.comm):
            self._equations = equations = Equations(network, nodes, steady=steady)
            scales = field_scales(Equations(averaged(network), np.zeros(1, int)))
        self.scheme, self.step, self.timelines = equations.scheme, 0, list[Timeline]()
        self._system = self.own(
            NetworkSystem(Driven(equations, scales), sheet.grid, sheet.comm, None, False)
        )
        self._flow = self.own(TSFlow(self._system, network.integration))
        self._flow.at_time = self._give_inputs
        self._state = (
            np.array([np.broadcast_to(v, nodes.shape) for v in equations.start.values()]).T / scales
        )
        self._kinds, self._delays = equations.kinds({}), equations.delays({})
        self._histories = [
            np.empty((length + 2, len(nodes))) for length in history_lengths(network)
        ]
        for number, history in enumerate(self._histories, 1):
            history[:], history[0] = self.scheme.rest[number], self.scheme.at_time_zero(number)
        self._stimuli: list[tuple[int, np.ndarray, Timeline, Any]] = [
            (
                number,
                share_of(stimulus, nodes),
                Timeline(
                    functools.partial(stimulus_course, stimulus.at_nodes(nodes)),
                    Clock(self._dt, network.time, 1),
                ),
                stimulus,
            )
            for number, population in enumerate(network.populations, 1)
            for stimulus in population.stimuli
        ]
        noisy = [entry for entry in self._stimuli if isinstance(entry[3], White)]
        self.noise = [
            Noise(
                network,
                sheet,
                NoiseInput(stimulus, network.populations[number - 1].length, k, timeline),
                k,
            )
            for k, (number, _, timeline, stimulus) in enumerate(noisy)
        ]
        self._tables = np.zeros((len(noisy), self.most_steps, padded_width(len(nodes))))
        self._origin: int | None = None
        self._fraction: tuple[int, float] = (-1, 0.0)

    def watch(self, columns: list[Column], nodes: np.ndarray, capacity: int) -> None:
        self._picks = np.ix_(
            nodes, np.array([self._equations.quantities.index(c.observed) for c in columns], int)
        )

    def advance(self, count: int, until_frame: int, every: int) -> np.ndarray:
        done, flow, frames = self.step, self._flow, []
        levels = self._levels(done, count)
        clock = Clock(self._dt, self._network.time, 0.0)
        clock.move(done, count + 1)
        self._courses = {
            f"{label} {n}": v
            for label, kind in self._kinds.items()
            for n, v in kind.course(clock).items()
        }
        if self._origin is None:
            self._origin = done
            flow.start(self._state.ravel())
        self._done = done
        for index in range(count):
            for number, level in levels.items():
                self._newest(number)[:] = level[index]
            flow.advance(self._dt, 1)
            if flow.failure:
                raise SolverError(
                    f"{flow.failure} after t = {self.step * self._dt:g} s", "Try a shorter Deltat."
                )
            self._give_inputs((self.step + 1 - self._origin) * self._dt)
            observed = self._system.observe(flow.state())
            for number in range(1, len(self._histories) + 1):
                self._newest(number)[:] = observed[
                    :, self._equations.quantities.index(f"Pop.{number}.Q")
                ]
            self.step += 1
            if index + 1 >= until_frame and (index + 1 - until_frame) % every == 0:
                frames.append(observed[self._picks].T)
        self._state = flow.state().reshape(self._state.shape)
        return np.reshape(frames, (len(frames), self._picks[1].size, self._picks[0].size))

    def largest(self) -> float:
        return float(np.abs(self._state).max())

    @property
    def names(self) -> list[str]:
        return [
            *self._equations.start,
            *(f"Pop.{k + 1}.history" for k in range(len(self._histories))),
        ]

    def read(self, name: str) -> np.ndarray:
        index, scales = self.names.index(name), self._system.closed.scales
        return (
            self._state[:, index, None] * scales[index]
            if index < len(scales)
            else self._histories[index - len(scales)].T
        )

    def write(self, name: str, values: np.ndarray) -> None:
        index, scales = self.names.index(name), self._system.closed.scales
        if index < len(scales):
            self._state[:, index] = values[:, 0] / scales[index]
        else:
            self._histories[index - len(scales)][:] = values.T

    def _newest(self, number: int) -> np.ndarray:
        history = self._histories[number - 1]
        return history[(self.step + 1) % len(history)]

    def _levels(self, done: int, count: int) -> dict[int, np.ndarray]:
        """Each stimulus population's rate after each of the steps."""
        for _, _, timeline, _ in self._stimuli:
            timeline.clock.move(done, count)
            timeline.latest = timeline.course(timeline.clock)
        for noise in self.noise:
            noise.fill(self._tables, done, count)
        levels: dict[int, np.ndarray] = {}
        tables = iter(self._tables[:, :count, : len(self._state)])
        for number, share, timeline, stimulus in self._stimuli:
            level = np.atleast_2d(timeline.latest["level"]).T + (
                next(tables) if isinstance(stimulus, White) else 0
            )
            levels[number] = levels.get(number, 0) + share * level
        return levels

    def _give_inputs(self, time: float) -> None:
        """A delay shorter than the step reaches into it, for a share of the unknown rate."""
        fraction = round(time / self._dt - (self.step - (self._origin or 0)), 9)
        if self._fraction == (self.step, fraction):
            return
        self._fraction, given = (self.step, fraction), dict(self._system.given)
        for name, values in self._courses.items():
            before, after = values[self.step - self._done :][:2]
            given[name] = before + fraction * (after - before)
        for number, population in enumerate(self._network.populations, 1):
            if population.stimuli:
                given[f"Pop.{number} Q"] = self._past(number, fraction)
        for k, (connection, delay) in enumerate(
            zip(self._network.connections, self._delays, strict=True), 1
        ):
            at, share = fraction - delay / self._dt, np.zeros(())
            if self._network.populations[connection.source - 1].firing is not None:
                share = np.where(delay > 0, np.maximum(at, 0) / max(fraction, 1e-12), 1.0)
                at = np.minimum(at, 0)
            given[f"known {k}"] = (1 - share) * self._past(connection.source, at)
            given[f"share {k}"] = share
        self._system.given = given

    def _past(self, number: int, at: float | np.ndarray) -> np.ndarray:
        """The population's rate, `at` that many steps from the start of this one."""
        history, later = self._histories[number - 1], np.ceil(at).astype(int)
        nodes = np.arange(history.shape[1]) if np.ndim(at) else slice(None)
        after, before = (
            history[(self.step + later - back) % len(history), nodes] for back in (0, 1)
        )
        return after + (later - at) * (before - after)
