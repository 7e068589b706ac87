"""Steps equations with any mix of delays, convolutions and derivatives, as `adams` states."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from continuation.parallel import largest
from continuation.shells import Owner
from nftpetsc.equations.form import Named
from nftpetsc.geometry.differences import Differences
from nftpetsc.systems import adams
from nftpetsc.systems.adams_planes import AdamsPlanes
from nftpetsc.systems.adams_sources import ConvolutionLine, DelayLine
from nftpetsc.systems.convolution_system import ConvolutionSystem
from nftpetsc.systems.local import LocalSystem
from nftpetsc.systems.past import FlowWithPast, Memory
from nftpetsc.systems.slopes import Input

_Line = DelayLine | ConvolutionLine


class AdamsFlow(Owner, FlowWithPast):
    """It evaluates f as a step begins, with the coefficients that the system has
    then. Each source has a line for its point delays, and another for its convolutions."""

    method, order, is_explicit, failure = adams.METHOD, adams.ORDER, True, ""

    def __init__(self, system: LocalSystem | ConvolutionSystem) -> None:
        super().__init__()
        self._system, self._geometry, equations = system, system.geometry, system.equations
        self._planes = AdamsPlanes(equations, self._geometry)
        self._differences = self.own(Differences(self._geometry))
        self._names = {("delayed", k): term.history for k, term in enumerate(equations.delays)}
        self._names |= {("convolved", k): t.history for k, t in enumerate(equations.convolutions)}
        self._results: dict[str, dict[int, np.ndarray]] = {"delayed": {}, "convolved": {}}
        for kind, k in self._names:
            self._results[kind][k] = self._planes.inputs[kind, k]
        self._coefficients: Named | None = None
        self._lines: dict[Input, _Line] = {}
        """By the first input that each serves."""
        self._dt, self._operator_values = 0.0, list[Any]()
        self._now = self._steps = 0
        self._is_new_state = self._is_jump = False
        self._recalled: Memory | None = None

    def start(self, state: np.ndarray) -> None:
        self._planes.x[:] = np.moveaxis(state.reshape(self._geometry.shape), -1, 0)
        self._dt = 0.0
        self._begin(Memory({}))

    def restart(self) -> None:
        """The differences are first brought up to the present state, with the old parameters."""
        if not self._dt:
            return
        if self._is_new_state:
            self._evaluate()
        self._is_jump = True
        pairs = zip(self._operator_values, self._present_operator_values(), strict=True)
        has_moved = any(old is not new and not np.array_equal(old, new) for old, new in pairs)
        if self._operator_values and largest(self._geometry.comm, int(has_moved)):
            self._begin(self._recalled or self._memory())
            self._make_lines(self._dt)

    def advance(self, step: float, count: int) -> None:
        self._prepare(step)
        for _ in range(count):
            self._evaluate()
            self._planes.move(self._dt, adams.weights(self._steps, step / self._dt))
            self._now, self._steps, self._is_new_state = self._now + 1, self._steps + 1, True

    def state(self) -> np.ndarray:
        return np.moveaxis(self._planes.x, 0, -1).flatten()

    def component(self, index: int, stride: int) -> np.ndarray:
        return self._planes.x[index].flatten()

    def squared_size(self) -> float:
        return float(sum(np.vdot(field, field) for field in self._planes.x))

    def amplifies(self, eigenvalues: np.ndarray, step: float) -> bool:
        return adams.amplifies(eigenvalues, step)

    def ages(self, step: float) -> Mapping[str, int]:
        self._prepare(step)
        return {name: line.depth for name, line in self._deepest().items()}

    def memory(self, step: float) -> Memory:
        self._prepare(step)
        self._evaluate()
        return self._memory()

    def recall(self, memory: Memory, step: float) -> None:
        if self._dt != step or self._recalled is None:
            self._make_lines(step)
        self._begin(memory)

    def _begin(self, memory: Memory) -> None:
        """The next evaluation fills the lines from this `memory`."""
        planes, self._now = self._planes, 0
        self._recalled = memory
        planes.f[:] = planes.e[:] = planes.d[:] = self._steps = 0
        if memory.differences is not None:
            planes.e[:], planes.d[:] = memory.differences.T.reshape(2, *planes.x.shape)
            self._steps = memory.steps
        self._is_new_state, self._is_jump = False, True

    def _prepare(self, step: float) -> None:
        if not self._dt:
            self._make_lines(step)
        if (named := self._system.pointwise_coefficients()) is not self._coefficients:
            self._planes.set_coefficients(named)
            self._coefficients = named

    def _make_lines(self, step: float) -> None:
        equations, values = self._system.equations, self._system.values
        terms: dict[str, tuple[Any, Any]] = {
            "delayed": (DelayLine, equations.delay_times(values)),
            "convolved": (ConvolutionLine, equations.convolution_kernels(values)),
        }
        groups: dict[tuple[str, str], dict[int, Any]] = {}
        for kind, k in (key for key in self._planes.order if key in self._names):
            groups.setdefault((kind, self._names[kind, k]), {})[k] = terms[kind][1][k]
        self._lines = {
            (kind, next(iter(group))): terms[kind][0](self._geometry, group, step)
            for (kind, _), group in groups.items()
        }
        self._dt, self._operator_values = step, self._present_operator_values()

    def _present_operator_values(self) -> list[Any]:
        system = self._system
        return [system.values.get(name) for name in system.equations.operator_parameters or ()]

    def _evaluate(self) -> None:
        planes, derivatives = self._planes, self._system.equations.derivatives
        for key in planes.order:
            kind, k = key
            if line := self._lines.get(key):
                present = planes.source(key)
                if self._recalled is not None:
                    self._fill(line, self._recalled.past.get(self._names[key]), present)
                line.push(self._now, present)
                line.deliver(self._now, self._results[kind])
            elif key not in self._names:
                operator = derivatives[k].operator if kind == "derived" else kind
                planes.inputs[key][:] = self._differences(operator, planes.source(key))
        planes.evaluate(self._is_new_state, self._is_jump)
        self._recalled, self._is_new_state, self._is_jump = None, False, False

    @staticmethod
    def _fill(line: _Line, past: np.ndarray | None, present: np.ndarray) -> None:
        for age in range(1, line.depth):
            line.push(-age, present if past is None else past[:, min(age, past.shape[1] - 1)])

    def _deepest(self) -> dict[str, _Line]:
        by_depth = sorted(self._lines.items(), key=lambda item: item[1].depth)
        return {self._names[key]: line for key, line in by_depth}

    def _memory(self) -> Memory:
        past = {
            name: np.stack([line.sent(self._now - age) for age in range(line.depth)], -1)
            for name, line in self._deepest().items()
        }
        differences = np.concatenate([self._planes.e, self._planes.d])
        return Memory(past, differences.reshape(len(differences), -1).T, self._steps)
