"""Runs a simulation: steps, noise, frames, and the checks that keep bad frames out."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from continuation import interruption
from continuation.errors import SolverError, Stopped
from continuation.shells import Owner
from nftpetsc.inputs.setting import Setting
from nftpetsc.inputs.shared import Shared
from nftpetsc.model import Model
from nftpetsc.simulation.limits import require_resumable, time_after
from nftpetsc.simulation.recording_file import RecordingFile
from nftpetsc.simulation.request import SimulationOptions, check_request
from nftpetsc.simulation.schedule import Schedule
from nftpetsc.simulation.selection import Selection
from nftpetsc.simulation.stepper import Stepper

_UNKNOWN_STEPS = 2e7
"""Unknowns times steps between looks at the clock and the signals: some 50 ms of Runge–Kutta."""


@dataclass(frozen=True)
class _Mark:
    """A state after whole steps, and the number of frames up to it."""

    step: int
    frames: int
    state: np.ndarray


def run(model: Model, given: Mapping[str, Any], shared: Shared) -> None:
    setting, options = check_request(model, given, shared)
    with SimulationJob(setting, options) as job:
        job.run()


class SimulationJob(Owner):
    def __init__(self, setting: Setting, options: SimulationOptions) -> None:
        super().__init__()
        self._options = options
        self._stepper = self.own(Stepper(setting, options))
        self._work, self._flow = self._stepper.work, self._stepper.flow
        stored = asdict(options) | {
            "equilibrium": setting.equilibrium,
            "method": self._flow.method,
            "initial": setting.saved and setting.saved.identity,
        }
        selection = Selection(self._work.sheet, [j * setting.grid.nx + i for i, j in options.nodes])
        self._file = self.own(
            RecordingFile(setting, setting.subject, stored, options.fields, selection)
        )
        self._recorded = [list(setting.model.fields).index(name) for name in options.fields]
        self._end: np.ndarray | None = None

    def run(self) -> None:
        file, flow = self._file, self._flow
        self._mark = self._resume() if file.is_resumed else self._begin()
        self._good_frames, self._good_time = file.frames, self._time
        schedule, options = self._stepper.schedule, self._options
        self._work.progress.status(f"{flow.method}, in steps of {schedule.dt:g} s")
        burst = max(
            int(_UNKNOWN_STEPS / self._stepper.unknowns / (1 if flow.method == "rk4" else 100)), 1
        )
        with file.saving_on_exit(self._write_checkpoint):
            self._verify()
            since_poll = 0
            while self._stepper.step < schedule.whole_steps:
                count = schedule.next_event(self._stepper.step, burst) - self._stepper.step
                self._advance(schedule.dt, count)
                self._stepper.step += count
                if self._stepper.step % schedule.record_every == 0:
                    self._record(self._time)
                if file.is_full:
                    file.write_frames()
                if (since_poll := since_poll + count + 20) >= burst:  # a frame costs some 20 steps
                    self._poll()
                    since_poll = 0
            self._verify()
            if schedule.last_step:
                self._advance(schedule.last_step, 1)
            if schedule.last_step or self._stepper.step % schedule.record_every:
                self._record(options.time)
            self._end = flow.state()

    @property
    def _time(self) -> float:
        schedule = self._stepper.schedule
        is_last = self._stepper.step == schedule.whole_steps and not schedule.last_step
        return self._options.time if is_last else time_after(self._stepper.step, schedule.dt)

    def _begin(self) -> _Mark:
        state, schedule = self._stepper.begin(), self._stepper.schedule
        self._file.describe(schedule.dt, schedule.record_every)
        self._record(0.0)
        return _Mark(0, 1, state)

    def _resume(self) -> _Mark:
        file = self._file
        dt, every = file.read(lambda f: (float(f.attrs["dt"]), int(f.attrs["record_every"])))
        self._stepper.schedule = Schedule.of(self._options, dt, every)
        state, attributes = file.read_fields("checkpoint", is_one_node=False)
        self._stepper.step, file.written = int(attributes["step"]), int(attributes["frames"])
        require_resumable(file.path, self._stepper.step, self._stepper.schedule.whole_steps, dt)
        self._flow.start(state.ravel())
        self._work.progress.status(f"resuming at t = {self._time:g} s")
        return _Mark(self._stepper.step, file.written, state.ravel())

    def _record(self, time: float) -> None:
        scales, picked = self._work.setting.compiled.scales, self._file.selection.picked
        frame = [self._flow.component(k, len(scales))[picked] * scales[k] for k in self._recorded]
        self._file.record([time], [np.array(frame)])

    def _advance(self, dt: float, count: int) -> None:
        if self._stepper.advance(dt, count):
            self._require_stable()

    def _require_stable(self) -> None:
        try:
            self._stepper.require_stable()
        except SolverError as error:
            self._file.keep(self._good_frames)
            raise SolverError(
                f"after t = {self._good_time:g} s, {error.problem}", error.remedy
            ) from error
        self._good_frames, self._good_time = self._file.frames, self._time

    def _verify(self) -> None:
        """Only a state at which the step is stable becomes a checkpoint."""
        self._require_stable()
        self._mark = _Mark(self._stepper.step, self._file.frames, self._flow.state())

    def _poll(self) -> None:
        work = self._work
        work.progress.now_and_then(f"t = {self._time:.6g} s of {self._options.time:g}")
        interruption.note_progress()
        try:
            interruption.check(work.comm)
        except Stopped:
            self._verify()
            raise
        if self._file.is_due():
            self._verify()
            self._write_checkpoint()
            self._file.save()

    def _write_checkpoint(self) -> bool:
        file, mark, scales = self._file, self._mark, self._work.setting.compiled.scales
        file.write_frames()
        file.write_fields("checkpoint", mark.state, False, step=mark.step, frames=mark.frames)
        state, time = mark.state, mark.step * self._stepper.schedule.dt
        if self._end is not None:
            state, time = self._end, self._options.time
        file.write_fields("state", state.reshape(-1, len(scales)) * scales, False, time=time)
        return True
