"""FormFunction, FormJacobian and the matrix-free Jacobian of a model on a sheet."""

from collections.abc import Mapping

import numpy as np

from continuation.parallel import Comm
from continuation.shells import Action, Vec
from nftpetsc.codegen.model import CompiledModel
from nftpetsc.codegen.rows import Coefficients, Value, box
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.halo import Halo
from nftpetsc.systems.local import ACTION, FUNCTION, LocalSystem
from nftpetsc.systems.shifted import ShiftedSolver


class SheetSystem(LocalSystem):
    def __init__(
        self, compiled: CompiledModel, grid: Grid, values: Mapping[str, Value], comm: Comm
    ) -> None:
        super().__init__(grid, len(compiled.scales), comm)
        self.compiled, self.rows, self.columns = compiled, compiled.rows, compiled.columns
        self.is_homogeneous = not any(map(np.ndim, values.values()))
        self._box = box(*self.sheet.shape[:2], *grid.weights)
        self._halo, self._state_halo = (
            self.own(Halo(self.sheet, compiled.diffusing)) for _ in range(2)
        )
        self.set_path(values, {})

    def set_path(self, origin: Mapping[str, Value], direction: Mapping[str, Value]) -> None:
        """Let the model's parameters be origin + p·direction, and set p = 0."""
        self._origin, self._direction = dict(origin), dict(direction)
        self._parameter: float | None = None
        self.set_parameter(0.0)

    def vary(self, values: Mapping[str, Value], name: str) -> None:
        """Let p be the parameter `name`, and the others have `values`."""
        self.set_path({**values, name: 0.0}, {name: 1.0})

    def set_parameter(self, value: float) -> None:
        if value != self._parameter:
            self._parameter = value
            moved = {name: self._origin[name] + value * d for name, d in self._direction.items()}
            self.values = self._origin | moved
            self.coefficient_list = self.compiled.coefficients(self.values)
            self.coefficients = Coefficients.pack(self.coefficient_list)

    def form_function(self, state: Vec, rates: Vec) -> None:
        FUNCTION.begin()
        x, halo = state.array_r, self._halo.update(state)
        self.compiled.rates(x, halo, rates.array_w, self._box, *self.coefficients)
        FUNCTION.end()

    def linearize(self, state: Vec) -> None:
        super().linearize(state)
        self._at = self._state.array_r, self._state_halo.update(self._state)

    def jacobian_action(self, direction: Vec, image: Vec) -> None:
        ACTION.begin()
        v, halo, c = direction.array_r, self._halo.update(direction), self.coefficients
        self.compiled.jacobian_action(*self._at, v, halo, image.array_w, self._box, *c)
        ACTION.end()

    def parameter_derivative(self, derivative: Vec) -> None:
        changes = self.compiled.coefficient_changes(self.values, self._direction)
        both = Coefficients.pack(self.coefficient_list + changes)
        self.compiled.coefficient_action(*self._at, derivative.array_w, self._box, *both)

    def shifted_solver(self, shift: float) -> Action:
        c = Coefficients.pack([*self.coefficient_list, shift])

        def solve_nodes(right_side: np.ndarray, solution: np.ndarray) -> None:
            operands = *self._at, right_side, self._halo.values, solution
            self.compiled.local_solve(*operands, self._box, *c)

        return ShiftedSolver(self.symbol, self.fft, shift, solve_nodes).solve

    def _evaluate_entries(self) -> np.ndarray:
        entries = np.empty((self.sheet.shape[0] * self.sheet.shape[1], len(self.compiled.rows)))
        self.compiled.jacobian(*self._at, entries, self._box, *self.coefficients)
        return entries
