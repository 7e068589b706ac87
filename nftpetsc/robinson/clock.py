"""The times of a stretch of steps, for whatever depends on time alone."""

from typing import Any

import numpy as np


class Clock:
    """The times of a stretch of steps.

    With `fraction`, times are exact and lie that far into each step. Without, they are the
    steps' ends as NFTsim has them: summed step by step, which decides on which side of a pulse's
    edge a step falls.

    The methods carry values from one stretch to the next, and tell them apart by the order of
    the calls. So a course must make the same calls for every stretch.
    """

    def __init__(self, dt: float, end: float, fraction: float | None) -> None:
        self.dt, self.end, self._fraction = dt, end, fraction
        self.is_exact = fraction is not None
        self.carried: list[float] = []
        self.move(0, 1)

    def move(self, done: int, count: int) -> None:
        self._done, self.count, self._calls = done, count, 0

    @property
    def time(self) -> np.ndarray:
        """Free of accumulated round-off in either scheme."""
        fraction = 1.0 if self._fraction is None else self._fraction
        return (np.arange(self._done, self._done + self.count) + fraction) * self.dt

    def since(self, origin: float = 0.0) -> np.ndarray:
        if self.is_exact:
            return self.time - origin
        return self.running_sum(-origin, np.full(self.count, self.dt))

    def running_sum(self, start: float, increments: np.ndarray) -> np.ndarray:
        increments[0] += self._carry(start)
        return self._keep(np.cumsum(increments, out=increments))

    def latest(self, values: np.ndarray, where: np.ndarray, start: float) -> np.ndarray:
        """`values` where they apply; elsewhere the last that did, or `start`."""
        index = np.maximum.accumulate(np.where(where, np.arange(self.count), -1))
        return self._keep(np.where(index < 0, self._carry(start), values[index]))

    def _carry(self, start: float) -> float:
        if self._calls == len(self.carried):
            self.carried.append(start)
        return self.carried[self._calls]

    def _keep(self, values: Any) -> Any:
        self.carried[self._calls] = float(values[-1])
        self._calls += 1
        return values
