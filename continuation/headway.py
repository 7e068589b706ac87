"""Tells when a branch has ceased to get anywhere, though each of its steps succeeds."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from continuation.point import Point

_CRAWL_STEPS, _CRAWL_LENGTH = 60, 1e-3
"""A branch has stalled once so many nearly straight steps together are shorter than this."""
_REMEMBERED = ("crawl", "crawl_steps", "resting_parameter", "least_size")


@dataclass(frozen=True)
class Runaway:
    """An ending at which `size` grows by half while the parameter moves less than `rest`."""

    ending: str
    size: Callable[[Point], float]
    rest: float
    confirms: Callable[[Point], bool] = lambda point: True


@dataclass
class Headway:
    ending: str | None = None
    crawl: float = 0.0
    crawl_steps: float = 0
    resting_parameter: float = math.inf
    least_size: float = math.inf
    """Since the parameter came to rest."""

    def add(self, point: Point, length: float, is_straight: bool, runaway: Runaway) -> None:
        """A step of this `length` has reached `point`. Short steps round a bend are progress."""
        self.crawl, self.crawl_steps = self.crawl + length, self.crawl_steps + is_straight
        if self.crawl > _CRAWL_LENGTH:
            self.crawl, self.crawl_steps = 0.0, 0
        if abs(point.parameter - self.resting_parameter) > runaway.rest:
            self.resting_parameter, self.least_size = point.parameter, math.inf
        size = runaway.size(point)
        self.least_size = min(self.least_size, size)
        if size > 1.5 * self.least_size and runaway.confirms(point):
            self.ending = runaway.ending
        elif self.crawl_steps >= _CRAWL_STEPS:
            self.ending = "stalled"

    def memory(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in _REMEMBERED}

    @classmethod
    def recalled(cls, memory: Mapping[str, float]) -> "Headway":
        return cls(None, **{name: float(memory[name]) for name in _REMEMBERED if name in memory})
