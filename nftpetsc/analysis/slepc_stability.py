"""Stability of any state, from the leading eigenvalues or multipliers on the whole sheet."""

from collections import deque
from collections.abc import Callable

import numpy as np

from continuation.leading import Leading
from continuation.point import Point
from continuation.spectrum import (
    Crossing,
    Spectrum,
    describe_eigenvalue,
    describe_multiplier,
    filled,
)
from continuation.trail import Trail
from nftpetsc.analysis.discretisation import NodalSystem
from nftpetsc.inputs.memory import available_in_all


class SlepcStability:
    """`solve(point, count, trail)` finds the leading values, and `period` is given for orbits.

    The modes of uniform states are named. `span` is that of the parameter.
    """

    def __init__(
        self,
        system: NodalSystem,
        solve: Callable[[Point, int, Trail], Leading],
        count: int,
        span: float,
        is_uniform: bool = False,
        period: Callable[[Point], float] | None = None,
    ) -> None:
        self._system, self._find, self._count = system, solve, count
        self._is_uniform, self._period = is_uniform, period
        self._trail = Trail(system.comm, span, count, available_in_all(system.comm))
        self._latest: tuple[Point, Leading, int] | None = None
        self._at_ends: deque[tuple[Point, np.ndarray]] = deque(maxlen=3)

    def spectrum(self, point: Point) -> Spectrum:
        result = self._solve(point, self._count, is_probe=False)
        values = filled(result.values, 1, result.floor)
        self._at_ends.append((point, values))
        is_orbit = self._period is not None
        return Spectrum.of_one_block(
            self._system.comm, values, result.zero, result.neutral, is_orbit, result.floor
        )

    def block(self, point: Point, block: int, at_least: int) -> np.ndarray:
        for known, values in self._at_ends:
            if known is point and len(values) >= at_least:
                return values
        result = self._solve(point, at_least)
        return filled(result.values, at_least, result.floor)

    def describe(self, point: Point, block: int, value: complex, repeats: int) -> Crossing:
        system, mode = self._system, None
        if self._period is None:
            eigenvalue, description = value, describe_eigenvalue(value)
        else:
            eigenvalue, description = np.exp(value), describe_multiplier(value, self._period(point))
        found, geometry = self._solve(point, 1), system.geometry
        with_history = found.pairs.basis.shape[1] // geometry.local_nodes
        vector = found.eigenvector(eigenvalue, value, repeats, geometry.noise(0, with_history))
        vector = vector.reshape(-1, with_history)[:, : geometry.fields].ravel()
        if self._is_uniform:
            mode = geometry.modes.dominant_mode(vector)
        return Crossing(*description, repeats, mode, vector)

    def _solve(self, point: Point, count: int, is_probe: bool = True) -> Leading:
        latest = self._latest
        if not (is_probe and latest and latest[0] is point and latest[2] >= count):
            del latest
            self._latest = None  # its basis is large
            self._trail.point, self._trail.is_probe = point, is_probe
            found = self._find(point, count, self._trail)
            self._latest = point, found, max(count, len(found.values))
        assert self._latest
        return self._latest[1]
