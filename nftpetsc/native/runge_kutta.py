"""The classical Runge–Kutta method for any traced equations on the sheet."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from continuation.shells import Owner
from nftpetsc.native.graph import Graph, SharedState
from nftpetsc.native.machine import Machine
from nftpetsc.native.pointwise import Given, given_slots, set_given
from nftpetsc.sheet.sheet import Sheet

Rates = Callable[[list[Any], Callable[[int], Any], Given], Sequence[Any]]
"""Takes the fields, dx²·∇² of a field by its index, and what is given."""

_STAGES = 4096
# For each stage: whether the sum of slopes is kept, the new slope's weight in it, whether the step
# ends, and how far along the slope the next stage lies.
_TABLEAU = np.array([[0, 1, 1, 1], [1 / 6, 1 / 3, 1 / 3, 1 / 6], [0, 0, 0, 1], [0.5, 0.5, 1, 0]])


class RungeKutta(Owner):
    """A step of the machine is one stage, since the nodes need their neighbours after each."""

    def __init__(
        self, sheet: Sheet, fields: int, diffusing: Collection[int], given: Given, rates: Rates
    ) -> None:
        super().__init__()
        graph = Graph()
        self._names = [
            tuple(f"{role} {k}" for k in range(fields)) for role in ("stage", "state", "sum")
        ]
        stages = [
            graph.shared(name, 0.0, "five-point")
            if k in diffusing and sheet.grid.nodes > 1
            else graph.state(name, 0.0)
            for k, name in enumerate(self._names[0])
        ]

        def curvature(k: int) -> Any:
            return stage.from_others() if isinstance(stage := stages[k], SharedState) else 0.0

        with np.errstate(all="ignore"):
            known = given_slots(graph, {**given, "step": 0})
            slopes = rates([stage.get() for stage in stages], curvature, known)
            keeps, weight, ends, reach = (graph.supplied("series")[1]() for _ in _TABLEAU)
            ends, reach = ends * known["step"], reach * known["step"]
            for k, slope in enumerate(slopes):
                state, total = (graph.state(names[k], 0.0) for names in self._names[1:])
                total.set(summed := keeps * total.get() + weight * slope)
                state.set(moved := state.get() + ends * summed)
                stages[k].set(moved + reach * slope)
        self._machine = self.own(Machine(graph, sheet, False, _STAGES))
        self._machine.series[:] = np.tile(_TABLEAU, _STAGES // 4)
        self._set: tuple[Given | None, float] = None, 0.0

    def start(self, state: np.ndarray) -> None:
        """Nodes × fields."""
        for names, values in zip(self._names, (state, state, np.zeros_like(state)), strict=True):
            self._machine.put(names, values)

    def advance(self, step: float, count: int, given: Given) -> None:
        if self._set[0] is not given or self._set[1] != step:
            set_given(self._machine, {**given, "step": step})
            self._set = given, step
        for done in range(0, 4 * count, _STAGES):
            self._machine.advance(min(4 * count - done, _STAGES), 2 * _STAGES, 1)

    def state(self) -> np.ndarray:
        return self._machine.take(self._names[1])
