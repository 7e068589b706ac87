"""A network as the text of a .conf file. NFTsim reads it too, if it uses nothing of our own."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from nftpetsc.inputs.waveform_file import Samples
from nftpetsc.robinson import dendrites
from nftpetsc.robinson.component import Component
from nftpetsc.robinson.firing import Function
from nftpetsc.robinson.kind import Kind
from nftpetsc.robinson.network import Network, Population


def conf_text(network: Network, has_checksums: bool = False) -> str:
    output = network.output
    selection = "".join(f" {entry}" for entry in _entries(output, "start", "interval"))
    lines = [
        *(f"# {line}".rstrip() for line in network.comment.splitlines()),
        *_entries(network),
        "",
        *_matrix(network),
        *(
            line
            for number in range(1, len(network.populations) + 1)
            for line in _population(network, number)
        ),
        "",
        *(f"Propagator {k}: {_kind(c.propagator)}" for k, c in enumerate(network.connections, 1)),
        "",
        *(f"Coupling {k}: {_kind(c.coupling)}" for k, c in enumerate(network.connections, 1)),
        "",
        f"Output: Node: {_text(output.node or 'All')}{selection}",
        *(
            f"{family.title()}: {_text(getattr(output, family))}".rstrip()
            for family in ("population", "dendrite", "propagator", "coupling")
        ),
    ]
    text = "\n".join(lines) + "\n"
    return text if has_checksums else re.sub(r"(?<=[\"']) checksum=\d+", "", text)


def _matrix(network: Network) -> Iterator[str]:
    numbers = {(c.target, c.source): k for k, c in enumerate(network.connections, 1)}
    populations = range(1, len(network.populations) + 1)
    yield "Connection matrix:"
    yield "From: " + "".join(f" {source:>2}" for source in populations)
    for target in populations:
        yield f"To {target}: " + "".join(f" {numbers.get((target, s), 0):>2}" for s in populations)


def _population(network: Network, number: int) -> Iterator[str]:
    population: Population = network.populations[number - 1]
    name = " ".join(re.sub(r"[:#%]|//", " ", population.name).split())
    yield from ("", f"Population {number}: {name}".rstrip(), *_entries(population))
    if (firing := population.firing) is not None:
        function = firing if isinstance(firing, Function) else getattr(firing, "function", None)
        own = "" if function is firing else f" {_kind(firing)}"
        yield f"Firing:{own}" + (f" Function: {_kind(function)}" if function else "")
    if len(population.stimuli) > 1:
        yield f"Stimulus: Superimpose: {len(population.stimuli)}"
    yield from (f"Stimulus: {_kind(stimulus)}" for stimulus in population.stimuli)
    for k, connection in enumerate(network.connections, 1):
        if connection.target == number:
            dendrite = connection.dendrite
            is_plain = type(dendrite) is dendrites.Standard
            yield f"  Dendrite {k}: " + (
                " ".join(_entries(dendrite)) if is_plain else _kind(dendrite)
            )


def _kind(kind: Kind) -> str:
    return " ".join([kind.name, "-", *_entries(kind)])


def _entries(component: Component, *names: str) -> Iterator[str]:
    """Those values, or all, that are not at their defaults."""
    for name in names or component.parameters():
        value, default = getattr(component, name), component.__dataclass_fields__[name].default
        if isinstance(value, np.ndarray) or value != default:
            yield f"{component.parameters()[name].key}: {_text(value)}"


def _text(value: Any) -> str:
    if isinstance(value, Samples):
        quote = "'" if '"' in str(value) else '"'
        return f"{quote}{value}{quote} checksum={value.checksum}"
    if isinstance(value, np.ndarray):
        value = value.ravel().tolist()
    if isinstance(value, tuple | list):
        return " ".join(map(_text, value))
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
