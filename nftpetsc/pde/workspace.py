"""A model in equations, on the whole sheet and on one node."""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from continuation.arclength import ArclengthStepper, ParameterRange
from continuation.corrector import Corrector
from continuation.equilibrium import EquilibriumProblem
from continuation.errors import SolverError
from continuation.flow import Flow
from continuation.orbit import Orbit
from continuation.parallel import on_root
from continuation.point import Point
from continuation.shells import Owner, Vec
from nftpetsc.analysis.discretisation import OrdinaryDiscretisation
from nftpetsc.analysis.ordinary import OrdinaryCharacteristic, OrdinaryEigenvalues
from nftpetsc.analysis.protocols import Analysis, OrbitAnalysis, including_chosen
from nftpetsc.geometry.grid import Grid
from nftpetsc.pde.setting import Setting
from nftpetsc.pde.uniform import typical_rate, uniform_equilibria
from nftpetsc.pde.values import mean_values
from nftpetsc.systems.local import LocalSystem
from nftpetsc.systems.monodromy import monodromies
from nftpetsc.systems.rk4_flow import create_flow
from nftpetsc.systems.stepping import accurate_step
from nftpetsc.systems.system import SheetSystem


class ModelWorkspace(OrdinaryDiscretisation):
    system: SheetSystem
    node: SheetSystem

    def __init__(
        self, setting: Setting, name: str | None = None, second: str | None = None
    ) -> None:
        super().__init__(setting, name, setting.equilibrium, setting.saved)
        self.setting, self.subject, self.non_uniform = setting, setting.subject, setting.maps
        compiled, grid, self.second = setting.compiled, setting.grid, second
        self.system = self.own(SheetSystem(compiled, grid, setting.values, self.comm))
        self.sheet = self.system.sheet
        self.means = mean_values(setting.values, self.sheet)
        one_node = Grid(1, 1, grid.lx, grid.ly)
        self.node = self.own(SheetSystem(compiled, one_node, self.means, MPI.COMM_SELF))
        self._vary()

    def analysis(self) -> Analysis:
        orbits = OrbitAnalysis(self, self, lambda: self.uniform_equilibria()[0][self.equilibrium])
        characteristic = OrdinaryCharacteristic(self, self.set_second)
        return Analysis(self, self, OrdinaryEigenvalues(self), characteristic, lambda *_: orbits)

    def uniform_equilibria(self) -> tuple[np.ndarray, np.ndarray]:
        self.progress.status("preparing kernels; a new model is compiled once")
        found = on_root(self.comm, lambda: uniform_equilibria(self.setting.compiled, self.means))
        states, unstable = including_chosen(found, self.equilibrium)
        rate = typical_rate(self.setting.compiled, self.means, states[self.equilibrium])
        self.system.least_rate = self.node.least_rate = rate
        return states, unstable

    def set_second(self, value: float) -> None:
        second, system = str(self.second), self.node if self.is_uniform else self.system
        if system.values[second] != value:
            values = self.setting.values if self.non_uniform else self.means
            system.vary({**values, second: value}, str(self.name))

    def problem(self, symmetrize: Callable[[Vec], None] | None) -> EquilibriumProblem:
        return EquilibriumProblem(self.system, symmetrize)

    def state_of(self, equilibrium: Point) -> np.ndarray:
        return equilibrium.unknown

    def mode_of(self, equilibrium: Point, mode: np.ndarray, eigenvalue: complex) -> np.ndarray:
        return mode

    def saved_state(self) -> np.ndarray:
        assert self.saved is not None
        return (self.saved.read(self.sheet) / self.scales).ravel()

    def orbit_errors(self, system: LocalSystem, orbit: Orbit, steps: int) -> dict[str, float]:
        return {}

    def create_flow(self, scope: Owner, system: LocalSystem, method: str) -> Flow:
        return create_flow(
            scope, self.node if system is self.node else self.system, method, for_orbits=True
        )

    def monodromies(self, orbit: Orbit, flow: Flow, steps: int, kappa: np.ndarray) -> np.ndarray:
        return monodromies(self.node, orbit, flow, steps, kappa)

    def sampling_step(self, system: LocalSystem) -> float:
        return accurate_step(system)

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
        self._vary()
        return stepper.point.unknown

    def _vary(self) -> None:
        for system, values in ((self.system, self.setting.values), (self.node, self.means)):
            if self.name is None:
                system.set_path(values, {})
            else:
                system.vary(values, self.name)
