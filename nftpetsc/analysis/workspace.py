"""A model on the whole sheet and on one node, and the equilibrium that a run starts from."""

import numpy as np
from mpi4py import MPI

from continuation.arclength import Course, Stepper
from continuation.corrector import Corrector
from continuation.equilibrium import EquilibriumProblem
from continuation.errors import InputError, SolverError
from continuation.parallel import on_root
from continuation.point import Point
from continuation.shells import Owner
from nftpetsc.analysis.uniform import typical_rate, uniform_equilibria
from nftpetsc.inputs.setting import Setting
from nftpetsc.inputs.values import mean_values
from nftpetsc.pde.system import SheetSystem
from nftpetsc.progress import Progress
from nftpetsc.sheet.grid import Grid


class Workspace(Owner):
    """Both systems vary the parameter `name`, if one is given. The node has the maps' means."""

    def __init__(self, setting: Setting, name: str | None = None) -> None:
        super().__init__()
        self.setting, self.name, self.comm = setting, name, setting.comm
        self.progress = self.own(Progress(setting.verbose and setting.comm.rank == 0))
        compiled, grid = setting.compiled, setting.grid
        self.system = self.own(SheetSystem(compiled, grid, setting.values, self.comm))
        self.sheet = self.system.sheet
        self.means = mean_values(setting.values, self.sheet)
        one_node = Grid(1, 1, grid.lx, grid.ly)
        self.node = self.own(SheetSystem(compiled, one_node, self.means, MPI.COMM_SELF))
        self._states = {
            system: self.own(system.create_vector()) for system in (self.system, self.node)
        }
        self._vary()

    def uniform_equilibria(self) -> tuple[np.ndarray, np.ndarray]:
        """All that are found, and their unstable counts. The chosen one must be among them."""
        compiled, chosen = self.setting.compiled, self.setting.equilibrium
        self.progress.status("preparing kernels; a new model is compiled once")
        states, unstable = on_root(self.comm, lambda: uniform_equilibria(compiled, self.means))
        if chosen >= len(states):
            raise InputError(
                f"there is no equilibrium {chosen}: they are numbered from 0, and {len(states)} "
                f"{'was' if len(states) == 1 else 'were'} found."
            )
        self.node.least_rate = typical_rate(compiled, self.means, states[chosen])
        self.system.least_rate = self.node.least_rate
        return states, unstable

    def spread(self, uniform: np.ndarray) -> np.ndarray:
        ny, nx, _ = self.sheet.shape
        return np.tile(uniform, ny * nx)

    def shaped_by_maps(self, uniform: np.ndarray) -> np.ndarray:
        """The equilibrium on the sheet, followed from the maps' means to the maps themselves."""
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
                stepper.run_to_target()
            except SolverError as error:
                raise SolverError(
                    f"lost the equilibrium {stepper.point.parameter:.0%} of the way from the maps' "
                    f"means to the maps: {error.problem}",
                    "Start from another equilibrium or parameter value, or use a milder map.",
                ) from error
        self._vary()
        return stepper.point.unknown

    def linearize(self, system: SheetSystem, state: np.ndarray, parameter: float = 0.0) -> None:
        self._states[system].array_w[:] = state
        system.set_parameter(parameter)
        system.linearize(self._states[system])

    def _vary(self) -> None:
        for system, values in ((self.system, self.setting.values), (self.node, self.means)):
            if self.name is None:
                system.set_path(values, {})
            else:
                system.vary(values, self.name)
