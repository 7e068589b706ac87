"""What a time stepper with delays keeps besides its state."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from continuation.flow import Flow


@dataclass(frozen=True)
class Memory:
    """At this rank's nodes, after a whole step."""

    past: Mapping[str, np.ndarray]
    """Nodes × ages of each source, in its own unit. Age k is k steps before now."""
    differences: np.ndarray | None = None
    """Nodes × (e, then d, of each scaled field), as in `adams`, with f taken at the present state.
    Without them the method starts afresh."""
    steps: int = 0
    """Since the method last started afresh."""


@runtime_checkable
class FlowWithPast(Flow, Protocol):
    """All its steps have one length, but the last may be shorter.

    After `start` the past is constant, unless `recall` supplies one.
    """

    def ages(self, step: float) -> Mapping[str, int]:
        """How many it keeps of each source with steps of this length; the same on all ranks."""

    def memory(self, step: float) -> Memory:
        """To ask for it changes no later step."""

    def recall(self, memory: Memory, step: float) -> None:
        """A source that it leaves out has a constant past. The oldest value stands for older."""
