"""Adams–Bashforth steps of equations with point delays, in the machine that steps networks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from continuation.parallel import largest
from nftpetsc.equations.form import Named, Value
from nftpetsc.geometry.machine import Machine, laplacian_reach
from nftpetsc.systems import adams
from nftpetsc.systems.adams_graph import AdamsGraph
from nftpetsc.systems.local import LocalSystem
from nftpetsc.systems.past import FlowWithPast, Memory, most_ages, present_sources

_NEVER = 2**62
_SUPPLIED = 1 << 16
"""Nodes times steps for which a varying coefficient is handed over at once."""


class CompiledAdamsFlow(FlowWithPast):
    """It follows the coefficients and delays of its `system`."""

    order, method = adams.ORDER, adams.METHOD
    is_explicit = True
    failure = ""

    def __init__(self, system: LocalSystem) -> None:
        self._system, self._count = system, len(system.equations.fields)
        self._built: Machine | None = None
        self._varying: set[Any] = set()
        self._capacity = max(_SUPPLIED // system.geometry.local_nodes, 1)
        self._watched: tuple[list[tuple[str, None]], np.ndarray] = [], np.empty(0, int)
        self._until_frame, self._every, self._frames = _NEVER, 1, list[np.ndarray]()

    def start(self, state: np.ndarray) -> None:
        self.destroy()
        self._first = state.reshape(-1, self._count).copy()

    def restart(self) -> None:
        if self._built:
            self._look()

    def advance(self, step: float, count: int) -> None:
        self.advance_varying(step, count, {})

    def advance_varying(self, step: float, count: int, varying: Named) -> None:
        """`varying` has some coefficients at the start of each step, along a first axis."""
        self._varying |= set(varying)
        self._follow_system(step)
        machine, done = self._machine, 0
        if step != self._dt:
            self._supply({key: rows[:1] for key, rows in varying.items()}, 1)
            self._run(1, adams.weights(machine.step, step / self._dt), look=True)
            return
        while done < count:
            is_regular = machine.step >= adams.STARTING_STEPS and not self._has_looked
            some = (
                min(count - done, self._capacity if self._varying else count) if is_regular else 1
            )
            self._supply({key: rows[done : done + some] for key, rows in varying.items()}, some)
            self._run(some, adams.weights(machine.step))
            done += some

    def state(self) -> np.ndarray:
        return (self._read("x") if self._built else self._first).flatten()

    def component(self, index: int, stride: int) -> np.ndarray:
        return (self._built.read(f"x{index}") if self._built else self._first[:, index]).flatten()

    def squared_size(self) -> float:
        fields = (self.component(k, self._count) for k in range(self._count))
        with np.errstate(all="ignore"):
            return float(sum(field @ field for field in fields))

    def amplifies(self, eigenvalues: np.ndarray, step: float) -> bool:
        return adams.amplifies(eigenvalues, step)

    def ages(self, step: float) -> Mapping[str, int]:
        plans = map(adams.lag_weights, self._lags(step))
        return most_ages(self._system, [first.max() + len(weights) for first, weights in plans])

    def memory(self, step: float) -> Memory:
        self._follow_system(step)
        return self._memory()

    def recall(self, memory: Memory, step: float) -> None:
        system, geometry = self._system, self._system.geometry
        self.start(state := self.state())
        self._dt, self._ages, self._built_for = step, self.ages(step), self._layout(step)
        stencil = laplacian_reach(geometry) if geometry.nodes > 1 else None
        shapes = self._lags(step), self._ages, system.coefficients.named, self._varying
        traced = AdamsGraph(system.equations, stencil, *shapes)
        self._supplied = traced.supplied
        self._built = machine = Machine(traced.graph, geometry, False, self._capacity)
        machine.step, self._has_looked = memory.steps, memory.differences is not None
        machine.watch(*self._watched)
        self._take_coefficients()
        self._write("x", self._first)
        if memory.differences is not None:
            self._write("r", -memory.differences[:, : self._count])
            self._write("d", memory.differences[:, self._count :])
        for name, past in memory.completed(self._ages, present_sources(system, state)).items():
            machine.write_past(name, self._slots(name), past)

    def watch(self, fields: Sequence[str], nodes: np.ndarray) -> None:
        """Frames are to hold these fields, at these of the rank's nodes. Call it before `start`."""
        self._watched = [(name, None) for name in fields], nodes

    def record(self, first: int, every: int) -> None:
        """Take a frame after the `first` of the coming whole steps, and then after `every`."""
        self._until_frame, self._every, self._frames = first, every, []

    def frames(self) -> np.ndarray:
        """Ends the recording, and returns frames × fields × nodes."""
        self._until_frame = _NEVER
        return np.concatenate(self._frames)

    def destroy(self) -> None:
        if self._built:
            self._built.destroy()
        self._built = None

    @property
    def _machine(self) -> Machine:
        assert self._built
        return self._built

    def _run(self, count: int, weights: tuple[float, float, float], look: bool = False) -> None:
        machine, (a, b, c), dt = self._machine, weights, self._dt
        numbers = {"a": a * dt, "b": (b + c) * dt, "back": c * dt}
        for name, value in (numbers | {"share": not self._has_looked, "look": look}).items():
            machine.set_coefficient(name, value)
        frames = machine.advance(count, _NEVER if look else self._until_frame, self._every)
        self._has_looked = look
        if look:
            machine.step -= 1
        elif self._until_frame != _NEVER:
            self._frames.append(frames)
            self._until_frame += len(frames) * self._every - count

    def _look(self) -> None:
        """Brings the differences and the rings up to the present state."""
        if not self._has_looked:
            self._supply({}, 1)
            self._run(1, (0.0, 0.0, 0.0), look=True)

    def _memory(self) -> Memory:
        self._look()
        past = {name: self._machine.read_past(name, self._slots(name)) for name in self._ages}
        return Memory(past, np.hstack([-self._read("r"), self._read("d")]), self._machine.step)

    def _follow_system(self, step: float) -> None:
        """The machine is made anew if a delay has changed, or the form of a coefficient."""
        if self._built is None:
            self.recall(Memory({}), step)
        elif self._system.coefficients is not self._coefficients or self._varying - {
            *self._supplied
        }:
            pairs = zip(self._layout(self._dt), self._built_for, strict=True)
            if largest(self._system.comm, int(not all(np.array_equal(*pair) for pair in pairs))):
                self.recall(self._memory(), self._dt)
            else:
                self._take_coefficients()

    def _layout(self, step: float) -> list[Any]:
        """What the machine depends on."""
        is_map = [np.ndim(value) > 0 for value in self._system.coefficients.named.values()]
        return [len(self._varying), is_map, *self._lags(step)]

    def _take_coefficients(self) -> None:
        self._coefficients = self._system.coefficients
        for key, value in self._coefficients.named.items():
            if key not in self._supplied:
                self._machine.set_coefficient(f"c{key}", value)

    def _supply(self, varying: Named, count: int) -> None:
        machine, nodes = self._machine, self._system.geometry.local_nodes
        for key, (is_map, index) in self._supplied.items():
            rows = varying[key] if key in varying else np.array([self._coefficients.named[key]])
            if is_map:
                machine.tables[index, :count, :nodes] = rows.reshape(len(rows), -1)
            else:
                machine.series[index, :count] = rows

    def _lags(self, step: float) -> list[Value]:
        times = self._system.equations.delay_times(self._system.values)
        return [(np.ravel(tau) if np.ndim(tau) else tau) / step for tau in times]

    def _slots(self, name: str) -> np.ndarray:
        """Of each age. The source at the start of step n is in slot n + 1."""
        return (self._machine.step + 1 - np.arange(self._ages[name])) % self._ages[name]

    def _read(self, kind: str) -> np.ndarray:
        return np.hstack([self._machine.read(f"{kind}{k}") for k in range(self._count)])

    def _write(self, kind: str, values: np.ndarray) -> None:
        for k in range(self._count):
            self._machine.write(f"{kind}{k}", values[:, k, None])
