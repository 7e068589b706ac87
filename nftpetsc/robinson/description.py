"""A network, as a result file describes it."""

import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from nftpetsc.provenance import Subject
from nftpetsc.robinson import couplings
from nftpetsc.robinson.changes import full_name
from nftpetsc.robinson.kind import Kind
from nftpetsc.robinson.network import Network
from nftpetsc.robinson.parameters import Parameter
from nftpetsc.robinson.stepper import Stepper
from nftpetsc.sheet.sheet import Sheet


def describe(stepper: Stepper) -> tuple[Subject, dict[str, object]]:
    """The model, and the options: settings that are not numbers, and the time."""
    network, fields = stepper.network, {column.name: column.unit for column in stepper.columns}
    subject = subject_of(network, stepper.selection.sheet, fields, np.ones(len(fields)))
    if not all(type(part).__module__.startswith("nftpetsc.") for _, part in network.parts()):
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
    if stepper.equilibrium is not None:
        options["equilibrium"] = stepper.equilibrium
    return subject, options


def subject_of(
    network: Network, sheet: Sheet, fields: Mapping[str, str], scales: np.ndarray
) -> Subject:
    equations = [
        f"connection.{k}: {c.source} to {c.target}" for k, c in enumerate(network.connections, 1)
    ]
    equations += [
        f"{path}: {part.name}" for path, part in network.parts() if isinstance(part, Kind)
    ]
    values, units, maps = {}, {}, []
    for name, declared, value in _values(network):
        if not _is_option(name, declared):
            values[name], units[name] = np.array(value), declared.unit
            if declared.form == "per node" and np.ndim(value):
                values[name] = value.reshape(sheet.grid.ny, sheet.grid.nx)[sheet.box]
                maps.append(name)
    return Subject("robinson", equations, fields, scales, "m", values, units, maps)


def _values(network: Network) -> Iterator[tuple[str, Parameter, Any]]:
    for path, part in network.parts():
        for key, declared in part.parameters().items():
            if (value := getattr(part, key)) is not None:
                yield full_name(path, key), declared, value


def _is_option(name: str, declared: Parameter) -> bool:
    return declared.form in ("choice", "quantities") or name in ("time", "seed")
