"""The stability of one solution, and what the continuation loop asks of a stability method."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from continuation.parallel import Comm, concatenated, summed
from continuation.point import Point

ABSENT = -1e30
"""Fills a row beyond the values that were sought. A delay equation has infinitely many."""


def filled(values: np.ndarray, width: int, floor: float = ABSENT) -> np.ndarray:
    """With `floor` up to `width`. A root that sinks out of sight then changes continuously."""
    return np.append(values, np.full(max(width - len(values), 0), floor, complex))


def sort_by_growth(values: np.ndarray) -> np.ndarray:
    """Along the last axis, the largest real part first; of a pair, the upper half-plane first."""
    return np.sort(np.asarray(values, complex), axis=-1)[..., ::-1]


def logarithms_of(multipliers: np.ndarray) -> np.ndarray:
    """Sorted by growth. A negative multiplier has the angle +π, whatever the sign of its zero."""
    angles = np.arctan2(np.imag(multipliers) + 0.0, np.real(multipliers))
    return sort_by_growth(np.log(np.maximum(np.abs(multipliers), 1e-300)) + 1j * angles)


def multipliers_from(logarithms: np.ndarray) -> np.ndarray:
    return np.where(logarithms.imag == np.pi, -np.exp(logarithms.real), np.exp(logarithms))


@dataclass(frozen=True)
class Spectrum:
    """Eigenvalues, or Floquet exponents, in independent blocks that are shared out over the ranks.

    Each row of `values` is one block, sorted by growth and complete as far as it goes: it holds
    every unstable value and, if there is one, the first stable. A block occurs `copies` times.
    """

    comm: Comm
    blocks: np.ndarray
    copies: np.ndarray
    values: np.ndarray
    zero: float
    """A real part below this cannot be told from 0, and is not counted as unstable."""
    neutral: np.ndarray = field(default_factory=lambda: np.empty(0, complex))
    """Values that a symmetry holds at 0, as computed. They are not among `values`."""
    is_logarithmic: bool = False
    """The values are logarithms of multipliers, so that x + πi is its own conjugate."""
    floor: float = ABSENT
    """No value at or below this is a result."""
    is_known: bool = True
    """False if it was not computed, and holds no values."""

    @classmethod
    def of_one_block(
        cls,
        comm: Comm,
        values: np.ndarray,
        zero: float,
        neutral: np.ndarray,
        is_logarithmic: bool = False,
        floor: float = ABSENT,
    ) -> "Spectrum":
        held = int(comm.rank == 0)
        return cls(
            comm,
            np.zeros(held, int),
            np.ones(held, int),
            values[None][:held],
            zero,
            neutral,
            is_logarithmic,
            floor,
        )

    @cached_property
    def unstable_in_blocks(self) -> np.ndarray:
        return np.count_nonzero(self.values.real > self.zero, axis=1)

    def unstable(self) -> int:
        return int(summed(self.comm, self.unstable_in_blocks @ self.copies))

    def leading(self, count: int) -> np.ndarray:
        """The most unstable eigenvalues or multipliers, conjugates side by side; then NaN."""
        values = self.values.ravel()
        upper = np.flatnonzero((values.imag >= 0) & (values.real > self.floor))
        best = upper[np.argsort(-values[upper].real, kind="stable")[:count]]
        repeats = np.minimum(self.copies[best // self.values.shape[1]], count)
        merged = sort_by_growth(concatenated(self.comm, np.repeat(values[best], repeats)))[:count]
        merged = multipliers_from(merged) if self.is_logarithmic else merged
        pairs = np.column_stack([merged, merged.conj()])
        found = pairs[np.column_stack([np.ones(len(merged), bool), merged.imag > 0])][:count]
        return filled(found, count, np.nan)


@dataclass(frozen=True)
class Crossing:
    """An eigenvalue on the imaginary axis, as a stability method describes it."""

    kind: str
    frequency: float
    multiplicity: int
    mode: tuple[int, int] | None = None
    eigenvector: np.ndarray | None = None
    """This rank's part of a complex eigenvector, in the layout of the method that found it."""
    wave: tuple[int, int] | None = None
    """The mode with its signs, where its mirror images are not critical too."""
    name: str = ""
    """Where more is known than `kind`."""
    blocks: range = range(0)
    """Those that have turned out to be copies of one another, which `multiplicity` counts."""


class Stability(Protocol):
    def spectrum(self, point: Point) -> Spectrum: ...

    def block(self, point: Point, block: int, at_least: int) -> np.ndarray:
        """One row of the spectrum, with `at_least` values, the same on every rank."""

    def describe(self, point: Point, block: int, value: complex, repeats: int) -> Crossing:
        """`value` stands `repeats` times in `block`, its conjugate aside."""


def describe_multiplier(logarithm: complex, period: float) -> tuple[str, float]:
    """The kind of special point that an orbit's critical multiplier marks, and its frequency."""
    angle = abs(logarithm.imag)
    kind = {0.0: "branch", np.pi: "period-doubling"}.get(angle, "torus")
    return kind, angle / (2 * np.pi * period)


def describe_eigenvalue(value: complex) -> tuple[str, float]:
    """The kind of special point that a critical eigenvalue marks, and its frequency."""
    return ("hopf" if value.imag else "branch"), abs(value.imag) / (2 * np.pi)


class Uncountable(Exception):
    """A stability method gives up for good, on all ranks. The branch goes on without it."""


class NoStability:
    """For a branch of orbits whose multipliers are not wanted."""

    def __init__(self, comm: Comm) -> None:
        self._comm = comm

    def spectrum(self, point: Point) -> Spectrum:
        empty = Spectrum.of_one_block(self._comm, self.block(point, 0, 1), 0.0, np.empty(0), True)
        return replace(empty, is_known=False)

    def block(self, point: Point, block: int, at_least: int) -> np.ndarray:
        return np.full(at_least, complex(ABSENT))

    def describe(self, point: Point, block: int, value: complex, repeats: int) -> Crossing:
        return Crossing("branch", 0.0, repeats)
