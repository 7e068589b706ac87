"""One node's equations as collocation takes them: at many states at once, with delays cut loose."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nftpetsc.codegen.kernels import Kernels
from nftpetsc.equations.delays import ClosedLoopEquations, HistoryEquations
from nftpetsc.equations.form import Inputs, Named, Parameters, Source
from nftpetsc.systems.conserved import ConservingSystem, Restoring
from nftpetsc.systems.local import LocalSystem
from nftpetsc.systems.nodes import Nodes


class _OpenLoop(ClosedLoopEquations):
    """Each delayed input is a further field, in the place of whose rate stands its source."""

    def __init__(self, closed: HistoryEquations) -> None:
        super().__init__(original := closed.original)
        self._delays = {k: original.delays[k] for k in closed.delayed}
        self.fields = dict(self.fields) | {f"delayed input {k}": "" for k in self._delays}
        self.scales = np.append(self.scales, [delay.scale for delay in self._delays.values()])

    def coefficients(self, values: Parameters) -> Named:
        return self.original.coefficients(values)

    def evaluate(self, x: Sequence[Any], inputs: Inputs, c: Named) -> tuple[list[Any], Named]:
        count = len(self.original.fields)
        given = dict(zip(self._delays, x[count:], strict=True))

        def delayed(k: int, source: Source) -> Any:
            return given[k] * self._delays[k].scale if k in given else source()

        opened = dataclasses.replace(inputs, delayed=delayed)
        rhs, outputs = self.original.evaluate(x[:count], opened, c)
        return [*rhs, *(outputs[d.source] / d.scale for d in self._delays.values())], outputs


class NodeField(Nodes):
    """It fills `VectorField`. `restoring` holds any conserved sums, in the uniform mode alone."""

    def __init__(
        self,
        kernels: Kernels,
        values: Parameters,
        lags: np.ndarray,
        lines: np.ndarray,
        restoring: Restoring | None,
    ) -> None:
        super().__init__(kernels, values)
        self.values, self.lags, self.lines, self.restoring = values, lags, lines, restoring

    def rhs(self, states: np.ndarray) -> np.ndarray:
        rhs = super().rhs(states)
        return rhs + self.restoring(states) if self.restoring else rhs

    def jacobians(self, states: np.ndarray, kappa: float = 0.0) -> np.ndarray:
        matrices = super().jacobians(states, kappa)
        return matrices + self.restoring.matrix if self.restoring and not kappa else matrices


class NodeFields:
    """`at(parameters)` is the field of `node` with the values that `changes(parameters)` gives.

    If the node has a history among its fields, the field is that of the delay equation itself.
    """

    def __init__(
        self,
        node: LocalSystem,
        changes: Callable[[tuple[float, ...]], Parameters],
        held: ConservingSystem | None = None,
    ) -> None:
        equations, self._held = node.equations, held
        self._values, self._changes = node.values, changes
        self._closed = equations if isinstance(equations, HistoryEquations) else None
        self._kernels, self._lines = node.kernels, np.empty(0, int)
        self.count = len(equations.fields)
        """Of the fields without a history."""
        self.history_lags = np.empty(0)
        if (closed := self._closed) and closed.delayed:
            sources = [line.source for line in closed.lines]
            delays = (closed.original.delays[k] for k in closed.delayed)
            self._lines = np.array([sources.index(delay.source) for delay in delays])
            self._kernels, self.count = Kernels(_OpenLoop(closed)), len(closed.original.fields)
            self.history_lags = closed.history.lags[1:]
        self.at = functools.lru_cache(8)(self._field)

    def _field(self, parameters: tuple[float, ...]) -> NodeField:
        values, lags = {**self._values, **self._changes(parameters)}, []
        if closed := self._closed:
            times = closed.original.delay_times(values)
            lags = [np.ravel(times[k])[0] for k in closed.delayed]
        restoring = self._held.restoring_at(values) if self._held else None
        return NodeField(self._kernels, values, np.array(lags, float), self._lines, restoring)
