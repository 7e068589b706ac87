"""The default time stepper: classical Runge–Kutta, fused with the model's equations."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from petsc4py import PETSc

from continuation.flow import Flow, rk4_amplifies
from continuation.shells import Owner
from continuation.ts_flow import TSFlow
from nftpetsc.codegen.kernels import CoefficientValues
from nftpetsc.codegen.rk4 import STAGES
from nftpetsc.codegen.rows import Coefficients
from nftpetsc.equations.form import Named
from nftpetsc.geometry.blocks import SheetBlocks
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.geometry.sparse_blocks import BandedNodes, SparseBlocks
from nftpetsc.systems.local import LocalSystem
from nftpetsc.systems.plain_rk4 import PlainRK4Flow
from nftpetsc.systems.quotient import Quotient

_STEPS, _TANGENT = map(PETSc.Log.Event, ("RK4Steps", "RK4Tangent"))


def create_flow(scope: Owner, system: LocalSystem, method: str, for_orbits: bool = False) -> Flow:
    """In a simulation, naming a type for PETSc's TS asks for TS in place of the default."""
    if method == "rk4" and (for_orbits or not PETSc.Options().hasName("ts_type")):
        fused = system.for_fused_steps()
        return scope.own(RK4Flow(fused) if fused else PlainRK4Flow(system))
    method = "beuler" if method == "rk4" else method
    return scope.own(TSFlow(system, method, "flow_" if for_orbits else "", is_exact=for_orbits))


class RK4Flow(Owner):
    order = 4
    method = "rk4"
    is_explicit = True
    failure = ""

    def __init__(self, system: LocalSystem, nodes: Any = None) -> None:
        """It steps the system's geometry, or else these `nodes`."""
        super().__init__()
        if system.equations.derivatives and system.geometry.nodes > 1:
            raise TypeError("the fused stages take no derivatives of expressions")
        geometry, diffusing = nodes or system.geometry, system.equations.diffusing
        self._system, self._geometry = system, geometry
        self._blocks_of: Callable[[int], SheetBlocks | SparseBlocks]
        if isinstance(geometry, Sheet) and not geometry.grid.has_fixed_edges:
            self._blocks_of = partial(SheetBlocks, geometry, diffusing=diffusing)
            self._weights, self._is_linked = geometry.grid.weights, False
        else:
            band = self.own(BandedNodes(geometry, STAGES if diffusing else 0))
            self._blocks_of = partial(SparseBlocks, band)
            self._weights, self._is_linked = (0.0, 0.0), True
        self._blocks = self.own(self._blocks_of(geometry.fields))
        self._values: CoefficientValues | None = None

    def start(self, state: np.ndarray) -> None:
        self._blocks.write(state.reshape(self._geometry.shape))

    def restart(self) -> None:
        pass

    def advance(self, step: float, count: int) -> None:
        if (values := self._system.coefficients) is not self._values:
            kernel = self._system.kernels.rk4_steps
            self._packed = self._blocks.pack(self._on_nodes(values.listed(kernel)))
            self._values, self._run = values, kernel.suited_to(self._packed, self._is_linked)
        with _STEPS:
            self._blocks.advance(self._run, self._weights, self._packed, step, count)

    def advance_through(self, steps: np.ndarray, varying: Named) -> None:
        """Steps of these lengths. The coefficients in `varying` have a value or a map for the
        start, the middle and the end of each; the others are the system's."""
        kernel, values, moments = (
            self._system.kernels.rk4_steps,
            self._system.coefficients,
            3 * len(steps),
        )
        places = {list(values.named).index(key): rows for key, rows in varying.items()}

        def packed(moment: int) -> Coefficients:
            listed = values.listed(kernel)
            for place, rows in places.items():
                listed[place] = rows[moment]
            return self._blocks.pack(listed)

        has_maps = any(rows.ndim > 1 for rows in places.values())
        each = [packed(moment) for moment in range(moments if has_maps else 1)]
        numbers = np.empty((moments, len(each[0].numbers) + 1))
        numbers[:, :-1], numbers[:, -1] = [c.numbers for c in each], np.repeat(steps, 3)
        for place, rows in () if has_maps else places.items():
            numbers[:, place] = rows
        largest = each[0]._replace(numbers=np.abs(numbers).max(axis=0))
        run = kernel.suited_to(largest, self._is_linked, is_timed=True)
        maps = np.array([c.maps.ravel() for c in each])
        with _STEPS:
            self._blocks.advance_timed(
                run, self._weights, Coefficients(numbers, largest.mapped, maps)
            )

    def state(self) -> np.ndarray:
        return self._blocks.read(slice(None))

    def component(self, index: int, stride: int) -> np.ndarray:
        return self._blocks.read(slice(index, None, stride))

    def squared_size(self) -> float:
        return self._blocks.squared_size()

    def tangent(
        self,
        state: np.ndarray,
        change: np.ndarray,
        stretch: float,
        step: float,
        count: int,
        kappa: float = 0.0,
    ) -> np.ndarray:
        """The state is stepped again beside the change, so no trajectory is stored.

        The change meets ∇² − `kappa` in place of ∇².
        """
        kernel, geometry, pair = self._system.kernels.rk4_tangent, self._geometry, self._pair
        pair.write(state.reshape(geometry.shape))
        pair.write(change.reshape(geometry.shape), geometry.fields)
        c = pair.pack(self._on_nodes(self._system.coefficients.listed(kernel, stretch, kappa)))
        run = kernel.suited_to(c, self._is_linked)
        with _TANGENT:
            pair.advance(run, self._weights, c, step, count)
        return pair.read(slice(geometry.fields, None))

    def amplifies(self, eigenvalues: np.ndarray, step: float) -> bool:
        return rk4_amplifies(eigenvalues, step)

    def _on_nodes(self, coefficients: list[Any]) -> list[Any]:
        return coefficients

    @cached_property
    def _pair(self) -> SheetBlocks | SparseBlocks:
        return self.own(self._blocks_of(2 * self._geometry.fields))


class QuotientFlow(RK4Flow):
    """Steps only the nodes that a symmetry leaves distinct. It takes and gives whole states."""

    def __init__(self, system: LocalSystem, nodes: Quotient) -> None:
        super().__init__(system, nodes)
        self._nodes = nodes

    def start(self, state: np.ndarray) -> None:
        super().start(self._nodes.restricted(state))

    def state(self) -> np.ndarray:
        return self._nodes.spread(super().state())

    def component(self, index: int, stride: int) -> np.ndarray:
        return self.state()[index::stride]

    def tangent(
        self,
        state: np.ndarray,
        change: np.ndarray,
        stretch: float,
        step: float,
        count: int,
        kappa: float = 0.0,
    ) -> np.ndarray:
        state, change = map(self._nodes.restricted, (state, change))
        return self._nodes.spread(super().tangent(state, change, stretch, step, count, kappa))

    def _on_nodes(self, coefficients: list[Any]) -> list[Any]:
        return self._nodes.coefficients(coefficients)
