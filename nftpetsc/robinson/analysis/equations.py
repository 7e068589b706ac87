"""A network's equations in continuous time, from the same kinds that the fast stepper uses."""

import copy
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from continuation.errors import InputError
from nftpetsc.robinson.clock import Clock
from nftpetsc.robinson.firing import Firing
from nftpetsc.robinson.kind import Dynamics, Named, Quantities
from nftpetsc.robinson.network import Network
from nftpetsc.robinson.parameters import Values
from nftpetsc.robinson.scheme import Scheme, share_of
from nftpetsc.robinson.timing import steady_level

Place = tuple[str, str]
"""The path of a part, and the name of one of its values."""
Setting = Mapping[Place, Any]
Delayed = Callable[[int, Callable[[], Values]], Values]
"""The input of a connection, from its number and its source's present firing rate."""


class Equations:
    """At these `nodes`. The values at the places `varied` are left open, and what depends on time
    alone is too: both come in through `given`."""

    def __init__(
        self,
        network: Network,
        nodes: np.ndarray,
        varied: Sequence[Place] = (),
        steady: Named | None = None,
        at_start: bool = False,
    ) -> None:
        self.network, self.nodes, self._varied, self._at_start = network, nodes, varied, at_start
        self.scheme = scheme = Scheme(network, nodes, steady)
        self._parts = {path: part.at_nodes(nodes) for path, part in network.parts() if path}
        self._paths = {label: _path_of(label) for label in scheme.steps}
        self._levels: Named = {}
        self.diffusing: set[str] = set()
        starts = {
            f"{label}.{name}": value if np.ndim(value) < 2 else value[0]
            for label, piece in scheme.steps.items()
            for name, value in piece.start.items()
        }

        def curvature(name: str) -> float:
            self.diffusing.add(name)
            return 0.0

        with np.errstate(all="ignore"):
            rates, outputs = self.evaluate(starts, curvature, lambda _, q: q(), self.given({}))
        if not rates:
            raise InputError("the network has only stimuli, and so no equations.")
        self.start = {name: starts[name] for name in rates}
        """The variables, with their values at time 0."""
        self.quantities = list(outputs)
        self.units, self.output_units = (
            {name: self._unit(name) for name in names} for names in (rates, outputs)
        )

    def kinds(self, setting: Setting) -> dict[str, Dynamics]:
        return {label: self._part(path, setting) for label, path in self._paths.items()}

    def delays(self, setting: Setting) -> list[Values]:
        count = len(self.network.connections)
        return [self._part(f"propagator.{k}", setting).tau for k in range(1, count + 1)]

    def given(self, setting: Setting) -> Named:
        """With time held at 0, and each stimulus at its steady level."""
        network = self.network
        given = {
            " ".join(place): setting.get(place, getattr(self._parts[place[0]], place[1]))
            for place in self._varied
        }
        with np.errstate(all="ignore"):
            for label, kind in self.kinds(setting).items():
                course = kind.course(Clock(network.deltat, network.time, 0.0))
                given |= {f"{label} {name}": np.ravel(value)[0] for name, value in course.items()}
            for number, population in enumerate(network.populations, 1):
                length = self._part(f"population.{number}", setting).length
                given[f"Pop.{number} stretch"] = (network.grid.lx / length) ** 2 if length else 0.0
                if count := len(population.stimuli):
                    paths = (f"population.{number}.stimulus.{k + 1}" for k in range(count))
                    given[f"Pop.{number} Q"] = sum(self._level(path, setting) for path in paths)
        return given

    def _level(self, path: str, setting: Setting) -> Values:
        """It is kept, since a waveform's takes long to find."""
        if path not in self._levels or any(where == path for where, _ in self._varied):
            stimulus = self._part(path, setting)
            level = steady_level(self.network, stimulus, self._at_start)
            self._levels[path] = level * share_of(stimulus, self.nodes)
        return self._levels[path]

    def evaluate(
        self, variables: Named, curvature: Callable[[str], Values], delayed: Delayed, given: Named
    ) -> tuple[Named, Named]:
        """The variables' rates, and all the outputs. `curvature` is ∇² on the network's grid."""
        kinds = self.kinds({place: given[" ".join(place)] for place in self._varied})
        return _Evaluation(self.network, kinds, variables, curvature, delayed, given).run()

    def _unit(self, name: str) -> str:
        label, _, own = name.rpartition(".")
        kind: Any = self._parts[self._paths[label]] if label in self._paths else Firing
        return kind.units.get(own, "")

    def _part(self, path: str, setting: Setting) -> Any:
        """With other values, unchecked: they may be traced."""
        part = self._parts[path]
        changes = {name: value for (where, name), value in setting.items() if where == path}
        if any(where == f"{path}.function" for where, _ in setting):
            changes["function"] = self._part(f"{path}.function", setting)
        if changes:
            part = copy.copy(part)
            vars(part).update(
                {n: np.float64(v) if isinstance(v, float) else v for n, v in changes.items()}
            )
        return part


def _path_of(label: str) -> str:
    family, number = label.split(".")
    return f"population.{number}.firing" if family == "Pop" else f"{family.lower()}.{number}"


class _Evaluation:
    """Each part's outputs are worked out when another first reads them."""

    def __init__(
        self,
        network: Network,
        kinds: dict[str, Any],
        variables: Named,
        curvature: Callable[[str], Values],
        delayed: Delayed,
        given: Named,
    ) -> None:
        self._network, self._kinds, self._variables = network, kinds, variables
        self._curvature, self._delayed, self._given = curvature, delayed, given
        self._done: dict[str, tuple[Quantities, Quantities, Named] | None] = {}

    def run(self) -> tuple[Named, Named]:
        rates, outputs = dict[str, Values](), dict[str, Values]()
        labels = [f"Pop.{number}" for number in range(1, len(self._network.populations) + 1)]
        for label in dict.fromkeys([*labels, *sorted(self._kinds, key=_in_order)]):
            if label in self._kinds:
                y, u, _ = self._part(label)
                rates |= {
                    f"{label}.{n}": rate for n, rate in self._kinds[label].rates(y, u).items()
                }
            outputs |= {f"{label}.{name}": value for name, value in self._outputs(label).items()}
        return rates, outputs

    def _outputs(self, label: str) -> Named:
        return self._part(label)[2] if label in self._kinds else {"Q": self._given[f"{label} Q"]}

    def _part(self, label: str) -> tuple[Quantities, Quantities, Named]:
        if label not in self._done:
            self._done[label], kind = None, self._kinds[label]
            y = Quantities(**_under(f"{label}.", self._variables))
            u = Quantities(self._inputs(label), dt=0.0, **_under(f"{label} ", self._given))
            u = u.plus(kind.terms(y, u))
            self._done[label] = y, u, kind.outputs(y, u)
        if (done := self._done[label]) is None:
            raise InputError(f"the output of {label} depends on itself with no equation between.")
        return done

    def _inputs(self, label: str) -> dict[str, Callable[[], Values]]:
        family, number = label.split(".")[0], int(label.split(".")[1])
        connections = self._network.connections

        def read(part: str, k: int, name: str) -> Values:
            return self._outputs(f"{part}.{k}")[name]

        if family == "Pop":
            incoming = [k for k, c in enumerate(connections, 1) if c.target == number]
            return {
                "V": lambda: sum(read("Dendrite", k, "V") for k in incoming),
                "excitation": lambda: sum(
                    self._kinds[f"Coupling.{k}"].excites * read("Propagator", k, "phi")
                    for k in incoming
                ),
            }
        source, target = connections[number - 1].source, connections[number - 1].target
        if family == "Dendrite":
            return {"P": lambda: read("Coupling", number, "nu") * read("Propagator", number, "phi")}
        if family == "Propagator":
            return {
                "Q": lambda: self._delayed(number, lambda: read("Pop", source, "Q")),
                "laplacian": lambda: (
                    self._given[f"Pop.{source} stretch"] * self._curvature(f"{label}.phi")
                ),
            }
        inputs = {
            name: functools.partial(read, "Pop", target, name)
            for name in self._outputs(f"Pop.{target}")
        }
        inputs |= {f"{name}_at_source": value for name, value in inputs.items()}  # on one node
        return {**inputs, "phi": lambda: read("Propagator", number, "phi")}


def _under(prefix: str, named: Named) -> Named:
    return {
        key.removeprefix(prefix): value for key, value in named.items() if key.startswith(prefix)
    }


def _in_order(label: str) -> tuple[int, int]:
    family, number = label.split(".")
    return ("Pop", "Propagator", "Coupling", "Dendrite").index(family), int(number)
