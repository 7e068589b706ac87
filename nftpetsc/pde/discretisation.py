"""A `Model` on its geometry and on one node, and where its branches start."""

import numpy as np

from continuation.arclength import ArclengthStepper, ParameterRange
from continuation.corrector import Corrector
from continuation.equilibrium import EquilibriumProblem
from continuation.errors import SolverError
from continuation.parallel import on_root
from continuation.point import Point
from nftpetsc.analysis.local import LocalDiscretisation
from nftpetsc.analysis.ordinary import OrdinaryCharacteristic, OrdinaryEigenvalues, OrdinaryOrbits
from nftpetsc.analysis.protocols import Analysis, OrbitAnalysis, including_chosen
from nftpetsc.geometry.domain import geometry_of
from nftpetsc.pde.setting import Setting
from nftpetsc.pde.uniform import typical_rate, uniform_equilibria
from nftpetsc.pde.values import mean_values


class ModelDiscretisation(LocalDiscretisation):
    def __init__(
        self, setting: Setting, name: str | None = None, second: str | None = None
    ) -> None:
        super().__init__(setting, name, setting.equilibrium, setting.saved)
        self.setting, self.subject, self.non_uniform = setting, setting.subject, setting.maps
        equations, self.second = setting.equations, second
        geometry = geometry_of(setting.domain, len(equations.fields), self.comm)
        self.system = self.system_of(equations, geometry, setting.values)
        self.means = mean_values(setting.values, geometry)
        self.node = self.system_of(equations, geometry.one_node(), self.means)

    def analysis(self) -> Analysis:
        orbits = OrbitAnalysis(
            self, OrdinaryOrbits(self), lambda: self.uniform_equilibria()[0][self.equilibrium]
        )
        eigenvalues, characteristic = OrdinaryEigenvalues(self), OrdinaryCharacteristic(self)
        return Analysis(self, self, eigenvalues, characteristic, lambda *_: orbits)

    def uniform_equilibria(self) -> tuple[np.ndarray, np.ndarray]:
        self.progress.status("preparing kernels; a new model is compiled once")
        found = on_root(self.comm, lambda: uniform_equilibria(self.setting.equations, self.means))
        states, unstable = including_chosen(found, self.equilibrium)
        rate = typical_rate(self.setting.equations, self.means, states[self.equilibrium])
        self.system.least_rate = self.node.least_rate = rate
        return states, unstable

    def first_state(self, uniform: np.ndarray) -> np.ndarray:
        """Followed from the maps' means to the maps themselves."""
        values, maps = self.setting.values, self.setting.maps
        if not maps:
            return self.spread(uniform)
        self.progress.status("following the equilibrium from the maps' means to the maps")
        self.system.set_path(self.means, {name: values[name] - self.means[name] for name in maps})
        parameter_range = ParameterRange(0.0, 1.0, lowest=0.0, largest_step=0.5)
        with (
            EquilibriumProblem(self.system) as problem,
            Corrector(problem, parameter_range.span) as corrector,
        ):
            stepper = ArclengthStepper.from_solution(
                corrector, parameter_range, Point(self.spread(uniform), 0.0)
            )
            try:
                for _ in stepper.segments():
                    pass
                if (ending := stepper.ending()) != "target":
                    turns = ending == "limit"
                    raise SolverError(
                        "the branch " + ("turns back" if turns else "does not arrive")
                    )
            except SolverError as error:
                raise SolverError(
                    f"lost the equilibrium {stepper.point.parameter:.0%} of the way from the maps' "
                    f"means to the maps: {error.problem}",
                    "Start from another equilibrium or parameter value, or use a milder map.",
                ) from error
        self.system.vary(values, self.name)
        return stepper.point.unknown
