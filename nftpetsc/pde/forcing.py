"""Steps a flow while its parameters change in time, or its equations hold `model.t`."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from continuation.errors import InputError
from continuation.parallel import failing_together, warn_on_root
from nftpetsc.equations.form import Named, Value
from nftpetsc.inputs.time_units import time_text
from nftpetsc.pde import cuts
from nftpetsc.pde.course_kinds import Pulse
from nftpetsc.pde.cuts import Pieces
from nftpetsc.pde.timeline import Timeline

STAGES = np.array([0, 0.5, 1])
_NUMBERS = 1 << 17
"""Of one signal or one coefficient that are held at once, on a rank."""


class Forcing(ABC):
    """It plans the pieces of many steps at once, and gives their coefficients to the system.

    `end` is the run's time, or 0 if it has none, and so is not to be planned ahead. All ranks make
    every call.
    """

    def __init__(self, timeline: Timeline, system: Any, flow: Any, dt: float, end: float) -> None:
        self._timeline, self._system, self._flow = timeline, system, flow
        self._comm, self._dt, self._whole = system.comm, dt, math.floor(end / dt)
        self._nodes = math.ceil(system.geometry.nodes / self._comm.size)
        self._probing = cuts.COARSE if timeline.has_map_signals else cuts.FINE
        self._plan, self._planned = Pieces(*np.empty((4, 0))), range(0)
        self._noise: Mapping[str, Value] = {}
        self._is_prepared, self._warned = False, set[str]()
        for name, course in timeline.courses.items():
            if isinstance(course, Pulse) and course.width < 100 * cuts.least_length(end, dt):
                raise InputError(
                    f"the pulse of {name} is too short to time within steps of {dt:g}."
                )

    def set_noise(self, noise: Mapping[str, Value]) -> None:
        """It is added to these parameters from now on."""
        self._noise = noise

    def prepare(self, number: int) -> None:
        """Gives the system the coefficients of the first step, which has this number."""
        if not self._is_prepared:
            self._is_prepared = True
            self._begin(number)

    @abstractmethod
    def advance(self, first: int, step: float, count: int) -> None:
        """From step number `first`. Only a last `step` may differ from dt."""

    @abstractmethod
    def _begin(self, number: int) -> None: ...

    @abstractmethod
    def _make_plan(self, steps: np.ndarray, step: float) -> Pieces: ...

    def _planned_parts(self, first: int, step: float, count: int) -> Iterator[slice]:
        """Yields the pieces of these steps, as slices of the plan that it then holds."""
        end, width = first + count, self._nodes if self._timeline.has_map_signals else 1
        while first < end:
            if first not in self._planned or step != self._dt:
                most = max(_NUMBERS // (width * (self._probing.intervals + 1)), 1)
                ahead = max(end, self._whole if step == self._dt else 0)
                self._planned = range(first, min(first + most, ahead))
                self._plan = self._make_plan(np.arange(first, self._planned.stop), step)
            last = min(end, self._planned.stop)
            yield slice(*np.searchsorted(self._plan.step, [first, last]))
            first = last

    def _batches(self, some: slice) -> Iterator[Pieces]:
        """Of whole steps, so few that their coefficients stay in the cache."""
        steps = self._plan.step[some]
        most = max(_NUMBERS // (3 * (self._nodes * self._timeline.varying_maps or 1)), 1)
        ends = np.searchsorted(steps, [*range(steps[0], steps[-1] + 1, most), steps[-1] + 1])
        for low, high in itertools.pairwise(some.start + ends):
            yield self._plan.chosen(slice(low, high))

    def _at_breaks(self, steps: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> Pieces:
        breaks = self._timeline.breaks(starts[0], starts[-1] + lengths[-1])
        return cuts.at_breaks(steps, starts, lengths, breaks)

    def _resolved(self, pieces: Pieces) -> tuple[Pieces, bool]:
        return cuts.resolved(pieces, self._timeline.signals, self._probing, self._comm)

    def _signals(self, pieces: Pieces) -> list[np.ndarray]:
        """At each stage, as rows."""
        return [s.reshape(len(s), -1) for s in self._timeline.signals(pieces.times(STAGES).ravel())]

    def _coefficients(self, times: np.ndarray) -> tuple[Named, Named]:
        with failing_together(self._comm):
            return self._timeline.coefficients(times, self._noise)

    def _set(self, fixed: Named, rows: Named, row: int) -> None:
        self._system.set_coefficients({**fixed, **{key: v[row] for key, v in rows.items()}})

    def _warn(self, message: str, time: float) -> None:
        if message not in self._warned:
            self._warned.add(message)
            setting = self._timeline.setting
            what, when = " or ".join(setting.varying), time_text(time, setting.time_unit)
            warn_on_root(self._comm, message.format(what=what, time=when))
