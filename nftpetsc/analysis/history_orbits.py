"""Orbits of equations with delays, by shooting with a history among the fields."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from continuation.errors import InputError, SolverError
from continuation.flow import Flow
from continuation.history import History
from continuation.orbit import Orbit
from continuation.parallel import agreed, largest, on_root
from continuation.point import Point
from continuation.shells import Owner
from nftpetsc.analysis.local import LocalDiscretisation
from nftpetsc.analysis.protocols import OrbitAnalysis
from nftpetsc.equations.delays import HistoryEquations
from nftpetsc.equations.form import Parameters
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.systems.delayed import DelayedSymbol
from nftpetsc.systems.local import LocalSystem
from nftpetsc.systems.rk4_flow import create_flow

_FAINT = 0.02
"""A history resolves all frequencies at which the delayed loops have more than this gain."""
_FAINT_IF_DIRECT = 0.3
"""The gain of a loop through one equation falls off only as 1/ω, far more slowly than an orbit's
harmonics do."""
FINER = 6
_LARGEST_ERROR = 1e-4


class HistoryOrbits(LocalDiscretisation):
    """The discretisation `base` with a history of so many `points`. It fills `Orbits`.

    By default the history resolves the `symbol` of the uniform state `start`, for the delays there
    and at the `ends` of the parameters' ranges. `read_guess` gives nodes × fields, in their units.
    With `is_direct` a delayed loop passes through one equation only, which smooths it little.
    """

    def __init__(
        self,
        base: LocalDiscretisation,
        start: Point,
        symbol: DelayedSymbol,
        ends: Sequence[Parameters],
        points: int | None,
        read_guess: Callable[[HistoryEquations], np.ndarray],
        is_direct: bool = False,
    ) -> None:
        super().__init__(base.destination, base.name, base.equilibrium, base.saved)
        self.non_uniform, self.progress = base.non_uniform, base.progress
        self._base, self._start, self._read_guess = base, start, read_guess
        self._fastest = on_root(self.comm, lambda: symbol.fastest)
        self._delayed, lags = self._lags(ends)

        self._is_direct = is_direct

        def chosen_history() -> History:
            faint = _FAINT_IF_DIRECT if is_direct else _FAINT
            radius = symbol.radius(0.0, 0.0, faint) if symbol.longest else self._fastest
            history = History.sufficient(lags, 0.0, radius or self._fastest, 1e-3)
            return History(points or max(history.points, 8), history.length)

        self._history = on_root(self.comm, chosen_history) if self._delayed else History(2, 1.0)
        self._equations, self.node = self._extended(base.node, self._history)
        self.system = self._extended(base.system, self._history)[1]
        self.subject = dataclasses.replace(
            base.subject,
            fields=self._equations.fields,
            scales=self._equations.scales,
            values={**base.subject.values, "history_length": self._history.length},
            units={**base.subject.units, "history_length": base.subject.time_unit},
        )
        self._checks: dict[LocalSystem, tuple[Flow, HistoryEquations, LocalSystem, Flow]] = {}

    @property
    def quantities(self) -> Mapping[str, str]:
        return self._base.quantities

    def analysis(self) -> OrbitAnalysis:
        return OrbitAnalysis(self, self, lambda: self._with_past(self._base.node, self._start))

    def state_of(self, equilibrium: Point) -> np.ndarray:
        base = self._base
        return self._with_past(base.node if self.is_uniform else base.system, equilibrium)

    def mode_of(self, equilibrium: Point, mode: np.ndarray, eigenvalue: complex) -> np.ndarray:
        def along(direction: np.ndarray) -> np.ndarray:
            ahead, behind = (
                self.state_of(equilibrium + Point(direction, 0) * s) for s in (1e-5, -1e-5)
            )
            return (ahead - behind) / 2e-5

        lagged = self._history.response(np.array([eigenvalue]))[0, 1:]
        past = np.tile(lagged, len(self._equations.lines))
        factors = np.append(np.ones(len(self._base.scales)), past)
        constant = along(mode.real) + 1j * along(mode.imag)
        return (constant.reshape(-1, len(factors)) * factors).ravel()

    def saved_state(self) -> np.ndarray:
        return (self._read_guess(self._equations) / self.scales).ravel()

    def create_flow(self, scope: Owner, system: LocalSystem, method: str) -> Flow:
        if method != "rk4":
            raise InputError(
                "the orbits of networks and delay equations are computed by rk4 alone."
            )
        return create_flow(scope, system, method, for_orbits=True)

    def sampling_step(self, system: LocalSystem) -> float:
        step = 0.25 / self._fastest + (self._history.length / 100 if self._delayed else 0.0)
        return step / 3 if self._is_direct else step

    def orbit_errors(self, system: LocalSystem, orbit: Orbit, steps: int) -> dict[str, float]:
        """How far a finer history would move the state after one period."""
        if not self._delayed:
            return {}
        history, base, fields = self._history, self._base, len(self._base.scales)
        if system not in self._checks:
            plain = base.node if system is self.node else base.system
            finer, refined = self._extended(plain, History(history.points + FINER, history.length))
            flow, finer_flow = (self.create_flow(self, each, "rk4") for each in (system, refined))
            self._checks[system] = flow, finer, refined, finer_flow
        state = orbit.state.reshape(-1, len(self.scales))

        def end(each: LocalSystem, flow: Flow, start: np.ndarray) -> np.ndarray:
            each.set_parameter(orbit.parameter)
            flow.start(start.ravel())
            flow.advance(orbit.period / (2 * steps), 2 * steps)
            return flow.state().reshape(len(state), -1)[:, :fields]

        coarse_flow, finer, refined, fine_flow = self._checks[system]
        gap = end(refined, fine_flow, finer.resampled(state, history))
        gap -= end(system, coarse_flow, state)
        return history_error(system.geometry, gap, history)

    def _lags(self, ends: Sequence[Parameters]) -> tuple[list[int], np.ndarray]:
        """The delays that need a history, and the lags at which it must be accurate."""
        equations, value = self._base.system.equations, self._start.parameter
        first = {**self._base.system.values, str(self.name): value}

        def times(values: Parameters, sign: int = 1) -> np.ndarray:
            """The longest of each delay over the nodes, or with `sign` −1 the shortest."""
            delays = equations.delay_times({**first, **values})
            return sign * largest(self.comm, [np.max(sign * tau) for tau in delays])

        longest = np.array([times(values) for values in ({}, *ends)])
        is_own = np.array([not delay.is_prescribed for delay in equations.delays])
        lags = np.unique(longest[:, is_own])
        if np.any(times({str(self.name): 1.001 * value or 1e-3}) != longest[0]):
            lags = np.linspace(0, 1.25 * lags.max(initial=0.0), 17)
            self.out_of_reach = (
                "The search ends a little beyond the longest delay from --from to --to. "
            )
        elif np.any(times({}, -1) != longest[0]):
            lags = np.linspace(0, lags.max(initial=0.0), 17)
        return np.flatnonzero(longest.any(axis=0) & is_own).tolist(), lags

    def _with_past(self, plain: LocalSystem, steady: Point) -> np.ndarray:
        plain.set_parameter(steady.parameter)
        return self._equations.with_constant_past(steady.unknown, plain.observe(steady.unknown))

    def _extended(
        self, plain: LocalSystem, history: History
    ) -> tuple[HistoryEquations, LocalSystem]:
        equations = HistoryEquations(plain.equations, history, self._delayed)
        geometry = plain.geometry.with_fields(len(equations.fields))
        return equations, self.system_of(equations, geometry, plain.values)


def history_error(geometry: Geometry, gap: np.ndarray, history: History) -> dict[str, float]:
    """The report's column, from the `gap` that a finer history makes in one period."""
    error = agreed(geometry.comm, math.sqrt(geometry.mean(gap**2).mean()))
    if not error < _LARGEST_ERROR:
        raise SolverError(
            f"a history of {history.points} points no longer resolves the orbit: its "
            f"error is {error:.0e}",
            f"Start again with --history {2 * history.points}.",
        )
    return {"history_error": error}
