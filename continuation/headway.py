"""Tells when a branch has ceased to get anywhere, though each of its steps succeeds."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from continuation.point import Point

_CRAWL_STEPS, _CRAWL_LENGTH = 60, 1e-3
"""A branch has stalled once so many nearly straight steps together are shorter than this."""


@dataclass(frozen=True)
class Runaway:
    """An ending: `size` grows `growth` times while the parameter moves by less than `rest`."""

    ending: str
    size: Callable[[Point], float]
    growth: float
    rest: float
    confirms: Callable[[Point], bool] = lambda point: True
    label: str = ""
    """Tells it from another with the same ending."""


@dataclass(frozen=True)
class Limit:
    """What a branch tends to, just beyond its last point. `precision` is that of the parameter."""

    name: str
    point: Point
    precision: float


@dataclass
class Headway:
    memory: dict[str, float] = field(default_factory=dict)
    """All that a checkpoint must keep."""
    ending: str | None = None

    def add(self, point: Point, length: float, is_straight: bool, *runaways: Runaway) -> None:
        """A step of this `length` has reached `point`. Short steps round a bend are progress."""
        memory = self.memory
        crawl, steps = memory.get("crawl", 0.0) + length, memory.get("crawl_steps", 0) + is_straight
        memory["crawl"], memory["crawl_steps"] = (
            (0.0, 0) if crawl > _CRAWL_LENGTH else (crawl, steps)
        )
        if memory["crawl_steps"] >= _CRAWL_STEPS:
            self.ending = "stalled"
        for runaway in runaways:
            key = runaway.label or runaway.ending
            resting, least = f"{key}_parameter", f"{key}_size"
            if abs(point.parameter - memory.get(resting, math.inf)) > runaway.rest:
                memory[resting], memory[least] = point.parameter, math.inf
            memory[least] = min(memory[least], size := runaway.size(point))
            if size > runaway.growth * memory[least] and runaway.confirms(point):
                self.ending = runaway.ending
