"""A model in equations, on the whole sheet and on one node."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from mpi4py import MPI

from continuation.arclength import Course, Stepper
from continuation.corrector import Corrector
from continuation.equilibrium import EquilibriumProblem
from continuation.errors import SolverError
from continuation.flow import Flow
from continuation.orbit import Orbit
from continuation.point import Point
from continuation.shells import Owner, Vec
from nftpetsc.analysis.workspace import OrbitWorkspace
from nftpetsc.geometry.grid import Grid
from nftpetsc.pde.setting import Setting
from nftpetsc.pde.uniform import typical_rate, uniform_equilibria
from nftpetsc.pde.values import mean_values
from nftpetsc.systems.local import LocalSystem
from nftpetsc.systems.monodromy import monodromies
from nftpetsc.systems.rk4_flow import create_flow
from nftpetsc.systems.stepping import accurate_step
from nftpetsc.systems.system import SheetSystem


class ModelWorkspace(OrbitWorkspace):
    system: SheetSystem
    node: SheetSystem

    def __init__(
        self, setting: Setting, name: str | None = None, second: str | None = None
    ) -> None:
        super().__init__(setting, name, setting.equilibrium, setting.saved)
        self.setting, self.subject, self.maps = setting, setting.subject, setting.maps
        compiled, grid, self.second = setting.compiled, setting.grid, second
        self.system = self.own(SheetSystem(compiled, grid, setting.values, self.comm))
        self.sheet = self.system.sheet
        self.means = mean_values(setting.values, self.sheet)
        one_node = Grid(1, 1, grid.lx, grid.ly)
        self.node = self.own(SheetSystem(compiled, one_node, self.means, MPI.COMM_SELF))
        self._vary()

    def uniform_equilibria(self) -> tuple[np.ndarray, np.ndarray]:
        self.progress.status("preparing kernels; a new model is compiled once")
        states, unstable = super().uniform_equilibria()
        rate = typical_rate(self.setting.compiled, self.means, states[self.equilibrium])
        self.system.least_rate = self.node.least_rate = rate
        return states, unstable

    def set_second(self, value: float) -> None:
        second, system = str(self.second), self.followed
        if system.values[second] != value:
            values = self.setting.values if self.maps else self.means
            system.vary({**values, second: value}, str(self.name))

    def characteristic_action(self, rate: complex, vector: np.ndarray) -> np.ndarray:
        (direction, image), parts = self._scratch, []
        for part in (vector.real, vector.imag):
            direction.array_w[:] = part
            self.system.jacobian_action(direction, image)
            parts.append(np.array(image.array_r))
        return rate * vector - (parts[0] + 1j * parts[1])

    def characteristic_solver(self, rate: complex) -> Callable[[np.ndarray], np.ndarray]:
        local = self.system.symbol.local
        return self.system.complex_solver(rate * np.eye(len(local)) - local)

    def create_flow(self, scope: Owner, system: SheetSystem, method: str) -> Flow:
        return create_flow(scope, system, method, for_orbits=True)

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
        course = Course(0.0, 1.0, lowest=0.0, largest_step=0.5)
        with (
            EquilibriumProblem(self.system) as problem,
            Corrector(problem, course.span) as corrector,
        ):
            stepper = Stepper.from_solution(corrector, course, Point(self.spread(uniform), 0.0))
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

    @cached_property
    def _scratch(self) -> list[Vec]:
        return [self.own(self.system.create_vector()) for _ in range(2)]

    def _search_uniform(self) -> tuple[np.ndarray, np.ndarray]:
        return uniform_equilibria(self.setting.compiled, self.means)

    def _vary(self) -> None:
        for system, values in ((self.system, self.setting.values), (self.node, self.means)):
            if self.name is None:
                system.set_path(values, {})
            else:
                system.vary(values, self.name)
