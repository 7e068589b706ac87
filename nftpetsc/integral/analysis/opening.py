"""Checks a request to analyse an integral field, and prepares its analysis."""

import contextlib
import dataclasses
import os
import warnings
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from continuation.errors import InputError, suggestion
from continuation.parallel import Comm, failing_together, on_root, warn_on_root
from continuation.shells import Owner
from nftpetsc.analysis.convolution import HISTORY, PAIR_BYTES
from nftpetsc.analysis.convolution_states import ConvolutionStates
from nftpetsc.analysis.request import Prepared, Variation
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.geometry.working import working_ranks
from nftpetsc.inputs.destination import check_destination, nowhere
from nftpetsc.inputs.memory import VECTORS_SLEPC, check_fits
from nftpetsc.inputs.options import equilibrium_number
from nftpetsc.inputs.saved_state import SavedState
from nftpetsc.inputs.shared import Shared
from nftpetsc.inputs.units import parse_quantity
from nftpetsc.integral.analysis.steady import FieldDiscretisation
from nftpetsc.integral.family import Family, Member
from nftpetsc.integral.field import Field
from nftpetsc.integral.request import member_for
from nftpetsc.integral.sampling import varies
from nftpetsc.integral.site import Site, own_sheet_given

_OF_THE_RUN = ("n", "dt", "endTime", "showData")


@contextlib.contextmanager
def prepare_analysis(
    model: Field | Family,
    variation: Variation,
    shared: Shared,
    guess: str | os.PathLike[str] | None,
) -> Iterator[Prepared | None]:
    destination, settings, saved = check_destination(shared, ""), own_sheet_given(shared), None
    values, comm = dict(shared.get("values") or {}), destination.comm
    with failing_together(comm):
        member = member_for(model, settings, values, 0)
    names = [population.name for population in member.field.populations]
    if guess is not None:
        output = destination.output
        saved = on_root(comm, lambda: SavedState.open(guess, "this field", names, output, True))
        if variation.start is None and variation.name not in values:
            variation = dataclasses.replace(variation, start=saved.values.get(variation.name))
    parameter_range, curves, targets = variation.ranges(partial(_number, member))
    begin = {variation.name: parameter_range.start} | {
        str(variation.second): c.start for c in curves
    }
    ends = [begin, *(begin | target for target in targets)]

    def vary(changes: Mapping[str, Any]) -> Member:
        with warnings.catch_warnings(action="ignore"):
            return member_for(model, settings, {**values, **changes}, 0)

    with failing_together(comm):
        member = vary(begin)
    site = Site.of(shared, member.field, saved, (vary(end).field for end in ends[1:]))
    with working_ranks(comm, site.most_ranks(comm.size), site.domain) as working:
        if working is None:
            yield None
            return
        check_fits(site.domain, len(names), variation.vectors, working)
        _warn_of_time(member, working)
        destination, chosen = dataclasses.replace(destination, comm=working), _chosen(shared)
        with Owner() as scope:
            pair_bytes = PAIR_BYTES * len(member.field.connections)
            geometry = scope.own(
                site.geometry(len(names), working, pair_bytes, destination.verbose)
            )
            field = scope.own(
                FieldDiscretisation(destination, site, geometry, member, vary, ends, chosen, saved)
            )
            needs_no_bump = variation.is_for_orbits and not variation.is_from_report
            states = ConvolutionStates(field, chosen is not None or needs_no_bump)
            if field.non_uniform or variation.vectors >= VECTORS_SLEPC:
                check_fits(site.domain, HISTORY * len(names), VECTORS_SLEPC, working)
            analysis = states.analysis(ends)
            yield Prepared(analysis, parameter_range, curves)


def steady_start(member: Member, shared: Shared, site: Site, nodes: Geometry) -> np.ndarray:
    """The steady potentials that `continue` would start from, at this rank's `nodes`."""
    _warn_of_time(member, nodes.comm)
    chosen = _chosen(shared)
    with Owner() as scope:
        geometry = scope.own(nodes.with_fields(len(member.field.populations)))
        where = nowhere(nodes.comm), site, geometry
        field = scope.own(FieldDiscretisation(*where, member, lambda _: member, [{}], chosen, None))
        states = ConvolutionStates(field, chosen is not None)
        uniform, _ = states.uniform_equilibria()
        if field.is_uniform:
            state = field.spread(uniform[field.equilibrium])
        else:
            state = states.first_state(uniform)
        return state.reshape(field.geometry.shape) * field.scales


def _chosen(shared: Mapping[str, Any]) -> int | None:
    given = shared.get("equilibrium")
    return None if given is None else equilibrium_number(given)


def _number(member: Member, name: str, given: Any) -> tuple[float, None]:
    if name not in (known := member.parameters):
        hint = suggestion(name, known) if known else "Make the Field a Family."
        raise InputError(f"the model has no number called {name!r}. {hint}")
    if name in _OF_THE_RUN:
        raise InputError(f"no steady state depends on {name}, so there is nothing to follow.")
    return (known[name] if given is None else parse_quantity(str(given), "", name)), None


def _warn_of_time(member: Member, comm: Comm) -> None:
    field = member.field
    profiles = [(f"the input of {p.name}", p.input) for p in field.populations]
    profiles += [
        (f"the kernel of connection {k}", c.kernel) for k, c in enumerate(field.connections, 1)
    ]
    for what, profile in profiles:
        if varies(profile):
            warn_on_root(comm, f"{what} changes in time, so it is held as it is at time 0.")
