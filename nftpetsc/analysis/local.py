"""The discretisation of any `Equations` without convolutions."""

from collections.abc import Callable, Mapping

import numpy as np

from continuation.equilibrium import EquilibriumProblem
from continuation.shells import Vec
from nftpetsc.analysis.discretisation import NodalSystem, OrdinaryDiscretisation
from nftpetsc.equations.form import Equations, Parameters
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.systems.local import LocalSystem


class LocalDiscretisation(OrdinaryDiscretisation):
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
        return EquilibriumProblem(self.system, symmetrize)
