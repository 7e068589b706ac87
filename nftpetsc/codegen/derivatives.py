"""The formulas of the kernels of any `Equations`: f, and its derivatives by dual numbers."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from nftpetsc.codegen.dual import Dual, slopes_of, value_of
from nftpetsc.codegen.elimination import solve
from nftpetsc.codegen.formula import DIFFERENCES, Formula, Tape
from nftpetsc.equations.form import Equations, Inputs, Source


class Derivation:
    """Traces one formula. A vector v follows x among its fields, and any further coefficients
    follow those of the equations. Delayed inputs have their present values, except where stated.
    Derivatives of expressions are those of a uniform state, or of a mode about it."""

    def __init__(self, equations: Equations) -> None:
        self._equations, self.tape = equations, Tape(lifts_constants=equations.key is None)
        n = self._fields = len(equations.fields)
        kinds = "field", *(DIFFERENCES if equations.has_slopes else DIFFERENCES[:1])
        inputs = [self.tape.inputs(kind, 2 * n) for kind in kinds]
        self._x, self._v = ([a for each in inputs for a in each[k : k + n]] for k in (0, n))
        self._names = list(equations.coefficients({}))
        self._c = self.tape.coefficients(len(self._names))
        self.places: list[tuple[int, int]] = []
        """The rows and columns of the entries of a Jacobian that are not always zero."""

    def rhs(self) -> Formula:
        return self.tape.formula(self._fields, map(value_of, self._f(self._x, self._c)))

    def outputs(self) -> Formula:
        """With all Laplacians taken as 0, so that no other node is read."""
        outputs = self._evaluate(self._x[: self._fields] + [0.0] * 3 * self._fields, self._c)[1]
        return self.tape.formula(self._fields, map(value_of, outputs))

    def jacobian(self) -> Formula:
        """[∂f/∂x, ∂f/∂∇²x], and after those the derivatives by any slopes along x and y."""
        return self._entries(self._f(_variables(self._x), self._c))

    def mode_jacobian(self) -> Formula:
        """Of a uniform state, in a mode whose κ is one further coefficient."""
        (kappa,) = self.tape.coefficients(1)
        x = _variables(self._x[: self._fields])
        x += [_in_mode(a, kappa) for a in x]
        return self._entries(self._f(x, self._c, kappa))

    def open_loop_jacobian(self) -> Formula:
        """Of f and then the outputs; by x, ∇²x, and then each delayed input over its scale."""

        def cut_loose(index: int, source: Source) -> Dual:
            scale = self._equations.delays[index].scale
            return Dual(value_of(source()), {2 * self._fields + index: scale})

        rhs, outputs = self._evaluate(_variables(self._x), self._c, delayed=cut_loose)
        return self._entries(rhs + outputs)

    def jacobian_action(self) -> Formula:
        """J·v = ∂f/∂x · v + ∂f/∂∇²x · ∇²v."""
        return self.tape.formula(2 * self._fields, self._along(self._x, self._v)[1])

    def coefficient_action(self) -> Formula:
        """∂f/∂c · dc. A coefficient that stands still adds 0, even where ∂f/∂c is infinite."""
        dc: Any = self.tape.coefficients(len(self._c))
        rows = [
            sum(np.where(dc[k] != 0, slope * dc[k], 0.0) for k, slope in slopes_of(f).items())
            for f in self._f(self._x, _variables(self._c))
        ]
        return self.tape.formula(self._fields, rows)

    def local_solve(self) -> Formula:
        """(σ − ∂f/∂x)⁻¹·v, where σ is one further coefficient."""
        (shift,) = self.tape.coefficients(1)
        rows = [{field: shift} for field in range(self._fields)]
        for index, f in enumerate(self._f(_variables(self._x), self._c)):
            slopes: Any = slopes_of(f)
            for column in sorted(k for k in slopes if k < self._fields):
                rows[index][column] = shift - slopes[column] if column == index else -slopes[column]
        return self.tape.formula(2 * self._fields, solve(rows, self._v[: self._fields]))

    def tangent_rhs(self) -> Formula:
        """For the state (x, v): f and J·v + β·f, where β and κ are further coefficients.

        A Runge–Kutta step of this pair is the exact derivative of a step of x, for a change v of
        the state and a relative change β of the step. ∇²v − κ·v stands for ∇²v, so that on lone
        nodes v is the amplitude of a mode.
        """
        stretch, kappa = self.tape.coefficients(2)
        n = self._fields
        v, laplacians, slopes = self._v[:n], self._v[n : 2 * n], self._v[2 * n :]
        in_mode = [laplacian - kappa * a for a, laplacian in zip(v, laplacians, strict=True)]
        rhs, actions = self._along(self._x, v + in_mode + slopes, kappa)
        changes = [action + stretch * f for f, action in zip(rhs, actions, strict=True)]
        return self.tape.formula(2 * self._fields, rhs + changes)

    def mode_rhs(self) -> Formula:
        """For a uniform x and the amplitude v of a mode; the further coefficient is its κ."""
        (kappa,) = self.tape.coefficients(1)
        x, v, zero = self._x[: self._fields], self._v[: self._fields], self.tape.constant(0.0)
        rhs, actions = self._along(x + [zero] * len(x), v + [-kappa * a for a in v], kappa)
        return self.tape.formula(2 * self._fields, rhs + actions)

    def _evaluate(
        self, x: Sequence[Any], c: Sequence[Any], **inputs: Any
    ) -> tuple[list[Any], list[Any]]:
        """`x` holds the fields and then their Laplacians, and then any slopes."""
        given = Inputs(
            laplacian=lambda field: x[self._fields + field],
            slope=lambda field, axis: x[(2 + axis) * self._fields + field],
            **inputs,
        )
        with np.errstate(all="ignore"):
            rhs, outputs = self._equations.evaluate(
                x[: self._fields], given, dict(zip(self._names, c, strict=True))
            )
        return rhs, [outputs[name] for name in self._equations.outputs]

    def _f(self, x: Sequence[Any], c: Sequence[Any], kappa: Any = None) -> list[Any]:
        """With a `kappa`, the changes are those of a mode that has no slope."""

        def derived(index: int, source: Source) -> Any:
            is_laplacian = self._equations.derivatives[index].operator == "laplacian"
            return _in_mode(source(), kappa) if is_laplacian and kappa is not None else 0.0

        return self._evaluate(x, c, derived=derived)[0]

    def _along(
        self, x: Sequence[Any], v: Sequence[Any], kappa: Any = None
    ) -> tuple[list[Any], list[Any]]:
        """f, and its derivative in the direction v."""
        duals = [Dual(value, {0: slope}) for value, slope in zip(x, v, strict=True)]
        found = self._f(duals, self._c, kappa)
        return [value_of(f) for f in found], [slopes_of(f).get(0, 0.0) for f in found]

    def _entries(self, results: Iterable[Any]) -> Formula:
        rows: list[Any] = list(map(slopes_of, results))
        self.places = [(k, column) for k, row in enumerate(rows) for column in sorted(row)]
        return self.tape.formula(self._fields, (rows[k][column] for k, column in self.places))


def _in_mode(value: Any, kappa: Any) -> Dual:
    """The Laplacian of a uniform value whose changes are those of a mode."""
    return Dual(np.float64(0), {key: -kappa * slope for key, slope in slopes_of(value).items()})


def _variables(values: Sequence[Any]) -> list[Dual]:
    return [Dual(value, {k: 1.0}) for k, value in enumerate(values)]
