"""The formulas of a model's kernels: f(x, ∇²x, c), and its derivatives by dual numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nftpetsc.codegen.dual import Dual, slopes_of, value_of
from nftpetsc.codegen.elimination import solve
from nftpetsc.codegen.formula import Formula, Tape
from nftpetsc.codegen.lowering import lower
from nftpetsc.equations.scaled import ScaledEquations


class ModelFormulas:
    """A vector v follows x among the fields, and further coefficients follow the model's own."""

    def __init__(self, equations: ScaledEquations) -> None:
        self.equations, self._tape = equations, Tape()
        n, m = len(equations.state), len(equations.coefficients)
        self._fields = n
        fields, laplacians = (self._tape.inputs(kind, 2 * n) for kind in ("field", "laplacian"))
        self._x, self._v = fields[:n] + laplacians[:n], fields[n:] + laplacians[n:]
        coefficients = self._tape.inputs("coefficient", 2 * m + 1)
        self._c, self._further = coefficients[:m], coefficients[m:]

    def rates(self) -> Formula:
        return self._tape.formula(self._fields, map(value_of, self._f(self._x, self._c)))

    def places(self) -> list[tuple[int, int]]:
        """Of the entries of [∂f/∂x, ∂f/∂∇²x] that are not always zero."""
        return list(self._entries())

    def jacobian(self) -> Formula:
        return self._tape.formula(self._fields, self._entries().values())

    def jacobian_action(self) -> Formula:
        """J·v = ∂f/∂x · v + ∂f/∂∇²x · ∇²v."""
        return self._tape.formula(2 * self._fields, self._along(self._x, self._v)[1])

    def coefficient_action(self) -> Formula:
        """∂f/∂c · dc. A coefficient that stands still adds 0, even where ∂f/∂c is infinite."""
        dc: Any = self._further
        rows = [
            sum(np.where(dc[k] != 0, slope * dc[k], 0.0) for k, slope in slopes_of(f).items())
            for f in self._f(self._x, _variables(self._c))
        ]
        return self._tape.formula(self._fields, rows)

    def local_solve(self) -> Formula:
        """(σ − ∂f/∂x)⁻¹·v, where σ is one further coefficient."""
        rows = [{field: self._further[0]} for field in range(self._fields)]
        for (row, column), entry in self._entries().items():
            if column < self._fields:
                rows[row][column] = rows[row][column] - entry if row == column else -entry
        return self._tape.formula(2 * self._fields, solve(rows, self._v[: self._fields]))

    def tangent_rates(self) -> Formula:
        """For the state (x, v): f and J·v + β·f, where β is one further coefficient.

        A Runge–Kutta step of this pair is the exact derivative of a step of x, for a change v of
        the state and a relative change β of the step.
        """
        rates, actions = self._along(self._x, self._v)
        changes = [action + self._further[0] * f for f, action in zip(rates, actions, strict=True)]
        return self._tape.formula(2 * self._fields, rates + changes)

    def mode_rates(self) -> Formula:
        """For a uniform x and the amplitude v of a mode; the further coefficient is its κ."""
        x, v, zero = self._x[: self._fields], self._v[: self._fields], self._tape.constant(0.0)
        rates, actions = self._along(x + [zero] * len(x), v + [-self._further[0] * a for a in v])
        return self._tape.formula(2 * self._fields, rates + actions)

    def _f(self, x: Sequence[Any], c: Sequence[Any]) -> list[Any]:
        equations = self.equations
        symbols = *equations.state, *equations.laplacians, *equations.coefficients
        return lower(equations.rates, dict(zip(symbols, (*x, *c), strict=True)))

    def _along(self, x: Sequence[Any], v: Sequence[Any]) -> tuple[list[Any], list[Any]]:
        found = self._f(
            [Dual(value, {0: slope}) for value, slope in zip(x, v, strict=True)], self._c
        )
        return [value_of(f) for f in found], [slopes_of(f).get(0, 0.0) for f in found]

    def _entries(self) -> dict[tuple[int, int], Any]:
        rows: list[Any] = [slopes_of(f) for f in self._f(_variables(self._x), self._c)]
        return {(k, column): row[column] for k, row in enumerate(rows) for column in sorted(row)}


def _variables(values: Sequence[Any]) -> list[Dual]:
    return [Dual(value, {k: 1.0}) for k, value in enumerate(values)]
