"""What every kind of stimulus states: where and when it is on, and its signal."""

import math
from collections.abc import Sequence

import numpy as np

from nftpetsc.robinson.clock import Clock
from nftpetsc.robinson.kind import Kind
from nftpetsc.robinson.parameters import parameter


class Stimulus(Kind, is_family=True):
    """It adds `signal(t)` at its nodes while 0 ≤ t < `lifetime`; t counts from `origin_time`."""

    onset: float = parameter("Onset", "s", default=0.0)
    duration: float | None = parameter("Duration", "s", sign="nonnegative", default=None)
    node: Sequence[int] | None = parameter("Node", form="nodes", default=None, unset="All")

    @property
    def origin_time(self) -> float:
        return self.onset

    @property
    def first_time(self) -> float:
        """The t before which it is 0."""
        return 0.0

    @property
    def is_per_node(self) -> bool:
        return False

    @property
    def lifetime(self) -> float:
        return math.inf if self.duration is None else self.duration

    def elapsed(self, clock: Clock) -> np.ndarray:
        """t at each of the clock's steps."""
        return clock.since(self.origin_time)

    def signal(self, t: np.ndarray, dt: float) -> np.ndarray | float:
        raise NotImplementedError

    def jumps(self, first: float, last: float) -> Sequence[float] | np.ndarray:
        """At least those times from `first` to `last` at which the signal jumps.

        The second-order scheme needs them, to give a pulse its exact area.
        """
        return ()

    def mean_level(self, first: float, last: float) -> np.ndarray | float:
        """What a steady state takes it as, if it is on from t = `first` to `last`."""
        return 0.0
