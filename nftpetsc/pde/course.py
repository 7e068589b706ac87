"""A parameter's course in time, and the two that Python states: a function and a formula."""

import contextlib
import functools
import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
import sympy

from continuation.errors import InputError
from nftpetsc.equations.form import Value
from nftpetsc.equations.model import Parameter
from nftpetsc.equations.terms import (
    OPERATORS,
    POSITION,
    TIME,
    Expression,
    numpy_names,
    numpy_source,
    require_compilable,
)
from nftpetsc.geometry.protocol import NodeLayout

JUST_BEFORE = -1e-300
"""The time of a run's first equilibrium, so that an input which starts at 0 disturbs it."""
_KEPT = 1 << 18
"""Numbers of a function's latest maps: a step is sampled first, and then taken."""


class Course(ABC):
    """Its arrays have an axis of times, and then those of this rank's nodes or axes of length 1."""

    text: str
    """As files keep it. A resumed run must have the same."""
    source = ""
    """The code of a Python function, if it can be found."""
    maps: Mapping[str, np.ndarray] = MappingProxyType({})
    """Its entries that differ from node to node."""
    onset = 0.0
    longest_step = math.inf
    """For the default step to follow it accurately."""

    def __init__(self, parameter: Parameter, layout: NodeLayout) -> None:
        self.parameter, self._shape = parameter, layout.shape[:-1]

    @abstractmethod
    def _values(self, times: np.ndarray) -> np.ndarray: ...

    def signal(self, times: np.ndarray) -> np.ndarray:
        """The least that shows where the values change."""
        return self.at(times)

    def breaks(self, first: float, last: float) -> np.ndarray:
        """The times in this range, and perhaps others, at which it is known to jump or bend."""
        return np.empty(0)

    def at(self, times: np.ndarray) -> np.ndarray:
        """It raises on the ranks that have an impossible value."""
        values, parameter = self._values(times), self.parameter
        for place in (values.argmin(), values.argmax()):
            value, time = values.flat[place], times[place // values[0].size]
            if not (math.isfinite(value) and parameter.admits(value)):
                rule = parameter.sign if math.isfinite(value) else "finite"
                raise InputError(
                    f"{parameter.name} would be {value:g} at t = {time:g}, and it must be {rule}."
                )
        return values

    def value(self, time: float) -> Value:
        values = self.at(np.array([time]))[0]
        return values if self.is_map else values.item()

    def resting_value(self, time: float) -> Value:
        """The base of a course that replaces this one at `time`."""
        return self.value(time)

    def first_value(self) -> Value:
        """Just before time 0, or else at 0."""
        with contextlib.suppress(InputError):
            return self.value(JUST_BEFORE)
        return self.value(0.0)

    @property
    def is_map(self) -> bool:
        return bool(self.maps)

    def _as_column(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, *(1 for _ in self._shape))


class FunctionCourse(Course):
    """A Python function of t, and perhaps of the arrays x, y and z, in that order."""

    def __init__(self, parameter: Parameter, function: Any, layout: NodeLayout) -> None:
        super().__init__(parameter, layout)
        self._function, self.text = function, "a Python function"
        self._place, count = time_argument(function) or (0, 1)
        self._positions = _positions(layout)[: count - 1]
        self._takes_arrays = not self._positions
        kept = _KEPT // math.prod(self._shape) + 16 if self._positions else 0
        self._value_at = functools.lru_cache(kept)(self._call)
        with contextlib.suppress(OSError, TypeError):
            self.source = inspect.getsource(function)

    @property
    def is_map(self) -> bool:
        return bool(self._positions)

    def _values(self, times: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            if self._takes_arrays and len(times) > 1:
                with contextlib.suppress(Exception):  # then it is called for each time
                    found = np.asarray(self._function(times.copy()))
                    if found.shape == times.shape and found.dtype.kind in "fiub":
                        return self._as_column(found.astype(float))
                self._takes_arrays = False
            values = np.empty((len(times), *(self._shape if self.is_map else ())))
            for k, time in enumerate(times.tolist()):
                values[k] = self._value_at(time)
        return values if self.is_map else self._as_column(values)

    def _call(self, time: float) -> Value:
        try:
            value = self._function(
                *self._positions[: self._place], time, *self._positions[self._place :]
            )
            if type(value) in (float, int):
                return value
            if np.asarray(value).dtype.kind not in "fiub":
                raise ValueError("it must give real numbers")
            return np.broadcast_to(value, self._shape if self.is_map else ()).astype(float)
        except Exception as error:  # a user's function may raise anything
            raise InputError(
                f"the function for {self.parameter.name} fails at t = {time:g}: {error}."
            ) from error


class FormulaCourse(Course):
    """A SymPy expression in `model.t`, and perhaps in position."""

    def __init__(self, parameter: Parameter, formula: Expression, layout: NodeLayout) -> None:
        super().__init__(parameter, layout)
        symbols = (TIME, *POSITION)
        if not formula.free_symbols <= set(symbols) or formula.has(*OPERATORS):
            raise InputError(
                f"the formula for {parameter.name} may hold only model.t, model.x, model.y and "
                "model.z. Put anything else into the equations."
            )
        require_compilable(formula, ())
        self.text, self._formula, self._marks = str(formula), formula, marks_in([formula])
        names = dict(zip(symbols, sympy.symbols("t x y z", real=True), strict=True))
        source = numpy_source(formula.xreplace(names))
        self._function: Callable[..., Any] = eval(f"lambda t, x, y, z: {source}", numpy_names())
        self._positions = _positions(layout)

    @property
    def is_map(self) -> bool:
        return bool(self._formula.has(*POSITION))

    def breaks(self, first: float, last: float) -> np.ndarray:
        return self._marks

    def _values(self, times: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = self._function(column := self._as_column(times), *self._positions)
        return np.broadcast_to(values, (len(times), *self._shape) if self.is_map else column.shape)


def time_argument(given: Any) -> tuple[int, int] | None:
    """The place of t among a function's arguments, and their count; None if it has no time.

    A function of x and y is a map, as is any other with two or more arguments and no `t`.
    """
    try:
        arguments = list(inspect.signature(given).parameters.values())
    except (TypeError, ValueError):
        return (0, 1) if isinstance(given, np.ufunc) and given.nin == 1 else None
    placed = [a for a in arguments if a.kind not in (a.KEYWORD_ONLY, a.VAR_KEYWORD)]
    needed = [a.name for a in placed if a.default is a.empty and a.kind != a.VAR_POSITIONAL]
    for name in {"t", "time"} & set(needed):
        return needed.index(name), len(needed)
    return (0, 1) if len(placed) == len(needed) == 1 else None


def marks_in(formulas: Iterable[Expression]) -> np.ndarray:
    """The zeros of all parts and comparisons that are linear in time, with numbers as factors.

    They are the edges of steps and the centres of peaks, however narrow those are.
    """
    marks, terms = set(), list(formulas)
    while terms:
        if (term := terms.pop()).has(TIME):
            line = term.lhs - term.rhs if term.is_Relational else term
            is_plain = isinstance(line, sympy.Expr) and line.free_symbols == {TIME}
            if is_plain and line.is_polynomial(TIME) and (slope := line.diff(TIME)).is_number:
                marks |= set() if slope.is_zero else {-float(line.subs(TIME, 0) / slope)}
            elif term.is_Relational and (bars := line.atoms(sympy.Abs)):  # as in |t − a| < b
                bar = min(bars, key=str)
                sides = (line.xreplace({bar: sign * bar.args[0]}) for sign in (1, -1))
                terms.extend(sympy.Lt(side, 0, evaluate=False) for side in sides)
            else:
                terms.extend(term.args)
    return np.array(sorted(marks))


def _positions(layout: NodeLayout) -> list[np.ndarray]:
    """x, y and z. A sheet has z = 0."""
    return [np.broadcast_to(p, layout.shape[:-1]) for p in (*layout.positions(), 0.0)][:3]
