"""Equations that take derivatives of expressions: ∇⁴u, ∇²(u³) or a gradient.

The expressions, or sources, are further fields q of a wider system, whose kernels give f and the
sources together. Each pass of a kernel makes one more layer of the sources right, and the last
gives f. The Jacobian's action is the same passes, linearised.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from continuation.region import Box
from continuation.resolvent import Resolvent
from continuation.shells import Action, Mat, Owner, Vec
from continuation.system import Magnitudes
from nftpetsc.equations.form import Equations, Named, Parameters
from nftpetsc.equations.layers import SourceEquations, gradient_axes
from nftpetsc.geometry.protocol import Geometry, Operator
from nftpetsc.systems.layered_bound import layered_boxes
from nftpetsc.systems.layered_resolvent import LayeredResolvent
from nftpetsc.systems.layered_symbol import LayeredSymbol, ModeSolver, by_operator
from nftpetsc.systems.local import LocalSystem
from nftpetsc.systems.mean_solver import FLOOR, MeanSolver
from nftpetsc.systems.symbol import finite_part

_VARIED_FLOOR = 1e-4
"""Beside a bifurcation, the mean of a Jacobian can be singular where it is not. Its inverse would
then magnify the round-off of high derivatives until GMRES stalls."""


def create_system(
    equations: Equations, geometry: Geometry, values: Parameters, name: str | None = None
) -> LocalSystem:
    """The system that serves these equations, which may have no convolutions."""
    kind = LayeredSystem if equations.derivatives else LocalSystem
    return kind(equations, geometry, values, name)


class LayeredSystem(LocalSystem):
    """Its own `kernels` are those of a uniform state, in which all derivatives are 0."""

    symbol: LayeredSymbol

    def __init__(
        self, equations: Equations, geometry: Geometry, values: Parameters, name: str | None = None
    ) -> None:
        widened, self._fields = SourceEquations(equations), geometry.fields
        geometry.direct(gradient_axes(equations))
        self._size = len(widened.fields)
        self._wide = wide = LocalSystem(widened, geometry.with_fields(self._size), values, name)
        super().__init__(equations, geometry, values, name)
        self.own(wide)
        self._given, self._found = (self.own(wide.create_vector()) for _ in range(2))
        self._places = wide.kernels.jacobian.places
        self._depth = _longest_chain(
            by_operator(np.ones(1), self._places, self._size), self._fields
        )
        self._product: Mat | None = None

    def set_path(self, origin: Parameters, direction: Parameters, parameter: float = 0.0) -> None:
        self._wide.set_path(origin, direction, parameter)
        super().set_path(origin, direction, parameter)

    def set_coefficients(self, named: Named) -> None:
        super().set_coefficients(named)
        self._wide.set_coefficients(named)

    def form_function(self, state: Vec, rhs: Vec) -> None:
        self._in_layers(self._wide.form_function, state, rhs)

    def linearize(self, state: Vec) -> None:
        state.copy(self._state)
        self._fill_sources(self._wide.form_function, state.array_r)
        self._wide.linearize(self._given)
        self._forget_state("_typical")

    def jacobian_action(self, direction: Vec, image: Vec) -> None:
        self._in_layers(self._wide.jacobian_action, direction, image)

    def parameter_derivative(self, derivative: Vec) -> None:
        self._wide.parameter_derivative(self._found)
        direct = np.array(self._found.array_r)

        def changed(change: Vec, image: Vec) -> None:
            self._wide.jacobian_action(change, image)
            image.array_w[:] += direct

        with Owner() as scope:
            (at_rest := scope.own(self.create_vector())).set(0.0)
            self._in_layers(changed, at_rest, derivative)

    def shifted_solver(self, shift: float) -> Action:
        return self._kept_solver(shift)

    def mean_resolvent(self, eigenvalue: complex, floor: float = FLOOR) -> Operator:
        solve = self._inverse(complex(eigenvalue), floor)
        return lambda values: -solve(values + 0j)

    def resolvent(self, shift: complex) -> Resolvent:
        return self._resolvent(self._entries, shift)

    def root_boxes(self, floor: float) -> list[Box]:
        low, high = map(self.symbol_of, self.geometry.extremes(self._entries))
        return layered_boxes(self.geometry, low, high, floor, self._magnitudes.jacobian)

    def form_jacobian(self) -> Mat:
        """The passes of `jacobian_action`, as a product of the wide system's matrices."""
        with Owner() as scope:
            wide, (widen, narrow, sources) = self._wide.form_jacobian(), self._selections
            passed = scope.own(wide.matMult(widen))
            for _ in range(self._depth):
                given = scope.own(sources.matMult(passed))
                given.axpy(1.0, widen)
                passed = scope.own(wide.matMult(given))
            product = scope.own(narrow.matMult(passed))
            if self._product is None:
                self._product = self.own(product.duplicate())
            product.copy(self._product)
        return self._product

    def for_fused_steps(self) -> LocalSystem | None:
        """Gradients of fields need no layers. But beyond an edge those steps carry on a mirror
        image, which a gradient would not keep one."""
        if self.geometry.nodes == 1:
            return self
        is_periodic = self.geometry.modes.is_directed and self.geometry.modes.are_independent
        return self._wide if is_periodic and not self._depth else None

    def fastest_rate(self) -> float:
        """Derivatives alone may move a field, so the longest waves count, and all that grow."""
        modes = self.geometry.modes
        values = self.symbol.eigenvalues(modes.sampled_kappa, modes.sampled_slopes)
        is_long = modes.sampled_kappa <= self._least_kappa
        return float(np.abs(values[is_long[:, None] | (values.real > 0)]).max())

    def _in_layers(self, action: Action, given: Vec, result: Vec) -> None:
        if not self._depth:
            action(given, result)
            return
        self._fill_sources(action, given.array_r)
        action(self._given, self._found)
        found = self._found.array_r.reshape(-1, self._size)
        result.array_w.reshape(-1, self._fields)[:] = found[:, : self._fields]

    def _fill_sources(self, action: Action, fields: np.ndarray) -> None:
        count, size = self._fields, self._size
        self._given.array_w.reshape(-1, size)[:, :count] = fields.reshape(-1, count)
        for _ in range(self._depth):
            action(self._given, self._found)
            found = self._found.array_r.reshape(-1, size)
            self._given.array_w.reshape(-1, size)[:, count:] = found[:, count:]

    def _mean_solver(self, shift: float, sign: float) -> Action:
        if self.geometry.nodes == 1:
            return super()._mean_solver(shift, sign)
        solve = self._inverse(shift, FLOOR)
        return lambda vector, image: np.copyto(image.array_w, sign * solve(vector.array_r))

    def _inverse(self, shift: complex, floor: float) -> Callable[[np.ndarray], np.ndarray]:
        """Roughly (J − shift)⁻¹: for the mean J, or for J itself if no modes split that."""
        geometry, count, size = self.geometry, self._fields, self._size
        if not geometry.has_fast_modes:
            solver = MeanSolver(self.symbol.descriptor(shift), self._elliptic, 0.0, 1.0, floor)

            def solve(values: np.ndarray) -> np.ndarray:
                padded = np.pad(values.reshape(-1, count), ((0, 0), (0, size - count)))
                solver.solve_arrays(padded, found := np.empty_like(padded))
                return found[:, :count].ravel()

            return solve
        rates = finite_part(self._row_sizes(self._least_kappa))
        rates[rates == 0] = rates.max() or 1.0
        if geometry.modes.are_independent:
            low, high = geometry.extremes(self._entries)
            is_varied = np.any(high - low > 1e-9 * np.abs(high).max())
            shifts = shift + (_VARIED_FLOOR if is_varied else floor) * rates
            return ModeSolver(self.symbol, geometry.modes, shifts).solve
        resolvent = self._resolvent(finite_part(self._entries), shift + floor * rates.max())
        return lambda values: -resolvent.approximate(values)

    def _resolvent(self, entries: np.ndarray, shift: complex) -> LayeredResolvent:
        bound = self._typical.bound(self.geometry.modes.largest_kappa)
        weights = finite_part(bound[:, self._fields :].max(axis=0))
        parts = by_operator(entries.T, self._places, self._size)
        return LayeredResolvent(self._elliptic, parts, np.where(weights > 0, weights, 1.0), shift)

    def _row_sizes(self, kappa: float) -> np.ndarray:
        return self._typical.bound(kappa)[:, : self._fields].sum(axis=1)

    def symbol_of(self, entries: np.ndarray) -> LayeredSymbol:
        parts = by_operator(entries, self._places, self._size)
        return LayeredSymbol.of(parts, self._fields, self._depth)

    @cached_property
    def _entries(self) -> np.ndarray:
        return self._wide.entries(self._wide.kernels.jacobian)

    @cached_property
    def _typical(self) -> LayeredSymbol:
        """Of the means of the entries' moduli."""
        return self.symbol_of(self.geometry.mean(np.abs(self._entries)))

    @cached_property
    def _least_kappa(self) -> float:
        return float(min(self.geometry.modes.sampled_kappa[1:], default=0.0))

    @cached_property
    def _magnitudes(self) -> Magnitudes:
        """The longest wave counts as smooth, since a conserved field has no local terms."""
        smooth, stiff = (
            max(float(self._row_sizes(kappa).max()), self.least_rate)
            for kappa in (self._least_kappa, self.geometry.modes.largest_kappa)
        )
        return Magnitudes(smooth, smooth * self._state_size(), stiff * self._state_size())

    @cached_property
    def _selections(self) -> tuple[Mat, Mat, Mat]:
        """From the fields to the wide unknowns and back; and onto the sources among those."""
        wide, narrow = (np.arange(*v.getOwnershipRange()) for v in (self._given, self._state))
        is_field = wide % self._size < self._fields

        def matrix(has_entry: np.ndarray, columns: np.ndarray, width: int) -> Mat:
            starts = np.append(0, np.cumsum(has_entry)).astype(PETSc.IntType)
            csr = starts, columns.astype(PETSc.IntType), np.ones(len(columns))
            sizes = (len(has_entry), None), (width, None)
            return self.own(PETSc.Mat().createAIJ(sizes, csr=csr, comm=self.comm))

        return (
            matrix(is_field, narrow, len(narrow)),
            matrix(np.ones(len(narrow), bool), wide[is_field], len(wide)),
            matrix(~is_field, wide[~is_field], len(wide)),
        )


def _longest_chain(pattern: np.ndarray, fields: int) -> int:
    """Of sources, each of which reads the one before."""
    reads, depth = pattern.any(axis=0)[fields:, fields:], 0
    is_late = np.ones(len(reads), bool)
    while is_late.any():
        is_late, depth = reads @ is_late, depth + 1
    return depth
