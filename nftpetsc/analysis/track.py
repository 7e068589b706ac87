"""What a report needs to know of a kind of branch."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from continuation.arclength import ArclengthStepper
from continuation.branch import LocatedCrossing
from continuation.point import Point
from continuation.shells import Owner
from continuation.spectrum import NoStability, Stability
from nftpetsc.analysis.discretisation import Discretisation


class Track(Owner, ABC):
    model: Discretisation
    attributes: dict[str, Any]
    """Of the branch in the report, `kind` and `pattern` among them."""
    is_uniform: bool
    """Then its points are states of one node."""
    stability: Stability
    leading: int
    """How many eigenvalues or multipliers are stored."""
    reports_turns = True
    """Whether a turn of the parameter is a special point."""
    remedy = ""
    """What to try if the branch fails, where more is known than the solver could tell."""

    @abstractmethod
    def stepper(self, point: Point, tangent: Point, step: float) -> ArclengthStepper:
        """The stepper that goes on from a solution, with this tangent and first step."""

    @abstractmethod
    def measure(self, point: Point) -> dict[str, Any]:
        """The `minimum` and `maximum` of the quantities, and any further columns."""

    def forgo_stability(self) -> None:
        self.stability, self.leading = NoStability(self.model.comm), 1
        self.attributes["eigensolver"] = "none"

    def state(self, point: Point) -> tuple[np.ndarray, dict[str, Any]]:
        """The scaled state, and what else it takes to start from there."""
        return point.unknown, {}

    def name_of(self, special: LocatedCrossing) -> str:
        """For the report's `special/name`."""
        return special.crossing.name or special.crossing.kind

    def profile(self, point: Point) -> np.ndarray | None:
        """If the track holds whole periods: rows of a time, and then the fields in their units."""
        return None

    def packed(self, point: Point) -> Point:
        """For a checkpoint, with all else that the point carries among its numbers."""
        return point

    def unpacked(self, point: Point) -> Point:
        return point

    def field_count(self, point: Point) -> int:
        """How many of the unknown's entries belong to this rank's nodes; scalars follow."""
        return len(self.state(point)[0])

    def first_parameter(self, point: Point) -> float:
        return point.parameter

    def memory(self) -> dict[str, float]:
        """What the problem itself must remember across a checkpoint."""
        return {}

    def recall(self, memory: dict[str, Any]) -> None:
        """The inverse of `memory`."""


Departure = tuple[Track, Callable[[], ArclengthStepper]]
"""A branch that leaves a special point, and what finds its start. Its user destroys the track."""
