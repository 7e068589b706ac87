"""Stability along a curve of special points, whose critical roots are on the axis throughout."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from continuation.parallel import concatenated
from continuation.point import Point
from continuation.spectrum import Crossing, Spectrum, Stability

Sieve = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""Gives a row without its critical roots, at its old length, and their errors."""


class CurveStability(ABC):
    """The stability of the solutions themselves, `_inner`, with the critical roots set aside."""

    _inner: Stability
    _block = 0
    """That of the critical roots."""
    _copies = 1
    """Of each of them in that block."""

    def spectrum(self, point: Point) -> Spectrum:
        spectrum, sieve = self._inner.spectrum(self._solution(point)), self._sieve(point)
        values, errors = spectrum.values.copy(), np.empty(0, complex)
        for index in np.flatnonzero(spectrum.blocks == self._block):
            values[index], errors = sieve(values[index])
        neutral = np.append(spectrum.neutral, concatenated(spectrum.comm, errors))
        return replace(spectrum, values=values, neutral=neutral)

    def block(self, point: Point, block: int, at_least: int) -> np.ndarray:
        row = self._inner.block(self._solution(point), block, at_least + 2 * self._copies)
        return self._sieve(point)(row)[0] if block == self._block else row

    def describe(self, point: Point, block: int, value: complex, repeats: int) -> Crossing:
        return self._inner.describe(self._solution(point), block, value, repeats)

    def _solution(self, point: Point) -> Point:
        """As `_inner` takes it."""
        return point

    @abstractmethod
    def _sieve(self, point: Point) -> Sieve:
        """It is made on all ranks, but may be used on only one."""
