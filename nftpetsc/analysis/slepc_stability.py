"""Stability of any state, from the rightmost eigenvalues on the whole sheet."""

from collections import deque
from collections.abc import Callable

import numpy as np

from continuation.point import Point
from continuation.rightmost import Rightmost, rightmost
from continuation.spectrum import Crossing, Spectrum, describe_eigenvalue
from nftpetsc.pde.system import SheetSystem
from nftpetsc.sheet.modes import ModeClasses
from nftpetsc.sheet.symmetry import dominant_kappa


class SlepcStability:
    """`linearize` takes `system` to a point. Uniform states come with `classes`, to name modes."""

    def __init__(
        self,
        system: SheetSystem,
        linearize: Callable[[Point], None],
        count: int,
        classes: ModeClasses | None = None,
    ) -> None:
        self._system, self._linearize, self._count, self._classes = (
            system,
            linearize,
            count,
            classes,
        )
        self._latest: tuple[Point, Rightmost] | None = None
        self._at_ends: deque[tuple[Point, np.ndarray]] = deque(maxlen=3)

    def spectrum(self, point: Point) -> Spectrum:
        result = self._solve(point, self._count)
        self._at_ends.append((point, result.values))
        return Spectrum.of_one_block(self._system.comm, result.values, result.zero, result.neutral)

    def block(self, point: Point, block: int, at_least: int) -> np.ndarray:
        for known, values in self._at_ends:
            if known is point and len(values) >= at_least:
                return values
        return self._solve(point, at_least).values

    def describe(self, point: Point, block: int, value: complex, repeats: int) -> Crossing:
        system, mode = self._system, None
        vector = self._solve(point, 1).pairs.eigenvector(value, repeats, system.noise(0))
        if self._classes is not None:
            kappa = dominant_kappa(system.sheet, system.fft, vector)
            mode = self._classes.mode(self._classes.index_of(kappa))
        return Crossing(*describe_eigenvalue(value), repeats, mode, vector)

    def _solve(self, point: Point, count: int) -> Rightmost:
        if not (self._latest and self._latest[0] is point and len(self._latest[1].values) >= count):
            self._latest = None  # its basis is large
            self._linearize(point)
            self._latest = point, rightmost(self._system, count)
        return self._latest[1]
