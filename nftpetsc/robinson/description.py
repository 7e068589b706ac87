"""A network, as a result file describes it."""

import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from nftpetsc.geometry.protocol import NodeLayout
from nftpetsc.inputs.saved_state import SavedState
from nftpetsc.results.likeness import is_same
from nftpetsc.results.provenance import Subject
from nftpetsc.robinson import couplings
from nftpetsc.robinson.changes import full_name
from nftpetsc.robinson.kind import Kind
from nftpetsc.robinson.network import Network
from nftpetsc.robinson.parameters import Declaration
from nftpetsc.robinson.stepper import NetworkStepper


def describe(stepper: NetworkStepper) -> tuple[Subject, dict[str, object]]:
    """The model, and the options: settings that are not numbers, and the time."""
    network, fields = stepper.network, {column.name: column.unit for column in stepper.columns}
    subject = subject_of(network, stepper.selection.layout, fields, np.ones(len(fields)))
    if not all(
        type(component).__module__.startswith("nftpetsc.") for _, component in network.parts()
    ):
        checksum = zlib.crc32(repr(stepper.program).encode())
        subject.equations.append(f"own kinds: checksum {checksum:08x}")
    options = {
        name: " ".join(value) if declared.form == "quantities" else value
        for name, declared, value in _values(network)
        if _is_option(name, declared)
    }
    options["method"] = options.pop("integration")
    if any(isinstance(c.coupling, couplings.DiffArctan) for c in network.connections):
        options["time that scales DiffArctan"] = network.time
    start = stepper.start
    options["equilibrium"] = start if isinstance(start, int) else None
    options["initial"] = start.identity if isinstance(start, SavedState) else None
    return subject, options


def subject_of(
    network: Network, layout: NodeLayout, fields: Mapping[str, str], scales: np.ndarray
) -> Subject:
    equations = [
        f"connection.{k}: {c.source} to {c.target}" for k, c in enumerate(network.connections, 1)
    ]
    equations += [
        f"{path}: {component.name}"
        for path, component in network.parts()
        if isinstance(component, Kind)
    ]
    values, units, maps = {}, {}, []
    for name, declared, value in _values(network):
        if not _is_option(name, declared):
            values[name], units[name] = np.array(value), declared.unit
            if declared.form == "per node" and np.ndim(value):
                values[name] = layout.part_of(value.reshape(layout.stored_shape))
                maps.append(name)
    return Subject("robinson", equations, fields, scales, "m", values, units, maps)


def is_same_network(one: Network, other: Network) -> bool:
    """To round-off. A map may be a list in one, and rows × columns in the other."""
    builds = [
        ([(c.source, c.target) for c in n.connections], [(k, type(p)) for k, p in n.parts()])
        for n in (one, other)
    ]
    old, new = ({name: np.ravel(value) for name, _, value in _values(n)} for n in (one, other))
    is_alike = builds[0] == builds[1] and old.keys() == new.keys()
    return is_alike and all(is_same(old[name], new[name]) for name in old)


def _values(network: Network) -> Iterator[tuple[str, Declaration, Any]]:
    for path, component in network.parts():
        for key, declared in component.parameters().items():
            if declared.form == "file":  # wherever it lies, it must hold the same samples
                yield full_name(path, f"{key}_checksum"), declared, getattr(component, key).checksum
            elif (value := getattr(component, key)) is not None:
                yield full_name(path, key), declared, value


def _is_option(name: str, declared: Declaration) -> bool:
    return declared.form in ("choice", "quantities") or name in ("time", "seed")
