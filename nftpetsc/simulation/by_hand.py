"""A model in equations, for `Simulation`."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from continuation.errors import SolverError
from continuation.shells import Owner
from nftpetsc.inputs.shared import Shared
from nftpetsc.inputs.values import resolve_values
from nftpetsc.model import Model
from nftpetsc.simulation.request import check_request
from nftpetsc.simulation.stepper import Stepper

_BURST = 100


class ByHand(Owner):
    def __init__(self, model: Model, given: Mapping[str, Any], shared: Shared) -> None:
        super().__init__()
        self._setting, options = check_request(model, {**given, "time": 1.0}, shared)
        self._stepper = stepper = self.own(Stepper(self._setting, options))
        stepper.begin()
        stepper.require_stable()
        self.sheet = stepper.work.sheet
        self.dt = stepper.schedule.dt
        self.fields = list(model.fields)

    @property
    def step(self) -> int:
        return self._stepper.step

    def advance(self, count: int) -> None:
        stepper, last = self._stepper, self.step + count
        while self.step < last:
            every = stepper.schedule.noise_every or _BURST
            steps = min(every - self.step % every, last - self.step)
            if stepper.advance(self.dt, steps):
                stepper.require_stable()
            stepper.step += steps

    def set(self, values: Mapping[str, Any]) -> None:
        old, resolved = self._setting, resolve_values(self._setting.model, values, self.sheet)
        new = dataclasses.replace(
            old, values=old.values | {name: resolved[name] for name in values}
        )
        new.check_values()
        self._stepper.set_values(new)
        try:
            self._stepper.require_stable()
        except SolverError:
            self._stepper.set_values(old)
            raise
        self._setting = new

    def field(self, name: str) -> np.ndarray:
        index, scales = self.fields.index(name), self._setting.compiled.scales
        return self._stepper.flow.component(index, len(scales)) * scales[index]
