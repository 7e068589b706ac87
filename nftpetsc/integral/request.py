"""Turns the options of a run into a field, and checks them."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from continuation.errors import InputError
from continuation.parallel import agreed, failing_together, on_root
from nftpetsc.inputs.destination import NOWHERE, communicator
from nftpetsc.inputs.options import (
    chosen_fields,
    mode_on,
    node_numbers_on,
    one_of,
    whole_number,
)
from nftpetsc.inputs.saved_state import SavedState
from nftpetsc.inputs.shared import Shared
from nftpetsc.inputs.time_units import duration
from nftpetsc.inputs.units import parse_quantity
from nftpetsc.integral.family import Family, FileFamily, Member, as_family
from nftpetsc.integral.field import Field, Population
from nftpetsc.integral.site import Site, own_sheet_given
from nftpetsc.simulation.limits import MOST_STEPS, require_countable

METHODS = ("euler", "heun")
_FRAMES = 100
_SIMULATORS_NAMES = {"grid": "n", "length": "l", "dt": "dt", "time": "endTime"}
_ALIASES = {"first-order": "euler", "second-order": "heun"}


@dataclass(frozen=True)
class Request:
    model: Field | Family
    given: Mapping[str, Any]
    shared: Shared
    """These three are as they were asked for; the rest follows from them."""
    member: Member
    site: Site
    saved: SavedState | None
    method: str
    seed: int
    steps: float
    """inf for a run until it is stopped."""
    record_every: int
    fields: list[str]
    nodes: list[int]
    kicks: dict[tuple[int, int], float]
    notes: list[str]

    def with_values(self, values: Mapping[str, Any]) -> "Request":
        shared = self.shared.copy()
        shared["values"] = {**(shared.get("values") or {}), **values}
        return check_request(self.model, self.given, shared, NOWHERE, self)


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


def check_request(
    model: Field | Family,
    given: Mapping[str, Any],
    shared: Shared,
    output: Path,
    running: Request | None = None,
) -> Request:
    """A `running` field keeps its site."""
    for name in ("eigenmodes", "noise", "noise_interval"):
        if given.get(name):
            raise InputError(
                f"the option {name.replace('_', '-')} does not apply to an integral field."
            )
    method = given.get("method", METHODS[0])
    one_of(method := _ALIASES.get(method, method), METHODS, "method")
    seed = whole_number(given.get("seed", 0), "seed", 0, 2**63 - 1)
    settings = own_sheet_given(shared)
    if "dt" in given:
        settings["dt"] = duration(given["dt"], "dt")
    if (time := given.get("time")) is not None:
        settings["time"] = parse_quantity(time, "s", "time") if isinstance(time, str) else time
    with failing_together(comm := communicator(shared)):
        member = member_for(model, settings, shared.get("values") or {}, seed)
    field, notes = member.field, []
    limit, name = min((largest_stable_step(p, method), p.name) for p in field.populations)
    if agreed(comm, field.dt >= limit) and not member.shown:
        raise InputError(
            f"dt = {field.dt:g} s is unstable for the gamma and eta of {name}: it must be below "
            f"{limit:.4g} s."
        )
    require_countable(field.time, field.dt)
    steps = agreed(comm, math.inf if field.time < 0 else round(field.time / field.dt))
    if field.time >= 0 and abs(field.time / field.dt - steps) > 1e-6:
        notes.append(f"the run ends after whole steps, at {steps * field.dt:.10g} s.")
    every = _FRAMES if steps == math.inf else steps // _FRAMES
    if "interval" in given:
        every = round(min(duration(given["interval"], "interval") / field.dt, MOST_STEPS))
    potentials = [population.name for population in field.populations]
    fields = chosen_fields(given.get("fields", potentials), field.variables)
    saved = None
    if "initial" in given and not running:
        where = given["initial"]
        saved = on_root(
            comm, lambda: SavedState.open(where, "this field", potentials, output, True)
        )
    site = running.site.keeping(shared, field) if running else Site.of(shared, field, saved)
    kicks = {
        mode_on(site.domain, mode, "kick"): parse_quantity(
            str(amplitude), "", "the amplitude of kick"
        )
        for mode, amplitude in given.get("kicks", {}).items()
    }
    nodes = node_numbers_on(site.domain, given.get("nodes", ()))
    every = agreed(comm, max(int(every), 1))
    return Request(
        *(model, given, shared, member, site, saved, method, seed),
        *(steps, every, fields, nodes, kicks, notes),
    )


def largest_stable_step(population: Population, method: str) -> float:
    """For the equation's own decay and oscillation, without the integral."""
    gamma, eta = population.gamma, population.eta
    if not eta:
        return 2 * gamma
    if method == "euler":
        return float(np.sqrt(gamma**2 + 4 * eta) - gamma)
    # Heun's method amplifies any undamped oscillation a little, so a trace of growth is let pass.
    root = max(np.roots([eta, gamma, 1]), key=abs)
    steps = np.linspace(0, 2.5 / abs(root), 10_001)
    return float(steps[np.argmax(np.abs(1 + steps * root + (steps * root) ** 2 / 2) > 1 + 1e-4)])
