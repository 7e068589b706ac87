"""The options of continuation, checked before any work is done."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from continuation.arclength import ParameterRange
from continuation.errors import InputError
from continuation.history import MOST_POINTS
from nftpetsc.analysis.protocols import Analysis
from nftpetsc.inputs.options import one_of, whole_number

POINTS_WITHOUT_TARGET = 6
Number = Callable[[str, Any], tuple[float, str | None]]
"""A family's reading of a parameter's value, or for None its current one, and its required sign."""


@dataclass(frozen=True)
class BranchOptions:
    eigensolver: str
    eigenvalues: int | None
    max_special: int
    max_step: float

    def __post_init__(self) -> None:
        one_of(self.eigensolver, ("auto", "fourier", "slepc"), "eigensolver")
        if self.eigenvalues is not None:
            whole_number(self.eigenvalues, "eigenvalues", 1, 256)
        whole_number(self.max_special, "max-special", 0, 100_000)
        if not 1e-3 <= self.max_step <= 1:
            raise InputError(f"max-step must be from 0.001 to 1, not {self.max_step}.")


@dataclass(frozen=True)
class OrbitOptions:
    method: str
    dt: float | None
    multipliers: int | None
    orbit_points: int | None
    history: int | None
    orbit_method: str | None = None
    """For uniform orbits; None leaves the choice open."""

    @property
    def shooting_option(self) -> str | None:
        """One that was given, and means nothing to collocation."""
        given = {
            "--method beuler": self.method != "rk4",
            "--dt": self.dt,
            "--history": self.history,
        }
        return next((name for name, value in given.items() if value), None)

    def __post_init__(self) -> None:
        if self.orbit_method is not None:
            one_of(self.orbit_method, ("collocation", "shooting"), "orbit method")
        if self.orbit_method == "collocation" and self.shooting_option:
            raise InputError(f"{self.shooting_option} is only of use with --orbit-method shooting.")
        one_of(self.method, ("rk4", "beuler"), "method for orbits")
        for name, low, high in (
            ("multipliers", 0, 256),
            ("orbit_points", 1, 5000),
            ("history", 2, MOST_POINTS),
        ):
            if getattr(self, name) is not None:
                whole_number(getattr(self, name), name.replace("_", "-"), low, high)


@dataclass(frozen=True)
class Sequels:
    """Which further branches to follow from the first one's special points."""

    curve: str | None
    curves: list[ParameterRange]
    """Of the second parameter, `curve`."""
    curve_of: list[int]
    depth: int
    pattern: str | None = None
    switch: bool | tuple[int, int] = False
    orbits: bool = False
    normal_forms: bool = False
    """Whether every special point of equilibria gets them."""

    def of_any_job(self) -> dict[str, Any]:
        """As a report stores them. Release 0.1.0 lacks these, which counts as None."""
        given = {"curve": self.curve, "curve_to": [curve.target for curve in self.curves]}
        given |= {"curve_of": self.curve_of, "depth": self.depth}  # type: ignore[dict-item]
        return {k: v or None for k, v in (given | {"normal_forms": self.normal_forms}).items()}


@dataclass(frozen=True)
class Variation:
    """What is to vary. An end of None is the parameter's current value."""

    name: str
    start: Any
    stop: Any
    options: BranchOptions
    vectors: float
    """The peak memory in copies of the state, if that is uniform."""
    is_for_orbits: bool = False
    second: str | None = None
    second_stops: Sequence[Any] = ()
    is_from_report: bool = False
    """Then the guess is the state at a stored special point."""

    def __post_init__(self) -> None:
        if self.second == self.name:
            raise InputError("a curve needs a second parameter, other than the first.")

    def refuse_for_equilibria(self, guess: object) -> None:
        if guess is not None and not (self.is_for_orbits or self.is_from_report):
            raise InputError(
                "continue takes a guess only for an integral field or a model with a "
                "convolution; choose with --equilibrium."
            )

    def ranges(
        self, number: Number
    ) -> tuple[ParameterRange, list[ParameterRange], list[dict[str, float]]]:
        """Of the first parameter, and of each curve; and what has changed at the end of each."""
        asked = [(self.name, self.start, self.stop)]
        asked += [(str(self.second), None, stop) for stop in self.second_stops]
        ranges, ends = [], []
        for name, start, stop in asked:
            first, sign = number(name, start)
            last = first if stop is None else number(name, stop)[0]
            ranges.append(self.parameter_range(name, first, last, sign))
            ends.append({name: last})
        return ranges[0], ranges[1:], ends

    def parameter_range(
        self, name: str, first: float, last: float, sign: str | None
    ) -> ParameterRange:
        is_empty = abs(last - first) <= 1e-9 * max(abs(first), abs(last))
        if (is_empty and not self.is_for_orbits) or not abs(last - first) < 1e100:
            raise InputError(f"the range of {name}, {first:.12g} to {last:.12g}, is empty or vast.")
        lowest: dict[str | None, float] = {"nonnegative": 0.0, "positive": 1e-3 * min(first, last)}
        return ParameterRange(first, last, lowest.get(sign, -math.inf), self.options.max_step)


@dataclass(frozen=True)
class Prepared:
    """What a family makes of a request to analyse its model."""

    analysis: Analysis
    parameter_range: ParameterRange
    curves: list[ParameterRange]


def orbit_range(
    asked: ParameterRange, start: float, target: float, **walls: float | None
) -> ParameterRange:
    """Near a Hopf point a short range holds a long stretch of the branch, so it sets no scale."""
    least_span = 0.1 * (max(abs(asked.start), abs(asked.target), round(abs(start), 9)) or 1.0)
    lowest = min(asked.lowest, 1e-3 * start) if asked.lowest > 0 else asked.lowest
    return ParameterRange(start, target, lowest, asked.largest_step, least_span, **walls)
