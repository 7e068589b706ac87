"""Lets a `values.py` that was written for Python 2 and the Neural Field Simulator run unchanged."""

import ast
import decimal
import functools
import re
import warnings
from types import SimpleNamespace
from typing import Any

import numpy as np

from nftpetsc.process.console import warn_once
from nftpetsc.process.launcher import is_first_process

_REPAIRS = (
    (r"(^\s*|[:;]\s*)print\s+(?=[^\s(=>]|\(.*\)\s*[,%*+/-])", r"\1_nftpetsc_print.line = "),
    (r"(^\s*|[:;]\s*)print(?=[\"'])", r"\1_nftpetsc_print.line = "),
    (r"<>", "!="),
    (r"^(\s*except\s+[^,]+|\s*except\s*\(.*\))\s*,\s*(\w+\s*:)", r"\1 as \2"),
    (r"^(\s*raise\s+\w+)\s*,\s*(.+)", r"\1(\2)"),
    (r"\b(\d+)[lL]\b", r"\1"),
    (r"`([^`]+)`", r"repr(\1)"),
)
_OLD_TYPES = {"float": float, "float_": float, "int": int, "bool": bool, "complex": complex}
_DROPPED_FROM_NUMPY = SimpleNamespace(**_OLD_TYPES, Inf=np.inf, infty=np.inf, NaN=np.nan)
_TAKE_WHOLE_NUMBERS = {"range", "xrange", "zeros", "ones", "empty", "roll", "reshape"}
_UPDATED = {"updateI": "I", "updateK": "K"}


def as_python3(text: str, filename: str) -> tuple[str, bool]:
    """The text with the same lines, and whether it had syntax that only Python 2 takes."""
    lines, is_python2 = text.split("\n"), False
    while True:
        try:
            with warnings.catch_warnings(action="ignore"):
                ast.parse(source := "\n".join(lines), filename)
            return source, is_python2
        except TabError:
            if not any("\t" in line for line in lines):
                raise
            lines = [line.expandtabs(8) for line in lines]
        except SyntaxError as error:
            index = min(error.lineno or 1, len(lines)) - 1
            repaired = lines[index]
            for pattern, replacement in _REPAIRS:
                repaired = re.sub(pattern, replacement, repaired)
            if repaired == lines[index]:
                raise
            lines[index] = repaired
        is_python2 = True


def adapt(tree: ast.Module, filename: str, is_python2: bool) -> dict[str, Any]:
    """Changes `tree`, and returns the names that it then needs."""
    is_python2 |= any(isinstance(n, ast.Name) and n.id == "xrange" for n in ast.walk(tree))
    imports = (node for node in tree.body if isinstance(node, ast.ImportFrom))
    if not any(alias.name == "division" for node in imports for alias in node.names):
        _Divisions().visit(tree)
    for node in ast.walk(tree):
        match node:
            case ast.Attribute(ast.Name("np" | "numpy") as module, attribute):
                if attribute in vars(_DROPPED_FROM_NUMPY):
                    module.id = "_nftpetsc_numpy"
    for function in tree.body:
        if isinstance(function, ast.FunctionDef) and function.name in _UPDATED:
            # The simulator pastes their bodies in, so they read and keep I and K.
            name = _UPDATED[function.name]
            if name not in (argument.arg for argument in function.args.args):
                function.body.insert(0, ast.copy_location(ast.Global([name]), function))
    quotients = _Quotients(filename, is_python2)
    return {
        **{f.__name__: _as_list(f) for f in (range, zip, map, filter)},
        **({"round": _round_half_away} if is_python2 else {}),
        "xrange": range,
        "long": int,
        "reduce": functools.reduce,
        "print": _print,
        "_nftpetsc_print": _PrintStatement(),
        "_nftpetsc_numpy": _DROPPED_FROM_NUMPY,
        "_nftpetsc_divide": quotients,
        "_nftpetsc_divide_in_place": quotients.in_place,
    }


def _as_list(function: Any) -> Any:
    return lambda *arguments, **options: list(function(*arguments, **options))


def _round_half_away(number: float, digits: int = 0) -> float:
    step = decimal.Decimal(1).scaleb(-digits)
    return float(decimal.Decimal(float(number)).quantize(step, decimal.ROUND_HALF_UP))


def _print(*items: Any, **options: Any) -> None:
    if is_first_process():
        print(*items, **options)


class _PrintStatement:
    def __setattr__(self, name: str, items: Any) -> None:
        _print(*(items if isinstance(items, tuple) else [items]))


class _Quotients:
    """Whole numbers divide as in Python 2 where that is plainly meant, or makes no difference."""

    def __init__(self, filename: str, is_python2: bool) -> None:
        self._filename, self._is_python2, self._warned = filename, is_python2, set[int]()

    def __call__(self, a: Any, b: Any, line: int, must_be_whole: bool) -> Any:
        if not (_is_whole(a) and _is_whole(b)) or not np.all(b):
            return a / b
        if must_be_whole or not np.any(a % b):
            return a // b
        if line not in self._warned:
            self._warned.add(line)
            taken = (
                "It is rounded down, since this file is in Python 2. Write 2.0 for 2 to avoid that."
                if self._is_python2
                else "It is not rounded down, as Python 2 would have it. Write // for that."
            )
            warn_once(f"{self._filename}, line {line}: whole numbers are divided. {taken}")
        return a // b if self._is_python2 else a / b

    def in_place(self, a: Any, b: Any, line: int) -> Any:
        if _is_whole(a) and _is_whole(b):
            return self(a, b, line, False)
        a /= b
        return a


def _is_whole(value: Any) -> bool:
    is_numpys = isinstance(value, np.ndarray | np.generic)
    return value.dtype.kind in "iub" if is_numpys else isinstance(value, int)


def _call(function: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(function, ast.Load()), list(arguments), [])


class _Divisions(ast.NodeTransformer):
    _must_be_whole = False

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if not isinstance(node.op, ast.Div):
            return node
        where = ast.Constant(node.lineno), ast.Constant(self._must_be_whole)
        return ast.copy_location(_call("_nftpetsc_divide", node.left, node.right, *where), node)

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST:
        self.generic_visit(node)
        if not (isinstance(node.op, ast.Div) and isinstance(node.target, ast.Name)):
            return node
        old = ast.Name(node.target.id, ast.Load())
        call = _call("_nftpetsc_divide_in_place", old, node.value, ast.Constant(node.lineno))
        return ast.copy_location(ast.Assign([node.target], call), node)

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        node.value = self.visit(node.value)
        node.slice = self._within(node.slice, True)
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        """As in K[x < 1/2], which is no index."""
        node.left = self._within(node.left, False)
        node.comparators = [self._within(other, False) for other in node.comparators]
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = getattr(node.func, "attr", getattr(node.func, "id", ""))
        arrays = name == "roll"
        node.func = self._within(node.func, False)
        node.keywords = [self._within(k, False) for k in node.keywords]
        node.args = [
            self._within(argument, name in _TAKE_WHOLE_NUMBERS and index >= arrays)
            for index, argument in enumerate(node.args)
        ]
        return node

    def _within(self, node: Any, must_be_whole: bool) -> Any:
        before, self._must_be_whole = self._must_be_whole, must_be_whole
        node = self.visit(node)
        self._must_be_whole = before
        return node
