"""What a run of a model in equations is given: the model, its domain and its parameters."""

import copy
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from continuation.errors import InputError
from continuation.parallel import Comm, agreed, failing_together, largest, on_root
from continuation.shells import Owner
from nftpetsc.codegen.model import ModelEquations
from nftpetsc.equations.form import Value
from nftpetsc.equations.model import Model, equations_of
from nftpetsc.equations.terms import TIME, Convolved
from nftpetsc.geometry.domain import Domain, geometry_of
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.protocol import NodeLayout
from nftpetsc.inputs.destination import Destination, check_destination, communicator
from nftpetsc.inputs.domain import chosen_domain
from nftpetsc.inputs.memory import check_fits
from nftpetsc.inputs.options import equilibrium_number
from nftpetsc.inputs.saved_state import SavedState
from nftpetsc.inputs.shared import Shared
from nftpetsc.inputs.time_units import checked_time_unit
from nftpetsc.pde.conservation import Conservation, total_names
from nftpetsc.pde.course import JUST_BEFORE, Course
from nftpetsc.pde.course_kinds import resolve_courses, split_courses
from nftpetsc.pde.fixed_edges import FixedEdges, edge_formulas, with_edge_parameters
from nftpetsc.pde.supported import has_past, require_causal, require_free_to_vary, require_supported
from nftpetsc.pde.values import mean_values, number, positions, resolve_values, warn_of_unusual
from nftpetsc.results.provenance import Subject


@dataclass(frozen=True)
class Site:
    """Where a run takes place, and the saved state that it starts from."""

    domain: Domain
    saved: SavedState | None


@dataclass(frozen=True)
class Setting(Destination):
    equations: ModelEquations
    domain: Domain
    values: dict[str, Value]
    equilibrium: int
    saved: SavedState | None
    cutoff: float | None
    """Of the kernels on a surface, if the run gives it."""
    conservation: Conservation | None = None
    courses: Mapping[str, Course] = field(default_factory=dict)
    """Of the parameters that change in time. `values` has those with which they start."""

    @property
    def model(self) -> Model:
        return self.equations.model

    @property
    def time_unit(self) -> str:
        return checked_time_unit(self.model.time_unit)

    @property
    def maps(self) -> list[str]:
        return [name for name, value in self.values.items() if isinstance(value, np.ndarray)]

    @property
    def varying(self) -> list[str]:
        """The parameters that change in time, and time itself if the equations hold it."""
        return [name for name in (*self.courses, TIME.name) if name in self.model.parameters]

    @property
    def edges(self) -> FixedEdges | None:
        return FixedEdges(self.equations) if edge_formulas(self.model) else None

    @property
    def subject(self) -> Subject:
        model = self.model
        right_sides = zip(model.fields, equations_of(model), strict=True)
        units = {name: parameter.unit for name, parameter in model.parameters.items()}
        maps = {f"{n}.{key}": v for n, c in self.courses.items() for key, v in c.maps.items()}
        return Subject(
            name=str(model.name),
            equations=[f"d{name}/dt = {rhs}" for name, rhs in right_sides]
            + [f"{name} = {g} at a fixed edge" for name, g in edge_formulas(model).items()]
            + (self.conservation.statements(self.values) if self.conservation else []),
            fields=dict(self.equations.fields),
            scales=self.equations.scales,
            length_unit=model.length_unit,
            values=self.values | maps,
            units=units | {key: units[key.partition(".")[0]] for key in maps},
            maps=[*self.maps, *maps],
            time_unit=self.time_unit,
        )

    def with_value(self, name: str, value: float) -> "Setting":
        return replace(self, values=self.values | {name: value})

    def with_values(self, given: Mapping[str, Any], layout: NodeLayout, time: float) -> "Setting":
        """Numbers, maps or functions of time, from this `time` on."""
        plain, timed = split_courses(given)
        require_free_to_vary(self.model, timed)
        resolved = resolve_values(self.model, plain, layout)
        with failing_together(self.comm):
            usual = self.values | {n: c.resting_value(time) for n, c in self.courses.items()}
        courses, firsts = resolve_courses(self.model, timed, usual, layout)
        kept = {name: course for name, course in self.courses.items() if name not in given}
        values = self.values | {name: resolved[name] for name in plain} | firsts
        return replace(self, values=values, courses=kept | courses)

    def before_time_0(self) -> "Setting":
        """For the first equilibrium, if the equations hold time and are defined there."""
        if TIME.name not in self.values:
            return self
        earlier = self.with_value(TIME.name, JUST_BEFORE)
        lacking = len(self.equations.undefined_parameters(earlier.values))
        return self if largest(self.comm, lacking) else earlier

    def check_values(self, *changes: Mapping[str, Value], warns: bool = True) -> None:
        """Refuses or warns of the values as they are, and with each of `changes`."""
        value_sets = [self.values, *({**self.values, **change} for change in changes)]
        edges = self.edges
        with failing_together(self.comm):
            for values in value_sets:
                for name, value in (edges.values(values) if edges else {}).items():
                    if not np.isfinite(value).all():
                        raise InputError(f"the edge value of {name} is not finite at these values.")
                if culprits := self.equations.undefined_parameters(values):
                    names = " and ".join(culprits)
                    raise InputError(f"the equations are not finite with these values of {names}.")
                require_causal(self.equations, values)
        if warns:
            warn_of_unusual(self.model, value_sets, self.comm)


def find_site(
    model: Model, shared: Shared, default_output: str, source: str | os.PathLike[str] | None
) -> Site:
    """The file `source` supplies a state, and whatever of its geometry is not given."""
    comm, saved = communicator(shared), None
    if source is not None:
        names = model.name, list(model.fields), check_destination(shared, default_output).output
        saved = on_root(comm, lambda: SavedState.open(source, *names, is_partial=has_past(model)))
    usual = saved if saved and not saved.surface else model
    own = Grid.of(usual.grid, usual.length)
    has_kernels = any(rhs.has(Convolved) for rhs in equations_of(model))
    return Site(chosen_domain(shared, own, model.length_unit, saved, has_kernels), saved)


def check_setting(
    model: Model,
    shared: Shared,
    default_output: str,
    vectors: float,
    site: Site,
    varied: Collection[str] = (),
) -> Setting:
    """The setting of a run, from checked options. A saved state supplies the other parameters.

    `vectors` is the run's peak memory in copies of the state. The parameters `varied` will move.
    """
    comm, domain, saved = communicator(shared), site.domain, site.saved
    destination = check_destination(shared, default_output)
    if isinstance(domain, Grid):
        domain.split(comm.size)
    elif domain.most_ranks(comm.size) < comm.size:
        raise InputError(f"{comm.size} ranks cannot share a surface of {domain.nodes} nodes.")
    check_fits(domain, len(model.fields), vectors, comm)
    equilibrium = equilibrium_number(shared.get("equilibrium", 0))
    given = dict(shared.get("values") or {})
    model = with_edge_parameters(model, domain, {*given, *(saved.values if saved else ())})
    names = set(total_names(model).values()) - {*model.parameters}
    totals = {name: given.pop(name) for name in sorted(names & {*given})}
    given, timed = split_courses(given)
    require_free_to_vary(model, timed)
    values, courses = _values(model, given, timed, site, comm)
    with failing_together(comm):
        equations = ModelEquations(model)
        require_supported(model, domain)
    setting = Setting(
        **vars(destination),
        equations=equations,
        domain=domain,
        values=values,
        equilibrium=equilibrium,
        saved=saved,
        courses=courses,
        cutoff=shared.get("cutoff"),
    )
    # A simulation from a saved state needs no equilibrium, and fixed edges let sums leak.
    if (varied or not saved) and not setting.edges:
        setting = _with_totals(setting, varied, {**(saved.values if saved else {}), **totals})
    if unheld := names & {*totals, *varied} - {*setting.model.parameters}:
        raise InputError(
            f"unknown parameter {min(unheld)!r}: this run holds no such conserved sum."
        )
    return setting


def _with_totals(setting: Setting, varied: Collection[str], given: Mapping[str, Any]) -> Setting:
    """The total of each conserved sum becomes a parameter, as `given` or else by the guesses."""
    means = setting.values
    if setting.maps:
        with Owner() as scope:
            layout = scope.own(geometry_of(setting.domain, len(setting.model.fields), setting.comm))
            means = dict(mean_values(means, layout))
    found = Conservation.find(setting.equations, means, varied, setting.comm)
    if found is None:
        return setting
    model, values = copy.copy(setting.model), dict(setting.values)
    model.parameters = dict(model.parameters)
    totals = agreed(setting.comm, found.guessed_totals())
    for name, holder, total in zip(found.names, found.fields, totals, strict=True):
        if name not in model.parameters:
            model.parameter(name, total, unit=model.fields[holder].unit)
            values[name] = number(model.parameters[name], given.get(name, total))
    with failing_together(setting.comm):
        return replace(setting, equations=ModelEquations(model), values=values, conservation=found)


def _values(
    model: Model, given: dict[str, Any], timed: dict[str, Any], site: Site, comm: Comm
) -> tuple[dict[str, Value], dict[str, Course]]:
    saved = site.saved
    inherited = {
        k: v
        for k, v in (saved.values if saved else {}).items()
        if k in model.parameters and k not in given and k.isidentifier()
    }
    maps = [name for name, value in inherited.items() if isinstance(value, str)]
    given = {k: v for k, v in inherited.items() if k not in maps} | given
    with Owner() as scope:
        layout = scope.own(geometry_of(site.domain, len(model.fields), comm))
        values = resolve_values(model, given, layout) | positions(model, layout)
        with failing_together(comm):
            values |= {name: saved.read_map(name, layout) for name in maps if saved}
        courses, firsts = resolve_courses(model, timed, values, layout)
        return values | firsts, courses
