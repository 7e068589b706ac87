"""A network's steady states and their stability, on the whole sheet and on one node."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from continuation.corrector import Corrector
from continuation.equilibrium import EquilibriumProblem
from continuation.history import History
from continuation.leading import Leading
from continuation.parallel import concatenated, failing_together, on_root, summed
from continuation.point import Point
from continuation.relaxation import equilibrium_near
from continuation.rightmost import rightmost
from continuation.shells import Owner, Vec
from continuation.spectrum import Stability
from nftpetsc.analysis.discretisation import Discretisation, NodalSystem
from nftpetsc.analysis.protocols import Analysis, OrbitAnalysis, including_chosen
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.modes import ModeClasses
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.geometry.symmetry import Wave, translations
from nftpetsc.inputs.destination import Destination
from nftpetsc.inputs.saved_state import SavedState
from nftpetsc.robinson.analysis.closed import RATE_SCALE, Closed, WithHistory, field_scales
from nftpetsc.robinson.analysis.equations import Equations, Place
from nftpetsc.robinson.analysis.linear import DelayedSymbol, Linearizer
from nftpetsc.robinson.analysis.roots import RootStability, floor_for
from nftpetsc.robinson.analysis.steady import averaged, maps_of, uniform_states
from nftpetsc.robinson.analysis.system import NetworkSystem
from nftpetsc.robinson.changes import full_name
from nftpetsc.robinson.description import subject_of
from nftpetsc.robinson.network import Network


class NetworkWorkspace(Discretisation):
    """`networks` are the one at the start and those at the ends of the ranges of `varied`.

    With `at_start`, a stimulus that comes on later counts as off.
    """

    system: NetworkSystem
    node: NetworkSystem
    has_delays = True
    usual_count = 32

    def __init__(
        self,
        destination: Destination,
        networks: Sequence[Network],
        varied: Sequence[Place] = (),
        equilibrium: int = 0,
        saved: SavedState | None = None,
        at_start: bool = False,
    ) -> None:
        super().__init__(destination, full_name(*varied[0]) if varied else None, equilibrium, saved)
        self.network = network = networks[0]
        self.networks, self._varied, grid = networks, varied, network.grid
        self.non_uniform, self.first_value = maps_of(networks, at_start), 0.0
        with Sheet(grid, 1, self.comm) as sheet, failing_together(self.comm):
            mean = Equations(averaged(network), np.zeros(1, int), varied, at_start=at_start)
            equations = Equations(network, sheet.node_numbers().ravel(), varied, at_start=at_start)
        scales = field_scales(mean)
        self.system = self.own(self.system_of(Closed(equations, scales), is_node=False))
        self.node = self.own(self.system_of(Closed(mean, scales), is_node=True))
        self.sheet = self.system.sheet
        self.subject = subject_of(network, self.sheet, equations.units, scales)
        if varied:
            self.first_value = float(getattr(dict(network.parts())[varied[0][0]], varied[0][1]))
        self.second = full_name(*varied[1]) if varied[1:] else None
        self._linearizers = {system: Linearizer(system) for system in (self.system, self.node)}
        self._with_history: NetworkSystem | None = None

    def analysis(self) -> Analysis:
        return Analysis(self, self, self, self, self._for_orbits)

    def uniform_equilibria(self) -> tuple[np.ndarray, np.ndarray]:
        return including_chosen(on_root(self.comm, self._search_uniform), self.equilibrium)

    def problem(self, symmetrize: Callable[[Vec], None] | None) -> EquilibriumProblem:
        return EquilibriumProblem(self.system, symmetrize)

    @property
    def quantities(self) -> Mapping[str, str]:
        return self.node.closed.equations.output_units

    def observe(self, system: NodalSystem, state: np.ndarray) -> np.ndarray:
        return (self.node if system is self.node else self.system).observe(state)

    def system_of(self, closed: Closed, is_node: bool) -> NetworkSystem:
        grid, comm = self.network.grid, self.comm
        if is_node:
            grid, comm = Grid(1, 1, grid.lx, grid.ly), MPI.COMM_SELF
        return NetworkSystem(
            closed, grid, comm, self._varied[0] if self._varied else None, not self.non_uniform
        )

    def first_state(self, uniform: np.ndarray) -> np.ndarray:
        """By SNES on the sheet, from the uniform state of the maps' means."""
        with EquilibriumProblem(self.system) as problem, Corrector(problem, 1.0) as corrector:
            return equilibrium_near(
                self.system, corrector, Point(self.spread(uniform), self.first_value)
            ).unknown

    def symbol(self, point: Point) -> DelayedSymbol:
        self.linearize(self.node, point.unknown, point.parameter)
        return self._linearizers[self.node].symbol()

    def mode_stability(self, scope: Owner, count: int) -> Stability:
        return RootStability(self.symbol, ModeClasses.of(self.sheet.grid), count, self.comm)

    def mode_matrix(self, mode: Wave, eigenvalue: complex) -> np.ndarray:
        return (
            self._linearizers[self.node]
            .symbol()
            .matrix(float(self.sheet.grid.kappa(*mode)), eigenvalue)
        )

    def set_second(self, value: float) -> None:
        (self.node if self.is_uniform else self.system).set_value(self._varied[1], value)

    def characteristic_action(self, eigenvalue: complex, vector: np.ndarray) -> np.ndarray:
        return self._linearizers[self.system].action(eigenvalue, vector)

    def characteristic_solver(self, eigenvalue: complex) -> Callable[[np.ndarray], np.ndarray]:
        linearizer = self._linearizers[self.system]
        mean = linearizer.symbol(self._mean(linearizer.table()))
        return self.system.complex_solver(mean.matrix(0.0, eigenvalue))

    def rightmost(self, point: Point, count: int, sliding: int) -> Leading:
        """SLEPc works on the solution operator of the equations with their history."""
        self.linearize(self.system, point.unknown, point.parameter)
        mean, *extremes = symbols = self._symbols()
        floor, history = on_root(self.comm, lambda: self._reach(mean, extremes, count + sliding))
        system, state = self.system, point.unknown
        if history is not None:
            delayed = 1 + np.flatnonzero(np.any([symbol.is_delayed for symbol in symbols], axis=0))
            system = self._system_with(history, delayed.tolist())
            state = self.with_past(self.system, system, point)
        with Owner() as scope:
            vector = scope.own(system.create_vector())
            vector.array_w[:] = state
            for place, value in self.system.setting.items():
                system.set_value(place, value)
            system.linearize(vector)
        return rightmost(
            system, count, translations(system.sheet, system.fft, state, sliding), floor
        )

    def with_past(self, plain: NetworkSystem, extended: Any, point: Point) -> np.ndarray:
        """A steady state of `plain`, followed by its constant history."""
        plain.set_parameter(point.parameter)
        columns = [
            list(self.quantities).index(f"Pop.{number}.Q") for number in extended.closed.sources
        ]
        rates = plain.observe(point.unknown)[:, columns] / RATE_SCALE
        past = np.repeat(rates, extended.closed.history.points, axis=1)
        return np.hstack([point.unknown.reshape(len(past), -1), past]).ravel()

    def _for_orbits(self, scope: Owner, points: int | None) -> OrbitAnalysis:
        from nftpetsc.robinson.analysis.orbit_workspace import HistoryWorkspace

        model = scope.own(HistoryWorkspace(self, points))
        return OrbitAnalysis(model, model, model.uniform_state)

    def destroy(self) -> None:
        if self._with_history:
            self._with_history.destroy()
        super().destroy()

    def _search_uniform(self) -> tuple[np.ndarray, np.ndarray]:
        self.node.set_parameter(self.first_value)
        with EquilibriumProblem(self.node) as problem, Corrector(problem, 1.0) as corrector:
            points = [
                corrector.at_parameter(Point(x, self.first_value))
                for x in uniform_states(self.node)
            ]
        unstable = [len(self.symbol(point).roots(0.0, 0.0)) for point in points]
        return np.array([point.unknown for point in points]), np.array(unstable)

    def _symbols(self) -> list[DelayedSymbol]:
        """That of the mean over the sheet, and those of the nodes where some entry is extreme."""
        linearizer = self._linearizers[self.system]

        def extreme(rows: np.ndarray) -> np.ndarray:
            return np.unique(rows[np.unique([rows.argmin(axis=0), rows.argmax(axis=0)])], axis=0)

        table = linearizer.table()
        return [
            linearizer.symbol(row)
            for row in (self._mean(table), *extreme(concatenated(self.comm, extreme(table))))
        ]

    def _mean(self, table: np.ndarray) -> np.ndarray:
        return summed(self.comm, table.sum(axis=0)) / self.sheet.grid.nodes

    def _reach(
        self, mean: DelayedSymbol, extremes: list[DelayedSymbol], count: int
    ) -> tuple[float, History | None]:
        """How far left to look, and a history that resolves the fastest root of any node there."""
        delayed = [symbol for symbol in extremes if symbol.longest]
        floor = floor_for(mean, ModeClasses.of(self.sheet.grid, reach=8), count)
        if not delayed:
            return floor, None
        floor = max(floor, -4 / max(symbol.longest for symbol in delayed))
        radius = max(symbol.radius(0.0, floor) or 1 / symbol.longest for symbol in delayed)
        delays = np.unique(np.concatenate([symbol.delays[symbol.is_delayed] for symbol in delayed]))
        if any(name.endswith(".tau") for name in self.non_uniform):
            delays = np.linspace(0, delays.max(), 33)
        return floor, History.sufficient(delays, floor, radius, 1e-8)

    def _system_with(self, history: History, delayed: list[int]) -> NetworkSystem:
        if self._with_history is None or self._history_key != (history, delayed):
            if self._with_history:
                self._with_history.destroy()
            closed = WithHistory(self.system.closed.equations, self.scales, history, delayed)
            self._with_history = self.system_of(closed, is_node=False)
            self._history_key: tuple[History, list[int]] = history, delayed
        return self._with_history
