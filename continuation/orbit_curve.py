"""A fold, period doubling or torus point of orbits, as a curve in two parameters.

With both parameters free the orbits form a surface. On it the curve is where a test function of
the multipliers vanishes: Π(μ − 1) at a fold, Π(μ + 1) at a doubling, and Π(μᵢ·μⱼ − 1) at a torus
point. Each Newton step goes to the surface, and then along it to that zero.
"""

import numpy as np

from continuation.collocation import Collocated, VectorFieldFamily
from continuation.collocation_corrector import CollocationCorrector
from continuation.collocation_floquet import logarithms
from continuation.errors import SolverError
from continuation.parallel import Comm
from continuation.point import Point
from continuation.profile import Profile

KINDS = ("fold", "period-doubling", "torus")
_NUDGE = 1e-6
_SMALLEST = -14.0
"""Logarithms below this are left out of the test function, which they hardly change."""


def critical(row: np.ndarray, kind: str) -> np.ndarray:
    """The places, in a row of logarithms, of the multipliers that make a point of this kind."""
    members, sums = _candidates(row, kind)
    return members[np.abs(_factors(sums)).argmin()]


def _candidates(row: np.ndarray, kind: str) -> tuple[np.ndarray, np.ndarray]:
    """Sets of multipliers, and for each the logarithm of what is 1 if that set is critical."""
    count = max(np.count_nonzero(row.real > _SMALLEST), 2 if kind == "torus" else 1)
    if kind == "torus":
        members = np.transpose(np.triu_indices(count, 1))
        return members, row[members].sum(axis=1)
    return np.arange(count)[:, None], row[:count] + 1j * np.pi * (kind != "fold")


def _factors(sums: np.ndarray) -> np.ndarray:
    values = np.exp(np.minimum(sums.real, 300) + 1j * sums.imag)
    return (1 - values) / (1 + np.abs(values))


class OrbitCurveCorrector(CollocationCorrector):
    """The critical multipliers are those of the mode with this κ, as `logarithms` takes it."""

    def __init__(
        self, family: VectorFieldFamily, audience: Comm, kind: str, kappa: float | None
    ) -> None:
        super().__init__(family, audience)
        self.kind, self._kappa = kind, kappa

    def critical_logarithms(self, orbit: Profile) -> np.ndarray:
        row = logarithms(self.family, orbit, self._kappa)[0]
        return row[critical(row, self.kind)]

    def _test(self, orbit: Profile) -> float:
        row = logarithms(self.family, orbit, self._kappa)[0]
        return float(np.prod(_factors(_candidates(row, self.kind)[1])).real)

    def _is_solved(self, at: Collocated, floor: float) -> bool:
        return super()._is_solved(at, floor) and abs(self._test(at.profile)) <= floor

    def _linear_step(
        self, at: Collocated, guess: Profile, normal: Point
    ) -> tuple[Profile, Profile]:
        # Any further plane will do to single out the surface's second direction.
        anyhow = guess.moved(np.sin(np.arange(1.0, len(guess.unknown) + 2) ** 2)) - guess
        rows = self.metric.row(normal, guess), self.metric.row(anyhow, guess)
        rows[1][-1] = 0
        step, along, across = self._solutions(at, guess, *rows)
        across = across * (1 / self.metric.norm(across))
        step, along = (v - across * self.metric.dot(across, v) for v in (step, along))
        along = along * (1 / self.metric.norm(along))
        value = self._test(on_surface := at.profile + step)
        by_along, by_across = (
            (self._test(on_surface + direction * _NUDGE) - value) / _NUDGE
            for direction in (along, across)
        )
        if not abs(by_across) > 0:
            raise SolverError("the critical multiplier does not change with the parameters")
        tangent = along - across * (by_along / by_across)
        return step - across * (value / by_across), tangent * (1 / self.metric.norm(tangent))
