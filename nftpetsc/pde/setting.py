"""What a run of a model in equations is given: the model, its domain and its parameters."""

import copy
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from continuation.errors import InputError
from continuation.parallel import Comm, agreed, failing_together, on_root
from continuation.shells import Owner
from nftpetsc.codegen.model import ModelEquations
from nftpetsc.equations.form import Value
from nftpetsc.equations.model import Model, equations_of
from nftpetsc.geometry.domain import Domain, geometry_of
from nftpetsc.geometry.grid import Grid
from nftpetsc.inputs.destination import Destination, check_destination, communicator
from nftpetsc.inputs.domain import chosen_domain
from nftpetsc.inputs.memory import check_fits
from nftpetsc.inputs.options import equilibrium_number
from nftpetsc.inputs.saved_state import SavedState
from nftpetsc.inputs.shared import Shared
from nftpetsc.inputs.time_units import checked_time_unit
from nftpetsc.pde.conservation import Conservation, total_names
from nftpetsc.pde.fixed_edges import FixedEdges, edge_formulas, with_edge_parameters
from nftpetsc.pde.supported import has_past, require_causal, require_supported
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
    conservation: Conservation | None = None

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
    def edges(self) -> FixedEdges | None:
        return FixedEdges(self.equations) if edge_formulas(self.model) else None

    @property
    def subject(self) -> Subject:
        model = self.model
        right_sides = zip(model.fields, equations_of(model), strict=True)
        return Subject(
            name=str(model.name),
            equations=[f"d{name}/dt = {rhs}" for name, rhs in right_sides]
            + [f"{name} = {g} at a fixed edge" for name, g in edge_formulas(model).items()]
            + (self.conservation.statements(self.values) if self.conservation else []),
            fields={name: field.unit for name, field in model.fields.items()},
            scales=self.equations.scales,
            length_unit=model.length_unit,
            values=self.values,
            units={name: parameter.unit for name, parameter in model.parameters.items()},
            maps=self.maps,
            time_unit=self.time_unit,
        )

    def with_value(self, name: str, value: float) -> "Setting":
        return replace(self, values=self.values | {name: value})

    def check_values(self, *changes: dict[str, float]) -> None:
        """Refuses or warns of the values as they are, and with each of `changes`."""
        value_sets = [self.values, *(self.values | change for change in changes)]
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
    return Site(chosen_domain(shared, own, model.length_unit, saved), saved)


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
    values = _values(model, given, site, comm)
    with failing_together(comm):
        equations = ModelEquations(model)
        require_supported(equations, domain)
    setting = Setting(
        **vars(destination),
        equations=equations,
        domain=domain,
        values=values,
        equilibrium=equilibrium,
        saved=saved,
    )
    # A simulation from a saved state needs no equilibrium, and fixed edges let sums leak.
    if (varied or not saved) and not setting.edges:
        setting = _with_totals(setting, varied, totals)
    for name in sorted(names & {*totals, *varied} - {*setting.model.parameters}):
        raise InputError(f"unknown parameter {name!r}: this run holds no such conserved sum.")
    return setting


def _with_totals(setting: Setting, varied: Collection[str], given: Mapping[str, Any]) -> Setting:
    """The total of each conserved sum becomes a parameter, by default as in the fields' guesses."""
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
    for name, field, total in zip(found.names, found.fields, totals, strict=True):
        if name not in model.parameters:
            model.parameter(name, total, unit=model.fields[field].unit)
            values[name] = number(model.parameters[name], given.get(name, total))
    with failing_together(setting.comm):
        return replace(setting, equations=ModelEquations(model), values=values, conservation=found)


def _values(model: Model, given: dict[str, Any], site: Site, comm: Comm) -> dict[str, Value]:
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
            return values | {name: saved.read_map(name, layout) for name in maps if saved}
