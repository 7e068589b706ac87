"""What the driver asks of a model that is stepped in time."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from nftpetsc.results.result_file import ResultFile
from nftpetsc.simulation.schedule import Schedule
from nftpetsc.simulation.selection import Selection

Frames = tuple[Sequence[float], np.ndarray]
"""Times, and values as times × fields × this rank's selected nodes."""


class TimeStepper(Protocol):
    """A model's state on this rank's nodes. All ranks make every call, first `begin` or `load`."""

    fields: list[str]
    selection: Selection
    """The quantities and the nodes that a frame holds."""
    dt: float
    schedule: Schedule
    step: int
    time_unit: str = "s"
    trusted_step: int | None = None
    """Set on a failure that casts doubt on the frames after this step."""

    @property
    def time(self) -> float: ...

    @property
    def stretch(self) -> int:
        """The steps until the next look at the clock and the signals; the same on all ranks."""

    @property
    def checkpoint_bytes(self) -> int:
        """Roughly, on all ranks together."""

    def begin(self) -> None:
        """Take the first state."""

    def advance(self, count: int) -> None:
        """Take steps. Raises SolverError rather than end on a state unfit to record."""

    def field(self, name: str) -> np.ndarray:
        """Its present value at each of this rank's nodes."""

    def require_sound(self) -> None:
        """Raises SolverError unless the run can go on from the present state."""

    def save(self, file: ResultFile) -> None:
        """Write all that `load` needs, on any number of ranks, under /checkpoint."""

    def load(self, file: ResultFile) -> None: ...

    def with_values(self, values: Mapping[str, Any]) -> "TimeStepper":
        """This stepper or its successor, which goes on from here with other parameters."""

    def destroy(self) -> None: ...

    def frame(self) -> Frames:
        picked = [self.selection.pick(self.field(name)) for name in self.fields]
        return [self.time], np.array([picked])

    def frames(self, last: int, due: range) -> Iterator[Frames]:
        """Advance to step `last`, with a frame after each step in `due`.

        A stepper that records within its own time loop replaces this.
        """
        for step in due:
            self.advance(step - self.step)
            yield self.frame()
        if self.step < last:
            self.advance(last - self.step)
