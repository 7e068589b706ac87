"""Everything that follows from a model's equations by symbolic algebra.

The state is scaled, x = u / scale, and each part of an equation that depends on parameters
alone becomes one coefficient c. A kernel therefore never divides by a parameter, and is the
same whether a coefficient is a number or a map.
"""

from functools import cached_property

import sympy

from continuation.errors import InputError
from nftpetsc.equations.terms import Expression, Laplacian, derivative
from nftpetsc.model import Model, equations_of


class Logistic(sympy.Function):
    """s(z) = 1 / (1 + exp(−z)). Its derivative s·(1 − s) cannot overflow to inf / inf."""

    is_real = True

    def fdiff(self, argindex: int = 1) -> Expression:
        return self * (1 - self)


def symbols(prefix: str, count: int) -> list[Expression]:
    return [sympy.Symbol(f"{prefix}{index}", real=True) for index in range(count)]


def _is_logistic(expression: Expression) -> bool:
    return bool(
        expression.is_Pow and expression.exp == -1 and isinstance(expression.base - 1, sympy.exp)
    )


class Derivation:
    """dx/dt = f(x, l, c), where l = ∇²x, and the derivatives of f."""

    def __init__(self, model: Model) -> None:
        self.names = list(model.fields)
        self.state = symbols("x", len(model.fields))
        self.laplacians = symbols("lx", len(model.fields))
        self.parameters = symbols("p", len(model.parameters))
        self._coefficient_of: dict[Expression, Expression] = {}

        fields = list(model.fields.values())
        scales = [sympy.Rational(field.scale) for field in fields]
        renamed = dict(
            zip((p.symbol for p in model.parameters.values()), self.parameters, strict=True)
        )
        for field, scale, x, lx in zip(fields, scales, self.state, self.laplacians, strict=True):
            renamed |= {field.symbol: scale * x, Laplacian(field.symbol): scale * lx}
        self.rates = []
        for rate, scale in zip(equations_of(model), scales, strict=True):
            rate = rate.replace(_is_logistic, lambda e: Logistic(-(e.base - 1).args[0]))
            self.rates.append(self._extract_coefficients(rate.xreplace(renamed) / scale))
        self.definitions = list(self._coefficient_of)
        self.coefficients = list(self._coefficient_of.values())

    @cached_property
    def jacobian(self) -> dict[tuple[int, int], Expression]:
        """The entries of [∂f/∂x, ∂f/∂l] that are not always zero, by (row, column)."""
        entries = {}
        for row, rate in enumerate(self.rates):
            if self._jumps(rate):
                raise InputError(
                    f"the equation of {self.names[row]} jumps, so its stability is not defined. "
                    "Replace steps by steep sigmoids."
                )
            for column, variable in enumerate(self.state + self.laplacians):
                entry = rate.diff(variable) if rate.has(variable) else sympy.S.Zero
                if entry.has(sympy.DiracDelta, sympy.Derivative, sympy.Subs):
                    raise InputError(
                        f"the equation of {self.names[row]} has no derivative by "
                        f"{self.names[column % len(self.names)]}, so its stability is not "
                        "defined. Replace steps by steep sigmoids."
                    )
                if entry != 0:
                    entries[row, column] = entry
        return entries

    @cached_property
    def jacobian_action(self) -> list[Expression]:
        """∂f/∂x · v + ∂f/∂l · ∇²v."""
        direction = symbols("v", len(self.state)) + symbols("lv", len(self.state))
        rows = [sympy.S.Zero] * len(self.rates)
        for (row, column), entry in self.jacobian.items():
            rows[row] += entry * direction[column]
        return rows

    @cached_property
    def tangent_rates(self) -> list[Expression]:
        """For the state (x, v): f and J·v + β·f, where β is one further coefficient.

        A Runge–Kutta step of this pair is the exact derivative of a step of x, for a change v of
        the state and a relative change β of the step.
        """
        fields, beta = len(self.state), symbols("c", len(self.coefficients) + 1)[-1]
        second_half = symbols("x", 2 * fields)[fields:] + symbols("lx", 2 * fields)[fields:]
        renamed = dict(zip(symbols("v", fields) + symbols("lv", fields), second_half, strict=True))
        pairs = zip(self.jacobian_action, self.rates, strict=True)
        return self.rates + [action.xreplace(renamed) + beta * rate for action, rate in pairs]

    @cached_property
    def mode_rates(self) -> list[Expression]:
        """For a uniform x and the amplitude v of a mode; the further coefficient is its κ."""
        fields, kappa = len(self.state), symbols("c", len(self.coefficients) + 1)[-1]
        amplitudes = symbols("x", 2 * fields)[fields:]
        renamed = dict.fromkeys(self.laplacians, sympy.S.Zero)
        renamed |= zip(symbols("v", fields), amplitudes, strict=True)
        renamed |= zip(symbols("lv", fields), (-kappa * v for v in amplitudes), strict=True)
        return [formula.xreplace(renamed) for formula in self.rates + self.jacobian_action]

    @cached_property
    def coefficient_action(self) -> list[Expression]:
        """∂f/∂c · dc, where dc follows c in the list of coefficients."""
        changes = symbols("c", 2 * len(self.coefficients))[len(self.coefficients) :]
        rows = [sympy.S.Zero] * len(self.rates)
        for row, rate in enumerate(self.rates):
            for c, dc in zip(self.coefficients, changes, strict=True):
                if rate.has(c):
                    # A coefficient that stands still adds 0, even where ∂f/∂c is infinite.
                    term = derivative(rate, c) * dc
                    rows[row] += sympy.Piecewise((term, sympy.Ne(dc, 0)), (0, True))
        return rows

    def coefficient_derivatives(self, parameter: int) -> list[Expression]:
        """∂c/∂p for one parameter."""
        return [derivative(c, self.parameters[parameter]) for c in self.definitions]

    def _jumps(self, rate: Expression) -> bool:
        """A step between constants has the derivative 0, which would hide it from the Jacobian."""
        variables = {*self.state, *self.laplacians}
        return any(
            choice.free_symbols & variables
            and not any(value.free_symbols & variables for value, _ in choice.args)
            for choice in rate.atoms(sympy.Piecewise)
        )

    def _extract_coefficients(self, expression: Expression) -> Expression:
        variables = {*self.state, *self.laplacians}
        if expression.is_number or not expression.free_symbols:
            return expression
        if isinstance(expression, sympy.Expr) and not expression.free_symbols & variables:
            fresh = sympy.Symbol(f"c{len(self._coefficient_of)}", real=True)
            return self._coefficient_of.setdefault(expression, fresh)
        if expression.is_Atom:
            return expression
        parts = expression.args
        if expression.is_Add or expression.is_Mul:
            varying = [part for part in parts if part.free_symbols & variables]
            parts = (expression.func(*(part for part in parts if part not in varying)), *varying)
        return expression.func(*map(self._extract_coefficients, parts))
