"""A network with its history among its fields, which is how orbits are found."""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np

from continuation.errors import InputError, SolverError
from continuation.flow import Flow
from continuation.history import History
from continuation.orbit import Orbit
from continuation.parallel import agreed, on_root, summed
from continuation.point import Point
from continuation.shells import Owner
from nftpetsc.analysis.discretisation import NodalSystem, OrdinaryDiscretisation
from nftpetsc.robinson.analysis.closed import WithHistory
from nftpetsc.robinson.analysis.flow import NetworkFlow
from nftpetsc.robinson.analysis.guess import guessed_state, resampled
from nftpetsc.robinson.analysis.system import NetworkSystem
from nftpetsc.robinson.analysis.workspace import NetworkWorkspace
from nftpetsc.systems.local import LocalSystem

_FAINT = 0.02
"""A history resolves all frequencies at which the delayed loops have more than this gain."""
_FINER = 6
_LARGEST_ERROR = 1e-4


class HistoryWorkspace(OrdinaryDiscretisation):
    system: NetworkSystem
    node: NetworkSystem

    def __init__(self, base: NetworkWorkspace, points: int | None) -> None:
        super().__init__(base.destination, base.name, base.equilibrium, base.saved)
        self._base, self.non_uniform, self.progress = base, base.non_uniform, base.progress
        connections = range(len(base.network.connections))
        delays = np.array(
            [[np.max(n.connections[k].propagator.tau) for k in connections] for n in base.networks]
        )
        is_neural = [
            base.network.populations[c.source - 1].firing is not None
            for c in base.network.connections
        ]
        self._delayed = (1 + np.flatnonzero(delays.any(axis=0) & is_neural)).tolist()
        self._uniform = base.uniform_equilibria()
        symbol = base.symbol(Point(self._uniform[0][self.equilibrium], base.first_value))
        self._rate = on_root(
            self.comm, lambda: float(np.abs(np.linalg.eigvals(symbol.local)).max())
        )

        def chosen_history() -> History:
            longest = delays[:, is_neural].max(initial=0.0)
            is_varied = str(self.name).endswith(".tau")
            radius = symbol.radius(0.0, 0.0, _FAINT) if symbol.longest else self._rate
            lags = (
                np.linspace(0, 1.25 * longest, 17) if is_varied else np.unique(delays[:, is_neural])
            )
            if any(name.endswith(".tau") for name in self.non_uniform):
                lags = np.linspace(0, lags.max(), 17)
            history = History.sufficient(lags, 0.0, radius or self._rate, 1e-3)
            return History(points or max(history.points, 8), history.length)

        self._history = on_root(self.comm, chosen_history) if self._delayed else History(2, 1.0)
        self.system, self.node = (
            self._with(plain, self._history) for plain in (base.system, base.node)
        )
        self.sheet, closed = self.system.sheet, self.node.closed
        self.subject = dataclasses.replace(
            base.subject,
            fields={name: base.subject.fields.get(name, "1/s") for name in closed.fields},
            scales=closed.scales,
            values={**base.subject.values, "history_length": self._history.length},
            units={**base.subject.units, "history_length": "s"},
        )
        self._checks: dict[NetworkSystem, tuple[NetworkFlow, NetworkSystem, NetworkFlow]] = {}

    @property
    def quantities(self) -> Mapping[str, str]:
        return self._base.quantities

    def observe(self, system: NodalSystem, state: np.ndarray) -> np.ndarray:
        return self._own(system).observe(state)

    def uniform_state(self) -> np.ndarray:
        base, state = self._base, self._uniform[0][self.equilibrium]
        return base.with_past(base.node, self.node, Point(state, base.first_value))

    def state_of(self, equilibrium: Point) -> np.ndarray:
        base = self._base
        plain, extended = (base.node, self.node) if self.is_uniform else (base.system, self.system)
        return base.with_past(plain, extended, equilibrium)

    def mode_of(self, equilibrium: Point, mode: np.ndarray, eigenvalue: complex) -> np.ndarray:
        base = self._base

        def along(direction: np.ndarray) -> np.ndarray:
            ahead, behind = (
                self.state_of(equilibrium + Point(direction, 0) * s) for s in (1e-5, -1e-5)
            )
            return (ahead - behind) / 2e-5

        lagged = self._history.response(np.array([eigenvalue]))[0, 1:]
        factors = np.append(
            np.ones(len(base.scales)), np.resize(lagged, len(self.scales) - len(base.scales))
        )
        return (
            (along(mode.real) + 1j * along(mode.imag)).reshape(-1, len(factors)) * factors
        ).ravel()

    def saved_state(self) -> np.ndarray:
        assert self.saved is not None
        return (guessed_state(self.saved, self.sheet, self.node.closed) / self.scales).ravel()

    def create_flow(self, scope: Owner, system: LocalSystem, method: str) -> Flow:
        if method != "rk4":
            raise InputError("a network's orbits are computed by rk4 alone.")
        return scope.own(NetworkFlow(self._own(system)))

    def monodromies(self, orbit: Orbit, flow: Flow, steps: int, kappa: np.ndarray) -> np.ndarray:
        assert isinstance(flow, NetworkFlow)
        matrices = [flow.monodromy(orbit.state, k, orbit.period / steps, steps) for k in kappa]
        return np.reshape(matrices, (len(kappa), len(orbit.state), len(orbit.state)))

    def sampling_step(self, system: LocalSystem) -> float:
        return 0.25 / self._rate + self._history.length / 100 * bool(self._delayed)

    def orbit_errors(self, system: LocalSystem, orbit: Orbit, steps: int) -> dict[str, float]:
        """How far a finer history would move the state after one period."""
        if not self._delayed:
            return {}
        finer = History(self._history.points + _FINER, self._history.length)
        system, fields = self._own(system), len(self._base.scales)
        if system not in self._checks:
            refined = self._with(
                self._base.node if system is self.node else self._base.system, finer
            )
            self._checks[system] = (
                self.own(NetworkFlow(system)),
                refined,
                self.own(NetworkFlow(refined)),
            )
        flow, refined, finer_flow = self._checks[system]
        state = orbit.state.reshape(-1, system.sheet.fields)
        past = state[:, fields:].reshape(len(state), -1, self._history.points)
        past = resampled(past, self._history, finer)
        ends = []
        for each, its_flow, start in (
            (system, flow, state),
            (refined, finer_flow, np.hstack([state[:, :fields], past.reshape(len(state), -1)])),
        ):
            each.set_parameter(orbit.parameter)
            its_flow.start(start.ravel())
            its_flow.advance(orbit.period / (2 * steps), 2 * steps)
            ends.append(its_flow.state().reshape(len(state), -1)[:, :fields])
        error = math.sqrt(
            summed(system.comm, np.sum((ends[1] - ends[0]) ** 2))
            / (fields * system.sheet.grid.nodes)
        )
        if not (error := agreed(self.comm, error)) < _LARGEST_ERROR:
            raise SolverError(
                f"a history of {self._history.points} points no longer resolves the orbit: its "
                f"error is {error:.0e}",
                f"Start again with --history {2 * self._history.points}.",
            )
        return {"history_error": error}

    def _own(self, system: NodalSystem) -> NetworkSystem:
        return self.node if system is self.node else self.system

    def _with(self, plain: NetworkSystem, history: History) -> NetworkSystem:
        closed = WithHistory(plain.closed.equations, self._base.scales, history, self._delayed)
        return self.own(self._base.system_of(closed, is_node=plain is self._base.node))
