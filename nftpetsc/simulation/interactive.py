"""A simulation that its caller steps, for notebooks."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from continuation.errors import InputError, SolverError, suggestion
from nftpetsc.inputs.options import Quantity
from nftpetsc.inputs.time_units import duration
from nftpetsc.simulation.limits import time_after

if TYPE_CHECKING:  # to import the API must not start PETSc
    from nftpetsc.simulation.stepper import TimeStepper


class InteractiveStepper:
    """A simulation that its caller advances, inspects and changes.

    `start` gives a stepper that has begun, and leaves what must outlive it on the stack.
    """

    def __init__(self, start: Callable[[ExitStack], "TimeStepper"]) -> None:
        self._scope = ExitStack()
        self._stepper = start(self._scope)
        self._is_open, self._asked = True, 0.0

    @property
    def dt(self) -> float:
        """The time step."""
        return self._stepper.dt

    @property
    def time(self) -> float:
        """The time that has been simulated so far."""
        return time_after(self._stepper.step, self.dt)

    @property
    def fields(self) -> list[str]:
        """The names that `field` takes."""
        return list(self._stepper.fields)

    def advance(self, time: Quantity) -> None:
        """Go on for `time`. The steps are whole, and the total stays within half of one."""
        stepper = self._usable()
        self._asked += duration(time, "time", stepper.time_unit)
        try:
            if (count := round(self._asked / self.dt) - stepper.step) > 0:
                stepper.advance(count)
        except (InputError, SolverError, KeyboardInterrupt):
            self.close()  # its state is unsound, or halfway through a step
            raise

    def set(self, values: Mapping[str, Any]) -> None:
        """Change parameters from now on. The state and its history stay as they are."""
        old, self._stepper = self._stepper, self._usable().with_values(values)
        if old is not self._stepper:
            old.destroy()

    def field(self, name: str) -> np.ndarray:
        """A field's values now, as rows × columns or by vertex. Every rank gets them all."""
        stepper = self._usable()
        if name not in stepper.fields:
            raise InputError(f"there is no field {name!r}. {suggestion(name, stepper.fields)}")
        return stepper.selection.layout.whole(stepper.field(name))

    def close(self) -> None:
        """Free its memory. It cannot be used afterwards."""
        if self._is_open:
            self._stepper.destroy()
            self._scope.close()
        self._is_open = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _usable(self) -> "TimeStepper":
        if not self._is_open:
            raise InputError("this simulation has been closed, or has failed or been interrupted.")
        return self._stepper
