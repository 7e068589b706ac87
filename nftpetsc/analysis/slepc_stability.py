"""Stability of any state, from the leading eigenvalues or multipliers on the whole sheet."""

from collections import deque
from collections.abc import Callable

import numpy as np

from continuation.leading import Leading
from continuation.point import Point
from continuation.spectrum import Crossing, Spectrum, describe_eigenvalue, describe_multiplier
from nftpetsc.pde.system import SheetSystem
from nftpetsc.sheet.modes import ModeClasses
from nftpetsc.sheet.symmetry import dominant_kappa


class SlepcStability:
    """`solve(point, count)` finds the leading values, and `period` is given for orbits.

    Uniform states come with `classes`, to name modes.
    """

    def __init__(
        self,
        system: SheetSystem,
        solve: Callable[[Point, int], Leading],
        count: int,
        classes: ModeClasses | None = None,
        period: Callable[[Point], float] | None = None,
    ) -> None:
        self._system, self._find, self._count = system, solve, count
        self._classes, self._period = classes, period
        self._latest: tuple[Point, Leading] | None = None
        self._at_ends: deque[tuple[Point, np.ndarray]] = deque(maxlen=3)

    def spectrum(self, point: Point) -> Spectrum:
        result = self._solve(point, self._count)
        self._at_ends.append((point, result.values))
        return Spectrum.of_one_block(
            self._system.comm, result.values, result.zero, result.neutral, self._period is not None
        )

    def block(self, point: Point, block: int, at_least: int) -> np.ndarray:
        for known, values in self._at_ends:
            if known is point and len(values) >= at_least:
                return values
        return self._solve(point, at_least).values

    def describe(self, point: Point, block: int, value: complex, repeats: int) -> Crossing:
        system, mode = self._system, None
        if self._period is None:
            eigenvalue, description = value, describe_eigenvalue(value)
        else:
            eigenvalue, description = np.exp(value), describe_multiplier(value, self._period(point))
        vector = self._solve(point, 1).pairs.eigenvector(eigenvalue, repeats, system.noise(0))
        if self._classes is not None:
            kappa = dominant_kappa(system.sheet, system.fft, vector)
            mode = self._classes.mode(self._classes.index_of(kappa))
        return Crossing(*description, repeats, mode, vector)

    def _solve(self, point: Point, count: int) -> Leading:
        if not (self._latest and self._latest[0] is point and len(self._latest[1].values) >= count):
            self._latest = None  # its basis is large
            self._latest = point, self._find(point, count)
        return self._latest[1]
