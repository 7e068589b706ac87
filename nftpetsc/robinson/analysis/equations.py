"""A network in the common form, from the same kinds that the fast stepper uses."""

import copy
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from continuation.errors import InputError
from nftpetsc.codegen.dual import Dual, slopes_of
from nftpetsc.equations import form
from nftpetsc.equations.form import Delay, Equations, Inputs, Parameters
from nftpetsc.robinson.changes import full_name
from nftpetsc.robinson.clock import Clock
from nftpetsc.robinson.faces import Faces
from nftpetsc.robinson.firing import Firing
from nftpetsc.robinson.kind import Dynamics, Named, Quantities
from nftpetsc.robinson.network import Network
from nftpetsc.robinson.parameters import Values
from nftpetsc.robinson.scheme import Scheme, share_of
from nftpetsc.robinson.timing import steady_level

Place = tuple[str, str]
"""The path of a part, and the name of one of its values."""
_Changes = Mapping[Place, Any]
_SCALES = {"V": 2.0**-7, "1/s": 16.0}


class NetworkEquations(Equations):
    """The equations in continuous time at these `nodes`, with a delay for each connection.

    The parameters are the values at the places `varied`, by their full names. All other values are
    constants of the equations, and what depends on time alone is a coefficient. Without `scales`,
    they are chosen for the first node. If that `is_inside`, it touches no edge.
    """

    def __init__(
        self,
        network: Network,
        nodes: np.ndarray,
        varied: Sequence[Place] = (),
        steady: Named | None = None,
        at_start: bool = False,
        scales: np.ndarray | None = None,
        is_inside: bool = False,
    ) -> None:
        self.network, self._nodes, self._at_start = network, nodes, at_start
        self._varied = {full_name(*place): place for place in varied}
        self.scheme = scheme = Scheme(network, nodes, steady)
        self._faces = scheme.faces.inside() if is_inside else scheme.faces
        self._parts = {path: part.at_nodes(nodes) for path, part in network.parts() if path}
        self._paths = {label: _path_of(label) for label in scheme.steps}
        self._levels: Named = {}
        self.delays = [
            Delay(f"Pop.{n}.Q", f"Pop.{n}.history", _SCALES["1/s"], f"Pop.{n}" not in self._paths)
            for n in (connection.source for connection in network.connections)
        ]
        starts = {
            f"{label}.{name}": value if np.ndim(value) < 2 else value[0]
            for label, piece in scheme.steps.items()
            for name, value in piece.start.items()
        }
        diffusing = set()

        def laplacian(name: str) -> float:
            diffusing.add(name)
            return 0.0

        with np.errstate(all="ignore"):
            rhs, outputs = self._by_name(starts, laplacian, Inputs().delayed, self.coefficients({}))
        if not rhs:
            raise InputError("the network has only stimuli, and so no equations.")
        self.start = {name: starts[name] for name in rhs}
        """The fields at time 0, in their own units."""
        self.fields, self.outputs = ({n: self._unit(n) for n in names} for names in (rhs, outputs))
        self.diffusing = tuple(k for k, name in enumerate(rhs) if name in diffusing)
        self.scales = self._choose_scales() if scales is None else scales

    def coefficients(self, values: Parameters) -> Named:
        """With time held at 0, and each stimulus at its steady level."""
        network, changes = self.network, self._changes(values)
        c = {
            name: values.get(name, getattr(self._parts[path], key))
            for name, (path, key) in self._varied.items()
        }
        with np.errstate(all="ignore"):
            for name, course in self.courses(Clock(network.deltat, network.time, 0.0), values):
                c[name] = np.ravel(course)[0]
            for number, population in enumerate(network.populations, 1):
                length = self._part(f"population.{number}", changes).length
                c[f"Pop.{number} stretch"] = (network.grid.lx / length) ** 2 if length else 0.0
                if self._faces.kinds:
                    c[f"Pop.{number} dx"] = dx = network.spacing(length)
                    c[f"Pop.{number} per_dx"] = 1 / dx if dx else 0.0
                if count := len(population.stimuli):
                    paths = (f"population.{number}.stimulus.{k + 1}" for k in range(count))
                    c[f"Pop.{number}.Q"] = sum(self._level(path, changes) for path in paths)
        return c

    def courses(self, clock: Clock, values: Parameters) -> list[tuple[str, np.ndarray]]:
        """The kinds' coefficients that depend on time, at the clock's steps."""
        kinds = self._kinds(values).items()
        return [(f"{label} {n}", v) for label, kind in kinds for n, v in kind.course(clock).items()]

    def delay_times(self, values: Parameters) -> list[Values]:
        changes = self._changes(values)
        return [self._part(f"propagator.{k + 1}", changes).tau for k in range(len(self.delays))]

    def evaluate(self, x: Sequence[Any], inputs: Inputs, c: form.Named) -> tuple[list[Any], Named]:
        index, scales = {name: k for k, name in enumerate(self.fields)}, self.scales
        rhs, outputs = self._by_name(
            {name: x[k] * scales[k] for name, k in index.items()},
            lambda name: inputs.laplacian(index[name]) * scales[index[name]],
            inputs.delayed,
            {name: value for name, value in c.items() if isinstance(name, str)},
        )
        return [rhs[name] / scales[k] for name, k in index.items()], outputs

    def _by_name(
        self, variables: Named, laplacian: Callable[[str], Values], delayed: Any, c: Named
    ) -> tuple[Named, Named]:
        """The variables' time derivatives and all the outputs, unscaled."""
        kinds, faces = self._kinds(c), self._faces
        return _Evaluation(self.network, kinds, faces, variables, laplacian, delayed, c).run()

    def _choose_scales(self) -> np.ndarray:
        """Powers of two: by its unit for a potential or a firing rate, and for any other variable
        its start, or how far the others would push it."""
        start = np.array([np.ravel(value)[0] for value in self.start.values()])
        x = {name: Dual(start[k], {k: 1.0}) for k, name in enumerate(self.fields)}
        jacobian, units = np.zeros((len(x), len(x))), list(self.fields.values())
        with np.errstate(all="ignore"):
            rhs = self._by_name(x, lambda _: 0.0, Inputs().delayed, self.coefficients({}))[0]
            for row, slopes in zip(jacobian, map(slopes_of, rhs.values()), strict=True):
                row[list(slopes)] = [abs(np.ravel(slope)[0]) for slope in slopes.values()]
            scales = np.array([_SCALES.get(u, abs(v)) for u, v in zip(units, start, strict=True)])
            is_fixed, decay = np.isin(units, list(_SCALES)), np.diag(jacobian).copy()
            np.fill_diagonal(jacobian, 0)
            for _ in range(2):
                pushed = np.nan_to_num(jacobian @ scales / decay, posinf=0)
                scales = np.where(is_fixed, scales, np.maximum(np.abs(start), pushed / 4))
        return 2.0 ** np.round(np.log2(np.where(scales > 1e-30, scales, 1)))

    def _changes(self, values: Parameters) -> _Changes:
        return {place: values[name] for name, place in self._varied.items() if name in values}

    def _kinds(self, values: Parameters) -> dict[str, Dynamics]:
        changes = self._changes(values)
        return {label: self._part(path, changes) for label, path in self._paths.items()}

    def _level(self, path: str, changed: _Changes) -> Values:
        """It is kept, since a waveform's takes long to find."""
        if path not in self._levels or any(where == path for where, _ in self._varied.values()):
            stimulus = self._part(path, changed)
            level = steady_level(self.network, stimulus, self._at_start)
            self._levels[path] = level * share_of(stimulus, self._nodes)
        return self._levels[path]

    def _unit(self, name: str) -> str:
        label, _, own = name.rpartition(".")
        kind: Any = self._parts[self._paths[label]] if label in self._paths else Firing
        return kind.units.get(own, "")

    def _part(self, path: str, changed: _Changes) -> Any:
        """With other values, unchecked: they may be traced."""
        part = self._parts[path]
        changes = {name: value for (where, name), value in changed.items() if where == path}
        if any(where == f"{path}.function" for where, _ in changed):
            changes["function"] = self._part(f"{path}.function", changed)
        if changes:
            part = copy.copy(part)
            vars(part).update(
                {n: np.float64(v) if isinstance(v, float) else v for n, v in changes.items()}
            )
        return part


def _path_of(label: str) -> str:
    family, number = label.split(".")
    return f"population.{number}.firing" if family == "Pop" else f"{family.lower()}.{number}"


@dataclass
class _Evaluation:
    """Each part's outputs are worked out when another first reads them."""

    network: Network
    kinds: dict[str, Any]
    faces: Faces
    variables: Named
    laplacian: Callable[[str], Values]
    delayed: Callable[[int, form.Source], Values]
    c: Named
    done: dict[str, tuple[Quantities, Quantities, Named] | None] = field(default_factory=dict)

    def run(self) -> tuple[Named, Named]:
        rhs, outputs = dict[str, Values](), dict[str, Values]()
        labels = [f"Pop.{number}" for number in range(1, len(self.network.populations) + 1)]
        for label in dict.fromkeys([*labels, *sorted(self.kinds, key=_in_order)]):
            if label in self.kinds:
                y, u, _ = self._part(label)
                rhs |= {f"{label}.{n}": f for n, f in self.kinds[label].rates(y, u).items()}
            outputs |= {f"{label}.{name}": value for name, value in self._outputs(label).items()}
        return rhs, outputs

    def _outputs(self, label: str) -> Named:
        return self._part(label)[2] if label in self.kinds else {"Q": self.c[f"{label}.Q"]}

    def _part(self, label: str) -> tuple[Quantities, Quantities, Named]:
        if label not in self.done:
            self.done[label], kind = None, self.kinds[label]
            y = Quantities(**_under(f"{label}.", self.variables))
            u = Quantities(self._inputs(label), dt=0.0, **_under(f"{label} ", self.c))
            u = u.plus(kind.terms(y, u))
            self.done[label] = y, u, kind.outputs(y, u)
        if (done := self.done[label]) is None:
            raise InputError(f"the output of {label} depends on itself with no equation between.")
        return done

    def _inputs(self, label: str) -> dict[str, Callable[[], Values]]:
        family, number = label.split(".")[0], int(label.split(".")[1])
        connections = self.network.connections

        def read(part: str, k: int, name: str) -> Values:
            return self._outputs(f"{part}.{k}")[name]

        if family == "Pop":
            incoming = [k for k, c in enumerate(connections, 1) if c.target == number]
            return {
                "V": lambda: sum(read("Dendrite", k, "V") for k in incoming),
                "excitation": lambda: sum(
                    self.kinds[f"Coupling.{k}"].excites * read("Propagator", k, "phi")
                    for k in incoming
                ),
            }
        source, target = connections[number - 1].source, connections[number - 1].target
        if family == "Dendrite":
            return {"P": lambda: read("Coupling", number, "nu") * read("Propagator", number, "phi")}
        if family == "Propagator":
            return {
                "Q": lambda: self.delayed(number - 1, lambda: read("Pop", source, "Q")),
                "laplacian": lambda: self._laplacian_of(label, f"Pop.{source}"),
                "faces": lambda: self.faces,
                "per_dx": lambda: self.c[f"Pop.{source} per_dx"],
            }
        inputs = {
            name: functools.partial(read, "Pop", target, name)
            for name in self._outputs(f"Pop.{target}")
        }
        inputs |= {f"{name}_at_source": value for name, value in inputs.items()}  # on one node
        return {**inputs, "phi": lambda: read("Propagator", number, "phi")}

    def _laplacian_of(self, label: str, source: str) -> Values:
        """The geometry's own takes φ as 0 at a fixed edge, and an absorbing one as no-flux."""
        laplacian = self.c[f"{source} stretch"] * self.laplacian(f"{label}.phi")
        if not self.faces.kinds:
            return laplacian
        y = Quantities(**_under(f"{label}.", self.variables)).plus({"phi": 0.0})
        added = self.kinds[label].from_edges(y, self.faces, self.c[f"{source} dx"])
        return laplacian + self.c[f"{source} per_dx"] ** 2 * added


def _under(prefix: str, named: Named) -> Named:
    return {
        key.removeprefix(prefix): value for key, value in named.items() if key.startswith(prefix)
    }


def _in_order(label: str) -> tuple[int, int]:
    family, number = label.split(".")
    return ("Pop", "Propagator", "Coupling", "Dendrite").index(family), int(number)
