"""Runge–Kutta steps of a network with its history, and their derivatives."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI

from continuation.flow import rk4_amplifies
from continuation.shells import Owner
from nftpetsc.codegen.dual import Dual, slopes_of, value_of
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.pointwise import Given, RungeKutta
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.robinson.analysis.system import NetworkSystem


class NetworkFlow(Owner):
    order = 4
    method = "rk4"
    is_explicit = True
    failure = ""

    def __init__(self, system: NetworkSystem) -> None:
        super().__init__()
        self._system, self._closed, self._fields = system, system.closed, system.sheet.fields
        self._weight = max(system.sheet.grid.weights)

    def start(self, state: np.ndarray) -> None:
        self._plain.start(state.reshape(-1, self._fields))

    def restart(self) -> None:
        pass

    def advance(self, step: float, count: int) -> None:
        self._plain.advance(step, count, self._system.given)

    def state(self) -> np.ndarray:
        return self._plain.state().ravel()

    def component(self, index: int, stride: int) -> np.ndarray:
        return self.state()[index::stride]

    def squared_size(self) -> float:
        return float(np.sum(self.state() ** 2))

    def tangent(
        self, state: np.ndarray, change: np.ndarray, stretch: float, step: float, count: int
    ) -> np.ndarray:
        pair = np.hstack([part.reshape(-1, self._fields) for part in (state, change)])
        return self._changes(self._pair, pair, step, count, stretch, 0.0).ravel()

    def monodromy(self, state: np.ndarray, kappa: float, step: float, count: int) -> np.ndarray:
        """Of the node's orbit, in one mode. Each lane steps the orbit and one column."""
        pairs = np.hstack([np.tile(state, (self._fields, 1)), np.eye(self._fields)])
        return self._changes(self._columns, pairs, step, count, 0.0, kappa).T

    def amplifies(self, eigenvalues: np.ndarray, step: float) -> bool:
        return rk4_amplifies(eigenvalues, step)

    def _changes(
        self,
        stepper: RungeKutta,
        pairs: np.ndarray,
        step: float,
        count: int,
        stretch: float,
        kappa: float,
    ) -> np.ndarray:
        stepper.start(pairs)
        stepper.advance(step, count, {**self._system.given, "stretch": stretch, "kappa": kappa})
        return stepper.state()[:, self._fields :]

    @cached_property
    def _plain(self) -> RungeKutta:
        def rates(x: list[Any], curvature: Callable[[int], Any], given: Given) -> list[Any]:
            return self._closed.evaluate(x, lambda k: self._weight * curvature(k), dict(given))[0]

        system = self._system
        return self.own(
            RungeKutta(system.sheet, self._fields, self._closed.diffusing, system.given, rates)
        )

    @cached_property
    def _pair(self) -> RungeKutta:
        diffusing = self._closed.diffusing
        return self._with_changes(
            self._system.sheet, (*diffusing, *(self._fields + k for k in diffusing))
        )

    @cached_property
    def _columns(self) -> RungeKutta:
        return self._with_changes(
            self.own(Sheet(Grid(self._fields, 1, 1, 1), 1, MPI.COMM_SELF)), ()
        )

    def _with_changes(self, sheet: Sheet, diffusing: tuple[int, ...]) -> RungeKutta:
        """v′ = J·v + stretch·F, beside x′ = F."""
        fields = self._fields

        def rates(both: list[Any], curvature: Callable[[int], Any], given: Given) -> list[Any]:
            def bent(k: int) -> Dual:
                change = self._weight * curvature(fields + k) - given["kappa"] * both[fields + k]
                return Dual(self._weight * curvature(k), {0: change})

            x = [
                Dual(value, {0: change}) for value, change in zip(both, both[fields:], strict=False)
            ]
            found = self._closed.evaluate(x, bent, dict(given))[0]
            changes = [slopes_of(f).get(0, 0.0) + given["stretch"] * value_of(f) for f in found]
            return [*map(value_of, found), *changes]

        given = {**self._system.given, "stretch": 0.0, "kappa": 0.0}
        return self.own(RungeKutta(sheet, 2 * fields, diffusing, given, rates))
