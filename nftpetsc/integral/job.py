"""Runs an integral field, and keeps its frames and checkpoints."""

import dataclasses
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from continuation import interruption
from continuation.errors import InputError
from continuation.parallel import warn_on_root
from continuation.shells import Owner
from nftpetsc.inputs.destination import Destination, check_destination
from nftpetsc.inputs.memory import check_fits
from nftpetsc.inputs.shared import Shared
from nftpetsc.integral.description import fingerprint, subject_of, weights_fingerprint
from nftpetsc.integral.family import Family
from nftpetsc.integral.field import Field
from nftpetsc.integral.request import Request, check_request
from nftpetsc.integral.shown import record_shown
from nftpetsc.integral.start import started
from nftpetsc.integral.stepper import Stepper
from nftpetsc.progress import Progress
from nftpetsc.sheet.sheet import Sheet
from nftpetsc.sheet.working import working_ranks
from nftpetsc.simulation.limits import require_resumable
from nftpetsc.simulation.recording_file import RecordingFile
from nftpetsc.simulation.selection import Selection

PLANES = 16
"""Arrays of the sheet's size for each variable, beside the history and the rings."""
_NODE_STEPS = 4e6
"""Between looks at the clock and the signals: some 50 ms."""


def run(model: Field | Family, given: Mapping[str, Any], shared: Shared) -> None:
    destination, request = check_destination(shared, "run.h5"), check_request(model, given, shared)
    field, comm = request.member.field, destination.comm
    grid = field.geometry
    with working_ranks(comm, min(comm.size, grid.ny), grid) as working, Owner() as scope:
        if working is None:
            return
        check_fits(grid, len(field.variables), PLANES, working)
        sheet = scope.own(Sheet(grid, len(field.variables), working, in_rows=True))
        destination = dataclasses.replace(destination, comm=working)
        if request.member.shown:
            record_shown(request, sheet, destination)
        else:
            stepper = started(request, sheet, given, shared, destination.output)
            scope.own(_Job(request, stepper, destination)).run()


class _Job(Owner):
    def __init__(self, request: Request, stepper: Stepper, destination: Destination) -> None:
        super().__init__()
        self._request, self._stepper, self._sheet = request, stepper, stepper.sheet
        member, sheet, (i, j) = request.member, stepper.sheet, stepper.sheet.indices()
        with np.errstate(all="ignore"):
            rates = [
                rate.of(v + 0.1 * np.sin(i + 2 * j))(slice(None))
                for rate, v in zip(stepper.rates, stepper.state, strict=False)
                if not rate.has_memory
            ]
        profiles: dict[str, Any] = {
            "start": stepper.state,
            "input": stepper.inputs,
            "kernel": stepper.kernels,
            "noise": stepper.amplitudes,
            "firing": rates,
        }
        options = {
            **{
                f"{name}_fingerprint": " ".join(
                    fingerprint(sheet, v) for v in each if v is not None
                )
                for name, each in profiles.items()
            },
            "weight_fingerprint": weights_fingerprint(member, sheet),
            "function_checksum": member.checksum,
            "time": member.field.time,
            "dt": member.field.dt,
            **{name: getattr(request, name) for name in ("method", "seed", "fields", "nodes")},
        }
        self._file = self.own(
            RecordingFile(
                destination,
                subject_of(member),
                options,
                request.fields,
                Selection(sheet, request.nodes),
            )
        )
        self._progress = self.own(Progress(destination.verbose and not sheet.comm.rank))
        self._recorded = [member.field.variables.index(name) for name in request.fields]
        self._every, self._is_sound = request.record_every, False

    def run(self) -> None:
        stepper, file, steps = self._stepper, self._file, self._request.steps
        self._begin()
        share = self._sheet.grid.nodes * self._sheet.fields / self._sheet.comm.size
        burst = min(max(int(_NODE_STEPS / share), 1), 100)  # the same on all ranks
        file.expect_checkpoint(8 * self._sheet.grid.nodes * stepper.history_length)
        with file.saving_on_exit(self._write_checkpoint):
            while stepper.step < steps:
                self._is_sound = False
                stepper.advance()
                is_frame, is_poll = stepper.step % self._every == 0, stepper.step % burst == 0
                if is_frame or is_poll or stepper.step == steps:
                    stepper.require_sound()
                    self._is_sound = True
                if is_frame:
                    self._record()
                if is_poll and stepper.step < steps:
                    self._poll()

    def _begin(self) -> None:
        stepper, file, request = self._stepper, self._file, self._request
        if file.is_resumed and file.holds("checkpoint"):
            stepper.load(file)
            require_resumable(file.path, stepper.step, request.steps, stepper.field.dt)
            if file.read(lambda opened: opened["checkpoint"].attrs["profiles"]) != self._profiles():
                raise InputError(
                    f"cannot resume {file.path}: an input, a kernel or the noise has changed."
                )
            self._every = file.read(lambda opened: int(opened.attrs["record_every"]))
            file.written = stepper.step // self._every + 1
            self._progress.status(f"resuming at t = {stepper.time:g} s")
        else:
            stepper.begin()
            self._record()
        self._is_sound = True
        file.describe(stepper.field.dt, self._every, request.member.text)
        for note in request.notes:
            warn_on_root(self._sheet.comm, note)
        if self._sheet.comm.size > 1 and not all(rate.is_pointwise for rate in stepper.rates):
            warn_on_root(
                self._sheet.comm,
                "the firing rate may depend on other nodes, or on an array of the whole sheet. So "
                "every rank gathers V and computes all of it, which is right but slow.",
            )

    def _profiles(self) -> str:
        """The fingerprints of all that may change in time, as it is now."""
        now = (*self._stepper.inputs, *self._stepper.kernels, *self._stepper.amplitudes)
        return " ".join(fingerprint(self._sheet, values) for values in now if values is not None)

    def _record(self) -> None:
        state, file = self._stepper.state, self._file
        frame = state.reshape(len(state), -1)[self._recorded]
        file.record(
            [self._stepper.time],
            [frame if file.selection.is_whole else frame[:, file.selection.picked]],
        )
        if file.is_full:
            file.write_frames()

    def _poll(self) -> None:
        file, end = self._file, self._request.member.field.time
        self._progress.now_and_then(f"t = {self._stepper.time:.6g} s" + f" of {end:g}" * (end >= 0))
        interruption.note_progress()
        interruption.check(file.comm)
        if file.is_due():
            began = time.monotonic()
            self._write_checkpoint()
            file.save()
            file.postpone_saving(time.monotonic() - began)

    def _write_checkpoint(self) -> bool:
        """The present step ends the frames for now, even if it is not a regular one."""
        stepper, file = self._stepper, self._file
        regular = file.frames
        if self._is_sound:
            if stepper.step % self._every:
                self._record()
            stepper.save(file)
            file.set_attributes("checkpoint", {"profiles": self._profiles()})
            file.write_fields("state", np.moveaxis(stepper.state, 0, 2), False, time=stepper.time)
        file.write_frames()
        file.keep(regular)
        return True
