"""Turns the options of a run into a field, and checks them."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from continuation.errors import InputError
from continuation.parallel import failing_together
from nftpetsc.inputs.destination import communicator
from nftpetsc.inputs.options import mode_on, nodes_on, one_of, seconds, whole_number
from nftpetsc.inputs.shared import Shared, sheet_given
from nftpetsc.inputs.units import parse_quantity
from nftpetsc.integral.family import Family, FileFamily, Member, as_family
from nftpetsc.integral.field import Field
from nftpetsc.integral.stepper import METHODS, largest_stable_step
from nftpetsc.simulation.limits import MOST_STEPS, require_countable

_FRAMES = 100
_SIMULATORS_NAMES = {"grid": "n", "length": "l", "dt": "dt", "time": "endTime"}
_ALIASES = {"first-order": "euler", "second-order": "heun"}


@dataclass(frozen=True)
class Request:
    member: Member
    method: str
    seed: int
    steps: float
    """inf for a run until it is stopped."""
    record_every: int
    fields: list[str]
    nodes: list[int]
    kicks: dict[tuple[int, int], float]
    notes: list[str]


def member_for(
    model: Field | Family, settings: Mapping[str, Any], values: Mapping[str, Any], seed: int
) -> Member:
    """`settings` are the field's own keywords. A `values.py` builds its arrays from them."""
    family = as_family(model)
    if isinstance(family, FileFamily) and family.program.is_values_file:
        return family.member(
            {**values, **{_SIMULATORS_NAMES[k]: v for k, v in settings.items()}}, seed
        )
    member = family.member(values, seed)
    return dataclasses.replace(member, field=dataclasses.replace(member.field, **settings))


def check_request(model: Field | Family, given: Mapping[str, Any], shared: Shared) -> Request:
    for name in ("eigenmodes", "noise", "noise_interval"):
        if given.get(name):
            raise InputError(
                f"the option {name.replace('_', '-')} does not apply to an integral field."
            )
    method = given.get("method", METHODS[0])
    one_of(method := _ALIASES.get(method, method), METHODS, "method")
    seed = whole_number(given.get("seed", 0), "seed", 0, 2**63 - 1)
    settings = sheet_given(shared)
    if "dt" in given:
        settings["dt"] = seconds(given["dt"], "dt")
    if (time := given.get("time")) is not None:
        settings["time"] = parse_quantity(time, "s", "time") if isinstance(time, str) else time
    with failing_together(communicator(shared)):
        member = member_for(model, settings, shared.get("values") or {}, seed)
    field, notes = member.field, []
    limit, name = min((largest_stable_step(p, method), p.name) for p in field.populations)
    if field.dt >= limit and not member.shown:
        raise InputError(
            f"dt = {field.dt:g} s is unstable for the gamma and eta of {name}: it must be below "
            f"{limit:.4g} s."
        )
    require_countable(field.time, field.dt)
    steps = math.inf if field.time < 0 else round(field.time / field.dt)
    if field.time >= 0 and abs(field.time / field.dt - steps) > 1e-6:
        notes.append(f"the run ends after whole steps, at {steps * field.dt:.10g} s.")
    every = _FRAMES if steps == math.inf else steps // _FRAMES
    if "interval" in given:
        every = round(min(seconds(given["interval"], "interval") / field.dt, MOST_STEPS))
    fields = given.get("fields", [population.name for population in field.populations])
    fields = field.variables if fields == "all" else [fields] if isinstance(fields, str) else fields
    for name in fields:
        one_of(name, tuple(field.variables), "field")
    grid = field.geometry
    kicks = {
        mode_on(grid, mode, "kick"): parse_quantity(str(amplitude), "", "the amplitude of kick")
        for mode, amplitude in given.get("kicks", {}).items()
    }
    nodes = [j * grid.nx + i for i, j in nodes_on(grid, given.get("nodes", ()))]
    return Request(
        member,
        method,
        seed,
        steps,
        max(int(every), 1),
        list(dict.fromkeys(fields)),
        nodes,
        kicks,
        notes,
    )
