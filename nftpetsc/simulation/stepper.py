"""Steps a model in equations: its noise, and the checks that keep a bad step out."""

import math

import numpy as np

from continuation.errors import SolverError
from continuation.parallel import summed
from continuation.shells import Owner
from nftpetsc.inputs.setting import Setting
from nftpetsc.pde.rk4_flow import create_flow
from nftpetsc.pde.stepping import require_stable
from nftpetsc.pde.workspace import ModelWorkspace
from nftpetsc.sheet.random import NormalRows
from nftpetsc.simulation.request import SimulationOptions
from nftpetsc.simulation.schedule import Schedule
from nftpetsc.simulation.start import first_state

_GROWTH = 1.2
"""When the sum of squares has grown by this factor, the step's stability is checked again."""


class Stepper(Owner):
    schedule: Schedule

    def __init__(self, setting: Setting, options: SimulationOptions) -> None:
        super().__init__()
        self._options, self._values = options, setting.values
        self.work = work = self.own(ModelWorkspace(setting))
        self.flow = create_flow(self, work.system, options.method)
        self._noise = {
            name: NormalRows(work.sheet.node_numbers(), setting.grid.nodes, options.seed, stream)
            for stream, name in enumerate(setting.values)
            if name in options.noise
        }
        self.unknowns = work.sheet.grid.nodes * work.sheet.fields
        self.step, self._noise_epoch, self._checked_size = 0, -1, 0.0

    def begin(self) -> np.ndarray:
        work, state = self.work, first_state(self.work, self._options)
        work.linearize(work.system, state)
        self.schedule = Schedule.chosen(self._options, self.flow, work.system)
        self.flow.start(state)
        return state

    def advance(self, dt: float, count: int) -> bool:
        """Within one draw of the noise, and without counting `step` on. Says whether the state has
        grown enough for `require_stable` to be due."""
        self._draw_noise()
        self.flow.advance(dt, count)
        if not math.isfinite(size := self._size()):
            cause = self.flow.failure or "the state is no longer finite"
            time = self.step * self.schedule.dt
            raise SolverError(
                f"{cause} between t = {time:g} and {time + dt * count:g} s",
                "The step may be too long: try a shorter --dt. If that ends at the same time, "
                "the model itself blows up.",
            )
        return size > _GROWTH * self._checked_size + 1e-2 * self.unknowns

    def require_stable(self) -> None:
        work, flow, self._checked_size = self.work, self.flow, self._size()
        if flow.is_explicit:
            work.linearize(work.system, flow.state())
            require_stable(flow, work.system.sketch_spectrum(1).outline, self.schedule.dt)

    def set_values(self, setting: Setting) -> None:
        self._values, self._noise_epoch = setting.values, -1
        self.work.system.set_path(setting.values, {})
        self.flow.restart()

    def _size(self) -> float:
        return float(summed(self.work.comm, self.flow.squared_size()))

    def _draw_noise(self) -> None:
        """Each input is its mean plus a normal number, held until the next draw."""
        every = self.schedule.noise_every
        if every and (epoch := self.step // every) != self._noise_epoch:
            self._noise_epoch, values = epoch, dict(self._values)
            for name, deviation in self._options.noise.items():
                values[name] = values[name] + deviation * self._noise[name].row(epoch)
            self.work.system.set_path(values, {})
            self.flow.restart()
