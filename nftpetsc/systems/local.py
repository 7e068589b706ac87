"""What follows from the Jacobian's entries, for any pointwise equations with a Laplacian."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc

from continuation.parallel import Comm, largest, summed
from continuation.shells import Action, Mat, Owner, Vec
from continuation.system import Magnitudes, SpectrumSketch
from nftpetsc.geometry.fft import SheetFFT
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.systems.assembly import JacobianMatrix
from nftpetsc.systems.sketch import sketch_spectrum
from nftpetsc.systems.symbol import Symbol, SymbolSolver, finite_part

FUNCTION, JACOBIAN, ACTION, SOLVE = map(
    PETSc.Log.Event, ("FormFunction", "FormJacobian", "JacobianAction", "FourierSolve")
)
_PER_STATE = ("_entries", "_assembled", "symbol", "_solver", "_magnitudes")


class LocalSystem(Owner):
    """dx/dt = F(x, p) for the scaled state x = u / scales, stored by row, column and field.

    `rows` and `columns` place a node's entries in [∂f/∂x, ∂f/∂∇²x].
    """

    rows: np.ndarray
    columns: np.ndarray
    is_homogeneous: bool
    """No parameter is a map."""
    set_parameter: Callable[[float], None]
    form_function: Callable[[Vec, Vec], None]
    parameter_derivative: Callable[[Vec], None]
    shifted_solver: Callable[[float], Action]

    def __init__(self, grid: Grid, fields: int, comm: Comm) -> None:
        super().__init__()
        self.comm = comm
        self.sheet = self.own(Sheet(grid, fields, comm))
        self.create_vector, self.noise = self.sheet.create_vector, self.sheet.noise
        self._state = self.own(self.create_vector())
        self.least_rate = 0.0
        """Stands in for the Jacobian's norm where that passes through 0, as at a fold."""

    def linearize(self, state: Vec) -> None:
        state.copy(self._state)
        for name in _PER_STATE:
            self.__dict__.pop(name, None)

    def jacobian_action(self, direction: Vec, image: Vec) -> None:
        self._assembled.mult(direction, image)

    def form_jacobian(self) -> Mat:
        """The caller may change it, until the next call."""
        self.__dict__.pop("_assembled", None)
        with JACOBIAN:
            return self._matrix.fill(self._entries)

    def approximate_solve(self, right_side: Vec, solution: Vec) -> None:
        """Exact for a uniform state; otherwise for the Jacobian's mean over the sheet."""
        with SOLVE:
            self._solver(right_side, solution)

    def complex_solver(self, matrix: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """(matrix − diffusion·∇²)⁻¹ on complex fields, with the mean diffusion."""
        solver, fft = SymbolSolver(Symbol(matrix, -self.symbol.diffusion)), self.fft
        kappa = np.array([fft.kappa] * 2)
        return lambda v: fft.from_both_signs(solver.solve(kappa, fft.both_signs(v))).ravel()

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

    def _evaluate_entries(self) -> np.ndarray:
        """Nodes × entries, at the state of the linearisation."""
        raise NotImplementedError

    def _mean_solver(self, shift: float, sign: float) -> Action:
        """sign·(J − shift)⁻¹, for the mean J."""
        if self.sheet.grid.nodes == 1:
            left, sizes, right = np.linalg.svd(
                finite_part(self.symbol.local) - shift * np.eye(self.sheet.fields)
            )
            inverse = (
                sign
                * right.T
                / np.maximum(sizes, 1e-12 * self._magnitudes.jacobian or 1.0)
                @ left.T
            )
            return lambda vector, image: np.copyto(image.array_w, inverse @ vector.array_r)
        solver, fft = SymbolSolver(self.symbol, shift), self.fft

        def solve(vector: Vec, image: Vec) -> None:
            modes = solver.solve(fft.kappa, fft.forward(vector.array_r))
            np.multiply(fft.backward(modes).ravel(), sign, out=image.array_w)

        return solve

    def _symbol_of(self, entries: np.ndarray) -> Symbol:
        return Symbol.from_entries(entries, self.rows, self.columns, self.sheet.fields)

    @cached_property
    def _entries(self) -> np.ndarray:
        return self._evaluate_entries()

    @cached_property
    def _assembled(self) -> Mat:
        return self.form_jacobian()

    @cached_property
    def _matrix(self) -> JacobianMatrix:
        return self.own(JacobianMatrix(self.sheet, self.rows, self.columns))

    @cached_property
    def _solver(self) -> Any:
        return self._mean_solver(0.0, 1.0)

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
