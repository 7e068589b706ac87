"""The courses that text can state. Their entries are named as in a network's stimuli and ramps."""

import math
import os
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import sympy

from continuation.errors import InputError, suggestion
from continuation.parallel import failing_together
from nftpetsc.equations.form import Value
from nftpetsc.equations.model import Model, Parameter, Sign
from nftpetsc.equations.terms import TIME
from nftpetsc.geometry.protocol import NodeLayout
from nftpetsc.inputs.course_text import course_table
from nftpetsc.inputs.options import one_of
from nftpetsc.inputs.time_units import checked_time_unit, rate_unit, seconds_in
from nftpetsc.inputs.waveform_file import read_samples
from nftpetsc.pde.course import Course, FormulaCourse, FunctionCourse, time_argument
from nftpetsc.pde.values import collapsed, find_parameter, number, resolve_value

_MOST_BREAKS = 1 << 22


def split_courses(given: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The numbers and maps, and the functions of time."""
    timed = {name: value for name, value in given.items() if _is_course(name, value)}
    return {name: value for name, value in given.items() if name not in timed}, timed


def _is_course(name: str, given: Any) -> bool:
    if isinstance(given, sympy.Expr):
        return bool(given.has(TIME))
    return bool(time_argument(given) if callable(given) else course_table(name, given))


def resolve_courses(
    model: Model, given: Mapping[str, Any], usual: Mapping[str, Value], layout: NodeLayout
) -> tuple[dict[str, Course], dict[str, Value]]:
    """And their first values. `usual` has the values that the parameters would otherwise have."""
    unit = checked_time_unit(model.time_unit)
    with failing_together(layout.comm):
        courses = {
            name: _course(
                find_parameter(model, name), given[name], usual.get(name, 0.0), unit, layout
            )
            for name in sorted(given)
        }
        firsts = {name: course.first_value() for name, course in courses.items()}
    return courses, {name: collapsed(value, layout.comm) for name, value in firsts.items()}


def _course(
    parameter: Parameter, given: Any, usual: Value, time_unit: str, layout: NodeLayout
) -> Course:
    if isinstance(given, sympy.Expr):
        return FormulaCourse(parameter, given, layout)
    if (table := course_table(parameter.name, given)) is None:
        return FunctionCourse(parameter, given, layout)
    kinds = {kind.__name__.lower(): kind for kind in (Ramp, Pulse, Sine, Waveform)}
    if (kind := str(table.pop("kind")).lower()) not in kinds:
        raise InputError(f"unknown function of time {kind!r}. {suggestion(kind, kinds)}")
    return kinds[kind](parameter, table, usual, time_unit, layout)


class _Shaped(Course):
    """base + amplitude·shape(t − onset), where the first two may be maps."""

    keys: tuple[str, ...]
    _amplitude: Value

    def __init__(
        self,
        parameter: Parameter,
        table: Mapping[str, Any],
        usual: Value,
        time_unit: str,
        layout: NodeLayout,
    ) -> None:
        super().__init__(parameter, layout)
        kind = type(self).__name__.lower()
        self._table, self._time_unit, self._layout = table, time_unit, layout
        self._name, self._read = f"the {kind} of {parameter.name}", dict[str, Any]()
        if unknown := [key for key in table if key not in self.keys]:
            key = unknown[0]
            raise InputError(
                f"{self._name} has no entry {key!r}. {suggestion(str(key), self.keys)}"
            )
        self._base, self._amplitude, self.onset = usual, 1.0, 0.0
        if "base" in self.keys:
            self._base, self.onset = self._level("base", usual), self._time("onset", 0.0, "any")
        self._read_entries()
        self.maps = {k: v for k, v in self._read.items() if isinstance(v, np.ndarray)}
        entries = (f"{k}={'a map' if k in self.maps else v}" for k, v in self._read.items())
        self.text = f"{kind}({', '.join(entries)})"

    @abstractmethod
    def _read_entries(self) -> None: ...

    @abstractmethod
    def _shape_at(self, t: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _corners(self, first: float, last: float) -> np.ndarray:
        """The breaks, in the time since the onset."""

    def signal(self, times: np.ndarray) -> np.ndarray:
        return self._as_column(self._shape_at(times - self.onset))

    def breaks(self, first: float, last: float) -> np.ndarray:
        return self.onset + self._corners(first - self.onset, last - self.onset)

    def resting_value(self, time: float) -> Value:
        return self._base if "base" in self.keys else self.value(time)

    def _values(self, times: np.ndarray) -> np.ndarray:
        return self._base + self._amplitude * self.signal(times)

    def _entry(self, key: str, default: Any = None) -> Any:
        if default is None and key not in self._table:
            raise InputError(f"{self._name} needs an entry {key}.")
        return self._table.get(key, default)

    def _like(self, key: str, unit: str, sign: Sign) -> Parameter:
        return replace(self.parameter, name=f"{key} in {self._name}", unit=unit, sign=sign)

    def _number(self, key: str, default: float | None, unit: str, sign: Sign) -> float:
        given = self._entry(key, default)
        if key in self._table:
            given = self._read[key] = number(self._like(key, unit, sign), given)
        return float(given)

    def _time(self, key: str, default: float | None = None, sign: Sign = "positive") -> float:
        return self._number(key, default, self._time_unit, sign)

    def _level(self, key: str, default: Value | None = None) -> Value:
        level = self._entry(key, default)
        if key in self._table:
            level = resolve_value(self._like(key, self.parameter.unit, "any"), level, self._layout)
        self._read[key] = level
        return level


class Ramp(_Shaped):
    """It takes the `values` at the `timepoints`, and is linear between and constant beyond them."""

    keys = ("values", "timepoints")

    def _read_entries(self) -> None:
        for key, unit in zip(self.keys, (self.parameter.unit, self._time_unit), strict=True):
            if not isinstance(listed := self._entry(key), list | tuple | np.ndarray):
                raise InputError(f"{key} in {self._name} must be a list, such as [0, 0.5].")
            self._read[key] = [number(self._like(key, unit, "any"), each) for each in listed]
        self._base, (self._levels, self._times) = 0.0, map(np.array, self._read.values())
        if not len(self._levels) == len(self._times) > 1:
            raise InputError(
                f"{self._name} has {len(self._levels)} values and {len(self._times)} timepoints; "
                "it needs as many of each, and at least two."
            )
        if (np.diff(self._times) <= 0).any():
            raise InputError(f"the timepoints in {self._name} must increase.")

    def _shape_at(self, t: np.ndarray) -> np.ndarray:
        return np.interp(t, self._times, self._levels)

    def _corners(self, first: float, last: float) -> np.ndarray:
        return self._times


class Pulse(_Shaped):
    """A rectangle; or with a `period`, so many `pulses` of them, by default without end."""

    keys = ("amplitude", "width", "onset", "period", "pulses", "base")

    def _read_entries(self) -> None:
        self._amplitude, self.width = self._level("amplitude"), self._time("width")
        self._period = self._time("period", math.inf)
        is_train = self._period < math.inf
        self._count = self._number("pulses", math.inf if is_train else 1, "", "positive")
        if self._count != np.floor(self._count) or not (is_train or self._count == 1):
            raise InputError(f"pulses in {self._name} must be a whole number, and needs a period.")
        if self._period <= self.width:
            raise InputError(f"the period in {self._name} must be longer than the width.")

    def _shape_at(self, t: np.ndarray) -> np.ndarray:
        is_on = (np.fmod(t, self._period) < self.width) & (t / self._period < self._count)
        return 1.0 * (is_on & (t >= 0))

    def _corners(self, first: float, last: float) -> np.ndarray:
        if self._count == 1:
            return np.array([0, self.width])
        low, high = max(first // self._period, 0), min(last // self._period + 1, self._count)
        if high - low > _MOST_BREAKS:
            raise InputError(f"the period in {self._name} is far shorter than a time step.")
        return np.add.outer(np.arange(low, high) * self._period, [0, self.width]).ravel()


class Sine(_Shaped):
    """sin(2π·frequency·t), for a `duration`."""

    keys = ("amplitude", "frequency", "onset", "duration", "base")

    def _read_entries(self) -> None:
        self._amplitude, self._duration = self._level("amplitude"), self._time("duration", math.inf)
        cycles = self._number("frequency", None, rate_unit(self._time_unit), "positive")
        self._rate, self.longest_step = math.tau * cycles, 0.02 / cycles

    def _shape_at(self, t: np.ndarray) -> np.ndarray:
        return np.sin(self._rate * t) * ((t >= 0) & (t < self._duration))

    def _corners(self, first: float, last: float) -> np.ndarray:
        return np.array([0, self._duration])


class Waveform(_Shaped):
    """The samples in a `file`, and 0 before the first and after the last."""

    keys = ("file", "amplitude", "onset", "interval", "interpolation", "base")

    def _read_entries(self) -> None:
        self._amplitude, spacing = self._level("amplitude", 1.0), self._time("interval", 0.0)
        how = self._read["interpolation"] = str(self._entry("interpolation", "linear")).lower()
        one_of(how, ("linear", "hold"), "interpolation")
        if not isinstance(path := self._entry("file"), str | os.PathLike):
            raise InputError(f"file in {self._name} must be the name of a file.")
        samples, self._is_held = read_samples(Path(path)), how == "hold"
        self._read["file"] = f"{samples.path.name} (checksum {samples.checksum:08x})"
        table = samples.table.T if spacing and len(samples.table) == 1 else samples.table
        if (
            table.shape[1] != (1 if spacing else 2)
            or len(table) < 2
            or (spacing and samples.has_times)
        ):
            raise InputError(
                f"{path} has {len(table)} row(s) of {table.shape[1]} number(s). A waveform needs "
                "two or more rows, of a time and a value, or with an interval of a value alone."
            )
        self._levels, self._times = table[:, -1], table[:, 0]
        if spacing:  # the last sample is held as long as the others
            self._times = spacing * np.arange(len(table) + self._is_held)
        elif samples.names_unit:
            if not (seconds := seconds_in(self._time_unit)):
                raise InputError(f"the times in {path} have a unit, and the model's time has none.")
            self._times = self._times / seconds
        if (gaps := np.diff(self._times)).min() <= 0:
            raise InputError(
                f"the times in {path} must increase, and that of sample "
                f"{np.argmax(gaps <= 0) + 2} does not."
            )

    def _shape_at(self, t: np.ndarray) -> np.ndarray:
        if not self._is_held:
            return np.interp(t, self._times, self._levels, 0.0, 0.0)
        row = np.searchsorted(self._times, t, "right") - 1
        return self._levels.take(row, mode="clip") * ((row >= 0) & (t < self._times[-1]))

    def _corners(self, first: float, last: float) -> np.ndarray:
        return self._times[slice(*np.searchsorted(self._times, [first, last]))]
