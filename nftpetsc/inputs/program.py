"""A user's Python file. It is a program, and is run."""

import ast
import contextlib
import random
import sys
import traceback
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from numbers import Real
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from continuation.errors import InputError, suggestion
from nftpetsc.equations.statement import Statement
from nftpetsc.inputs import python2
from nftpetsc.inputs.text import read_text

_HOOK = "_nftpetsc_assigned"
_SIMULATORS_NAMES = {"endTime", "V0", "K", "updateS", "noiseVcont"}


class UserProgram:
    """A file that imports nothing of ours and has the simulator's names is a `values.py`."""

    def __init__(self, path: Path) -> None:
        self.path, self.text = path, read_text(path)
        try:
            self._source, self._is_python2 = python2.as_python3(self.text, str(path))
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            raise InputError(located(error, str(path))) from None
        tree = ast.parse(self._source)
        imported = {
            (getattr(node, "module", None) or alias.name).partition(".")[0]
            for node in ast.walk(tree)
            if isinstance(node, ast.Import | ast.ImportFrom)
            for alias in node.names
        }
        functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
        self._global_lines, self._local_lines = _lines_by_name([tree]), _lines_by_name(functions)
        self._global_names = set(self._global_lines)
        names = self._global_names | {function.name for function in functions}
        self.is_values_file = "nftpetsc" not in imported and bool(names & _SIMULATORS_NAMES)
        if self._is_python2 and not self.is_values_file:
            try:
                ast.parse(self.text, str(path))
            except SyntaxError as error:
                raise InputError(located(error, str(path))) from None
        self.checksum = zlib.crc32("".join(map(ast.unparse, functions)).encode())
        """Of its functions, whatever their layout and comments."""
        once = {name for name, lines in self._local_lines.items() if len(lines) == 1}
        self._constants = _constants_in(functions, once - self._global_names)
        plain = (s for s in tree.body if _is_literal(getattr(s, "value", None)))
        self.literals = set(self._constants) | {name for s in plain for name in _targets(s)}
        """Names that are given a number outright."""
        self.namespace: dict[str, Any] = {}
        self.numbers: dict[str, float] = {}
        """The parameters' values in the last run."""

    def assigns(self, name: str) -> bool:
        return name in self._global_names

    def run(
        self,
        values: Mapping[str, Any] | None = None,
        seed: int = 0,
        watch: Callable[[str, Any], None] = lambda name, value: None,
    ) -> dict[str, Any]:
        """Each of `values` replaces what the file assigns to that name. `watch` sees assignments.

        Every rank must draw the same random numbers, so the global generators are seeded.
        """
        values, tree = dict(values or {}), ast.parse(self._source)
        for name in values:
            if name in self._local_lines and name not in (*self._constants, "I", "K"):
                lines = sorted(self._local_lines[name] + self._global_lines.get(name, []))
                raise InputError(
                    f"{self.path} assigns {name} within a function, and not just once to a plain "
                    f"number (line {', '.join(map(str, lines))}), so it cannot be set from outside."
                )
            if name not in (known := self._global_names | set(self._constants)):
                hint = suggestion(name, sorted(known))
                raise InputError(f"{self.path} assigns no {str(name)[:60]!r}. {hint}")

        def assigned(name: str, value: Any) -> Any:
            given = values.get(name, value)
            if isinstance(value, float) and isinstance(given, int) and not _is_huge(given):
                given = float(given)  # or the file might divide whole numbers
            watch(name, given)
            return given

        module = sys.modules["nftpetsc_user_model"] = ModuleType("nftpetsc_user_model")
        self.namespace = namespace = vars(module)
        namespace |= {"__file__": str(self.path), _HOOK: assigned}
        _hook(tree, self._global_names, set(self._constants))
        if self.is_values_file:
            namespace |= python2.adapt(tree, str(self.path), self._is_python2)
        if (folder := str(self.path.resolve().parent)) not in sys.path:
            sys.path.append(folder)
        np.random.seed([seed % 2**32, seed >> 32])
        random.seed(seed)
        try:
            exec(compile(ast.fix_missing_locations(tree), str(self.path), "exec"), namespace)
        except (Exception, SystemExit) as error:
            raise InputError(located(error, str(self.path))) from error
        numbers = {name: namespace.get(name) for name in sorted(self._global_names)}
        numbers |= {name: values.get(name, value) for name, value in self._constants.items()}
        self.numbers = {
            n: float(v) for n, v in numbers.items() if isinstance(v, Real) and not _is_huge(v)
        }
        return namespace


def located(error: BaseException, filename: str) -> str:
    """The error at the last line of the user's own file that it passed through."""
    if isinstance(error, SyntaxError) and error.filename == filename:
        return f"{filename}, line {error.lineno}: {error.msg}"
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == filename]
    place = f"{filename}, line {frames[-1].lineno}" if frames else filename
    cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    if "convert expression to float" in cause or "loop of ufunc" in cause:
        cause += ". Take functions such as exp from sympy, not from math or numpy."
    return f"{place}: {cause}"


def _is_huge(number: Any) -> bool:
    return isinstance(number, int) and abs(number) > 10**300


def _statement_lists(node: ast.AST) -> Iterator[list[ast.stmt]]:
    """Those of one scope."""
    for _, children in ast.iter_fields(node):
        match children:
            case [ast.stmt() | ast.excepthandler(), *_]:
                yield children
                for child in children:
                    if not isinstance(child, ast.FunctionDef | ast.ClassDef):
                        yield from _statement_lists(child)


def _names(node: ast.AST, use: type[ast.expr_context]) -> list[str]:
    """Those that `node` reads, for ast.Load, or assigns, for ast.Store."""
    return [n.id for n in ast.walk(node) if isinstance(n, ast.Name) and isinstance(n.ctx, use)]


def _targets(statement: ast.stmt) -> list[str]:
    if not isinstance(statement, ast.Assign | ast.AnnAssign) or statement.value is None:
        return []
    targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
    return [name for target in targets for name in _names(target, ast.Store)]


def _lines_by_name(scopes: Sequence[ast.AST]) -> dict[str, list[int]]:
    lines: dict[str, list[int]] = {}
    for statement in (s for scope in scopes for body in _statement_lists(scope) for s in body):
        for name in _targets(statement):
            lines.setdefault(name, []).append(statement.lineno)
    return lines


def _is_literal(value: ast.AST | None) -> bool:
    return value is not None and not any(isinstance(n, ast.Name) for n in ast.walk(value))


def _constants_in(functions: list[ast.FunctionDef], once: set[str]) -> dict[str, float]:
    """The functions' parameters: names that are assigned just `once`, and to a plain number."""
    constants = {}
    for statement in (s for function in functions for s in function.body):
        if len(names := _targets(statement)) == 1 and names[0] in once:
            with contextlib.suppress(ValueError, TypeError, OverflowError):
                constants[names[0]] = float(ast.literal_eval(statement.value))  # type: ignore[attr-defined]
    return constants


def _hook(tree: ast.Module, global_names: set[str], constants: set[str]) -> None:
    """Pass each assigned value through the hook, unless it only adjusts the same name."""
    functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    for scope, names in [(tree, global_names), *((function, constants) for function in functions)]:
        for body in list(_statement_lists(scope)):
            for index, statement in reversed(list(enumerate(body))):
                read = set(_names(statement, ast.Load))
                for name in names.intersection(_targets(statement)) - read:
                    (call,) = ast.parse(f"{name} = {_HOOK}({name!r}, {name})").body
                    for node in ast.walk(call):
                        ast.copy_location(node, statement)
                    body.insert(index + 1, call)


def model_in(namespace: dict[str, Any], path: Path) -> Statement:
    """The one model among a program's names, or else the one called `model`."""
    if isinstance(named := namespace.get("model"), Statement):
        return named
    models = {id(value): value for value in namespace.values() if isinstance(value, Statement)}
    if len(models) != 1:
        raise InputError(
            f"{path} must define one Model, Network or Field, call one of several `model`, or be "
            "a values.py."
        )
    return models.popitem()[1]
