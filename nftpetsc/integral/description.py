"""An integral field, as a result file describes it."""

import numpy as np

from continuation.parallel import summed
from nftpetsc.integral.family import Member
from nftpetsc.integral.sampling import Sampler, Values
from nftpetsc.provenance import Subject
from nftpetsc.sheet.random import uniform_numbers
from nftpetsc.sheet.sheet import Sheet

_OF_THE_RUN = ("endTime", "time", "showData")


def subject_of(member: Member, variables: list[str] | None = None, scale: float = 1.0) -> Subject:
    field, names = member.field, [population.name for population in member.field.populations]
    equations = [
        f"(eta d2/dt2 + gamma d/dt + 1) {p.name} = input + connections" for p in field.populations
    ]
    for connection in field.connections:
        source, target = (names[end] for end in field.ends(connection))
        equations.append(f"from {source} to {target}")
    values = {name: value for name, value in member.parameters.items() if name not in _OF_THE_RUN}
    values |= {
        f"{p.name}.{key}": getattr(p, key)
        for p in field.populations
        for key in ("gamma", "eta", "noise_length")
    }
    for number, connection in enumerate(field.connections, 1):
        values |= {
            f"connection.{number}.{key}": getattr(connection, key) for key in ("speed", "delay")
        }
    fields = dict.fromkeys(variables or field.variables, "")
    return Subject(
        "integral",
        equations,
        fields,
        np.full(len(fields), scale),
        "",
        values,
        dict.fromkeys(values, ""),
        derived=member.derived,
    )


def fingerprint(sheet: Sheet, values: Values) -> str:
    """Tells one profile from another, whatever the rank count and the processor's last digits."""
    weights = uniform_numbers(sheet.node_numbers(), 0)
    return f"{float(summed(sheet.comm, np.sum(weights * (values + 2 * np.abs(values))))):.8g}"


def weights_fingerprint(member: Member, sheet: Sheet) -> str:
    nodes = Sampler(sheet)
    profiles = (
        getattr(c, end) for c in member.field.connections for end in ("at_source", "at_target")
    )
    return " ".join(fingerprint(sheet, nodes(p, "a weight")) for p in profiles if p is not None)
