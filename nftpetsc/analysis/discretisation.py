"""A model's equations on its geometry and on one node, with what a job knows of its run."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from continuation.point import Point
from continuation.shells import Owner, Vec
from continuation.system import System
from nftpetsc.equations.form import Equations, Named
from nftpetsc.geometry.differences import Differences
from nftpetsc.geometry.protocol import Geometry, Mode
from nftpetsc.inputs.destination import Destination
from nftpetsc.inputs.saved_state import SavedState
from nftpetsc.process.progress import Progress
from nftpetsc.results.provenance import Subject

GRADIENT_BETWEEN_EDGES = "the effect of a gradient between edges"
"""Among the causes in `non_uniform`: the state may be uniform, but no modes split its Jacobian."""


class NodalSystem(System, Protocol):
    """A system whose unknowns are fields at the nodes of a geometry."""

    @property
    def geometry(self) -> Geometry: ...

    @property
    def equations(self) -> Equations: ...

    def pointwise_coefficients(self) -> Named:
        """Those of the equations, at the present parameters."""

    def transmit(
        self, rate: complex, sources: np.ndarray, modes: Sequence[Mode] = ()
    ) -> np.ndarray:
        """The delayed or convolved inputs, along the last axis, from sources that grow at `rate`.

        On one node, row k is the amplitude of `modes[k]`.
        """


class Discretisation(Owner):
    """`system` is the model on all the nodes, and `node` the same on one node of each rank.

    Both vary the parameter `name`, if there is one. States are scaled.
    """

    subject: Subject
    system: NodalSystem
    node: NodalSystem
    non_uniform: list[str]
    """What keeps the first branch from being uniform. The node has the means of any maps."""
    second: str | None = None
    """The parameter in which curves are followed."""

    def __init__(
        self, destination: Destination, name: str | None, equilibrium: int, saved: SavedState | None
    ) -> None:
        super().__init__()
        self.destination, self.name, self.comm = destination, name, destination.comm
        self.equilibrium, self.saved = equilibrium, saved
        self.progress = self.own(Progress(destination.verbose and self.comm.rank == 0))
        self._vectors: dict[System, Vec] = {}

    @property
    def geometry(self) -> Geometry:
        return self.system.geometry

    @property
    def scales(self) -> np.ndarray:
        return self.subject.scales

    @property
    def is_uniform(self) -> bool:
        return not self.non_uniform

    @property
    def followed(self) -> NodalSystem:
        """The system on which the first branch is followed."""
        return self.node if self.is_uniform else self.system

    @property
    def quantities(self) -> Mapping[str, str]:
        """Those whose extremes a report holds, with their units."""
        return self.subject.fields

    def held(self, system: System) -> System:
        """The system whose equilibria are sought: this one, with any conserved means held fixed."""
        return system

    def observe(self, system: NodalSystem, state: np.ndarray) -> np.ndarray:
        """Nodes × quantities, in the model's units, at the system's parameter."""
        return state.reshape(-1, len(self.scales)) * self.scales

    def spread(self, uniform: np.ndarray) -> np.ndarray:
        """The node's state at each of this rank's nodes."""
        return np.tile(uniform, self.geometry.local_nodes)

    def critical_wave(self, uniform: Point, mode: Mode, eigenvalue: complex) -> Mode:
        """Of a mode's mirror images, which a gradient sets apart, the one with this eigenvalue."""
        return mode

    @cached_property
    def differences(self) -> Differences:
        return self.own(Differences(self.geometry))

    def laplacian(self, fields: np.ndarray) -> np.ndarray:
        """Of real values at all the nodes; 0 for the fields that do not diffuse."""
        result, diffusing = np.zeros(fields.shape), list(self.system.equations.diffusing)
        if diffusing:
            vector, operator = self._laplacian
            vector.array_w[:] = fields.ravel()
            result[..., diffusing] = operator(vector).reshape(*fields.shape[:-1], -1)
        return result

    @cached_property
    def _laplacian(self) -> tuple[Vec, Callable[[Vec], np.ndarray]]:
        vector = self.own(self.system.create_vector())
        return vector, self.geometry.laplacian(self.system.equations.diffusing)

    def linearize(self, system: System, state: np.ndarray, parameter: float = 0.0) -> None:
        if system not in self._vectors:
            self._vectors[system] = self.own(system.create_vector())
        self._vectors[system].array_w[:] = state
        system.set_parameter(parameter)
        system.linearize(self._vectors[system])
