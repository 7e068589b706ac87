"""When a simulation steps, records and draws new noise, all in whole steps."""

import math
from dataclasses import dataclass

from continuation.errors import InputError
from continuation.flow import Flow
from nftpetsc.pde.stepping import accurate_step, round_down, safe_step
from nftpetsc.pde.system import SheetSystem
from nftpetsc.simulation.limits import MOST_STEPS, require_countable
from nftpetsc.simulation.request import SimulationOptions

_ROUNDING = 1e-6


@dataclass(frozen=True)
class Schedule:
    dt: float
    record_every: int
    noise_every: int
    """0 without noise."""
    whole_steps: int
    last_step: float
    """A shorter step that lands on the end, or 0."""

    @classmethod
    def of(cls, options: SimulationOptions, dt: float, record_every: int) -> "Schedule":
        require_countable(options.time, dt)
        whole = math.floor(options.time / dt + _ROUNDING)
        rest = options.time - whole * dt
        noise_every = max(round(options.noise_interval / dt), 1) if options.noise else 0
        if noise_every and abs(options.noise_interval / dt - noise_every) > _ROUNDING:
            raise InputError(
                f"the noise is redrawn every {options.noise_interval:g} s, which is not a whole "
                f"number of steps of {dt:g} s. Change --dt or --noise-interval."
            )
        return cls(
            dt,
            record_every,
            noise_every,
            whole,
            rest if rest > _ROUNDING * dt or not whole else 0.0,
        )

    @classmethod
    def chosen(cls, options: SimulationOptions, flow: Flow, system: SheetSystem) -> "Schedule":
        """`system` is linearised at the first state."""
        accurate = accurate_step(system)
        interval, dt = options.interval or 10 * accurate, options.dt
        if dt is None:
            dt = accurate
            if flow.is_explicit:
                dt = round_down(safe_step(flow, system.sketch_spectrum(1).outline, accurate))
            whole = options.noise_interval if options.noise else interval
            dt = whole / max(math.ceil(whole / min(dt, interval) - _ROUNDING), 1)
        return cls.of(options, dt, max(round(min(interval / dt, MOST_STEPS)), 1))

    def next_event(self, step: int, most: int) -> int:
        periods = [every for every in (self.record_every, self.noise_every) if every]
        return min(
            self.whole_steps, step + most, *((step // every + 1) * every for every in periods)
        )
