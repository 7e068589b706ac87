"""Steps a model in equations: its noise, and the checks that keep a bad step out."""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from continuation.errors import InputError, SolverError
from continuation.parallel import on_root, summed
from continuation.shells import Owner
from nftpetsc.codegen.model import ModelEquations
from nftpetsc.geometry.random import NormalRows
from nftpetsc.inputs.options import node_numbers_on
from nftpetsc.inputs.time_units import time_text
from nftpetsc.pde.forcing import Forcing
from nftpetsc.pde.kinds import discretised
from nftpetsc.pde.past_forcing import PastForcing
from nftpetsc.pde.request import SimulationOptions
from nftpetsc.pde.setting import Setting
from nftpetsc.pde.staged_forcing import StagedForcing
from nftpetsc.pde.start import first_state
from nftpetsc.pde.timeline import Timeline
from nftpetsc.results.result_file import ResultFile
from nftpetsc.simulation.limits import MOST_STEPS, require_countable, time_after
from nftpetsc.simulation.schedule import Schedule
from nftpetsc.simulation.selection import Selection
from nftpetsc.simulation.stepper import TimeStepper
from nftpetsc.systems import adams
from nftpetsc.systems.past import FlowWithPast
from nftpetsc.systems.stepping import require_stable, round_down, safe_step

_GROWTH = 1.2
"""When the sum of squares has grown by this factor, the step's stability is checked again."""
_UNKNOWN_STEPS = 2e7
"""Unknowns times steps in a stretch: some 50 ms of Runge–Kutta."""
_FRAME_COST = 20
"""In steps, of a frame or a draw of the noise."""
_ROUNDING = 1e-6


class ModelStepper(Owner, TimeStepper):
    def __init__(self, setting: Setting, options: SimulationOptions, sensors: Any = None) -> None:
        super().__init__()
        self._setting, self._options, self.fields = setting, options, options.fields
        self.time_unit = setting.time_unit
        self.work = work = self.own(discretised(setting.before_time_0()))
        self.flow = work.create_flow(self, options.method)
        geometry = work.system.geometry
        self.selection = Selection(
            geometry, node_numbers_on(setting.domain, options.nodes), sensors
        )
        places = math.prod(geometry.stored_shape)  # a masked vertex keeps its number
        self._noise = {
            name: NormalRows(geometry.node_numbers(), places, options.seed, stream)
            for stream, name in enumerate(setting.values)
            if name in options.noise
        }
        self._noise_scale = 1.0 if geometry.areas is None else 1 / np.sqrt(geometry.areas)
        """The variance of white noise is inversely as the area that it is averaged over."""
        self._unknowns, self._scales = geometry.nodes * geometry.fields, work.scales
        cost = 1 if self.flow.method in ("rk4", adams.METHOD) else 100
        self.burst = max(int(_UNKNOWN_STEPS / self._unknowns / cost), 1)
        """The most steps between looks at the state."""
        self.step, self._noise_epoch, self._checked_step, self._checked_size = 0, -1, 0, 0.0
        self._before_last_dt: np.ndarray | None = None
        self._forcing: Forcing | None = None
        self.horizon = options.time
        """The time up to which functions of time may be evaluated ahead."""

    @property
    def time(self) -> float:
        is_last = self.step == self.schedule.steps
        return self.schedule.time if is_last else time_after(self.step, self.dt)

    @property
    def stretch(self) -> int:
        """The steps between returns to the driver, ending where the flow pauses anyway."""
        period = min(self.schedule.every, self._noise_every or MOST_STEPS)
        whole = period * math.ceil(self.burst / (period + _FRAME_COST))
        return min(whole - self.step % period, self.burst) if whole == period else whole

    @property
    def checkpoint_bytes(self) -> int:
        return 2 * 8 * self._unknowns

    def begin(self) -> None:
        """The default step is accurate and stable at the first state, and divides the intervals."""
        options, state = self._options, first_state(self.work, self._options)
        accurate, dt = self._usual_steps(state)
        if self._setting.varying:
            system, values, timeline = self.work.system, self.work.setting.values, self._timeline()
            self._setting.check_values(*(extremes := timeline.extremes(self.horizon)))
            timeline.announce(self.horizon, self.work.progress)
            for extreme in extremes:
                system.set_path(values | extreme, {})
                accurate, dt = map(min, (accurate, dt), self._usual_steps(state))
            system.set_path(values, {})
            if (longest := timeline.longest_step) < accurate:
                accurate, dt = round_down(longest), min(dt, round_down(longest))
        interval = options.interval or 10 * accurate
        if options.dt is None:
            whole = options.noise_interval if options.noise else interval
            dt = whole / max(math.ceil(whole / min(dt, interval) - _ROUNDING), 1)
        dt = options.dt or dt
        self._start(state, dt, max(round(min(interval / dt, MOST_STEPS)), 1))

    def advance(self, count: int) -> None:
        last, last_dt = self.step + count, self.schedule.last_dt
        whole = last - 1 if last_dt and last == self.schedule.steps else last
        while self.step < whole:
            every = self._noise_every or MOST_STEPS
            self._take(self.dt, min(whole - self.step, every - self.step % every, self.burst))
        if whole < last:
            self.require_sound()
            state = self.flow.state()
            self._take(last_dt, 1)
            self._before_last_dt = state

    def field(self, name: str) -> np.ndarray:
        index = list(self._setting.model.fields).index(name)
        return self.flow.component(index, len(self._scales)) * self._scales[index]

    def require_sound(self) -> None:
        """An explicit step must be stable at the present state."""
        if self._before_last_dt is None:
            try:
                self._require_stable()
            except SolverError as error:
                self.trusted_step = self._checked_step
                time = self._text(self._checked_step * self.dt)
                raise SolverError(f"after t = {time}, {error.problem}", error.remedy) from error

    def save(self, file: ResultFile) -> None:
        """The checkpoint is after whole steps, so that a longer run can go on from it."""
        state, earlier = self.flow.state(), self._before_last_dt
        kept, step = (state, self.step) if earlier is None else (earlier, self.step - 1)
        frames = self.schedule.frames_until(step)
        file.write_fields("checkpoint", kept, False, step=step, frames=frames)
        state = state.reshape(-1, len(self._scales)) * self._scales
        file.write_fields("state", state, False, time=self.time)

    def load(self, file: ResultFile) -> None:
        dt, every = file.read(lambda f: (float(f.attrs["dt"]), int(f.attrs["record_every"])))
        state, attributes = file.read_fields("checkpoint", is_one_node=False)
        self.step = self._checked_step = int(attributes["step"])
        self._start(state.ravel(), dt, every)

    def with_values(self, values: Mapping[str, Any]) -> Self:
        old = self._setting
        new = old.with_values(values, self.selection.layout, self.step * self.dt)
        new.check_values()
        self.work.require_serves(new.values)
        try:
            self._use(new)
            self._require_stable()
        except (InputError, SolverError):
            self._use(old)
            raise
        return self

    def _usual_steps(self, state: np.ndarray) -> tuple[float, float]:
        """The step that is accurate at this state, and the default, which is stable too."""
        work = self.work
        work.linearize(work.system, state)
        accurate = work.accurate_step()
        if self._options.dt or not self.flow.is_explicit:
            return accurate, accurate
        outline = work.outline()
        longest = accurate * (adams.SHARE if self.flow.method == adams.METHOD else 1)
        return accurate, on_root(
            work.comm, lambda: round_down(safe_step(self.flow, outline, longest))
        )

    def _timeline(self) -> Timeline:
        system = self.work.system
        assert isinstance(system.equations, ModelEquations)
        return Timeline(self._setting, system.equations, system.geometry, self._noise)

    def _follow_time(self) -> None:
        self._forcing = None
        if self._setting.varying and (timeline := self._timeline()).varying:
            kind = PastForcing if isinstance(self.flow, FlowWithPast) else StagedForcing
            self._forcing = kind(timeline, self.work.system, self.flow, self.dt, self.horizon)

    def _start(self, state: np.ndarray, dt: float, every: int) -> None:
        time, held = self._options.time, self._options.noise_interval
        require_countable(time, dt, self.time_unit)
        self._noise_every = max(round(held / dt), 1) if self._noise else 0
        if self._noise and abs(held / dt - self._noise_every) > _ROUNDING:
            raise InputError(
                f"the noise is redrawn every {self._text(held)}, which is not a whole "
                f"number of steps of {self._text(dt)}. Change --dt or --noise-interval."
            )
        whole = math.floor(time / dt + _ROUNDING)
        rest = time - whole * dt
        last_dt = rest if rest > _ROUNDING * dt or not whole else 0.0
        self.dt, self.schedule = dt, Schedule(time, whole + bool(last_dt), every, last_dt=last_dt)
        self.flow.start(state)
        self._follow_time()
        self.work.progress.status(f"{self.flow.method}, in steps of {self._text(dt)}")

    def _take(self, dt: float, count: int) -> None:
        """Steps within one draw of the noise."""
        self._draw_noise()
        if self._forcing:
            self._forcing.advance(self.step, dt, count)
        else:
            self.flow.advance(dt, count)
        if not math.isfinite(size := self._size()):
            cause, time = self.flow.failure or "the state is no longer finite", self.step * self.dt
            raise SolverError(
                f"{cause} between t = {time:g} and {self._text(time + dt * count)}",
                "The step may be too long: try a shorter --dt. If that ends at the same time, "
                "the model itself blows up.",
            )
        self.step += count
        if size > _GROWTH * self._checked_size + 1e-2 * self._unknowns:
            self.require_sound()

    def _require_stable(self) -> None:
        work, flow = self.work, self.flow
        if self._forcing:
            self._forcing.prepare(self.step)
        if flow.is_explicit:
            work.linearize(work.system, flow.state())
            outline = work.outline()
            given = flow, outline, self.dt, self.time_unit, not work.system.equations.convolutions
            on_root(work.comm, lambda: require_stable(*given))
        self._checked_step, self._checked_size = self.step, self._size()

    def _use(self, setting: Setting) -> None:
        self._setting, self._noise_epoch = setting, -1
        self.work.system.set_path(setting.values, {})
        self.flow.restart()
        self._follow_time()

    def _text(self, time: float) -> str:
        return time_text(time, self.time_unit)

    def _size(self) -> float:
        return float(summed(self.work.comm, self.flow.squared_size()))

    def _draw_noise(self) -> None:
        """Each input is its mean plus a normal number, held until the next draw."""
        every = self._noise_every
        if every and (epoch := self.step // every) != self._noise_epoch:
            self._noise_epoch, values = epoch, self._setting.values
            noise = {
                name: deviation * (self._noise_scale * self._noise[name].row(epoch))
                for name, deviation in self._options.noise.items()
            }
            if self._forcing:
                self._forcing.set_noise(noise)
            else:
                self.work.system.set_path(values | {n: values[n] + v for n, v in noise.items()}, {})
            self.flow.restart()
