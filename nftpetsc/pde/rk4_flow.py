"""The default time stepper: classical Runge–Kutta, fused with the model's equations."""

from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc

from continuation.flow import Flow, rk4_amplifies
from continuation.shells import Owner
from continuation.ts_flow import TSFlow
from nftpetsc.kernels.compiled import Coefficients, Value
from nftpetsc.pde.system import SheetSystem
from nftpetsc.sheet.blocks import Blocks, SheetBlocks, padded

_STEPS, _TANGENT = map(PETSc.Log.Event, ("RK4Steps", "RK4Tangent"))


def take_steps(
    kernel: Any,
    blocks: Blocks,
    weights: tuple[float, float],
    c: Coefficients,
    step: float,
    count: int,
) -> None:
    arrays = *blocks.arrays, blocks.halo, blocks.exchange
    if error := kernel(*arrays, blocks.nx, *weights, c.numbers, c.mapped, c.maps, step, count):
        raise PETSc.Error(error)


def pack_padded(values: list[Value]) -> Coefficients:
    return Coefficients.pack([padded(v) if getattr(v, "ndim", 0) else v for v in values])  # type: ignore[arg-type]


def create_flow(scope: Owner, system: SheetSystem, method: str, for_orbits: bool = False) -> Flow:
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

    def __init__(self, system: SheetSystem) -> None:
        super().__init__()
        self._system, self._sheet = system, system.sheet
        self._blocks = self.own(
            SheetBlocks(self._sheet, self._sheet.fields, system.compiled.diffusing)
        )
        self._packed: tuple[list[Value], Coefficients] | None = None

    def start(self, state: np.ndarray) -> None:
        self._blocks.write(state.reshape(self._sheet.shape))

    def restart(self) -> None:
        pass

    def advance(self, step: float, count: int) -> None:
        system = self._system
        if self._packed is None or self._packed[0] is not system.coefficient_list:
            self._packed = system.coefficient_list, pack_padded(system.coefficient_list)
        with _STEPS:
            take_steps(
                system.compiled.rk4,
                self._blocks,
                self._sheet.grid.weights,
                self._packed[1],
                step,
                count,
            )

    def state(self) -> np.ndarray:
        return self._blocks.read(slice(None))

    def component(self, index: int, stride: int) -> np.ndarray:
        return self._blocks.read(slice(index, None, stride))

    def squared_size(self) -> float:
        return float(self._blocks.arrays[0] @ self._blocks.arrays[0])

    def tangent(
        self, state: np.ndarray, change: np.ndarray, stretch: float, step: float, count: int
    ) -> np.ndarray:
        """The state is stepped again beside the change, so no trajectory is stored."""
        system, sheet, pair = self._system, self._sheet, self._pair
        pair.write(state.reshape(sheet.shape))
        pair.write(change.reshape(sheet.shape), sheet.fields)
        coefficients = pack_padded([*system.coefficient_list, stretch])
        with _TANGENT:
            take_steps(
                system.compiled.rk4_tangent, pair, sheet.grid.weights, coefficients, step, count
            )
        return pair.read(slice(sheet.fields, None))

    def amplifies(self, eigenvalues: np.ndarray, step: float) -> bool:
        return rk4_amplifies(eigenvalues, step)

    @cached_property
    def _pair(self) -> SheetBlocks:
        fields, diffusing = self._sheet.fields, self._system.compiled.diffusing
        return self.own(
            SheetBlocks(self._sheet, 2 * fields, (*diffusing, *(fields + f for f in diffusing)))
        )
