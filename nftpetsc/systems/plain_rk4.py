"""Classical Runge–Kutta steps of any system, through its right-hand side and Jacobian's action."""

from collections.abc import Callable

import numpy as np

from continuation.flow import rk4_amplifies
from continuation.shells import Owner, Vec
from continuation.system import System

_STAGES = ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6))
"""The time of each within a step, and its weight."""


class PlainRK4Flow(Owner):
    method, order, is_explicit, failure = "rk4", 4, True, ""

    def __init__(self, system: System) -> None:
        super().__init__()
        self._system = system
        self._state, self._change = (_Staged(self, system) for _ in range(2))
        self.time = 0.0
        self.at_time: Callable[[float], None] = lambda time: None
        """Is told the time since the last restart, before each evaluation."""

    def start(self, state: np.ndarray) -> None:
        self._state.start(state)
        self.restart()

    def restart(self) -> None:
        self.time = 0.0

    def advance(self, step: float, count: int) -> None:
        x = self._state
        for taken in range(count):
            for stage, (time, _) in enumerate(_STAGES):
                self.at_time(self.time + (taken + time) * step)
                self._system.form_function(x.at, x.rate)
                x.move_on(stage, step)
        self.time += count * step

    def state(self) -> np.ndarray:
        return np.array(self._state.at.array_r)

    def component(self, index: int, stride: int) -> np.ndarray:
        return np.array(self._state.at.array_r[index::stride])

    def squared_size(self) -> float:
        return float(self._state.at.array_r @ self._state.at.array_r)

    def tangent(
        self, state: np.ndarray, change: np.ndarray, stretch: float, step: float, count: int
    ) -> np.ndarray:
        """Steps v′ = J·v + stretch·f beside the state."""
        system, x, v = self._system, self._state, self._change
        x.start(state)
        v.start(change)
        for stage in range(len(_STAGES) * count):
            system.form_function(x.at, x.rate)
            system.linearize(x.at)
            system.jacobian_action(v.at, v.rate)
            v.rate.axpy(stretch, x.rate)
            x.move_on(stage % len(_STAGES), step)
            v.move_on(stage % len(_STAGES), step)
        return np.array(v.at.array_r)

    def amplifies(self, eigenvalues: np.ndarray, step: float) -> bool:
        return rk4_amplifies(eigenvalues, step)


class _Staged:
    """A vector on its way through a step. `rate` is to be taken `at` each stage."""

    def __init__(self, scope: Owner, system: System) -> None:
        vectors: list[Vec] = [scope.own(system.create_vector()) for _ in range(4)]
        self.at, self.rate, self._first, self._total = vectors

    def start(self, values: np.ndarray) -> None:
        self.at.array_w[:] = values
        self.at.copy(self._first)

    def move_on(self, stage: int, step: float) -> None:
        self._total.axpby(_STAGES[stage][1], float(stage > 0), self.rate)
        if stage + 1 < len(_STAGES):
            self.at.waxpy(_STAGES[stage + 1][0] * step, self.rate, self._first)
        else:
            self._first.axpy(step, self._total)
            self._first.copy(self.at)
