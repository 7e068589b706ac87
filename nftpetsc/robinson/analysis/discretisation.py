"""A network on its geometry and on one node, and where its branches start."""

from collections.abc import Sequence

import numpy as np

from continuation.corrector import Corrector
from continuation.equilibrium import EquilibriumProblem
from continuation.parallel import failing_together, on_root
from continuation.point import Point
from continuation.relaxation import equilibrium_near
from continuation.shells import Owner
from nftpetsc.analysis.delay_equilibria import DelayStability
from nftpetsc.analysis.history_orbits import HistoryOrbits
from nftpetsc.analysis.local import LocalDiscretisation
from nftpetsc.analysis.protocols import Analysis, OrbitAnalysis, including_chosen
from nftpetsc.equations.delays import HistoryEquations
from nftpetsc.equations.form import Parameters
from nftpetsc.geometry.domain import geometry_of
from nftpetsc.inputs.destination import Destination
from nftpetsc.inputs.saved_state import SavedState
from nftpetsc.robinson.analysis.equations import NetworkEquations, Place
from nftpetsc.robinson.analysis.guess import guessed_state
from nftpetsc.robinson.analysis.steady import maps_of, mean_equations, uniform_states
from nftpetsc.robinson.changes import full_name
from nftpetsc.robinson.description import subject_of
from nftpetsc.robinson.network import Network


class NetworkDiscretisation(LocalDiscretisation):
    """The values at the places `varied` range from the network's own to the `ends`.

    With `at_start`, a stimulus that comes on later counts as off.
    """

    def __init__(
        self,
        destination: Destination,
        network: Network,
        varied: Sequence[Place] = (),
        ends: Sequence[Parameters] = (),
        equilibrium: int = 0,
        saved: SavedState | None = None,
        at_start: bool = False,
    ) -> None:
        names, values, self._first_value = [full_name(*place) for place in varied], {}, 0.0
        super().__init__(destination, names[0] if varied else None, equilibrium, saved)
        self.second, self._ends = names[1] if varied[1:] else None, ends
        self.non_uniform = maps_of([network, *map(network.with_values, ends)], at_start)
        if varied:
            path, key = varied[0]
            self._first_value = values[names[0]] = float(getattr(dict(network.parts())[path], key))
        with failing_together(self.comm):
            mean = mean_equations(network, varied, at_start)
        geometry = self.own(geometry_of(network.domain, len(mean.fields), self.comm))
        with failing_together(self.comm):
            nodes = geometry.node_numbers().ravel()
            equations = NetworkEquations(network, nodes, varied, None, at_start, mean.scales)
        equations.has_maps, self.mean = not self.is_uniform, mean
        self.system = self.system_of(equations, geometry, values)
        self.node = self.system_of(mean, geometry.one_node(), values)
        self.subject = subject_of(network, geometry, equations.fields, equations.scales)
        self.stability = self.own(DelayStability(self))

    def analysis(self) -> Analysis:
        return Analysis(self, self, self.stability, self.stability, self._for_orbits)

    def uniform_equilibria(self) -> tuple[np.ndarray, np.ndarray]:
        return including_chosen(on_root(self.comm, self._search_uniform), self.equilibrium)

    def first_state(self, uniform: np.ndarray) -> np.ndarray:
        """By SNES on all nodes, from the uniform state of the maps' means."""
        start = Point(self.spread(uniform), self._first_value)
        with EquilibriumProblem(self.system) as problem, Corrector(problem, 1.0) as corrector:
            return equilibrium_near(self.system, corrector, start).unknown

    def _for_orbits(self, scope: Owner, points: int | None) -> OrbitAnalysis:
        def read_guess(equations: HistoryEquations) -> np.ndarray:
            assert self.saved is not None
            return guessed_state(self.saved, self.system.geometry, equations)

        start = Point(self.uniform_equilibria()[0][self.equilibrium], self._first_value)
        symbol = self.stability.symbol(start)
        orbits = HistoryOrbits(self, start, symbol, self._ends, points, read_guess)
        return scope.own(orbits).analysis()

    def _search_uniform(self) -> tuple[np.ndarray, np.ndarray]:
        self.node.set_parameter(self._first_value)
        with EquilibriumProblem(self.node) as problem, Corrector(problem, 1.0) as corrector:
            points = [
                corrector.at_parameter(Point(x, self._first_value))
                for x in uniform_states(self.mean, self.node)
            ]
        return np.array([point.unknown for point in points]), self.stability.unstable_counts(points)
