"""Prints a derivation as Python source. Only generated names appear in it, never the user's."""

from typing import Any

import sympy
from sympy.printing.numpy import NumPyPrinter
from sympy.printing.pycode import PythonCodePrinter

from continuation.errors import InputError
from nftpetsc.kernels.derive import Derivation, symbols
from nftpetsc.kernels.sweep import ARGUMENTS, TILE, Layout
from nftpetsc.model import Expression

KERNEL_IMPORTS = """\
import math
from numba import njit
from nftpetsc.kernels.elementary import exp, logistic
from nftpetsc.kernels.simd import OPTIONS
"""


class _Printing:
    _print: Any

    def _print_Float(self, number: Expression) -> str:
        return repr(float(number))  # SymPy would round to 15 digits

    def _print_Integer(self, number: Expression) -> str:
        return str(number) if abs(number) < 2**31 else repr(float(number))

    def _print_Rational(self, number: Expression) -> str:
        return repr(float(number))

    _print_Half = _print_Rational

    def _print_not_supported(self, expression: Expression) -> str:
        raise InputError(f"the function {expression.func} cannot be compiled.")

    def _print_Function(self, expression: Expression) -> str:
        return self._print_not_supported(expression)

    def emptyPrinter(self, expression: Expression) -> str:
        return self._print_not_supported(expression)


class _ScalarPrinter(_Printing, PythonCodePrinter):
    def _print_exp(self, expression: Expression) -> str:
        return f"exp({self._print(expression.args[0])})"

    def _print_Logistic(self, expression: Expression) -> str:
        return f"logistic({self._print(expression.args[0])})"


class _ArrayPrinter(_Printing, NumPyPrinter):
    def _print_Logistic(self, expression: Expression) -> str:
        return f"scipy.special.expit({self._print(expression.args[0])})"

    def _print_erf(self, expression: Expression) -> str:
        return f"scipy.special.erf({self._print(expression.args[0])})"


def statements(formulas: list[Expression], targets: list[str], prefix: str = "s") -> list[str]:
    """Scalar assignments `target = formula`, with common parts computed once."""
    printer = _ScalarPrinter()
    shared, reduced = sympy.cse(formulas, sympy.numbered_symbols(prefix, real=True))
    pairs = [*shared, *zip(targets, reduced, strict=True)]
    return [f"{target} = {printer._print(formula)}" for target, formula in pairs]


def indices_read(formulas: list[Expression], kind: str, count: int) -> tuple[int, ...]:
    used = set().union(*(formula.free_symbols for formula in formulas))
    return tuple(index for index, symbol in enumerate(symbols(kind, count)) if symbol in used)


def sweep_source(derivation: Derivation, formulas: list[Expression], coefficients: int) -> str:
    """A module whose `kernel` evaluates `formulas` at every node."""
    fields = len(derivation.state)
    reads = {kind: indices_read(formulas, kind, fields) for kind in ("x", "lx", "v", "lv")}
    layout = Layout(fields, coefficients, len(formulas), **reads)
    reads["c"] = indices_read(formulas, "c", coefficients)
    body = [
        f"{kind}{index} = tile[i + {layout.offset(kind, index)}]"
        for kind, indices in reads.items()
        for index in indices
    ]
    results = [f"r{index}" for index in range(len(formulas))]
    body += statements(formulas, results)
    body += [f"tile[i + {layout.offset('result', n)}] = {name}" for n, name in enumerate(results)]
    lines = "\n        ".join(body)
    return f"""\
{KERNEL_IMPORTS}from nftpetsc.kernels.sweep import SIGNATURE, Layout, make_sweep

@njit(**OPTIONS)
def formula(tile):
    for i in range({TILE}):
        {lines}

sweep = make_sweep({layout!r}, formula)

@njit(SIGNATURE, cache=True, **OPTIONS)
def kernel({ARGUMENTS}):
    sweep({ARGUMENTS})
"""


def structure_source(derivation: Derivation) -> str:
    """A module with the Jacobian's sparsity, and the coefficients as functions of parameters."""
    printer = _ArrayPrinter()
    count = len(derivation.parameters)

    def names(prefix: str) -> str:
        return f"[{', '.join(map(str, symbols(prefix, count)))}]"

    def listed(formulas: list[Expression]) -> str:
        return f"[{', '.join(map(printer._print, formulas))}]"

    depends_on = [indices_read([formula], "p", count) for formula in derivation.definitions]
    partials = "".join(
        f"    {p}: lambda {', '.join(map(str, derivation.parameters))}: "
        f"{listed(derivation.coefficient_derivatives(p))},\n"
        for p in range(count)
    )
    fields = len(derivation.state)
    return f"""\
import functools
import numpy
import scipy.special

ENTRIES = {list(derivation.jacobian)!r}
DIFFUSING = {indices_read(derivation.rates, "lx", fields)!r}
JACOBIAN_READS_LAPLACIAN = {bool(indices_read(list(derivation.jacobian.values()), "lx", fields))}
DEPENDS_ON = {depends_on!r}

def coefficients(parameters):
    {names("p")} = parameters
    return {listed(derivation.definitions)}

DERIVATIVES = {{
{partials}}}
"""
