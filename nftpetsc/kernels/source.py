"""Prints a derivation as Python source. Only generated names appear in it, never the user's."""

import re

import sympy

from continuation.errors import InputError
from nftpetsc.equations.terms import numpy_source
from nftpetsc.kernels import rk4, sweep
from nftpetsc.kernels.derive import Derivation, Logistic, symbols
from nftpetsc.model import Expression

_IN_C_LIBRARY = {
    "log", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh",
    "atanh", "erf", "erfc",
}  # fmt: skip


def _on_lanes(expression: Expression) -> str:
    """Python for an expression in `Lanes`, fully bracketed."""
    if expression.is_Symbol:
        return re.sub(r"\d+", r"[\g<0>]", str(expression))
    if expression.is_number:
        if not expression.is_finite or not expression.is_real:
            raise InputError(f"the constant {expression} is not a finite real number.")
        return f"({float(expression)!r})"
    if isinstance(expression, sympy.Piecewise):
        text = 'float("nan")'
        for value, condition in reversed(expression.args):
            text = _choice(condition, _on_lanes(value), text)
        return text
    if isinstance(expression, sympy.sign | sympy.Heaviside | sympy.Max | sympy.Min):
        return _on_lanes(expression.rewrite(sympy.Piecewise, deep=False))
    if expression.is_Mul and expression.args[0] == -1:
        return f"(-{_on_lanes(-expression)})"
    parts, name = [_on_lanes(part) for part in expression.args], expression.func.__name__
    if expression.is_Add or expression.is_Mul:
        return f"({(' + ' if expression.is_Add else ' * ').join(parts)})"
    if name in _IN_C_LIBRARY:
        return f"{parts[0]}.library({name!r})"
    if name == "Abs":
        return f"{parts[0]}.intrinsic('fabs')"
    if expression.func in (sympy.Pow, sympy.exp, Logistic):
        return f"{'power' if expression.is_Pow else name.lower()}({', '.join(parts)})"
    raise InputError(f"the function {name} cannot be compiled.")


def _choice(condition: Expression, chosen: str, otherwise: str) -> str:
    if condition in (sympy.true, sympy.false):
        return chosen if condition else otherwise
    if condition.is_Relational:
        difference = _on_lanes(condition.lhs - condition.rhs)
        return f"{difference}.compare({condition.rel_op!r}, 0).select({chosen}, {otherwise})"
    condition = condition.to_nnf(simplify=False)
    if not isinstance(condition, sympy.And | sympy.Or):
        raise InputError("a condition of a Piecewise must be made of comparisons.")
    first, rest = condition.args[0], condition.func(*condition.args[1:])
    if isinstance(condition, sympy.And):
        return _choice(first, _choice(rest, chosen, otherwise), otherwise)
    return _choice(first, chosen, _choice(rest, chosen, otherwise))


def _slow_terms(formulas: list[Expression]) -> list[Expression]:
    """The outermost transcendental terms that depend on the state and coefficients alone."""
    terms: list[Expression] = []
    for formula in formulas:
        walk = sympy.preorder_traversal(formula)
        for part in walk:
            is_slow = part.func.__name__ in {"exp", "Logistic", *_IN_C_LIBRARY}
            if is_slow and {str(s)[0] for s in part.free_symbols} in ({"x"}, {"x", "c"}):
                terms.append(part)
                walk.skip()
    return list(dict.fromkeys(terms))


def _function(signature: str, formulas: list[Expression]) -> str:
    """LLVM merges the parts that the formulas share."""
    entries = "".join(f"        {_on_lanes(formula)},\n" for formula in formulas)
    return f"def {signature}:\n    return [\n{entries}    ]\n"


def formula_source(fields: int, formulas: list[Expression]) -> str:
    """Source that defines `formula`, a `sweep.Formula`."""
    slow = _slow_terms(formulas)
    named = dict(zip(slow, symbols("s", len(slow)), strict=True))
    lx, lv, v = (indices_read(formulas, kind, fields) for kind in ("lx", "lv", "v"))
    return f"""\
from nftpetsc.kernels.elementary import exp, logistic, power
from nftpetsc.kernels.formula import Formula

{_function("slow(x, c)", slow)}
{_function("main(x, lx, v, lv, c, s)", [formula.xreplace(named) for formula in formulas])}
formula = Formula(slow, main, {fields}, {len(slow)}, {len(formulas)}, {lx}, {lv}, {bool(v or lv)})
"""


def indices_read(formulas: list[Expression], kind: str, count: int) -> tuple[int, ...]:
    used = set().union(*(formula.free_symbols for formula in formulas))
    return tuple(index for index, symbol in enumerate(symbols(kind, count)) if symbol in used)


def sweep_source(derivation: Derivation, formulas: list[Expression], use: str = "formula") -> str:
    """A module whose `kernel` evaluates `use`, made from `formula`, at every node."""
    return f"""\
from numba import njit
from nftpetsc.kernels.elimination import solving
from nftpetsc.kernels.sweep import SIGNATURE, make_sweep
{formula_source(len(derivation.state), formulas)}
sweep = make_sweep({use})

@njit(SIGNATURE, cache=True)
def kernel({sweep.ARGUMENTS}):
    sweep({sweep.ARGUMENTS})
"""


def local_solve_source(derivation: Derivation) -> str:
    """A module whose `kernel` gives (σ − ∂f/∂x)⁻¹·v, where σ is one further coefficient."""
    local = {
        at: entry for at, entry in derivation.jacobian.items() if at[1] < len(derivation.state)
    }
    use = f"solving(formula, {list(local)}, {len(derivation.coefficients)})"
    return sweep_source(derivation, list(local.values()), use)


def rk4_source(rates: list[Expression]) -> str:
    """A module whose `kernel` takes Runge–Kutta steps of dx/dt = rates."""
    return f"""\
from numba import njit
from nftpetsc.kernels.rk4 import SIGNATURE, make_stepper
{formula_source(len(rates), rates)}
stepper = make_stepper(formula)

@njit(SIGNATURE, cache=True)
def kernel({rk4.ARGUMENTS}):
    return stepper({rk4.ARGUMENTS})[0]
"""


def structure_source(derivation: Derivation) -> str:
    """A module with the Jacobian's sparsity, and the coefficients as functions of parameters."""
    for formula in (*derivation.rates, *derivation.jacobian_action, *derivation.coefficient_action):
        _on_lanes(formula)  # a derivative may hold a function that cannot be compiled
    count = len(derivation.parameters)

    def names(prefix: str) -> str:
        return f"[{', '.join(map(str, symbols(prefix, count)))}]"

    def listed(formulas: list[Expression]) -> str:
        return f"[{', '.join(map(numpy_source, formulas))}]"

    depends_on = [indices_read([formula], "p", count) for formula in derivation.definitions]
    partials = "".join(
        f"    {p}: lambda {', '.join(map(str, derivation.parameters))}: "
        f"{listed(derivation.coefficient_derivatives(p))},\n"
        for p in range(count)
    )
    fields = len(derivation.state)
    return f"""\
ENTRIES = {list(derivation.jacobian)!r}
DIFFUSING = {indices_read(derivation.rates, "lx", fields)!r}
DEPENDS_ON = {depends_on!r}

def coefficients(parameters):
    {names("p")} = parameters
    return {listed(derivation.definitions)}

DERIVATIVES = {{
{partials}}}
"""
