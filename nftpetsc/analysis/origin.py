"""A special point as a report stores it, from which further branches leave."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from continuation.point import Point
from nftpetsc.results.report import Branch, SpecialPoint

Stored = tuple[np.ndarray, dict[str, Any]]
"""Nodes × fields in the model's units, and the dataset's attributes."""
Reader = Callable[[str, bool], Stored | None]
"""Reads a dataset of a report, which is of one node or of all; None if there is no such dataset."""


@dataclass(frozen=True)
class Origin:
    """Special point `index` of the branch with this `number`. Its vectors are scaled and flat."""

    branch: Branch
    number: int
    index: int
    state: np.ndarray
    attributes: dict[str, Any]
    """`parameter`, the number of stored `fields`, and for an orbit `period` and `shift`."""
    eigenmode: np.ndarray | None
    """From Fourier blocks it is of one node, and `wave` then has the signed mode."""
    wave: tuple[int, int] | None
    reader: Reader

    @classmethod
    def read_from(
        cls, reader: Reader, branch: Branch, number: int, index: int, scales: np.ndarray
    ) -> "Origin":
        def scaled(group: str, is_one_node: bool) -> Stored | None:
            found = reader(f"branches/{number}/{group}/special_{index}", is_one_node)
            if found is None:
                return None
            count = min(found[0].shape[1], len(scales))
            return (found[0][:, :count] / scales[:count]).ravel(), found[1] | {
                "fields": found[0].shape[1]
            }

        is_uniform, wave = branch.pattern == "uniform", branch.special[index].mode
        state = scaled("states", is_uniform)
        assert state is not None
        mode, of_mode = scaled("eigenmodes", branch.eigensolver == "fourier") or (None, {})
        if wave and "wave" in of_mode and of_mode["wave"].prod() < 0:
            wave = wave[0], -wave[1]
        return cls(branch, number, index, *state, mode, wave, reader)

    @property
    def special(self) -> SpecialPoint:
        return self.branch.special[self.index]

    @property
    def is_uniform(self) -> bool:
        return self.branch.pattern == "uniform"

    @property
    def lineage(self) -> dict[str, int]:
        """For a branch that leaves it. A negative `number` is that of another report's branch."""
        return {"origin": self.index, "parent": self.number} if self.number >= 0 else {}

    @property
    def point(self) -> Point:
        return Point(self.state, float(self.attributes["parameter"]))

    @property
    def growth(self) -> float:
        """Has the sign of the critical value's change with the parameter."""
        special, (before, after) = self.special, self.branch.parameter[self.special.after :][:2]
        for index, other in enumerate(self.branch.special):
            if (other.after, other.kind) == (special.after, "fold"):
                before, after = (
                    (other.parameter, after) if index < self.index else (before, other.parameter)
                )
        return special.change * float(after - before)

    def read(self, name: str) -> Stored | None:
        """A further dataset of the branch, on the nodes of its states."""
        return self.reader(f"branches/{self.number}/{name}", self.is_uniform)
