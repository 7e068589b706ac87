"""A network of populations on a sheet or a surface, and what to record of it."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from continuation.errors import InputError
from continuation.flow import METHODS
from nftpetsc.equations.statement import Statement
from nftpetsc.geometry.domain import PERIODIC, Domain
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.mesh import Mesh
from nftpetsc.robinson.component import Component
from nftpetsc.robinson.couplings import Coupling
from nftpetsc.robinson.dendrites import Dendrite
from nftpetsc.robinson.firing import Firing
from nftpetsc.robinson.parameters import Values, parameter
from nftpetsc.robinson.propagators import Propagator
from nftpetsc.robinson.stimuli import Stimulus, Waveform

FAMILIES: dict[str, Any] = {
    "firing": Firing,
    "function": Firing,
    "stimulus": Stimulus,
    "dendrite": Dendrite,
    "propagator": Propagator,
    "coupling": Coupling,
}
"""The base of the kinds that each of a network's parts may have."""


def family_of(path: str) -> str:
    """Such as "stimulus" for population.1.stimulus.2."""
    return path.rstrip(".0123456789").rpartition(".")[2]


def _make_tuples(component: Component, *names: str) -> None:
    for name in names:
        if not isinstance(components := getattr(component, name), Iterable):
            raise InputError(f"the {name} must be a list, not a {type(components).__name__}.")
        object.__setattr__(component, name, tuple(components))


class Population(Component):
    """Neurons, with `firing`; or an input, whose `stimuli` add up. `q` is its rate up to time 0."""

    name: str = dataclasses.field(default="", compare=False)
    length: float = parameter("Length", "m", sign="nonnegative")
    q: Values = parameter("Q", "1/s", "per node", default=None)
    firing: Firing | None = None
    stimuli: Sequence[Stimulus] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        _make_tuples(self, "stimuli")


class Connection(Component):
    """The path from one population to another. Populations are numbered from 1."""

    source: int
    target: int
    propagator: Propagator
    coupling: Coupling
    dendrite: Dendrite


class Output(Component):
    """What a run records.

    Whole parts are named as 1, and single quantities as "1.phi". Nodes are numbered from 1.
    """

    node: Sequence[int] | None = parameter("Node", form="nodes", default=None, unset="All")
    start: float = parameter("Start", "s", sign="nonnegative", default=0.0)
    interval: float | None = parameter("Interval", "s", sign="positive", default=None)
    population: Sequence[int | str] = parameter("Population", form="quantities", default=())
    dendrite: Sequence[int | str] = parameter("Dendrite", form="quantities", default=())
    propagator: Sequence[int | str] = parameter("Propagator", form="quantities", default=())
    coupling: Sequence[int | str] = parameter("Coupling", form="quantities", default=())


class Network(Component, Statement):
    """All that a .conf file holds. Connections go in order of target, then of source."""

    family_name = "robinson"

    comment: str = dataclasses.field(default="", compare=False)
    time: float = parameter("Time", "s", sign="positive")
    deltat: float = parameter("Deltat", "s", sign="positive")
    nodes: int = parameter("Nodes", form="whole")
    longside_nodes: int | None = parameter("Longside nodes", form="whole", default=None)
    topology: str = parameter(
        "Topology", form="choice", default="Torus", choices=("Torus", "Sphere", "Nonperiodic")
    )
    bath: float | None = parameter("Bath", default=None)
    integration: str = parameter(
        "Integration",
        form="choice",
        default="FirstOrder",
        choices=("FirstOrder", "SecondOrder", *METHODS),
    )
    noise: str = parameter("Noise", form="choice", default="NFTsim", choices=("NFTsim", "Counter"))
    noise_scaling: str = parameter(
        "Noise scaling", form="choice", default="NFTsim", choices=("NFTsim", "Cell")
    )
    seed: int = parameter("Seed", form="whole", sign="nonnegative", default=1)
    populations: Sequence[Population]
    connections: Sequence[Connection] = ()
    output: Output
    edges: tuple[str, str] = dataclasses.field(default=PERIODIC, init=False, repr=False)
    surface: Mesh | None = dataclasses.field(default=None, init=False, repr=False)
    """A run's options set these two. On a surface, the nodes are its vertices as one row."""

    def __post_init__(self) -> None:
        super().__post_init__()
        _make_tuples(self, "populations", "connections")

    def with_values(self, values: Mapping[str, Any]) -> "Network":
        """A copy with other values, named like `coupling.9.nu` or `population.1.theta`."""
        from nftpetsc.robinson.changes import changed

        return changed(self, values)

    def to_conf(self) -> str:
        """The text of a .conf file that states this network."""
        from nftpetsc.robinson.conf_writer import conf_text

        return conf_text(self)

    @property
    def text(self) -> str:
        """The file that it was read from, if it is unchanged, and otherwise `to_conf()`. One that
        plays waveforms is written out with their full paths and checksums."""
        from nftpetsc.robinson.conf_writer import conf_text

        if any(isinstance(component, Waveform) for _, component in self.parts()):
            return conf_text(self, has_checksums=True)
        return vars(self).get("_text") or self.to_conf()

    def parts(self) -> Iterator[tuple[str, Component]]:
        """Each component that has values, under the name that `with_values` knows it by."""
        yield "", self
        for number, population in enumerate(self.populations, 1):
            yield (path := f"population.{number}"), population
            if population.firing is not None:
                yield f"{path}.firing", population.firing
                if function := getattr(population.firing, "function", None):
                    yield f"{path}.firing.function", function
            for index, stimulus in enumerate(population.stimuli, 1):
                yield f"{path}.stimulus.{index}", stimulus
        for family in ("dendrite", "propagator", "coupling"):
            for number, connection in enumerate(self.connections, 1):
                yield f"{family}.{number}", getattr(connection, family)
        yield "output", self.output

    @property
    def is_second_order(self) -> bool:
        """Whether inputs are taken at exact times, as in all but NFTsim's scheme."""
        return self.integration != "FirstOrder"

    @property
    def steps(self) -> int:
        return math.floor(self.time / self.deltat + 0.5)

    @property
    def grid(self) -> Grid:
        """With the Length of the first population of neurons that has one. Cells are square."""
        nx = self.longside_nodes or math.isqrt(self.nodes)
        if self.longside_nodes is None and nx * nx != self.nodes:
            cause = f"{self.nodes} nodes make no square. For a rectangle, add Longside nodes."
            raise InputError(self.located("nodes", cause))
        if self.nodes % nx:
            cause = f"{self.nodes} nodes do not divide into rows of {nx}."
            raise InputError(self.located("longside_nodes", cause))
        length = min(self.populations, key=lambda p: (not p.length, not p.firing)).length
        return Grid(nx, self.nodes // nx, length, length * (self.nodes // nx) / nx, self.edges)

    @property
    def domain(self) -> Domain:
        return self.surface or self.grid

    @property
    def node_numbers(self) -> np.ndarray:
        """From 0, and without the masked vertices of a surface."""
        return self.surface.used if self.surface else np.arange(self.nodes)

    def spacing(self, length: float) -> float:
        """dx in a population of this Length. On a surface it is the side of a node's mean area, for
        the Length of `grid`; another Length shrinks or stretches the surface."""
        grid, mesh = self.grid, self.surface
        if mesh is None:
            return length / grid.nx
        return math.sqrt(mesh.triangle_areas.sum() / mesh.nodes) * length / (grid.lx or 1.0)

    def placed_as(self, other: "Network") -> "Network":
        """Gives a network that has just been made the edges and the surface of another."""
        vars(self).update(edges=other.edges, surface=other.surface)
        return self
