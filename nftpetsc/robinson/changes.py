"""Finds a network's values by name, and changes them."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from continuation.errors import InputError, suggestion
from nftpetsc.geometry.mesh import Mesh
from nftpetsc.robinson.component import Component
from nftpetsc.robinson.conf_source import kind_named
from nftpetsc.robinson.kind import Kind
from nftpetsc.robinson.network import Network, family_of
from nftpetsc.robinson.parameters import Declaration, squeezed

_SHORT = {"dt": "deltat", "longside": "longside_nodes", "nodes": "node", "pop": "population"}
_SHORT |= {"propag": "propagator", "couple": "coupling"}
_KIND = "kind"


def full_name(path: str, name: str) -> str:
    return f"{path}.{name.rstrip('_')}".lstrip(".")


def changed(network: Network, values: Mapping[str, Any]) -> Network:
    components, values = dict(network.parts()), dict(flattened(values))
    classes = {path: type(component) for path, component in components.items()}
    for given, value in values.items():
        if squeezed(str(given)).endswith(f".{_KIND}"):
            path, _ = find_value(classes, given)
            classes[path] = kind_named(family_of(path), str(value).strip())
    changes: dict[str, dict[str, Any]] = defaultdict(dict)
    for given, value in values.items():
        path, name = find_value(classes, given)
        changes[path][name] = _at_vertices(network.surface, classes[path], path, name, value)

    def rebuilt(path: str, **inner: Any) -> Any:
        return _rebuilt(components[path], classes[path], path, changes[path], inner)

    populations = []
    for number, population in enumerate(network.populations, 1):
        path, firing = f"population.{number}", None
        if f"{path}.firing.function" in components:
            firing = rebuilt(f"{path}.firing", function=rebuilt(f"{path}.firing.function"))
        elif population.firing:
            firing = rebuilt(f"{path}.firing")
        stimuli = [rebuilt(f"{path}.stimulus.{k + 1}") for k in range(len(population.stimuli))]
        populations.append(rebuilt(path, firing=firing, stimuli=stimuli))
    connections = [
        type(connection)(
            **connection.values
            | {f: rebuilt(f"{f}.{k}") for f in ("dendrite", "propagator", "coupling")}
        )
        for k, connection in enumerate(network.connections, 1)
    ]
    new = rebuilt("", populations=populations, connections=connections, output=rebuilt("output"))
    return new.placed_as(network)


def _at_vertices(mesh: Mesh | None, kind: type[Component], path: str, name: str, given: Any) -> Any:
    """A map may have anything at a masked vertex, which gets the value of the first node."""
    if mesh is None or (declared := kind.parameters().get(name)) is None:
        return given
    if not path and name in ("nodes", "longside_nodes"):
        raise InputError(f"{name} cannot be set on a surface, whose nodes are its vertices.")
    if declared.form != "per node" or given is None or _is_word(given, declared):
        return given
    try:
        values = declared.numbers(given).squeeze()
    except InputError as error:
        raise InputError(f"{full_name(path, name)}: {error}") from None
    if values.shape != mesh.mask.shape:
        return values
    return np.where(mesh.mask, values, values[mesh.used[0]])


def _is_word(given: Any, declared: Declaration) -> bool:
    return isinstance(given, str) and squeezed(given) == squeezed(declared.unset)


def flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML makes nested tables of a dotted name."""
    for name, value in values.items():
        if not isinstance(value, Mapping):
            yield f"{prefix}{name}", value
        elif set(value) == {"value", "unit"}:
            yield f"{prefix}{name}", f"{value['value']} {value['unit']}"
        else:
            yield from flattened(value, f"{prefix}{name}.")


def find_value(classes: Mapping[str, type[Component]], given: str) -> tuple[str, str]:
    """The component and the value that `given` names. Within a population, a path may leave out
    `firing`, `function`, `stimulus` and a stimulus's number wherever that is unambiguous."""
    *steps, last = map(squeezed, str(given).strip().split("."))
    steps = [_SHORT.get(step, step) for step in steps]
    wanted = {last, squeezed(_SHORT.get(last, last))}
    known, matches = [], []
    for path, kind in classes.items():
        names = [*kind.parameters(), *([_KIND] if issubclass(kind, Kind) else [])]
        known += [full_name(path, name) for name in names]
        if ".".join(steps) in _spellings(path):
            matches += [(path, name) for name in names if squeezed(name) in wanted]
    exact = [match for match in matches if match[0] == ".".join(steps)]
    if len(exact or matches) == 1:
        return (exact or matches)[0]
    if matches:
        raise InputError(f"{given} could be {' or '.join(full_name(*m) for m in matches)}.")
    hint = suggestion(str(given), known)
    hint = hint if hint.startswith("Did") else "Names are like time, coupling.9.nu or output.node."
    raise InputError(f"unknown parameter {str(given)[:60]!r}. {hint}")


def _spellings(path: str) -> set[str]:
    population = re.match(r"population\.\d+", path)
    if not population:
        return {path}
    short = path.replace(".firing.function", ".function")
    return {
        path,
        short,
        population[0],
        path.removesuffix(".function"),
        re.sub(r"(stimulus)\.\d+", r"\1", path),
    }


def _rebuilt(
    component: Component,
    kind: type[Component],
    path: str,
    changes: dict[str, Any],
    inner: dict[str, Any],
) -> Component:
    """A new value replaces the one that it excludes; a new kind keeps those that it knows."""
    origin = {**component.origin, **{name: full_name(path, name) for name in changes}}
    if changes.pop(_KIND, None):
        origin[""] = origin[_KIND]
    values = component.values | inner
    if set(kind.exclusive) & set(changes):
        values |= dict.fromkeys(kind.exclusive)
    kept = {n: v for n, v in values.items() if n in kind.__dataclass_fields__ and v is not None}
    return kind.built(kept | changes, origin)
