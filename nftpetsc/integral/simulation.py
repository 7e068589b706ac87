"""Sets up the simulation of an integral field."""

import dataclasses
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

from continuation.errors import InputError
from continuation.parallel import Comm
from continuation.shells import Owner
from nftpetsc.geometry.sheet import Sheet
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
_NEWTON = 1e-9
"""How far two processors' steady states may differ."""


def simulate(model: Field | Family, given: Mapping[str, Any], shared: Shared) -> None:
    destination, request = check_destination(shared, "run.h5"), check_request(model, given, shared)
    member, comm, grid = request.member, destination.comm, request.member.field.geometry
    with working_ranks(comm, min(comm.size, grid.ny), grid) as working, Owner() as scope:
        if working is None:
            return
        sheet = scope.own(_sheet(request, working))
        destination = dataclasses.replace(destination, comm=working)
        if member.shown:
            record_shown(request, sheet, destination)
            return
        stepper = started(request, sheet, destination.output)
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
    request, comm = check_request(model, {**given, "fields": "all"}, shared), communicator(shared)
    if comm.size > (rows := request.member.field.geometry.ny):
        raise InputError(f"{comm.size} ranks cannot share {rows} rows.")
    stepper = started(request, scope.enter_context(_sheet(request, comm)), NOWHERE)
    stepper.begin()
    return stepper


def _sheet(request: Request, comm: Comm) -> Sheet:
    field = request.member.field
    check_fits(field.geometry, len(field.variables), _PLANES, comm)
    return Sheet(field.geometry, len(field.variables), comm, in_rows=True)


def _options(request: Request, stepper: FieldStepper) -> dict[str, Any]:
    """What a resumed run must have in common with the first."""
    member, sheet = request.member, stepper.sheet
    profiles = {"input": stepper.inputs, "kernel": stepper.kernels, "noise": stepper.amplitudes}
    options = fingerprints(member, sheet, stepper.state, start=stepper.state, **profiles)
    if request.given.get("steady"):
        for start in (options["start_fingerprint"], options["firing_fingerprint"]):
            start.relative, start.absolute = _NEWTON, _NEWTON * sheet.grid.nodes
    options |= {"time": member.field.time, "dt": member.field.dt}
    return options | {n: getattr(request, n) for n in ("method", "seed", "fields", "nodes")}
