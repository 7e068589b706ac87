"""The discretisation of any `Equations` without convolutions."""

from collections.abc import Callable, Mapping

import numpy as np

from continuation.equilibrium import EquilibriumProblem
from continuation.parallel import agreed
from continuation.point import Point
from continuation.shells import Vec
from continuation.system import System
from nftpetsc.analysis.discretisation import Discretisation, NodalSystem
from nftpetsc.equations.form import Equations, Parameters
from nftpetsc.geometry.protocol import Geometry, Mode
from nftpetsc.systems.conserved import ConservingSystem
from nftpetsc.systems.layered import create_system
from nftpetsc.systems.local import LocalSystem
from nftpetsc.systems.symbol import Symbol


class LocalDiscretisation(Discretisation):
    """Of ordinary equations with a Laplacian. The history of any delay is among their fields."""

    system: LocalSystem
    node: LocalSystem
    out_of_reach = ""
    """A sentence on the values of the parameter for which its systems do not hold."""

    def symbol_at(self, uniform: Point) -> Symbol:
        """Linearises the node at this state."""
        self.linearize(self.node, uniform.unknown, uniform.parameter)
        return self.node.symbol

    def conserving(self, system: System) -> ConservingSystem | None:
        """`node` or `system` with its conserved means held fixed, if it has any."""
        return None

    def held(self, system: System) -> System:
        return self.conserving(system) or system

    def mode_matrix(self, mode: Mode) -> np.ndarray:
        """The node's Jacobian in one mode, at its linearisation."""
        modes = self.geometry.modes
        return self.node.symbol.matrix(modes.kappa_of(mode), modes.slopes_of(mode))

    def critical_wave(self, uniform: Point, mode: Mode, eigenvalue: complex) -> Mode:
        if not self.geometry.modes.is_directed:
            return mode
        (m, n), identity = mode, np.eye(len(self.symbol_at(uniform).local))
        waves = (m, n), (-m, -n), (m, -n), (-m, n)
        gaps = np.array(
            [np.linalg.norm(eigenvalue * identity - self.mode_matrix(w), -2) for w in waves]
        )
        is_critical = gaps <= gaps.min() + 1e-9 * np.abs(self.mode_matrix(mode)).max()
        return waves[agreed(self.comm, int(np.argmax(is_critical)))]

    def system_of(
        self, equations: Equations, geometry: Geometry, values: Parameters
    ) -> LocalSystem:
        """It owns `geometry`, and varies the parameter `name` from these `values`."""
        return self.own(create_system(equations, geometry, values, self.name))

    @property
    def quantities(self) -> Mapping[str, str]:
        """The first outputs."""
        return self.node.equations.outputs

    def observe(self, system: NodalSystem, state: np.ndarray) -> np.ndarray:
        outputs = (self.node if system is self.node else self.system).observe(state)
        return outputs[:, : len(self.quantities)]

    def set_second(self, value: float) -> None:
        (self.node if self.is_uniform else self.system).set_value(str(self.second), value)

    def problem(self, symmetrize: Callable[[Vec], None] | None) -> EquilibriumProblem:
        return EquilibriumProblem(self.held(self.system), symmetrize)
