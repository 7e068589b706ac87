"""A network, as a result file describes it."""

import zlib

import numpy as np

from nftpetsc.provenance import Subject
from nftpetsc.robinson import couplings
from nftpetsc.robinson.changes import full_name
from nftpetsc.robinson.kind import Kind
from nftpetsc.robinson.stepper import Stepper


def describe(stepper: Stepper) -> tuple[Subject, dict[str, object]]:
    """The model, and the options: settings that are not numbers, and the time."""
    network, sheet = stepper.network, stepper.selection.sheet
    equations = [
        f"connection.{k}: {c.source} to {c.target}" for k, c in enumerate(network.connections, 1)
    ]
    values, units, maps = {}, {}, []
    options: dict[str, object] = {}
    for path, part in network.parts():
        if isinstance(part, Kind):
            equations.append(f"{path}: {part.name}")
        for key, declared in part.parameters().items():
            name, value = full_name(path, key), getattr(part, key)
            if value is None:
                continue
            if isinstance(value, str) or name in ("time", "seed"):
                options[name] = value
            elif declared.form == "quantities":
                options[name] = " ".join(value)
            else:
                values[name], units[name] = np.array(value), declared.unit
                if declared.form == "per node" and np.ndim(value):
                    values[name] = value.reshape(sheet.grid.ny, sheet.grid.nx)[sheet.box]
                    maps.append(name)
    if not all(type(part).__module__.startswith("nftpetsc.") for _, part in network.parts()):
        equations.append(f"own kinds: checksum {zlib.crc32(repr(stepper.program).encode()):08x}")
    options["method"] = options.pop("integration")
    if any(isinstance(c.coupling, couplings.DiffArctan) for c in network.connections):
        options["time that scales DiffArctan"] = network.time
    fields = {column.name: column.unit for column in stepper.columns}
    return Subject(
        "robinson", equations, fields, np.ones(len(fields)), "m", values, units, maps
    ), options
