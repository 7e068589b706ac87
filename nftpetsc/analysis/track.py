"""What a report needs to know of a kind of branch."""

from typing import Any, Protocol

import numpy as np

from continuation.arclength import Stepper
from continuation.point import Point
from continuation.spectrum import Stability


class Track(Protocol):
    attributes: dict[str, Any]
    """Of the branch in the report, `kind` and `pattern` among them."""
    is_uniform: bool
    """Then its points are states of one node."""
    stability: Stability
    leading: int
    """How many eigenvalues or multipliers are stored."""

    def stepper(self, point: Point, tangent: Point, step: float) -> Stepper: ...

    def measure(self, point: Point) -> dict[str, Any]:
        """The scaled `minimum` and `maximum` of the fields, and any further columns."""

    def state(self, point: Point) -> tuple[np.ndarray, dict[str, Any]]:
        """The scaled state, and what else it takes to start from there."""

    def memory(self) -> dict[str, int]:
        """What the problem itself must remember across a checkpoint."""

    def recall(self, memory: dict[str, Any]) -> None: ...
