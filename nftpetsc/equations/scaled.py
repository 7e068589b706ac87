"""A model's equations in the form that is compiled.

The state is scaled, x = u / scale, and each part of an equation that depends on parameters
alone becomes one coefficient c. A kernel therefore never divides by a parameter, and is the
same whether a coefficient is a number or a map.
"""

import sympy

from continuation.errors import InputError
from nftpetsc.equations.model import Model, equations_of
from nftpetsc.equations.operators import operators_in, source_of
from nftpetsc.equations.terms import (
    SEPARATION,
    TIME,
    Convolved,
    Delayed,
    Expression,
    Laplacian,
    derivative,
    numpy_source,
)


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


def _as_logistic(expression: Expression) -> Expression:
    return Logistic(-(expression.base - 1).args[0])


def input_terms(model: Model) -> list[Expression]:
    """All operators but the Laplacians of fields, each after those in its source."""
    of_fields = {Laplacian(field.symbol) for field in model.fields.values()}
    return [term for term in operators_in(equations_of(model)) if term not in of_fields]


class ScaledEquations:
    """dx/dt = f(x, l, q, c), where l = ∇²x, and c as a function of the parameters p.

    The inputs q are the values of the `input_terms`, which act on the `sources`. Neither is scaled.
    """

    def __init__(self, model: Model) -> None:
        self.state = _symbols("x", len(model.fields))
        self.laplacians = _symbols("lx", len(model.fields))
        self.parameters = _symbols("p", len(model.parameters))
        terms = input_terms(model)
        self.inputs = _symbols("q", len(terms))
        self._time = {
            p for p, n in zip(self.parameters, model.parameters, strict=True) if n == TIME.name
        }
        self._coefficient_of: dict[Expression, Expression] = {}

        fields = list(model.fields.values())
        scales = [sympy.Rational(field.scale) for field in fields]
        renamed = dict(
            zip((p.symbol for p in model.parameters.values()), self.parameters, strict=True)
        )
        for field, scale, x, lx in zip(fields, scales, self.state, self.laplacians, strict=True):
            renamed |= {field.symbol: scale * x, Laplacian(field.symbol): scale * lx}
        named_inputs = dict(zip(terms, self.inputs, strict=True))

        def compiled(formula: Expression, scale: Expression) -> Expression:
            formula = formula.xreplace(named_inputs).replace(_is_logistic, _as_logistic)
            return self._extract_coefficients(formula.xreplace(renamed) / scale)

        self.rhs = []
        for name, rhs, scale in zip(model.fields, equations_of(model), scales, strict=True):
            _require_continuous(name, rhs, [field.symbol for field in fields])
            self.rhs.append(compiled(rhs, scale))
        self.sources = [compiled(source_of(term), sympy.S.One) for term in terms]
        names = sympy.Symbol("d", nonnegative=True), *_symbols("o", 2)
        renamed |= dict(zip(SEPARATION, names, strict=True))
        self._delay_times = [t.args[1].xreplace(renamed) for t in terms if t.func == Delayed]
        self._kernels = [
            [part.xreplace(renamed) for part in (t.args[0], *t.args[2:])]
            for t in terms
            if t.func == Convolved
        ]
        self.definitions = list(self._coefficient_of)
        self.coefficients = list(self._coefficient_of.values())

    def coefficient_source(self) -> str:
        """Python for `coefficients(*p)`, the parameters that each `DEPENDS_ON`, and for each
        parameter its `DERIVATIVES`; also `delay_times(*p)`, and `kernels(*p)`, which gives each
        one's profile, 1 / speed and delay. Only generated names appear in it, never the user's."""
        numbered = list(enumerate(self.definitions))
        function = f"lambda {str(self.parameters)[1:-1]}:"
        depends_on = [[k for k, p in enumerate(self.parameters) if c.has(p)] for _, c in numbered]
        derivatives = (
            ", ".join(f"{k}: {numpy_source(derivative(c, p))}" for k, c in numbered if c.has(p))
            for p in self.parameters
        )
        kernels = (
            f"(lambda d, o0=nan, o1=nan: {numpy_source(profile)}, "
            f"{numpy_source(slowness)}, {numpy_source(lag)})"
            for profile, slowness, lag in self._kernels
        )
        return (
            f"delay_times = {function} [{', '.join(map(numpy_source, self._delay_times))}]\n"
            f"kernels = {function} [{', '.join(kernels)}]\n"
            f"coefficients = {function} [{', '.join(map(numpy_source, self.definitions))}]\n"
            f"DEPENDS_ON = {depends_on}\n"
            f"DERIVATIVES = [{', '.join(f'{function} {{{entries}}}' for entries in derivatives)}]\n"
        )

    def _extract_coefficients(self, expression: Expression) -> Expression:
        """What depends on time stands apart from what does not, which may be a costly map. Factors
        that depend on time stay together, so that a stepper can average their product."""
        variables = {*self.state, *self.laplacians, *self.inputs}
        if expression.is_number or not (symbols := expression.free_symbols):
            return expression
        is_gathered = expression.is_Add or expression.is_Mul
        is_split = symbols & variables or (is_gathered and symbols & self._time)
        if isinstance(expression, sympy.Expr) and not is_split:
            return self._coefficient(expression)
        if expression.is_Atom:
            return expression
        if not is_gathered:
            return expression.func(*map(self._extract_coefficients, expression.args))
        varying = [part for part in expression.args if part.free_symbols & variables]
        timed = [p for p in expression.args if p.free_symbols & self._time and p not in varying]
        fixed = expression.func(*(p for p in expression.args if p not in (*varying, *timed)))
        joined = []
        if expression.is_Mul and len(timed) > 1:
            joined, timed = [self._coefficient(sympy.Mul(*timed))], []
        return expression.func(*map(self._extract_coefficients, (fixed, *timed, *varying)), *joined)

    def _coefficient(self, definition: Expression) -> Expression:
        fresh = sympy.Symbol(f"c{len(self._coefficient_of)}", real=True)
        return self._coefficient_of.setdefault(definition, fresh)


def _require_continuous(name: str, rhs: Expression, fields: list[Expression]) -> None:
    """A step has the derivative 0 almost everywhere, which would hide it from the Jacobian."""
    advice = "so its stability is not defined. Replace steps by steep sigmoids."
    for field in fields:
        if any(step.has(field) for step in rhs.atoms(sympy.Heaviside, sympy.sign)):
            raise InputError(f"the equation of {name} has no derivative by {field}, {advice}")
    for choice in rhs.atoms(sympy.Piecewise):
        if choice.has(*fields) and not any(value.has(*fields) for value, _ in choice.args):
            raise InputError(f"the equation of {name} jumps, {advice}")
