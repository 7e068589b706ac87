"""A simulation that its caller steps, for notebooks."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np

from continuation.errors import InputError, SolverError, suggestion
from nftpetsc.families import stepping_for
from nftpetsc.inputs.destination import NOWHERE
from nftpetsc.inputs.options import Quantity, seconds
from nftpetsc.inputs.shared import Shared
from nftpetsc.simulation.api import those_given
from nftpetsc.simulation.limits import time_after

if TYPE_CHECKING:
    from nftpetsc.families import AnyModel

_OPTIONS = (
    "dt",
    "method",
    "kicks",
    "eigenmodes",
    "initial",
    "steady",
    "noise",
    "noise_interval",
    "seed",
)
_SHARED = ("grid", "length", "values", "equilibrium", "comm")


class Simulation:
    """It takes those keywords of `simulate` that state the model and its start, and writes nothing.

    Under MPI, all ranks make every call. Close it, or use it in a `with` statement.
    """

    def __init__(self, model: "AnyModel", **keywords: Any) -> None:
        if unknown := sorted(set(keywords) - {*_OPTIONS, *_SHARED}):
            raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
        options = those_given({name: keywords.get(name) for name in _OPTIONS})
        shared = {name: keywords[name] for name in _SHARED if name in keywords} | {
            "output": NOWHERE
        }
        self._open = self._hand = stepping_for(model)(model, options, cast(Shared, shared))
        self._asked = 0.0

    @property
    def dt(self) -> float:
        return self._hand.dt

    @property
    def time(self) -> float:
        return time_after(self._hand.step, self.dt)

    @property
    def fields(self) -> list[str]:
        return list(self._hand.fields)

    def advance(self, time: Quantity) -> None:
        """By whole steps, to within half of one of all the time asked for so far."""
        hand = self._usable()
        self._asked += seconds(time, "time")
        try:
            if (count := round(self._asked / self.dt) - hand.step) > 0:
                hand.advance(count)
        except (InputError, SolverError, KeyboardInterrupt):
            self.close()  # its state is unsound, or halfway through a step
            raise

    def set(self, values: Mapping[str, Any]) -> None:
        """Change parameters from now on. The state and its history stay as they are."""
        self._usable().set(values)

    def field(self, name: str) -> np.ndarray:
        """Rows × columns, now. Every rank gets the whole sheet."""
        hand = self._usable()
        if name not in hand.fields:
            raise InputError(f"there is no field {name!r}. {suggestion(name, hand.fields)}")
        sheet, part = hand.sheet, hand.field(name)
        whole = np.empty((sheet.grid.ny, sheet.grid.nx))
        for box, values in zip(sheet.boxes, sheet.comm.allgather(part), strict=True):
            whole[box] = values.reshape(whole[box].shape)
        return whole

    def close(self) -> None:
        if self._open:
            self._open.destroy()
        self._open = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _usable(self) -> Any:
        if not self._open:
            raise InputError("this simulation has been closed, or has failed or been interrupted.")
        return self._open
