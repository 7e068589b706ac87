"""Steps a model with delays: its past at the start and in checkpoints, and its frames."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np

from continuation.errors import InputError
from continuation.parallel import largest, warn_on_root
from nftpetsc.inputs.memory import GIB, available_in_all
from nftpetsc.pde.past import read_memory, saved_past, write_memory
from nftpetsc.pde.request import SimulationOptions
from nftpetsc.pde.setting import Setting
from nftpetsc.pde.start import eigenmode_past
from nftpetsc.pde.stepper import ModelStepper
from nftpetsc.results.result_file import ResultFile
from nftpetsc.simulation.limits import time_after
from nftpetsc.simulation.stepper import Frames
from nftpetsc.systems.compiled_adams import CompiledAdamsFlow
from nftpetsc.systems.past import FlowWithPast, Memory

_COPIES = 3
"""Of the past, while it is saved."""
_LEAST_ROW = 16
"""Numbers that the machine keeps for one step of the past, however few the nodes."""
_FEW_UNKNOWNS = 1 << 14
"""Up to which a return to Python for each frame would cost more than the steps between."""
_STRETCH = 1 << 21
"""Unknowns times steps, in a stretch whose frames the compiled code takes."""
_LONGEST, _SHORTEST = 1 << 15, 64


class PastStepper(ModelStepper):
    flow: FlowWithPast

    def __init__(self, setting: Setting, options: SimulationOptions, sensors: Any = None) -> None:
        super().__init__(setting, options, sensors)
        self._ages: Mapping[str, int] = {}
        self._before_last: Memory | None = None
        self._recorder: CompiledAdamsFlow | None = None
        if isinstance(self.flow, CompiledAdamsFlow) and self._unknowns <= _FEW_UNKNOWNS:
            self._recorder = self.flow
            self._recorder.watch(self.fields, self.selection.picked)

    @property
    def stretch(self) -> int:
        """Short at first, so that an early failure loses few frames."""
        if not self._recorder:
            return super().stretch
        return min(max(self.step // 2, _SHORTEST), _STRETCH // self._unknowns, _LONGEST)

    @property
    def checkpoint_bytes(self) -> int:
        return 2 * super().checkpoint_bytes + 8 * self.work.geometry.nodes * sum(
            self._ages.values()
        )

    def begin(self) -> None:
        """The past is that of a saved state, or of the eigenmodes, or else constant."""
        super().begin()
        lags = {name: self.dt * np.arange(count) for name, count in self._ages.items()}
        if self._setting.saved:
            past = self._saved_past(lags)
        else:
            past = eigenmode_past(self.work, self._options, self.flow.state(), lags)
        self.flow.recall(Memory(past), self.dt)

    def frames(self, last: int, due: range) -> Iterator[Frames]:
        whole = min(last, self.schedule.steps - 1) if self.schedule.last_dt else last
        if self._recorder and (steps := range(due.start, int(whole) + 1, due.step)):
            self._recorder.record(steps.start - self.step, steps.step)
            self.advance(int(whole) - self.step)
            times = [time_after(step, self.dt) for step in steps[:-1]]
            times.append(self.time if steps[-1] == self.step else time_after(steps[-1], self.dt))
            yield times, self._recorder.frames()
            due = due[len(steps) :]
        yield from super().frames(last, due)

    def save(self, file: ResultFile) -> None:
        super().save(file)
        age = self.schedule.last_dt if self._before_last else 0.0
        write_memory(file, self._before_last or self.flow.memory(self.dt), self.dt, age)

    def load(self, file: ResultFile) -> None:
        super().load(file)
        self.flow.recall(read_memory(file, self._ages), self.dt)

    def with_values(self, values: Mapping[str, Any]) -> Self:
        super().with_values(values)
        before, self._ages = self._ages, self.flow.ages(self.dt)
        longer = [name for name, count in self._ages.items() if count > before[name]]
        self._warn_of_short({name: (before[name] - 1) * self.dt for name in longer}, "the run")
        return self

    def _start(self, state: np.ndarray, dt: float, every: int) -> None:
        super()._start(state, dt, every)
        self._require_room(self._setting)
        self._ages = self.flow.ages(dt)

    def _use(self, setting: Setting) -> None:
        self._require_room(setting)
        super()._use(setting)

    def _require_room(self, setting: Setting) -> None:
        """For the past of the point delays."""
        comm = self.work.comm
        longest: dict[str, float] = {}
        times = setting.equations.delay_times(setting.values)
        for delay, tau in zip(setting.equations.delays, times, strict=True):
            longest[delay.source] = max(longest.get(delay.source, 0.0), float(np.max(tau)))
        steps = float(largest(comm, sum(longest.values()))) / self.dt
        needed = 8 * _COPIES * steps * max(self.work.geometry.nodes, _LEAST_ROW)
        if needed > (available := available_in_all(comm)):
            raise InputError(
                f"the delays reach back {steps:.3g} steps of {self._text(self.dt)} in all, which "
                f"needs about {needed / GIB:.3g} GiB of memory, and {available / GIB:.3g} GiB is "
                "available. Use a longer --dt, fewer nodes or more machines."
            )

    def _take(self, dt: float, count: int) -> None:
        memory = self.flow.memory(self.dt) if dt != self.dt else None
        super()._take(dt, count)
        self._before_last = memory

    def _saved_past(self, lags: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        past, held, saved = {}, {}, self._setting.saved
        assert saved is not None
        for name, needed in lags.items():
            if found := saved_past(self._setting, self.work.geometry, name, needed):
                past[name], held[name] = found
            else:  # a report's equilibrium has a constant past
                held[name] = 0.0 if saved.name == "state" else math.inf
        self._warn_of_short(held, str(saved.path))
        return past

    def _warn_of_short(self, held: Mapping[str, float], holder: str) -> None:
        """Interpolation reads up to three steps beyond a delay."""
        for name, time in held.items():
            if time < (self._ages[name] - 4) * self.dt:
                warn_on_root(
                    self.work.comm,
                    f"{holder} holds only {self._text(time)} of {name}, which is less than its "
                    "delay. The oldest value stands in for the rest.",
                )
