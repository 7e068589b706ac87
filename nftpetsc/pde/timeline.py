"""The coefficients of a model at any times, for many times at once."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import sympy

from continuation.errors import InputError
from continuation.parallel import failing_together, summed, warn_on_root
from nftpetsc.codegen.model import ModelEquations
from nftpetsc.equations.form import Named, Value
from nftpetsc.equations.model import equations_of
from nftpetsc.equations.terms import TIME
from nftpetsc.geometry.protocol import NodeLayout
from nftpetsc.inputs.time_units import time_text
from nftpetsc.pde.course import FunctionCourse, marks_in
from nftpetsc.pde.cuts import COARSE, FINE
from nftpetsc.pde.setting import Setting
from nftpetsc.process.progress import Progress

_SAMPLES, _MAP_SAMPLES, _MODEL_SAMPLES = 257, 9, 4
"""Over a run, in the search for extremes: of numbers, of maps, and of equations that hold t."""


class Timeline:
    """Of the `equations` on the nodes of `layout`, with noise on the parameters `noisy`."""

    def __init__(
        self,
        setting: Setting,
        equations: ModelEquations,
        layout: NodeLayout,
        noisy: Collection[str],
    ) -> None:
        self.setting, self.courses, self._equations = setting, setting.courses, equations
        self._shape, self._comm = layout.shape[:-1], layout.comm
        parameters = equations.model.parameters
        values = {name: p.default for name, p in parameters.items()} | setting.values
        maps = {name for name, value in values.items() if isinstance(value, np.ndarray)}
        maps |= {name for name, course in self.courses.items() if course.is_map}
        self.varying, self._timed = map(equations.dependents, (setting.varying, [TIME.name]))
        self._mapped = set(equations.dependents({*maps, *noisy}))
        self.varying_maps = len(self._mapped.intersection(self.varying))
        """The count of coefficients that vary in both space and time."""
        self.has_map_signals = bool(
            set(self._timed).intersection(equations.dependents(maps))
        ) or any(course.is_map and not course.maps for course in self.courses.values())
        self.has_hidden_changes = bool(set(self._timed).intersection(equations.dependents(noisy)))
        """Noise may bring out a dependence on time that the signals lack."""
        numbers = {
            parameters[name].symbol: sympy.Float(value)
            for name, value in values.items()
            if self._timed and name not in {*maps, *setting.varying}
        }
        self._marks = marks_in(rhs.xreplace(numbers) for rhs in equations_of(equations.model))

    @property
    def longest_step(self) -> float:
        return min((course.longest_step for course in self.courses.values()), default=np.inf)

    def announce(self, end: float, progress: Progress) -> None:
        """What a run up to `end` might miss."""
        for name, course in self.courses.items():
            if course.onset >= end > 0:
                onset = time_text(course.onset, self.setting.time_unit)
                warn_on_root(
                    self._comm, f"{name} starts to change at {onset}, after the run's end."
                )
            if isinstance(course, FunctionCourse):
                count = (COARSE if self.has_map_signals else FINE).intervals
                progress.status(
                    f"{name} is sampled {count} times a step; state a shorter pulse with pulse(...)"
                )

    def breaks(self, first: float, last: float) -> np.ndarray:
        return np.concatenate(
            [self._marks, *(c.breaks(first, last) for c in self.courses.values())]
        )

    def signals(self, times: np.ndarray) -> list[np.ndarray]:
        """All that shows where a coefficient changes, without noise. All ranks must call it."""
        with failing_together(self._comm):
            found = [course.signal(times) for course in self.courses.values()]
            if self._timed:
                named = self._evaluated(times, {})
                found += [named[key] for key in self._timed]
        return found

    def coefficients(self, times: np.ndarray, noise: Mapping[str, Value]) -> tuple[Named, Named]:
        """All of them, and then those that vary, as times or as times × this rank's nodes."""
        named = self._evaluated(times, noise)
        rows = {}
        for key in self.varying:
            if key in self._mapped:
                rows[key] = np.empty((len(times), *self._shape))
                rows[key][:] = named[key]
            else:
                rows[key] = named[key].astype(float).ravel()
        return named, rows

    def extremes(self, end: float) -> list[dict[str, Value]]:
        """The values that vary, at some times up to `end` where one is least or greatest."""
        times = np.linspace(0, end, _MAP_SAMPLES if self.has_map_signals else _SAMPLES)
        if not self.has_map_signals:
            corners = np.unique([0, *self.breaks(0, end)[:_SAMPLES]]).clip(0, end)
            times = np.concatenate([times, corners, (corners[1:] + corners[:-1]) / 2])
        chosen = set(np.linspace(0, end, _MODEL_SAMPLES + 1)[1:].tolist() if self._timed else ())
        for signal in self.signals(times)[: len(self.courses)]:
            totals = summed(self._comm, signal.reshape(len(times), -1).sum(axis=1))
            chosen |= {float(times[totals.argmin()]), float(times[totals.argmax()])}
        with failing_together(self._comm):
            return [
                {name: course.value(time) for name, course in self.courses.items()}
                | ({TIME.name: time} if self._timed else {})
                for time in sorted(chosen)
            ]

    def _evaluated(self, times: np.ndarray, noise: Mapping[str, Value]) -> Named:
        values: dict[str, Any] = {name: course.at(times) for name, course in self.courses.items()}
        values[TIME.name] = times.reshape(-1, *(1 for _ in self._shape))
        values = self.setting.values | values
        named = self._equations.coefficients(values | {n: values[n] + v for n, v in noise.items()})
        for key in self.varying:
            if not (is_finite := np.isfinite(named[key])).all():
                time = times[is_finite.argmin() // is_finite[0].size]
                raise InputError(f"the equations are not finite at t = {time:g}.")
        return named
