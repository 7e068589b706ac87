"""FormFunction, FormJacobian and the matrix-free Jacobian of a model on a sheet."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc

from continuation.parallel import Comm, largest, summed
from continuation.shells import Action, Mat, Owner, Vec
from continuation.system import Magnitudes, SpectrumSketch
from nftpetsc.kernels.compiled import Coefficients, CompiledModel, Value
from nftpetsc.pde.assembly import JacobianMatrix
from nftpetsc.pde.shifted import ShiftedSolver
from nftpetsc.pde.sketch import sketch_spectrum
from nftpetsc.pde.symbol import Symbol, SymbolSolver
from nftpetsc.sheet.fft import SheetFFT
from nftpetsc.sheet.grid import Grid
from nftpetsc.sheet.halo import Halo
from nftpetsc.sheet.sheet import Sheet

_FUNCTION, _JACOBIAN, _ACTION, _SOLVE = map(
    PETSc.Log.Event, ("FormFunction", "FormJacobian", "JacobianAction", "FourierSolve")
)
_PER_STATE = ("_entries", "symbol", "_solver", "_magnitudes")


class SheetSystem(Owner):
    """dx/dt = F(x, p) for the scaled state x = u / scales, stored by row, column and field."""

    def __init__(
        self, compiled: CompiledModel, grid: Grid, values: Mapping[str, Value], comm: Comm
    ) -> None:
        super().__init__()
        self.compiled, self.comm = compiled, comm
        self.sheet = self.own(Sheet(grid, len(compiled.scales), comm))
        self.create_vector, self.noise = self.sheet.create_vector, self.sheet.noise
        self._geometry = (self.sheet.shape[1], *grid.weights)
        self._halo, self._state_halo = (
            self.own(Halo(self.sheet, compiled.diffusing)) for _ in range(2)
        )
        self._state = self.own(self.create_vector())
        self.least_rate = 0.0
        """Stands in for the Jacobian's norm where that passes through 0, as at a fold."""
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
        _FUNCTION.begin()
        x, halo, c = state.array_r, self._halo.update(state), self.coefficients
        self.compiled.rates(
            x, halo, x, halo, rates.array_w, *self._geometry, c.numbers, c.mapped, c.maps
        )
        _FUNCTION.end()

    def linearize(self, state: Vec) -> None:
        state.copy(self._state)
        self._at = self._state.array_r, self._state_halo.update(self._state)
        for name in _PER_STATE:
            self.__dict__.pop(name, None)

    def jacobian_action(self, direction: Vec, image: Vec) -> None:
        _ACTION.begin()
        v, halo, c = direction.array_r, self._halo.update(direction), self.coefficients
        self.compiled.jacobian_action(
            *self._at, v, halo, image.array_w, *self._geometry, c.numbers, c.mapped, c.maps
        )
        _ACTION.end()

    def form_jacobian(self) -> Mat:
        with _JACOBIAN:
            return self._matrix.fill(self._entries)

    def parameter_derivative(self, derivative: Vec) -> None:
        changes = self.compiled.coefficient_changes(self.values, self._direction)
        both = Coefficients.pack(self.coefficient_list + changes)
        self._at_state(self.compiled.coefficient_action, both, derivative.array_w)

    def approximate_solve(self, right_side: Vec, solution: Vec) -> None:
        """Exact for a uniform state; otherwise for the Jacobian's mean over the sheet."""
        with _SOLVE:
            if self.sheet.grid.nodes == 1:
                solution.array_w[:] = self._solver @ right_side.array_r
            else:
                modes = self._solver.solve(self.fft.kappa, self.fft.forward(right_side.array_r))
                solution.array_w[:] = self.fft.backward(modes).ravel()

    def shifted_solver(self, shift: float) -> Action:
        c = Coefficients.pack([*self.coefficient_list, shift])

        def solve_nodes(right_side: np.ndarray, solution: np.ndarray) -> None:
            operands = *self._at, right_side, self._halo.values, solution
            self.compiled.local_solve(*operands, *self._geometry, c.numbers, c.mapped, c.maps)

        return ShiftedSolver(self.symbol, self.fft, shift, solve_nodes).solve

    def magnitudes(self) -> Magnitudes:
        return self._magnitudes

    def sketch_spectrum(self, count: int) -> SpectrumSketch:
        return sketch_spectrum(self.sheet, self._entries, self._symbol_of, count)

    @cached_property
    def fft(self) -> SheetFFT:
        return SheetFFT(self.sheet)

    @cached_property
    def symbol(self) -> Symbol:
        """The symbol of the Jacobian's mean over the sheet."""
        total = summed(self.comm, np.ones(len(self._entries)) @ self._entries)
        return self._symbol_of(total / self.sheet.grid.nodes)

    def _symbol_of(self, entries: np.ndarray) -> Symbol:
        compiled = self.compiled
        return Symbol.from_entries(entries, compiled.rows, compiled.columns, self.sheet.fields)

    def _at_state(self, kernel: Any, c: Coefficients, result: np.ndarray) -> None:
        kernel(*self._at, *self._at, result, *self._geometry, c.numbers, c.mapped, c.maps)

    @cached_property
    def _entries(self) -> np.ndarray:
        entries = np.empty((self.sheet.shape[0] * self.sheet.shape[1], len(self.compiled.rows)))
        self._at_state(self.compiled.jacobian, self.coefficients, entries.reshape(-1))
        return entries

    @cached_property
    def _matrix(self) -> JacobianMatrix:
        return self.own(JacobianMatrix(self.sheet, self.compiled.rows, self.compiled.columns))

    @cached_property
    def _solver(self) -> Any:
        if self.sheet.grid.nodes > 1:
            return SymbolSolver(self.symbol)
        left, sizes, right = np.linalg.svd(np.nan_to_num(self.symbol.local, posinf=0, neginf=0))
        return right.T / np.maximum(sizes, 1e-12 * self._magnitudes.jacobian or 1.0) @ left.T

    @cached_property
    def _magnitudes(self) -> Magnitudes:
        x = self._state.array_r
        size = float(largest(self.comm, np.nan_to_num(max(x.max(), -x.min(), 0.1), nan=np.inf)))
        local, diffusion = (
            float(np.abs(part).sum(axis=1).max())
            for part in (self.symbol.local, self.symbol.diffusion)
        )
        local = max(local, self.least_rate)
        stiff = local + self.sheet.grid.largest_kappa * diffusion
        return Magnitudes(local or stiff, local * size, stiff * size)
