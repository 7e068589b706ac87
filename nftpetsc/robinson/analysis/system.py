"""FormFunction and FormJacobian of a network on the DMDA."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from continuation.parallel import Comm
from continuation.shells import Action, Vec
from nftpetsc.codegen.dual import Dual, slopes_of
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.halo import Halo
from nftpetsc.geometry.pointwise import Given, Pointwise
from nftpetsc.robinson.analysis.closed import Closed
from nftpetsc.robinson.analysis.equations import Place
from nftpetsc.systems.local import FUNCTION, LocalSystem

_REUSES = 50
"""Of one preconditioner for implicit steps."""


class NetworkSystem(LocalSystem):
    """`place` is the parameter that `set_parameter` sets, if there is one."""

    def __init__(
        self, closed: Closed, grid: Grid, comm: Comm, place: Place | None, is_homogeneous: bool
    ) -> None:
        super().__init__(grid, len(closed.fields), comm)
        self.closed, self._place, self.is_homogeneous = closed, place, is_homogeneous
        self.setting: dict[Place, float] = {}
        self.given = closed.given({})
        self._halo = (
            self.own(Halo(self.sheet, closed.diffusing))
            if grid.nodes > 1 and closed.diffusing
            else None
        )
        self._shifted: tuple[float, int, Action] | None = None

    def set_parameter(self, value: float) -> None:
        if self._place:
            self.set_value(self._place, value)

    def set_value(self, place: Place, value: float) -> None:
        if self.setting.get(place) != value:
            self.setting = self.setting | {place: float(value)}
            self.given = self.closed.given(self.setting)

    def form_function(self, state: Vec, rates: Vec) -> None:
        with FUNCTION:
            rates.array_w[:] = self.rates_at(self._inputs(state)).ravel()

    def linearize(self, state: Vec) -> None:
        super().linearize(state)
        self.at = self._inputs(state), self.given

    def parameter_derivative(self, derivative: Vec) -> None:
        """By central differences: it only steers Newton's method and the tangent."""
        if self._place is None:
            derivative.zeroEntries()
            return
        step = 1e-6 * (abs(value := self.setting[self._place]) or 1e-3)
        ahead, behind = (
            self._rates(self.at[0], self.closed.given(self.setting | {self._place: value + s}))
            for s in (step, -step)
        )
        derivative.array_w[:] = (ahead - behind).ravel() / (2 * step)

    def shifted_solver(self, shift: float) -> Action:
        known, uses, solver = self._shifted or (0.0, _REUSES, None)
        if solver is None or uses >= _REUSES or abs(shift - known) > 1e-6 * shift:
            known, uses, solver = shift, 0, self._mean_solver(shift, -1.0)
        self._shifted = known, uses + 1, solver
        return solver

    def rates_at(self, inputs: np.ndarray) -> np.ndarray:
        """A row of `inputs` has a node's fields, then the Laplacians of those that diffuse."""
        return self._rates(inputs, self.given)

    def jacobians_at(self, inputs: np.ndarray) -> np.ndarray:
        both = np.zeros((len(inputs), self.sheet.fields, 2 * self.sheet.fields))
        both[:, self.rows, self.columns] = self._jacobian(inputs, self.given)
        return both[:, :, : self.sheet.fields]

    def observe(self, state: np.ndarray) -> np.ndarray:
        """Nodes × the equations' quantities."""
        return self._outputs(self.without_curvature(state), self.given)

    def laplacian(self, values: np.ndarray) -> np.ndarray:
        """Nodes × the fields that diffuse."""
        self._scratch.array_w[:] = values
        return self._inputs(self._scratch)[:, self.sheet.fields :]

    def without_curvature(self, state: np.ndarray) -> np.ndarray:
        return np.pad(
            state.reshape(-1, self.sheet.fields), [(0, 0), (0, len(self.closed.diffusing))]
        )

    def differentiated(
        self, closed: Closed, results: Callable[[list[Any], dict[str, Any]], list[Any]]
    ) -> "Derivatives":
        return self.own(Derivatives(self, closed, results))

    @property
    def rows(self) -> np.ndarray:  # type: ignore[override]
        return self._jacobian.rows

    @property
    def columns(self) -> np.ndarray:  # type: ignore[override]
        return self._jacobian.columns

    def _evaluate_entries(self) -> np.ndarray:
        return self._jacobian(*self.at)

    def _inputs(self, state: Vec) -> np.ndarray:
        inputs = self.without_curvature(state.array_r)
        if self._halo:
            curvature = self._halo.laplacian(state)
            inputs[:, self.sheet.fields :] = curvature.reshape(len(inputs), -1)
        return inputs

    def _compiled(self, choose: Callable[[list[Any], dict[str, Any]], Any]) -> Pointwise:
        fields, diffusing = self.sheet.fields, self.closed.diffusing

        def formula(inputs: list[Any], given: Given) -> list[Any]:
            evaluated = self.closed.evaluate(
                inputs[:fields], lambda k: inputs[fields + diffusing.index(k)], dict(given)
            )
            return list(choose(*evaluated))

        return self.own(Pointwise(self.sheet, fields + len(diffusing), self.given, formula))

    @cached_property
    def _scratch(self) -> Vec:
        return self.own(self.create_vector())

    @cached_property
    def _rates(self) -> Pointwise:
        return self._compiled(lambda rates, _: rates)

    @cached_property
    def _outputs(self) -> Pointwise:
        return self._compiled(lambda _, outputs: outputs.values())

    @cached_property
    def _jacobian(self) -> "Derivatives":
        return self.differentiated(self.closed, lambda rates, _: rates)


class Derivatives(Pointwise):
    """Of `results(rates, outputs)` by the fields and their Laplacians, unless always 0."""

    def __init__(
        self,
        system: NetworkSystem,
        closed: Closed,
        results: Callable[[list[Any], dict[str, Any]], list[Any]],
    ) -> None:
        fields, diffusing = len(closed.fields), closed.diffusing

        def formula(inputs: list[Any], given: Given) -> list[Any]:
            def curvature(k: int) -> Dual:
                return Dual(inputs[fields + diffusing.index(k)], {fields + k: 1.0})

            x = [Dual(value, {k: 1.0}) for k, value in enumerate(inputs[:fields])]
            rows = list(map(slopes_of, results(*closed.evaluate(x, curvature, dict(given)))))
            self.rows, self.columns = np.array(
                [(k, c) for k, row in enumerate(rows) for c in row]
            ).T
            return [slope for row in rows for slope in row.values()]

        super().__init__(system.sheet, fields + len(diffusing), system.given, formula)
