"""An integral field, for `Simulation`. New values make a new stepper, which takes over."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from continuation.errors import InputError
from continuation.shells import Owner
from nftpetsc.inputs.destination import NOWHERE, communicator
from nftpetsc.inputs.memory import check_fits
from nftpetsc.inputs.shared import Shared
from nftpetsc.integral.family import Family
from nftpetsc.integral.field import Field
from nftpetsc.integral.job import PLANES
from nftpetsc.integral.request import check_request
from nftpetsc.integral.start import started
from nftpetsc.integral.stepper import Stepper
from nftpetsc.sheet.sheet import Sheet


class ByHand(Owner):
    def __init__(self, model: Field | Family, given: Mapping[str, Any], shared: Shared) -> None:
        super().__init__()
        self._model, self._given, self._shared = model, given, shared
        request, comm = check_request(model, given, shared), communicator(shared)
        field = request.member.field
        self.dt, self.fields, grid = field.dt, field.variables, field.geometry
        if comm.size > grid.ny:
            raise InputError(f"{comm.size} ranks cannot share {grid.ny} rows.")
        check_fits(grid, len(self.fields), PLANES, comm)
        self.sheet = self.own(Sheet(grid, len(self.fields), comm, in_rows=True))
        self._stepper = started(request, self.sheet, given, shared, NOWHERE)
        self._stepper.begin()

    @property
    def step(self) -> int:
        return self._stepper.step

    def advance(self, count: int) -> None:
        for _ in range(count):
            self._stepper.advance()
        self._stepper.require_sound()

    def set(self, values: Mapping[str, Any]) -> None:
        shared = self._shared.copy()
        shared["values"] = {**(shared.get("values") or {}), **values}
        request = check_request(self._model, self._given, shared)
        field = request.member.field
        if (field.dt, field.variables, field.geometry) != (self.dt, self.fields, self.sheet.grid):
            raise InputError("a running field keeps its step, its sheet and its variables.")
        stepper = Stepper(field, self.sheet, request.method, request.seed)
        stepper.take_over(self._stepper)
        self._stepper, self._shared = stepper, shared

    def field(self, name: str) -> np.ndarray:
        return self._stepper.state[self.fields.index(name)]
