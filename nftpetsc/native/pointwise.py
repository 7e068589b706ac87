"""A formula, compiled to be evaluated at each of a rank's nodes."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from continuation.shells import Owner
from nftpetsc.native.graph import Graph
from nftpetsc.native.machine import Machine
from nftpetsc.sheet.sheet import Sheet

Given = Mapping[str, Any]
"""Named numbers, or values at the nodes, that can be changed without compiling anew."""


def given_slots(graph: Graph, given: Given) -> dict[str, Any]:
    return {name: graph.state(name, 0.0).get() for name in given}


def set_given(machine: Machine, given: Given) -> None:
    if given:
        values = np.broadcast_arrays(*given.values())
        machine.put(tuple(given), np.reshape(values, (len(given), -1)).T)


class Pointwise(Owner):
    """`formula(inputs, given)` returns the results. It is run once, on traced values."""

    def __init__(
        self,
        sheet: Sheet,
        inputs: int,
        given: Given,
        formula: Callable[[list[Any], Given], Sequence[Any]],
    ) -> None:
        super().__init__()
        graph, self._inputs = Graph(), tuple(f"input {k}" for k in range(inputs))
        with np.errstate(all="ignore"):
            results = formula(
                [graph.state(n, 0.0).get() for n in self._inputs], given_slots(graph, given)
            )
            graph.observe({str(k): result for k, result in enumerate(results)})
        self._machine = self.own(Machine(graph, sheet, False, 1))
        nodes = np.arange(sheet.shape[0] * sheet.shape[1])
        self._machine.watch([(name, None) for name in graph.observed[0]], nodes)
        self._given: Given | None = None

    def __call__(self, inputs: np.ndarray, given: Given) -> np.ndarray:
        """From nodes × inputs, nodes × results. `given` is not to be changed in place."""
        if given is not self._given:
            set_given(self._machine, given)
            self._given = given
        self._machine.put(self._inputs, inputs)
        return self._machine.advance(1, 1, 1)[0].T
