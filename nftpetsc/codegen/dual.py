"""Derivatives of a formula, carried along with its values, be they arrays or traced."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

_Partials = Callable[..., tuple[Any, ...]]
# Each takes the result and the operands. None stands for a partial derivative of 1.
_PARTIALS: dict[str, _Partials] = {
    "add": lambda f, a, b: (None, None),
    "subtract": lambda f, a, b: (None, -1.0),
    "multiply": lambda f, a, b: (b, a),
    "divide": lambda f, a, b: (np.divide(1.0, b), -f / b),
    "negative": lambda f, a: (-1.0,),
    "maximum": lambda f, a, b: (1.0 * (a >= b), 1.0 * (a < b)),
    "minimum": lambda f, a, b: (1.0 * (a <= b), 1.0 * (a > b)),
    "absolute": lambda f, a: (np.where(a < 0, -1.0, 1.0),),
    "sqrt": lambda f, a: (0.5 / f,),
    "exp": lambda f, a: (f,),
    "log": lambda f, a: (1 / a,),
    "sin": lambda f, a: (np.cos(a),),
    "cos": lambda f, a: (-np.sin(a),),
    "tan": lambda f, a: (1 + f * f,),
    "arcsin": lambda f, a: (1 / np.sqrt(1 - a * a),),
    "arccos": lambda f, a: (-1 / np.sqrt(1 - a * a),),
    "sinh": lambda f, a: (np.cosh(a),),
    "cosh": lambda f, a: (np.sinh(a),),
    "arcsinh": lambda f, a: (1 / np.sqrt(a * a + 1),),
    "arccosh": lambda f, a: (1 / np.sqrt(a * a - 1),),
    "arctanh": lambda f, a: (1 / (1 - a * a),),
    "tanh": lambda f, a: (1 - f * f,),
    "arctan": lambda f, a: (1 / (1 + a * a),),
    "expit": lambda f, a: (f * (1 - f),),
    "erf": lambda f, a: (2 / np.sqrt(np.pi) * np.exp(-a * a),),
    "erfc": lambda f, a: (-2 / np.sqrt(np.pi) * np.exp(-a * a),),
}
COMPARISONS = {"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">="}
COMPARISONS |= {"equal": "==", "not_equal": "!="}


class Dual(NDArrayOperatorsMixin):
    """`slopes` holds the derivatives by those inputs alone that it depends on."""

    def __init__(self, value: Any, slopes: dict[Hashable, Any]) -> None:
        self.value, self.slopes = value, slopes

    def __array_ufunc__(self, ufunc: Any, method: Any, *operands: Any, **extra: Any) -> Any:
        name, values = ufunc.__name__, [value_of(operand) for operand in operands]
        if method != "__call__" or name not in (*_PARTIALS, *COMPARISONS, "power"):
            return NotImplemented
        result = ufunc(*values)
        if name in COMPARISONS:
            return result
        if name == "power":
            base, exponent = values
            if isinstance(operands[1], float | int) and not exponent:  # not 0·∞ at a base of 0
                return Dual(result, {})
            by_exponent = result * np.log(base) if isinstance(operands[1], Dual) else 0.0
            return chained(result, operands, (exponent * base ** (exponent - 1), by_exponent))
        return chained(result, operands, _PARTIALS[name](result, *values))

    def __array_function__(self, function: Any, _: Any, operands: Any, __: Any) -> Any:
        if function is not np.where:
            return NotImplemented
        condition, a, b = value_of(operands[0]), operands[1], operands[2]
        slopes = {
            key: np.where(condition, slopes_of(a).get(key, 0.0), slopes_of(b).get(key, 0.0))
            for key in {**slopes_of(a), **slopes_of(b)}
        }
        return Dual(np.where(condition, value_of(a), value_of(b)), slopes)

    def __bool__(self) -> bool:
        return bool(self.value)


def value_of(operand: Any) -> Any:
    return operand.value if isinstance(operand, Dual) else operand


def slopes_of(operand: Any) -> dict[Hashable, Any]:
    return operand.slopes if isinstance(operand, Dual) else {}


def chained(result: Any, operands: Any, partials: tuple[Any, ...]) -> Dual:
    slopes: dict[Hashable, Any] = {}
    for operand, partial in zip(operands, partials, strict=True):
        for key, slope in slopes_of(operand).items():
            term = slope if partial is None else partial * slope
            slopes[key] = slopes[key] + term if key in slopes else term
    return Dual(result, slopes)
