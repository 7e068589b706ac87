"""One node's equations as collocation takes them: at many states at once, with delays cut loose."""

import functools
from collections.abc import Callable

import numpy as np

from nftpetsc.codegen.kernels import Kernels
from nftpetsc.equations.delays import HistoryEquations, OpenLoopEquations
from nftpetsc.equations.form import Parameters
from nftpetsc.systems.conserved import ConservingSystem, Restoring
from nftpetsc.systems.local import LocalSystem
from nftpetsc.systems.nodes import Nodes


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
            self._kernels = Kernels(OpenLoopEquations(closed.original, closed.delayed))
            self.count = len(closed.original.fields)
            self.history_lags = closed.history.lags[1:]
        self.at = functools.lru_cache(8)(self._field)

    def _field(self, parameters: tuple[float, ...]) -> NodeField:
        values, lags = {**self._values, **self._changes(parameters)}, []
        if closed := self._closed:
            times = closed.original.delay_times(values)
            lags = [np.ravel(times[k])[0] for k in closed.delayed]
        restoring = self._held.restoring_at(values) if self._held else None
        return NodeField(self._kernels, values, np.array(lags, float), self._lines, restoring)
