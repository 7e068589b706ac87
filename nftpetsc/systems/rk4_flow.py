"""The default time stepper: classical Runge–Kutta, fused with the model's equations."""

from functools import cached_property

import numpy as np
from petsc4py import PETSc

from continuation.flow import Flow, rk4_amplifies
from continuation.shells import Owner
from continuation.ts_flow import TSFlow
from nftpetsc.codegen.kernels import CoefficientValues
from nftpetsc.geometry.blocks import SheetBlocks
from nftpetsc.geometry.periodic import as_sheet
from nftpetsc.systems.local import LocalSystem

_STEPS, _TANGENT = map(PETSc.Log.Event, ("RK4Steps", "RK4Tangent"))


def create_flow(scope: Owner, system: LocalSystem, method: str, for_orbits: bool = False) -> Flow:
    """In a simulation, naming a type for PETSc's TS asks for TS in place of the default."""
    if method == "rk4" and (for_orbits or not PETSc.Options().hasName("ts_type")):
        return scope.own(RK4Flow(system))
    method = "beuler" if method == "rk4" else method
    return scope.own(TSFlow(system, method, "flow_" if for_orbits else "", is_exact=for_orbits))


class RK4Flow(Owner):
    order = 4
    method = "rk4"
    is_explicit = True
    failure = ""

    def __init__(self, system: LocalSystem) -> None:
        super().__init__()
        self._system, self._sheet = system, as_sheet(system.geometry, "the rk4 method")
        self._blocks = self.own(
            SheetBlocks(self._sheet, self._sheet.fields, system.equations.diffusing)
        )
        self._values: CoefficientValues | None = None

    def start(self, state: np.ndarray) -> None:
        self._blocks.write(state.reshape(self._sheet.shape))

    def restart(self) -> None:
        pass

    def advance(self, step: float, count: int) -> None:
        if (values := self._system.coefficients) is not self._values:
            kernel = self._system.kernels.rk4_steps
            self._packed = self._blocks.pack(values.listed(kernel))
            self._values, self._run = values, kernel.suited_to(self._packed)
        with _STEPS:
            self._blocks.advance(self._run, self._sheet.grid.weights, self._packed, step, count)

    def state(self) -> np.ndarray:
        return self._blocks.read(slice(None))

    def component(self, index: int, stride: int) -> np.ndarray:
        return self._blocks.read(slice(index, None, stride))

    def squared_size(self) -> float:
        return self._blocks.squared_size()

    def tangent(
        self, state: np.ndarray, change: np.ndarray, stretch: float, step: float, count: int
    ) -> np.ndarray:
        """The state is stepped again beside the change, so no trajectory is stored."""
        kernel, sheet, pair = self._system.kernels.rk4_tangent, self._sheet, self._pair
        pair.write(state.reshape(sheet.shape))
        pair.write(change.reshape(sheet.shape), sheet.fields)
        c = pair.pack(self._system.coefficients.listed(kernel, stretch, 0.0))
        run = kernel.suited_to(c)
        with _TANGENT:
            pair.advance(run, sheet.grid.weights, c, step, count)
        return pair.read(slice(sheet.fields, None))

    def amplifies(self, eigenvalues: np.ndarray, step: float) -> bool:
        return rk4_amplifies(eigenvalues, step)

    @cached_property
    def _pair(self) -> SheetBlocks:
        fields, diffusing = self._sheet.fields, self._system.equations.diffusing
        return self.own(
            SheetBlocks(self._sheet, 2 * fields, (*diffusing, *(fields + f for f in diffusing)))
        )
