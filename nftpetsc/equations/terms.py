"""The terms that an equation may hold, and the refusal of all others by name."""

import functools
import math
from collections.abc import Collection
from typing import Any, NoReturn

import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from continuation.errors import InputError

Expression = Any

Laplacian = sympy.Function("laplacian", real=True)
Slope = sympy.Function("gradient", real=True)
"""Of a source, along the axis 0 or 1."""
Delayed = sympy.Function("delay", real=True)
"""Of a source and a time."""
Convolved = sympy.Function("convolve", real=True)
"""Of a kernel, a source, 1 / speed, and a further delay."""
OPERATORS = (Laplacian, Slope, Delayed, Convolved)

# No field or parameter can have these names, so a model may still call a field x or t.
POSITION = tuple(sympy.Symbol(f"model.{axis}", real=True) for axis in "xyz")
TIME = sympy.Symbol("model.t", real=True)
distance = sympy.Symbol("nftpetsc.distance", nonnegative=True)
"""The distance between two nodes, for use in the kernel of `convolve`."""
offset = tuple(sympy.Symbol(f"nftpetsc.offset[{axis}]", real=True) for axis in range(2))
"""The pair of components, along x and y, of the way from the sending node to the receiving one.
With it a kernel on a sheet can depend on direction."""
SEPARATION = (distance, *offset)

FUNCTIONS = (
    *("exp", "log", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
    *("asinh", "acosh", "atanh", "erf", "erfc", "Abs", "Max", "Min", "Piecewise"),
)
"""SymPy's functions that can be compiled, and so may be applied to fields."""
_COMPILED = {getattr(sympy, name) for name in (*FUNCTIONS, "Add", "Mul", "Pow")}
_STEPS = (sympy.Heaviside, sympy.sign)
_LOGIC = (sympy.And, sympy.Or, sympy.Not, sympy.Xor, sympy.Implies, sympy.Equivalent, sympy.ITE)


def require_compilable(term: Expression, fields: Collection[Expression]) -> None:
    """Raises an InputError that names the first part of `term` that cannot be computed."""
    if isinstance(term, sympy.Expr) and term.is_number:
        _require_real(term)
    elif isinstance(term, sympy.Piecewise):
        for value, condition in term.args:
            require_compilable(value, fields)
            _require_comparisons(condition, fields)
    elif isinstance(term, sympy.Derivative):
        _refuse(term, "State derivatives in space with gradient or laplacian.")
    elif isinstance(term, sympy.Integral | sympy.Sum | sympy.Product | sympy.Limit | sympy.Subs):
        _refuse(term, "Write it out, as .doit() does where there is a closed form.")
    elif isinstance(term, AppliedUndef) and term.func not in OPERATORS:
        _refuse(term, "It is an undefined function: write out its formula.")
    elif term.func in _COMPILED or isinstance(term, sympy.Function):
        for part in term.args:
            require_compilable(part, fields)
        if term.func not in {*_COMPILED, *_STEPS, *OPERATORS}:
            if term.has(*fields, *OPERATORS):
                _refuse(term, f"Fields may enter powers, {', '.join(FUNCTIONS)}.")
            _require_in_scipy(term)
    elif not term.is_Symbol:
        _refuse(term, "It is not a formula in numbers, fields and parameters.")


def derivative(term: Expression, variable: Expression) -> Expression:
    """Wherever it exists: that of a step is 0."""
    # SymPy would differentiate these two as functions of a complex number.
    term = term.replace(sympy.Abs, lambda a: sympy.Max(a, -a))
    term = term.replace(sympy.sign, lambda a: 2 * sympy.Heaviside(a) - 1)
    return term.diff(variable).replace(sympy.DiracDelta, lambda *_: sympy.S.Zero)


def numpy_source(term: Expression) -> str:
    """Python that computes a term of numbers or arrays, once `numpy_names` are defined."""
    return _printer()._print(term)


def numpy_names() -> dict[str, Any]:
    import scipy  # which imports its parts as they are used

    def real(z: Any) -> Any:
        return np.where(np.imag(z) == 0, np.real(z), np.nan)[()]

    return {"functools": functools, "numpy": np, "scipy": scipy, "real": real, "nan": np.nan}


@functools.cache
def _printer() -> Any:
    from sympy.printing.numpy import SciPyPrinter

    class Printer(SciPyPrinter):
        def _print(self, term: Expression, **settings: Any) -> str:
            if not isinstance(term, sympy.Expr):
                return super()._print(term, **settings)
            if term.is_number:  # SymPy would round to 15 digits
                return f"({term if term.is_Integer and abs(term) < 2**31 else float(term)!r})"
            text = super()._print(term, **settings)
            return f"real({text})" if term.is_Function and term.func not in _COMPILED else text

        def _print_Logistic(self, term: Expression) -> str:
            return f"scipy.special.expit({self._print(term.args[0])})"

        def _print_not_supported(self, term: Expression) -> NoReturn:
            raise NotImplementedError(term)

    return Printer()


def _require_real(constant: Expression) -> None:
    try:
        is_real = math.isfinite(float(constant))
    except (TypeError, ValueError, OverflowError):
        is_real = False
    if not is_real:
        raise InputError(f"the constant {short(constant)} is not real and finite.")


def _require_comparisons(condition: Expression, fields: Collection[Expression]) -> None:
    if condition.is_Relational or isinstance(condition, _LOGIC):
        for part in condition.args:
            (require_compilable if condition.is_Relational else _require_comparisons)(part, fields)
    elif condition not in (sympy.true, sympy.false):
        _refuse(condition, "A condition of a Piecewise must be made of comparisons.")


def _require_in_scipy(term: Expression) -> None:
    """A function of parameters is tried out on maps, and so are its derivatives."""
    names = {p: sympy.Symbol(f"p{k}", real=True) for k, p in enumerate(term.free_symbols)}
    samples = numpy_names() | {str(name): np.array([0.5, 1.5]) for name in names.values()}
    for parameter in (None, *sorted(names, key=str)):
        try:
            formula = term if parameter is None else derivative(term, parameter)
            with np.errstate(all="ignore"):
                np.asarray(eval(numpy_source(formula.xreplace(names)), samples), float)
        except Exception:  # SymPy prints some functions as code that fails in its own way
            lacking = "it" if parameter is None else f"its derivative by {parameter}"
            _refuse(term, f"NumPy and SciPy cannot compute {lacking}.")


def _refuse(term: Expression, advice: str) -> NoReturn:
    name = str(term) if term.is_Atom else type(term).__name__
    where = "" if term.is_Atom else f", in {short(term)}"
    raise InputError(f"{name} cannot be compiled{where}. {advice}")


def short(term: Expression) -> str:
    return text if len(text := str(term)) <= 80 else text[:79] + "…"
