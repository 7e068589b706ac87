"""FormFunction, FormJacobian and the matrix-free Jacobian of any `Equations` on a geometry."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc

from continuation.parallel import largest
from continuation.region import Box
from continuation.resolvent import Resolvent
from continuation.shells import Action, Mat, Owner, Vec
from continuation.system import Magnitudes, SpectrumEstimate
from nftpetsc.codegen.kernels import CoefficientValues, EquationKernel, Kernels
from nftpetsc.codegen.rows import box
from nftpetsc.equations.form import Equations, Named, Parameters
from nftpetsc.geometry.protocol import Geometry, Mode, Modes, Operator
from nftpetsc.systems.assembly import JacobianMatrix
from nftpetsc.systems.condensed import CondensedResolvent
from nftpetsc.systems.elliptic import EllipticSolvers
from nftpetsc.systems.mean_solver import FLOOR, MeanSolver
from nftpetsc.systems.node_blocks import NodeBlocks
from nftpetsc.systems.operands import operands_on
from nftpetsc.systems.root_bound import root_boxes
from nftpetsc.systems.shifted import ShiftedSolver
from nftpetsc.systems.spectrum_estimate import estimate_spectrum
from nftpetsc.systems.symbol import Symbol, finite_part

FUNCTION, JACOBIAN, ACTION, SOLVE = map(
    PETSc.Log.Event, ("FormFunction", "FormJacobian", "JacobianAction", "FourierSolve")
)
_PER_STATE = ("_entries", "_blocks", "_assembled", "symbol", "_solver", "_magnitudes")
_FEW_NODES = 64
"""Up to which the assembled Jacobian is cheaper than a kernel that must first be traced."""
_REUSES = 50
"""Of one preconditioner from the mean Jacobian, in implicit steps."""


class LocalSystem(Owner):
    """dx/dt = F(x, p) for the scaled state x, stored by row, column and field.

    The equations may have no convolutions. Any delayed inputs have their present values.
    The system owns its `geometry`, and starts as `vary` sets it.
    """

    def __init__(
        self, equations: Equations, geometry: Geometry, values: Parameters, name: str | None = None
    ) -> None:
        super().__init__()
        self.equations, self.comm = equations, geometry.comm
        self.geometry, self.weights = self.own(geometry), geometry.weights()
        self.create_vector, self.noise = geometry.create_vector, geometry.noise
        self.is_homogeneous = not (equations.has_maps or any(map(np.ndim, values.values())))
        """The equations are the same at all nodes."""
        self.least_rate = 0.0
        """Stands in for the Jacobian's norm where that passes through 0, as at a fold."""
        self._state = self.own(self.create_vector())
        self._operands, self._state_operands = (
            operands_on(self, geometry, equations.diffusing) for _ in range(2)
        )
        self._box, self._shape = self._operands.box, self._operands.shape
        self.kernels = Kernels(equations, self._operands.linked)
        self._multiplies_matrix = equations.key is None and geometry.nodes <= _FEW_NODES
        self._shifted: tuple[float, int, Action] | None = None
        self._elliptic = self.own(EllipticSolvers(geometry))
        self.vary(values, name)

    def set_path(self, origin: Parameters, direction: Parameters, parameter: float = 0.0) -> None:
        """Let the equations' parameters be origin + p·direction, and set p."""
        self._origin, self._direction, self.parameter = origin, direction, parameter
        self.values = self.values_at(parameter)
        self.set_coefficients(self.equations.coefficients(self.values))

    def vary(self, values: Parameters, name: str | None) -> None:
        """Start from `values`, and let p be the parameter `name`, if there is one."""
        if name is None:
            self.set_path(values, {})
        else:
            self.set_path({**values, name: 0.0}, {name: 1.0}, float(values[name]))

    def set_parameter(self, value: float) -> None:
        if value != self.parameter and self._direction:
            self.set_path(self._origin, self._direction, value)

    def set_value(self, name: str, value: float) -> None:
        """Changes a parameter that p does not move."""
        if self.values.get(name) != value:
            self.set_path({**self._origin, name: value}, self._direction, self.parameter)

    def set_coefficients(self, named: Named) -> None:
        self.coefficients = CoefficientValues(named, self._shape)

    @property
    def state(self) -> np.ndarray:
        """That of the linearisation."""
        return self._state.array_r

    @property
    def jacobian_entries(self) -> np.ndarray:
        """Nodes × those of the linearisation, of which `symbol_of` takes a row."""
        return self._entries

    def pointwise_coefficients(self) -> Named:
        return self.coefficients.named

    def transmit(
        self, rate: complex, sources: np.ndarray, modes: Sequence[Mode] = ()
    ) -> np.ndarray:
        """Sources that grow at `rate`, along the last axis, after their delays."""
        *delays, _ = np.broadcast_arrays(
            *map(np.ravel, self.equations.delay_times(self.values)),
            np.empty(self.geometry.local_nodes),
        )
        return sources * np.exp(-rate * np.stack(delays, -1).reshape(-1, *sources.shape[1:]))

    def form_function(self, state: Vec, rhs: Vec) -> None:
        FUNCTION.begin()
        kernel = self.kernels.rhs
        kernel.run(
            *self._operands(state), rhs.array_w, self._box, *self.coefficients.packed(kernel)
        )
        FUNCTION.end()

    def observe(self, state: np.ndarray) -> np.ndarray:
        """Nodes × the equations' outputs. It makes no MPI calls."""
        if self.equations.outputs == self.equations.fields:
            return state.reshape(-1, self.geometry.fields) * self.equations.scales
        kernel, x = self.kernels.outputs, np.ascontiguousarray(state, float)
        outputs = np.empty((self.geometry.local_nodes, len(self.equations.outputs)))
        kernel.run(
            x.reshape(self.geometry.shape),
            None,
            outputs,
            box(*self._shape),
            *self.coefficients.packed(kernel),
        )
        return outputs

    def linearize(self, state: Vec) -> None:
        state.copy(self._state)
        self._at = self._state_operands(self._state)
        self._coefficients_at = self.coefficients
        self._forget_state()

    def jacobian_action(self, direction: Vec, image: Vec) -> None:
        if self._multiplies_matrix:
            self._assembled.mult(direction, image)
            return
        ACTION.begin()
        kernel = self.kernels.jacobian_action
        c = self._coefficients_at.packed(kernel)
        kernel.run(*self._at, *self._operands(direction), image.array_w, self._box, *c)
        ACTION.end()

    def parameter_derivative(self, derivative: Vec) -> None:
        """Exact if the equations differentiate their coefficients. Otherwise central differences
        serve, since it only steers Newton's method and the tangent."""
        changes = self.equations.coefficient_changes(self.values, self._direction)
        if changes is not None:
            kernel = self.kernels.coefficient_action
            c = self._coefficients_at.packed(kernel, *changes.values())
            kernel.run(*self._at, derivative.array_w, self._box, *c)
            return
        step, kernel = 1e-6 * (abs(self.parameter) or 1e-3), self.kernels.rhs
        sides = np.empty((2, derivative.getLocalSize()))
        for side, moved in zip(sides, (step, -step), strict=True):
            named = self.equations.coefficients(self.values_at(self.parameter + moved))
            c = CoefficientValues(named, self._shape).packed(kernel)
            kernel.run(*self._at, side, self._box, *c)
        derivative.array_w[:] = (sides[0] - sides[1]) / (2 * step)

    def shifted_solver(self, shift: float) -> Action:
        """With each node's own block where its kernel needs no tracing; else by the mean J."""
        if self.equations.key is None or not self.geometry.has_fast_modes:
            return self._kept_solver(shift)
        kernel = self.kernels.local_solve
        c = self._coefficients_at.packed(kernel, shift)

        def solve_nodes(right_side: np.ndarray, solution: np.ndarray) -> None:
            kernel.run(*self._at, right_side, self._at[1], solution, self._box, *c)

        return ShiftedSolver(self.symbol, self.geometry, shift, solve_nodes).solve

    def resolvent(self, shift: complex) -> Resolvent:
        """(shift − J)⁻¹, which outlasts this linearisation."""
        return CondensedResolvent(self._elliptic, self._blocks, complex(shift))

    def entries(self, kernel: EquationKernel) -> np.ndarray:
        """Nodes × the entries of this Jacobian, at the state of the linearisation."""
        entries = np.empty((self.geometry.local_nodes, kernel.places.shape[1]))
        kernel.run(*self._at, entries, self._box, *self._coefficients_at.packed(kernel))
        return entries

    def form_jacobian(self) -> Mat:
        """The caller may change it, until the next call."""
        self.__dict__.pop("_assembled", None)
        with JACOBIAN:
            return self._matrix.fill(self._entries)

    def approximate_solve(self, right_side: Vec, solution: Vec) -> None:
        """Exact for a uniform state; otherwise for the Jacobian's mean over the nodes."""
        with SOLVE:
            self._solver(right_side, solution)

    def complex_solver(self, matrix: np.ndarray, floor: float = FLOOR) -> Operator:
        """(matrix − diffusion·∇²)⁻¹ on complex fields, with the mean diffusion."""
        symbol = Symbol(matrix.astype(complex), -self.symbol.diffusion)
        return MeanSolver(symbol, self._transform, 0.0, 1.0, floor).solve_complex

    def mean_resolvent(self, eigenvalue: complex, floor: float = FLOOR) -> Operator:
        """(λ − J)⁻¹ on complex fields: exact for a uniform state, else a preconditioner."""
        local = self.symbol.local
        return self.complex_solver(eigenvalue * np.eye(len(local)) - local, floor)

    def for_fused_steps(self) -> "LocalSystem | None":
        """A system with these rates, whose kernels can take whole Runge–Kutta stages."""
        return self

    def fastest_rate(self) -> float:
        """Of the motions that a time step must resolve."""
        return float(np.abs(self.symbol.eigenvalues(np.zeros(1))).max())

    def magnitudes(self) -> Magnitudes:
        return self._magnitudes

    def estimate_spectrum(self, count: int) -> SpectrumEstimate:
        return estimate_spectrum(self.geometry, self._entries, self.symbol_of, count)

    def root_boxes(self, floor: float) -> list[Box]:
        places, rate = self.kernels.jacobian.places, self._magnitudes.jacobian
        return root_boxes(self.geometry, self._entries, places, floor, rate)

    @cached_property
    def symbol(self) -> Symbol:
        """The symbol of the Jacobian's mean over the nodes."""
        return self.symbol_of(self.geometry.mean(self._entries))

    def values_at(self, parameter: float) -> Parameters:
        moved = {name: self._origin[name] + parameter * d for name, d in self._direction.items()}
        return {**self._origin, **moved}

    def _forget_state(self, *further: str) -> None:
        for name in (*_PER_STATE, *further):
            self.__dict__.pop(name, None)

    def _state_size(self) -> float:
        x = self._state.array_r
        return float(largest(self.comm, np.nan_to_num(max(x.max(), -x.min(), 0.1), nan=np.inf)))

    def _kept_solver(self, shift: float) -> Action:
        """(shift − J)⁻¹ for the mean J of a recent state."""
        known, uses, solver = self._shifted or (0.0, _REUSES, None)
        if solver is None or uses >= _REUSES or abs(shift - known) > 1e-6 * shift:
            known, uses, solver = shift, 0, self._mean_solver(shift, -1.0)
        self._shifted = known, uses + 1, solver
        return solver

    def _mean_solver(self, shift: float, sign: float) -> Action:
        """sign·(J − shift)⁻¹, for the mean J."""
        if self.geometry.nodes == 1:
            left, sizes, right = np.linalg.svd(
                finite_part(self.symbol.local) - shift * np.eye(self.geometry.fields)
            )
            inverse = (
                sign
                * right.T
                / np.maximum(sizes, 1e-12 * self._magnitudes.jacobian or 1.0)
                @ left.T
            )
            return lambda vector, image: np.copyto(image.array_w, inverse @ vector.array_r)
        return MeanSolver(self.symbol, self._transform, shift, sign).solve

    @property
    def _transform(self) -> Modes | EllipticSolvers:
        return self.geometry.modes if self.geometry.has_fast_modes else self._elliptic

    def symbol_of(self, entries: np.ndarray) -> Symbol:
        rows, columns = self.kernels.jacobian.places
        return Symbol.from_entries(entries, rows, columns, self.geometry.fields)

    @cached_property
    def _entries(self) -> np.ndarray:
        return self.entries(self.kernels.jacobian)

    @cached_property
    def _blocks(self) -> NodeBlocks:
        return NodeBlocks(self.geometry, self._entries, self.kernels.jacobian.places)

    @cached_property
    def _assembled(self) -> Mat:
        return self.form_jacobian()

    @cached_property
    def _matrix(self) -> JacobianMatrix:
        return self.own(JacobianMatrix(self.geometry, *self.kernels.jacobian.places))

    @cached_property
    def _solver(self) -> Any:
        return self._mean_solver(0.0, 1.0)

    @cached_property
    def _magnitudes(self) -> Magnitudes:
        size = self._state_size()
        local, diffusion = (
            float(np.abs(part).sum(axis=1).max())
            for part in (self.symbol.local, self.symbol.diffusion)
        )
        local = max(local, self.least_rate)
        stiff = local + self.geometry.modes.largest_kappa * diffusion
        return Magnitudes(local or stiff, local * size, stiff * size)
