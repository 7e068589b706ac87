"""What a branch of orbits tends to when its period grows without bound.

Beside a saddle the parameter settles exponentially fast in T, and the limit is homoclinic. Where a
fold of equilibria is about to appear on the cycle it settles as 1/T², and the limit is a
saddle-node on an invariant circle, or snic.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from continuation.collocation import Collocated, VectorFieldFamily
from continuation.headway import Limit, Runaway
from continuation.point import Point
from continuation.profile import Profile, profile_of
from continuation.segment import Correcting

_NEAR_FOLD, _SETTLED = 1e-4, 2e-8
"""Of the range: how little the parameter must move, while the period grows, for each limit."""
_ROUGHLY_SETTLED, _VAST = 1e-6, math.log(1e12)
"""That must do once a multiplier is so large that round-off will soon end the branch."""
_NEAR = 0.05
"""Of the orbit's extent."""


@dataclass(frozen=True)
class PeriodLimit:
    family: VectorFieldFamily
    corrector: Correcting
    growth: Callable[[Profile], float]
    """The logarithm of an orbit's largest multiplier."""

    @property
    def runaways(self) -> tuple[Runaway, ...]:
        def period(point: Point) -> float:
            return self.corrector.once(lambda: profile_of(point).period)

        def is_snic(point: Point) -> bool:
            return (limit := self(point)) is not None and limit.name == "snic"

        def lingers(point: Point) -> bool:
            return self.corrector.once(lambda: _lingers(profile_of(point)))

        def is_at_round_off(point: Point) -> bool:
            return lingers(point) and self.corrector.once(
                lambda: self.growth(profile_of(point)) > _VAST
            )

        span = self.corrector.metric.span
        return (
            Runaway("period", period, 1.5, _NEAR_FOLD * span, is_snic, "snic"),
            Runaway("period", period, 1.15, _SETTLED * span, lingers),
            Runaway("period", period, 1.15, _ROUGHLY_SETTLED * span, is_at_round_off, "unstable"),
        )

    def __call__(self, point: Point) -> Limit | None:
        """None unless an equilibrium, or a fold of them, is found where the orbit is slowest."""
        return self.corrector.once(lambda: self._limit(profile_of(point)))

    def _limit(self, orbit: Profile) -> Limit | None:
        if not _lingers(orbit):
            return None
        span = self.corrector.metric.span
        try:
            rest = _Equilibria(self.family, orbit)
            fold = rest.fold()
            if fold is not None and abs(fold - orbit.parameter) < 3 * _NEAR_FOLD * span:
                return Limit("snic", replace(orbit, parameter=fold), 1e-11 * span)
            settled = _ROUGHLY_SETTLED if self.growth(orbit) > _VAST else _SETTLED
            return Limit("homoclinic", orbit, settled * span) if rest.exists() else None
        except np.linalg.LinAlgError:
            return None


def _lingers(orbit: Profile) -> bool:
    """For a third of its period it hardly moves. A canard's period grows too, but it does."""
    path = np.linalg.norm(np.diff(orbit.at(np.linspace(0, 1, 97)), axis=0), axis=1)
    return bool(np.sort(path)[:32].sum() < 0.01 * np.ptp(orbit.values, axis=(0, 1)).max())


class _Equilibria:
    """Those near the orbit's slowest state, as zeros (x, w, p) of f and of q − w."""

    def __init__(self, family: VectorFieldFamily, orbit: Profile) -> None:
        self._family, self._fields, self._others = (
            family,
            orbit.fields,
            orbit.scalars[1:-1].tolist(),
        )
        at = Collocated(family, orbit)
        states = at.node_states.reshape(-1, orbit.fields + at.delays)
        rhs = at.field.rhs(states)[:, : orbit.fields]
        slowest = np.abs(rhs).max(axis=1).argmin()
        self._start = np.append(states[slowest], orbit.parameter)
        self._heading = np.append(rhs[slowest], np.zeros(at.delays + 1))
        self._reach = _NEAR * np.ptp(states, axis=0).max()

    def exists(self) -> bool:
        """Whether there is one at the orbit's own parameter."""
        return self._solve(np.eye(len(self._start))[-1], 0.0) is not None

    def fold(self) -> float | None:
        """The extreme of the parameter along the flow, if the orbit's own lies beyond it."""
        axis = self._heading / np.linalg.norm(self._heading)
        place, step = 0.0, 1e-3 * self._reach
        for _ in range(12):
            found = [self._solve(axis, place + k * step) for k in (-1, 0, 1)]
            before, at, after = (np.nan if p is None else p for p in found)
            bend = before - 2 * at + after
            if not abs(move := step * np.divide(before - after, 2 * bend)) < self._reach:
                return None
            if abs(move) < 1e-3 * step:
                return at if bend * (at - self._start[-1]) > 0 else None
            place += move
        return None

    def _solve(self, axis: np.ndarray, offset: float) -> float | None:
        """The parameter of the one that is so far along `axis`."""
        point, nudge = self._start, 1e-7 * self._family.spans[-1]
        units = np.append(np.ones(len(axis) - 1), self._family.spans[-1])
        for _ in range(30):
            residual, jacobian = self._equations(point)
            column = (self._equations(point + nudge * np.eye(len(axis))[-1])[0] - residual) / nudge
            matrix = np.vstack([np.column_stack([jacobian, column]), axis])
            step = np.linalg.solve(
                matrix, np.append(residual, axis @ (point - self._start) - offset)
            )
            point = point - step
            if not np.abs(point - self._start)[:-1].max() < self._reach:
                return None
            if np.abs(step / units).max() < 1e-11:
                return float(point[-1])
        return None

    def _equations(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        field, state = self._family.at((*self._others, float(point[-1]))), point[None, :-1]
        is_input = np.arange(state.size) >= self._fields
        return (field.rhs(state) - is_input * state)[0], field.jacobians(state)[0] - np.diag(
            is_input
        )
