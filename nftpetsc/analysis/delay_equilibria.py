"""Eigenvalues and the characteristic operator of equations with delays."""

from collections.abc import Callable, Sequence

import numpy as np

from continuation.history import History
from continuation.leading import Leading
from continuation.parallel import concatenated, on_root
from continuation.point import Point
from continuation.rightmost import rightmost
from continuation.shells import Owner
from continuation.spectrum import Stability
from continuation.trail import Trail
from nftpetsc.analysis.local import LocalDiscretisation
from nftpetsc.analysis.root_stability import RootStability, floor_for
from nftpetsc.analysis.uniform_stability import over_modes
from nftpetsc.equations.delays import HistoryEquations
from nftpetsc.geometry.protocol import Mode
from nftpetsc.systems.delayed import DelayedSymbol, require_causal
from nftpetsc.systems.delayed_layers import linearizer_of
from nftpetsc.systems.layered import create_system
from nftpetsc.systems.local import LocalSystem


class DelayStability(Owner):
    """It fills both `Eigenvalues` and `Characteristic`."""

    has_delays = True
    usual_count = 32

    def __init__(self, model: LocalDiscretisation, has_calm_waves: bool = True) -> None:
        """With `has_calm_waves`, no mode has faster roots than the uniform one."""
        super().__init__()
        self._has_calm_waves = has_calm_waves
        self._model, self._geometry = model, model.system.geometry
        self._on_node, self._on_all = linearizer_of(model.node), linearizer_of(model.system)
        self._extended: tuple[tuple[History, list[int]], HistoryEquations, LocalSystem] | None = (
            None
        )

    def symbol(self, point: Point) -> DelayedSymbol:
        """Of a state of the node."""
        self._model.symbol_at(point)
        return self._on_node.symbol()

    def unstable_counts(self, points: Sequence[Point]) -> np.ndarray:
        """Of states of the node, in the uniform mode."""
        counts = []
        for point in points:
            self._model.linearize(self._model.node, point.unknown, point.parameter)
            counts.append(len(self._on_node.symbol().roots(0.0, 0.0)))
        return np.array(counts, int)

    def mode_stability(self, scope: Owner, count: int) -> Stability:
        return over_modes(
            lambda classes: RootStability(self.symbol, classes, count, self._model.comm),
            self._geometry.modes,
            count,
        )

    def rightmost(
        self, point: Point, count: int, sliding: int, trail: Trail | None = None
    ) -> Leading:
        """SLEPc works on the solution operator of the equations with their history."""
        system, state = self._model.system, point.unknown
        self._model.linearize(system, state, point.parameter)
        mean, *extremes = symbols = self._symbols()
        most = max(count, trail.count if trail else 0) + sliding
        waves = np.zeros(1) if self._has_calm_waves else self._geometry.modes.sampled_kappa
        floor, history = on_root(system.comm, lambda: self._reach(mean, extremes, most, waves))
        if history is not None:
            delayed = np.flatnonzero(np.any([symbol.is_delayed for symbol in symbols], axis=0))
            equations, extended = self._with_history(history, delayed.tolist())
            state = equations.with_constant_past(state, system.observe(state))
            extended.vary(system.values, None)
            with Owner() as scope:
                vector = scope.own(extended.create_vector())
                vector.array_w[:] = state
                extended.linearize(vector)
            system = extended
        directions = system.geometry.sliding_directions(state, sliding)
        return rightmost(system, count, directions, floor, trail)

    def set_second(self, value: float) -> None:
        self._model.set_second(value)

    def mode_matrix(self, mode: Mode, eigenvalue: complex) -> np.ndarray:
        return self._on_node.symbol().matrix(self._geometry.modes.kappa_of(mode), eigenvalue)

    def characteristic_action(self, eigenvalue: complex, vector: np.ndarray) -> np.ndarray:
        return self._on_all.action(eigenvalue, vector)

    def characteristic_solver(self, eigenvalue: complex) -> Callable[[np.ndarray], np.ndarray]:
        if self._model.system.equations.derivatives:
            return self._model.system.mean_resolvent(eigenvalue)
        mean = self._on_all.symbol(self._geometry.mean(self._on_all.table()))
        return self._model.system.complex_solver(mean.matrix(0.0, eigenvalue))

    def destroy(self) -> None:
        if self._extended:
            self._extended[2].destroy()

    def _symbols(self) -> list[DelayedSymbol]:
        """That of the mean over the nodes, and those of the nodes where some entry is extreme."""

        def extreme(rows: np.ndarray) -> np.ndarray:
            return np.unique(rows[np.unique([rows.argmin(axis=0), rows.argmax(axis=0)])], axis=0)

        table = self._on_all.table()
        rows = self._geometry.mean(table), *extreme(concatenated(self._model.comm, extreme(table)))
        return list(map(self._on_all.symbol, rows))

    def _reach(
        self, mean: DelayedSymbol, extremes: list[DelayedSymbol], count: int, waves: np.ndarray
    ) -> tuple[float, History | None]:
        """How far left to look, and a history that resolves the fastest root of any node there."""
        require_causal(np.concatenate([symbol.delays for symbol in extremes]))
        delayed = [symbol for symbol in extremes if symbol.longest]
        floor = floor_for(mean, self._geometry.modes.classes(reach=8), count)
        if not delayed:
            return floor, None
        floor = max(floor, -4 / max(symbol.longest for symbol in delayed))
        radius = max(s.radius(kappa, floor) or 1 / s.longest for s in delayed for kappa in waves)
        delays = np.unique(np.concatenate([symbol.delays[symbol.is_delayed] for symbol in delayed]))
        if np.ptp([symbol.delays for symbol in extremes], axis=0).any():
            delays = np.linspace(0, delays.max(), 33)
        needed = History.sufficient(delays, floor, radius, 1e-8)
        # With the same history as before, the subspace can be carried on.
        kept = self._extended[0][0] if self._extended else needed
        if 0 < kept.points - needed.points <= 4:
            needed = History(kept.points, needed.length)
        return floor, needed

    def _with_history(
        self, history: History, delayed: list[int]
    ) -> tuple[HistoryEquations, LocalSystem]:
        """Only the latest is kept."""
        if self._extended is None or self._extended[0] != (history, delayed):
            self.destroy()
            equations = HistoryEquations(self._model.system.equations, history, delayed)
            system = create_system(equations, self._geometry.with_fields(len(equations.fields)), {})
            self._extended = (history, delayed), equations, system
        return self._extended[1:]
