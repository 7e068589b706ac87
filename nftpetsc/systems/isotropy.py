"""The symmetry of a pattern: fewer nodes to step, and changes of it that never mix."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from continuation.fetch import Fetch
from continuation.flow import Flow
from continuation.group import symmetry_types
from continuation.orbit import Orbit, OrbitProblem
from continuation.parallel import largest, on_root, summed
from continuation.shells import Owner
from nftpetsc.geometry.protocol import NodeGroup, NodeMap
from nftpetsc.systems.local import LocalSystem
from nftpetsc.systems.quotient import Quotient, distinct_nodes, places_in_vector
from nftpetsc.systems.rk4_flow import QuotientFlow

_LEAST_SAVING = 3
"""In nodes, since a linked node costs more to step than one of a sheet."""


def group_of(
    system: LocalSystem, problem: OrbitProblem, orbit: Orbit, other_parameter: float, is_exact: bool
) -> NodeGroup | None:
    """The motions that keep an orbit's state, its shift, and the equations at two parameters.

    Those that shift it in time are sought only if the orbit `is_exact`.
    """
    geometry = system.geometry
    rough = orbit.state + 1e-3 * system.noise(1)

    def images(state: np.ndarray) -> list[np.ndarray]:
        rates = [problem.velocity(state, p) for p in (other_parameter, orbit.parameter)]
        return [*rates, problem.space.shift(state, orbit.shift)]

    def is_respected(moved: NodeMap) -> bool:
        wanted = places_in_vector(geometry)[moved(geometry.node_numbers())]
        with Fetch(geometry.comm, geometry.local_nodes, wanted, geometry.fields) as move:
            pairs = list(zip(images(move(rough)), map(move, images(rough)), strict=True))
        sizes = largest(geometry.comm, [np.abs(a).max() for a, _ in pairs])
        gaps = largest(geometry.comm, [np.nan_to_num(np.abs(a - b), nan=1).max() for a, b in pairs])
        return bool(np.all(gaps <= 1e-11 * sizes))

    def later(parts: int) -> np.ndarray:
        part = replace(orbit, period=orbit.period / parts, shift=0 * orbit.shift, later=None)
        return problem.shoot(part, -(-problem.steps // parts))

    return geometry.symmetries.isotropy(orbit.state, is_respected, later if is_exact else None)


class Isotropy(Owner):
    """The `SymmetryBlocks` of a group. `flow` steps all nodes.

    A state gives each distinct node r a function on the group, U(g) = state[g(r)]. A block holds
    the coordinates of these functions in one symmetry type.
    """

    def __init__(self, system: LocalSystem, flow: Flow, group: NodeGroup) -> None:
        super().__init__()
        geometry, comm = system.geometry, system.comm
        self._system, self._maps, self._fields = system, group.maps, geometry.fields
        self._flows: dict[bytes, Flow] = {}
        self._whole_flow = flow
        firsts = np.array_split(distinct_nodes(geometry, group.maps)[0], comm.size)[comm.rank]
        images = np.array([moved(firsts) for moved in group.maps])
        self._weights = np.repeat(np.sum(images == firsts, axis=0) ** -0.5, geometry.fields)
        wanted = places_in_vector(geometry)[images]
        self._fetch = self.own(Fetch(comm, geometry.local_nodes, wanted, geometry.fields))
        self._types = on_root(comm, lambda: symmetry_types(group.products, group.conjugation))
        # A grid can be too small to hold any state of some type.
        parts = self.split(system.noise(1), range(len(self._types))).values()
        squares = summed(comm, [part @ part for part in parts])
        self._types = [each for each, size in zip(self._types, squares, strict=True) if size > 1e-9]
        self.copies = np.array([each.copies for each in self._types])

    def split(self, state: np.ndarray, blocks: Sequence[int]) -> dict[int, np.ndarray]:
        functions = self._fetch(state).reshape(len(self._maps), len(self._weights))
        parts = self._columns(blocks).T @ functions * self._weights
        ends = np.cumsum([self._types[block].functions.shape[1] for block in blocks])[:-1]
        return {b: part.ravel() for b, part in zip(blocks, np.split(parts, ends), strict=True)}

    def join(self, parts: Mapping[int, np.ndarray]) -> np.ndarray:
        columns = self._columns(list(parts))
        stacked = np.concatenate(list(parts.values())).reshape(columns.shape[1], len(self._weights))
        return self._fetch.added_back(columns @ (stacked * self._weights))

    def flow_for(self, blocks: Sequence[int]) -> Flow:
        keeps = np.all([self._types[block].keeps for block in blocks], axis=0)
        if not keeps.all() and keeps.sum() < _LEAST_SAVING:
            return self._whole_flow
        if (key := keeps.tobytes()) not in self._flows:
            maps = [self._maps[k] for k in np.flatnonzero(keeps)]
            nodes = self.own(Quotient(self._system.geometry, maps))
            self._flows[key] = self.own(QuotientFlow(self._system, nodes))
        return self._flows[key]

    def _columns(self, blocks: Sequence[int]) -> np.ndarray:
        return np.hstack([self._types[block].functions for block in blocks])
