"""An integral field, as a result file describes it."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from continuation.parallel import Comm, failing_together, summed
from nftpetsc.geometry.protocol import NodeLayout
from nftpetsc.geometry.random import uniform_numbers
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.integral.family import Member
from nftpetsc.integral.firing import FiringRate
from nftpetsc.integral.samplers import at_nodes, at_offsets
from nftpetsc.integral.sampling import Sampler, Values
from nftpetsc.results.likeness import Fingerprint
from nftpetsc.results.provenance import Subject

_OF_THE_RUN = ("endTime", "time", "showData")


def subject_of(
    member: Member,
    variables: list[str] | None = None,
    scale: float = 1.0,
    options: Mapping[str, Any] | None = None,
) -> Subject:
    """An analysis names its `variables` and `options`. A simulation takes its own fingerprints."""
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
        consequences=frozenset(values) - set(member.parameters),
        fingerprints=lambda layout: (
            {**_of_analysis(member, layout), **(options or {})} if variables else {}
        ),
    )


def fingerprint(comm: Comm, *groups: tuple[Sampler, Iterable[Values]]) -> Fingerprint:
    """A randomly weighted sum of each profile that a sampler gave, in which nothing cancels."""
    sums = []
    for sampler, profiles in groups:
        weights = uniform_numbers(sampler.numbers(), 0)
        sums += [
            np.sum(np.broadcast_to(weights * (v + 2 * np.abs(v)), sampler.shape))
            for v in profiles
            if v is not None
        ]
    return Fingerprint.of(summed(comm, sums))


def fingerprints(
    member: Member, layout: NodeLayout, potentials: Iterable[Values], **profiles: Iterable[Values]
) -> dict[str, Any]:
    """Of the `profiles`, the weights, the firing rates about `potentials`, and the functions."""
    field = member.field
    nodes, offsets = at_nodes(layout, field), at_offsets(layout, field)
    rates = [FiringRate(population, layout, nodes) for population in field.populations]
    i, j = layout.indices() if isinstance(layout, Sheet) else (layout.node_numbers(), 0)
    with np.errstate(all="ignore"):
        profiles["firing"] = [
            rate.of(v + 0.1 * np.sin(i + 2 * j))(slice(None))
            for rate, v in zip(rates, potentials, strict=False)
            if not rate.has_memory
        ]
    weights = (getattr(c, end) for c in field.connections for end in ("at_source", "at_target"))
    with failing_together(layout.comm):
        profiles["weight"] = [nodes(weight, "a weight") for weight in weights if weight is not None]
    options = {
        f"{name}_fingerprint": fingerprint(
            layout.comm, (offsets if name == "kernel" else nodes, each)
        )
        for name, each in profiles.items()
    }
    return options | {"function_checksum": member.checksum}


def _of_analysis(member: Member, layout: NodeLayout) -> dict[str, Any]:
    field = member.field
    nodes, offsets = at_nodes(layout, field), at_offsets(layout, field)
    with failing_together(layout.comm):
        starts = [nodes(p.start, "a start") for p in field.populations]
        inputs = [nodes(p.input, "an input", is_updated=False) for p in field.populations]
        kernels = [offsets(c.kernel, "a kernel", is_updated=False) for c in field.connections]
    return fingerprints(member, layout, starts, input=inputs, kernel=kernels)
