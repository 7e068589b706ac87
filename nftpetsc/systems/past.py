"""What a time stepper with delays keeps besides its state."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from continuation.flow import Flow
from continuation.parallel import largest
from nftpetsc.systems.local import LocalSystem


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

    def completed(
        self, ages: Mapping[str, int], present: Mapping[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """So many `ages` of each source. The oldest value stands for older, and without any the
        `present` one."""
        found = {}
        for name, count in ages.items():
            past = self.past.get(name, present[name].reshape(-1, 1))[:, :count]
            if 1 < past.shape[1] < count:
                past = np.pad(past, ((0, 0), (0, count - past.shape[1])), "edge")
            found[name] = np.broadcast_to(past, (len(past), count))
        return found


def most_ages(system: LocalSystem, needed: Sequence[int]) -> dict[str, int]:
    """For each source, the most that any of its point delays has `needed` on any rank."""
    found: dict[str, int] = {}
    for delay, count in zip(system.equations.delays, largest(system.comm, needed), strict=True):
        found[delay.history] = max(found.get(delay.history, 0), int(count))
    return found


def present_sources(system: LocalSystem, state: np.ndarray) -> dict[str, np.ndarray]:
    """The source of each point delay at this rank's nodes, by the name of its past."""
    outputs = dict(zip(system.equations.outputs, system.observe(state).T, strict=True))
    return {delay.history: outputs[delay.source] for delay in system.equations.delays}


@runtime_checkable
class FlowWithPast(Flow, Protocol):
    """All its steps have one length, but the last may be shorter.

    After `start` the past is constant, unless `recall` supplies one.
    """

    def tangent(
        self, state: np.ndarray, change: np.ndarray, stretch: float, step: float, count: int
    ) -> np.ndarray:
        raise TypeError("shooting needs a flow whose state holds its past")

    def ages(self, step: float) -> Mapping[str, int]:
        """How many it keeps of each source with steps of this length; the same on all ranks."""

    def memory(self, step: float) -> Memory:
        """To ask for it changes no later step."""

    def recall(self, memory: Memory, step: float) -> None:
        """A source that it leaves out has a constant past. The oldest value stands for older."""
