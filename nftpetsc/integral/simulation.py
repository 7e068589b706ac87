"""Sets up the simulation of an integral field."""

import dataclasses
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

from continuation.errors import InputError
from continuation.parallel import Comm
from continuation.shells import Owner
from nftpetsc.geometry.domain import describe
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.geometry.working import working_ranks
from nftpetsc.inputs.destination import NOWHERE, check_destination, communicator
from nftpetsc.inputs.memory import check_fits
from nftpetsc.inputs.shared import Shared
from nftpetsc.integral.description import fingerprints, subject_of
from nftpetsc.integral.family import Family
from nftpetsc.integral.field import Field
from nftpetsc.integral.request import Request, check_request
from nftpetsc.integral.shown import record_shown
from nftpetsc.integral.start import started
from nftpetsc.integral.stepper import FieldStepper
from nftpetsc.process.progress import Progress
from nftpetsc.simulation import driver
from nftpetsc.simulation.recording_file import RecordingFile

_PLANES = 16
"""Arrays of the sheet's size for each variable, beside the history and the rings."""
_PAIR_BYTES, _TERM_BYTES = 70, 50
"""At the peak on a surface: for a pair of nodes, and for each of its terms in the sums."""
_NEWTON = 1e-9
"""How far two processors' steady states may differ."""


def simulate(model: Field | Family, given: Mapping[str, Any], shared: Shared) -> None:
    destination = check_destination(shared, "run.h5")
    request, comm = check_request(model, given, shared, destination.output), destination.comm
    member, site = request.member, request.site
    if member.shown and site.cutoff:
        raise InputError("showData shows an array on the sheet. Add --set showData=1 to run.")
    with working_ranks(comm, site.most_ranks(comm.size), site.domain) as working, Owner() as scope:
        if working is None:
            return
        geometry = scope.own(_geometry(request, working))
        destination = dataclasses.replace(destination, comm=working)
        if member.shown:
            record_shown(request, geometry, destination)
            return
        stepper = started(request, geometry)
        about = subject_of(member), _options(request, stepper), stepper.fields, stepper.selection
        file = scope.own(RecordingFile(destination, *about, member.text))
        notes = list(request.notes)
        if working.size > 1 and not all(rate.is_pointwise for rate in stepper.rates):
            notes.append(
                "the firing rate may depend on other nodes, or on an array of the whole sheet. So "
                "every rank gathers V and computes all of it, which is right but slow."
            )
        progress = scope.own(Progress(destination.verbose and not working.rank))
        driver.run(stepper, file, progress, notes)


def interactive(
    model: Field | Family, given: Mapping[str, Any], shared: Shared, scope: ExitStack
) -> FieldStepper:
    request = check_request(model, {**given, "fields": "all"}, shared, NOWHERE)
    site, comm = request.site, communicator(shared)
    if site.most_ranks(comm.size) < comm.size:
        shared_out = describe(site.domain) if site.cutoff else f"{site.most_ranks(comm.size)} rows"
        raise InputError(f"{comm.size} ranks cannot share {shared_out}.")
    scope.callback((geometry := _geometry(request, comm)).destroy)
    stepper = started(request, geometry)
    stepper.begin()
    return stepper


def _geometry(request: Request, comm: Comm) -> Geometry:
    field, site = request.member.field, request.site
    check_fits(site.domain, len(field.variables), _PLANES, comm)
    terms = len(field.connections) * (1 + (request.method == "heun"))
    pair_bytes, verbose = _PAIR_BYTES + _TERM_BYTES * terms, request.shared.get("verbose", False)
    return site.geometry(len(field.variables), comm, pair_bytes, verbose)


def _options(request: Request, stepper: FieldStepper) -> dict[str, Any]:
    """What a resumed run must have in common with the first."""
    member, geometry = request.member, stepper.geometry
    profiles = {"input": stepper.inputs, "kernel": stepper.kernels, "noise": stepper.amplitudes}
    options = fingerprints(member, geometry, stepper.state, start=stepper.state, **profiles)
    if request.given.get("steady"):
        for start in (options["start_fingerprint"], options["firing_fingerprint"]):
            start.relative, start.absolute = _NEWTON, _NEWTON * geometry.nodes
    options |= {"time": member.field.time, "dt": member.field.dt} | request.site.options
    return options | {n: getattr(request, n) for n in ("method", "seed", "fields", "nodes")}
