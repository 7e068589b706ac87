"""Runs SymPy's expressions on traced values, or on dual numbers of those."""

import functools
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy
import sympy

from continuation.errors import InputError
from nftpetsc.codegen.dual import COMPARISONS, chained, value_of
from nftpetsc.codegen.trace import logistic
from nftpetsc.equations.terms import FUNCTIONS, Expression


def _share(a: Any, b: Any) -> Any:
    """∂max(a, b)/∂a. At a kink, a derivative is the mean of those on its two sides."""
    return np.where(value_of(a) > value_of(b), 1.0, np.where(value_of(a) < value_of(b), 0.0, 0.5))


def _extreme(pick: Any, a: Any, b: Any) -> Any:
    share = _share(a, b) if pick is np.maximum else _share(b, a)
    return chained(pick(value_of(a), value_of(b)), (a, b), (share, 1 - share))


_OF_MANY: dict[str, Callable[[Any, Any], Any]] = {
    "Add": operator.add,
    "Mul": operator.mul,
    "Pow": operator.pow,
    "Max": functools.partial(_extreme, np.maximum),
    "Min": functools.partial(_extreme, np.minimum),
}
_OF_ONE: dict[str, Callable[[Any], Any]] = {
    "Logistic": logistic,
    "Abs": lambda a: chained(abs(value_of(a)), (a,), (2 * _share(a, 0.0) - 1,)),
    "erf": lambda a: scipy.special.erf(a),
    "erfc": lambda a: scipy.special.erfc(a),
}
_RELATIONS = {symbol: getattr(np, name) for name, symbol in COMPARISONS.items()}


def evaluator(symbols: Mapping[Expression, Any]) -> Callable[[Expression], Any]:
    """Gives an expression's value, with these in place of its symbols. It remembers the value of
    each part, so `symbols` may grow between calls, but not change."""

    @functools.cache
    def value(term: Expression) -> Any:
        if term in symbols:
            return symbols[term]
        if term.is_number:
            return float(term)
        if isinstance(term, sympy.Piecewise):
            result = np.nan
            for choice, condition in reversed(term.args):
                result = choose(condition, value(choice), result)
            return result
        name = type(term).__name__
        if name in _OF_MANY:
            return functools.reduce(_OF_MANY[name], map(value, term.args))
        if name not in (*_OF_ONE, *FUNCTIONS):  # SymPy may rewrite a term as it is scaled
            raise InputError(f"{name} cannot be compiled.")
        function = _OF_ONE.get(name) or getattr(np, "arc" + name[1:] if name[0] == "a" else name)
        return function(value(term.args[0]))

    def choose(condition: Expression, chosen: Any, otherwise: Any) -> Any:
        condition = sympy.to_nnf(condition, simplify=False)
        if condition.is_Relational:
            holds = _RELATIONS[condition.rel_op](value(condition.lhs), value(condition.rhs))
            return np.where(holds, chosen, otherwise)
        if condition.is_Atom:
            return chosen if condition else otherwise
        first, rest = condition.args[0], condition.func(*condition.args[1:])
        if isinstance(condition, sympy.And):
            return choose(first, choose(rest, chosen, otherwise), otherwise)
        return choose(first, chosen, choose(rest, chosen, otherwise))

    return value
