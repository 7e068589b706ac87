"""Arithmetic that is recorded instead of done.

A formula written with NumPy's functions runs once on `Traced` values, which note each operation.
What depends on parameters alone is plain NumPy all along, and enters as a coefficient. So the
record, and the machine code made from it, does not depend on any value.
"""

from collections.abc import Callable
from typing import Any, NoReturn, Protocol

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from continuation.errors import InputError
from nftpetsc.codegen.dual import COMPARISONS, Dual, chained

IN_C_LIBRARY = (
    *("log", "sin", "cos", "tan", "arcsin", "arccos", "arctan", "sinh", "cosh", "tanh"),
    *("arcsinh", "arccosh", "arctanh", "erf", "erfc"),
)
_FUNCTIONS = ("power", "maximum", "minimum", "where", "absolute", "sqrt", "exp", "logistic")
OPERATIONS = {
    *("add", "subtract", "multiply", "divide", "negative"),
    *COMPARISONS,
    *_FUNCTIONS,
    *IN_C_LIBRARY,
}


class Recorder(Protocol):
    def apply(self, operation: str, *operands: Any) -> "Traced": ...


class Traced(NDArrayOperatorsMixin):
    def __init__(self, recorder: Recorder, index: Any) -> None:
        self.recorder, self.index = recorder, index

    def __array_ufunc__(self, ufunc: Any, method: Any, *operands: Any, **extra: Any) -> Any:
        name = ufunc.__name__
        if any(isinstance(operand, Dual) for operand in operands):
            return NotImplemented
        if method != "__call__" or name not in OPERATIONS or set(extra) - {"out"}:
            _unsupported(name)
        if name == "divide" and not isinstance(operands[1], Traced):
            return operands[0] * np.divide(1.0, operands[1])
        if name == "power" and type(operands[1]) is int and 0 <= operands[1] <= 16:
            if not operands[1]:
                return 1.0
            return self if operands[1] == 1 else self * self ** (operands[1] - 1)
        return self.recorder.apply(name, *operands)  # `x += y` gives a new value, too

    def __array_function__(
        self, function: Callable[..., Any], _: Any, operands: Any, __: Any
    ) -> Any:
        if any(isinstance(operand, Dual) for operand in operands):
            return NotImplemented
        if function is not np.where:
            _unsupported(function.__name__)
        return self.recorder.apply("where", *operands)

    def __bool__(self) -> NoReturn:
        raise InputError("`if` cannot test a changing quantity: use np.where.")

    def __float__(self) -> NoReturn:
        raise InputError("take functions such as exp from numpy, not from math.")


def logistic(x: Any) -> Any:
    """1 / (1 + e⁻ˣ)."""
    if isinstance(x, Dual):
        value = logistic(x.value)
        return chained(value, [x], (value * (1 - value),))
    if isinstance(x, Traced):
        return x.recorder.apply("logistic", x)
    with np.errstate(over="ignore"):
        return 1 / (1 + np.exp(-x))


def finite(values: Any) -> Any:
    if not np.isfinite(values).all():
        raise InputError("its equations are not finite with these values.")
    return values


def _unsupported(name: str) -> NoReturn:
    known = ", ".join(_FUNCTIONS + IN_C_LIBRARY)
    raise InputError(f"np.{name} cannot be compiled. Arithmetic, comparisons and {known} can.")
