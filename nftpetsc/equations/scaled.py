"""A model's equations in the form that is compiled.

The state is scaled, x = u / scale, and each part of an equation that depends on parameters
alone becomes one coefficient c. A kernel therefore never divides by a parameter, and is the
same whether a coefficient is a number or a map.
"""

import sympy

from continuation.errors import InputError
from nftpetsc.equations.model import Model, equations_of
from nftpetsc.equations.terms import Expression, Laplacian, derivative, numpy_source


class Logistic(sympy.Function):
    """s(z) = 1 / (1 + exp(−z)). Its derivative s·(1 − s) cannot overflow to inf / inf."""

    is_real = True

    def fdiff(self, argindex: int = 1) -> Expression:
        return self * (1 - self)


def _symbols(prefix: str, count: int) -> list[Expression]:
    return [sympy.Symbol(f"{prefix}{index}", real=True) for index in range(count)]


def _is_logistic(expression: Expression) -> bool:
    return bool(
        expression.is_Pow and expression.exp == -1 and isinstance(expression.base - 1, sympy.exp)
    )


class ScaledEquations:
    """dx/dt = f(x, l, c), where l = ∇²x, and c as a function of the parameters p."""

    def __init__(self, model: Model) -> None:
        self.state = _symbols("x", len(model.fields))
        self.laplacians = _symbols("lx", len(model.fields))
        self.parameters = _symbols("p", len(model.parameters))
        self._coefficient_of: dict[Expression, Expression] = {}

        fields = list(model.fields.values())
        scales = [sympy.Rational(field.scale) for field in fields]
        renamed = dict(
            zip((p.symbol for p in model.parameters.values()), self.parameters, strict=True)
        )
        for field, scale, x, lx in zip(fields, scales, self.state, self.laplacians, strict=True):
            renamed |= {field.symbol: scale * x, Laplacian(field.symbol): scale * lx}
        self.rhs = []
        for name, rhs, scale in zip(model.fields, equations_of(model), scales, strict=True):
            _require_continuous(name, rhs, [field.symbol for field in fields])
            rhs = rhs.replace(_is_logistic, lambda e: Logistic(-(e.base - 1).args[0]))
            self.rhs.append(self._extract_coefficients(rhs.xreplace(renamed) / scale))
        self.definitions = list(self._coefficient_of)
        self.coefficients = list(self._coefficient_of.values())

    def coefficient_source(self) -> str:
        """Python for `coefficients(*p)`, the parameters that each `DEPENDS_ON`, and for each
        parameter its `DERIVATIVES`. Only generated names appear in it, never the user's."""
        numbered = list(enumerate(self.definitions))
        function = f"lambda {str(self.parameters)[1:-1]}:"
        depends_on = [[k for k, p in enumerate(self.parameters) if c.has(p)] for _, c in numbered]
        derivatives = (
            ", ".join(f"{k}: {numpy_source(derivative(c, p))}" for k, c in numbered if c.has(p))
            for p in self.parameters
        )
        return (
            f"coefficients = {function} [{', '.join(map(numpy_source, self.definitions))}]\n"
            f"DEPENDS_ON = {depends_on}\n"
            f"DERIVATIVES = [{', '.join(f'{function} {{{entries}}}' for entries in derivatives)}]\n"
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


def _require_continuous(name: str, rhs: Expression, fields: list[Expression]) -> None:
    """A step has the derivative 0 almost everywhere, which would hide it from the Jacobian."""
    advice = "so its stability is not defined. Replace steps by steep sigmoids."
    for field in fields:
        if any(step.has(field) for step in rhs.atoms(sympy.Heaviside, sympy.sign)):
            raise InputError(f"the equation of {name} has no derivative by {field}, {advice}")
    for choice in rhs.atoms(sympy.Piecewise):
        if choice.has(*fields) and not any(value.has(*fields) for value, _ in choice.args):
            raise InputError(f"the equation of {name} jumps, {advice}")
