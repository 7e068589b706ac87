"""Checks a request to analyse an integral field, and prepares its analysis."""

import contextlib
import dataclasses
import os
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from continuation.errors import InputError, suggestion
from continuation.parallel import Comm, failing_together, on_root, warn_on_root
from nftpetsc.analysis.convolution import ConvolutionCharacteristic, ConvolutionEigenvalues
from nftpetsc.analysis.protocols import Analysis
from nftpetsc.analysis.request import Prepared, Variation
from nftpetsc.geometry.working import working_ranks
from nftpetsc.inputs.destination import check_destination, nowhere
from nftpetsc.inputs.memory import VECTORS_SLEPC, check_fits
from nftpetsc.inputs.options import equilibrium_number
from nftpetsc.inputs.saved_state import SavedState
from nftpetsc.inputs.shared import Shared, sheet_given
from nftpetsc.inputs.units import parse_quantity
from nftpetsc.integral.analysis.steady import FieldDiscretisation, FieldStates
from nftpetsc.integral.family import Family, Member, as_family
from nftpetsc.integral.field import Field
from nftpetsc.integral.request import member_for
from nftpetsc.integral.sampling import varies

_HISTORY = 20
"""Fields at a node for each population, typically."""
_OF_THE_RUN = ("n", "dt", "endTime", "showData")


@contextlib.contextmanager
def prepare_analysis(
    model: Field | Family,
    variation: Variation,
    shared: Shared,
    guess: str | os.PathLike[str] | None,
) -> Iterator[Prepared | None]:
    destination, family, saved = check_destination(shared, ""), as_family(model), None
    settings = sheet_given(shared)
    values, comm = dict(shared.get("values") or {}), destination.comm
    with failing_together(comm):
        member = member_for(family, settings, values, 0)
    names = [population.name for population in member.field.populations]
    if guess is not None:
        saved = on_root(
            comm,
            lambda: SavedState.open(
                guess, "this field", names, destination.output, is_partial=True
            ),
        )
    start = variation.start
    if start is None and saved and variation.name not in values:
        start = saved.values.get(variation.name)
    first = _value(member, variation.name, start)
    parameter_range = variation.parameter_range(
        variation.name,
        first,
        first if variation.stop is None else _value(member, variation.name, variation.stop),
        None,
    )
    begin, curves = {variation.name: first}, []
    if second := variation.second:
        begin[second] = _value(member, second, None)
        curves = [
            variation.parameter_range(second, begin[second], _value(member, second, s), None)
            for s in variation.second_stops
        ]
    ends = [
        begin,
        begin | {variation.name: parameter_range.target},
        *(begin | {str(second): c.target} for c in curves),
    ]
    with failing_together(comm), warnings.catch_warnings(action="ignore"):
        member = member_for(family, settings, values | begin, 0)
    grid = member.field.geometry
    with working_ranks(comm, min(comm.size, grid.ny), grid) as working:
        if working is None:
            yield None
            return
        check_fits(grid, len(names), variation.vectors, working)
        _warn_of_time(member, working)
        destination, chosen = dataclasses.replace(destination, comm=working), _chosen(shared)
        with FieldDiscretisation(
            destination, family, member, settings, values, ends, chosen, saved
        ) as field:
            states = FieldStates(field, chosen is not None)
            if field.non_uniform or variation.vectors >= VECTORS_SLEPC:
                check_fits(grid, _HISTORY * len(names), VECTORS_SLEPC, working)
            eigenvalues = ConvolutionEigenvalues(field, ends)
            analysis = Analysis(field, states, eigenvalues, ConvolutionCharacteristic(field), None)
            yield Prepared(analysis, parameter_range, curves)


def steady_start(member: Member, shared: Shared, comm: Comm) -> np.ndarray:
    """The steady potentials that `continue` would start from, on this rank's whole rows."""
    _warn_of_time(member, comm)
    family, chosen = as_family(member.field), _chosen(shared)
    with FieldDiscretisation(nowhere(comm), family, member, {}, {}, [{}], chosen, None) as field:
        states = FieldStates(field, chosen is not None)
        uniform, _ = states.uniform_equilibria()
        if field.is_uniform:
            state = field.spread(uniform[field.equilibrium])
        else:
            state = states.first_state(uniform)
        return state.reshape(field.geometry.shape) * field.scales


def _chosen(shared: Mapping[str, Any]) -> int | None:
    given = shared.get("equilibrium")
    return None if given is None else equilibrium_number(given)


def _value(member: Member, name: str, given: Any) -> float:
    if name not in member.parameters:
        hint = (
            suggestion(name, member.parameters) if member.parameters else "Make the Field a Family."
        )
        raise InputError(f"the model has no number called {name!r}. {hint}")
    if name in _OF_THE_RUN:
        raise InputError(f"no steady state depends on {name}, so there is nothing to follow.")
    return member.parameters[name] if given is None else parse_quantity(str(given), "", name)


def _warn_of_time(member: Member, comm: Comm) -> None:
    field = member.field
    profiles = [(f"the input of {p.name}", p.input) for p in field.populations]
    profiles += [
        (f"the kernel of connection {k}", c.kernel) for k, c in enumerate(field.connections, 1)
    ]
    for what, profile in profiles:
        if varies(profile):
            warn_on_root(comm, f"{what} changes in time, so it is held as it is at time 0.")
