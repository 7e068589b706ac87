"""The discretisation of any `Equations` without convolutions."""

from collections.abc import Callable, Mapping

import numpy as np

from continuation.equilibrium import EquilibriumProblem
from continuation.point import Point
from continuation.shells import Vec
from continuation.system import System
from nftpetsc.analysis.discretisation import Discretisation, NodalSystem
from nftpetsc.equations.form import Equations, Parameters
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.systems.conserved import ConservingSystem
from nftpetsc.systems.local import LocalSystem
from nftpetsc.systems.symbol import Symbol


class LocalDiscretisation(Discretisation):
    """Of ordinary equations with a Laplacian. The history of any delay is among their fields."""

    system: LocalSystem
    node: LocalSystem

    def symbol_at(self, uniform: Point) -> Symbol:
        """Linearises the node at this state."""
        self.linearize(self.node, uniform.unknown, uniform.parameter)
        return self.node.symbol

    def conserving(self, system: System) -> ConservingSystem | None:
        """`node` or `system` with its conserved means held fixed, if it has any."""
        return None

    def held(self, system: System) -> System:
        return self.conserving(system) or system

    def system_of(
        self, equations: Equations, geometry: Geometry, values: Parameters
    ) -> LocalSystem:
        """It owns `geometry`, and varies the parameter `name` from these `values`."""
        return self.own(LocalSystem(equations, geometry, values, self.name))

    @property
    def quantities(self) -> Mapping[str, str]:
        return self.node.equations.outputs

    def observe(self, system: NodalSystem, state: np.ndarray) -> np.ndarray:
        return (self.node if system is self.node else self.system).observe(state)

    def set_second(self, value: float) -> None:
        (self.node if self.is_uniform else self.system).set_value(str(self.second), value)

    def problem(self, symmetrize: Callable[[Vec], None] | None) -> EquilibriumProblem:
        return EquilibriumProblem(self.held(self.system), symmetrize)
