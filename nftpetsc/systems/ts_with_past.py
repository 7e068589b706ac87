"""A `DelayedFlow` in the form that the simulation of a `Model` takes."""

from collections.abc import Callable, Mapping

import numpy as np

from continuation.shells import Owner
from nftpetsc.equations.form import Named
from nftpetsc.systems.delayed_flow import DelayedFlow
from nftpetsc.systems.local import LocalSystem
from nftpetsc.systems.past import FlowWithPast, Memory, most_ages, present_sources


class TSWithPast(Owner, FlowWithPast):
    """It follows the coefficients and delays of its `system`."""

    order = 1

    def __init__(self, system: LocalSystem, method: str) -> None:
        super().__init__()
        self.at_time: Callable[[float], None] = lambda time: None
        """Is told the time since the last restart, at each end of a step."""
        self._system, geometry = system, system.geometry.with_fields(system.geometry.fields)
        self._sources = {delay.history: delay.source for delay in system.equations.delays}
        self._flow = self.own(DelayedFlow(system.equations, geometry, method, 0.0, np.empty(0), {}))
        solver = self._flow.solver
        self.method, self.is_explicit = solver.method, solver.is_explicit
        self.failure, self._time = "", 0.0

    def start(self, state: np.ndarray) -> None:
        self._flow.state = state.reshape(-1, self._system.geometry.fields).copy()
        self._flow.histories, self._time = {}, 0.0

    def restart(self) -> None:
        flow, self._time = self._flow, 0.0
        if flow.histories:
            self.recall(self.memory(flow.dt), flow.dt)

    def advance(self, step: float, count: int) -> None:
        flow = self._flow
        if not flow.histories:
            self.recall(Memory({}), step)
        for _ in range(count):
            before, after = self._at(self._time), self._at(self._time + flow.dt)
            courses = {key: (value, after[key]) for key, value in before.items()}
            if flow.advance({}, courses, step / flow.dt) is None:
                self.failure, flow.state = flow.solver.failure, flow.state * np.nan
                return
            self._time += step

    def state(self) -> np.ndarray:
        return self._flow.state.flatten()

    def component(self, index: int, stride: int) -> np.ndarray:
        return self._flow.state[:, index].copy()

    def squared_size(self) -> float:
        return float(np.vdot(self._flow.state, self._flow.state))

    def amplifies(self, eigenvalues: np.ndarray, step: float) -> bool:
        return self._flow.solver.amplifies(eigenvalues, step)

    def ages(self, step: float) -> Mapping[str, int]:
        times = self._system.equations.delay_times(self._system.values)
        return most_ages(self._system, [int(np.max(tau) / step) + 3 for tau in times])

    def memory(self, step: float) -> Memory:
        flow = self._flow
        if not flow.histories:
            self.recall(Memory({}), step)
        rings = {name: flow.histories[source] for name, source in self._sources.items()}
        return Memory({name: ring[_rows(flow.step, len(ring))].T for name, ring in rings.items()})

    def recall(self, memory: Memory, step: float) -> None:
        system, histories = self._system, {}
        present = present_sources(system, self._flow.state)
        for name, past in memory.completed(self.ages(step), present).items():
            ring = histories[self._sources[name]] = past.T[_rows(0, past.shape[1])]
            ring[0] = present[name]
        self._flow.begin(step, self._flow.state, histories, system.values)

    def _at(self, time: float) -> Named:
        self.at_time(time)
        return self._system.coefficients.named


def _rows(step: int, depth: int) -> np.ndarray:
    """The row of each age, which is also the age of each row."""
    return (step - np.arange(depth)) % depth
