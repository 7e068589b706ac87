"""Runs a network: checks it, steps it, and keeps its frames and checkpoints."""

import contextlib
import dataclasses
import math
import time
from collections.abc import Iterator, Mapping
from typing import Any, BinaryIO

from continuation import interruption
from continuation.errors import StorageError
from continuation.parallel import Comm, on_root, warn_on_root
from continuation.shells import Owner
from nftpetsc.inputs.destination import check_destination
from nftpetsc.inputs.shared import Shared, steady_choice
from nftpetsc.progress import Progress
from nftpetsc.recording import is_text_name
from nftpetsc.robinson.checks import check_network
from nftpetsc.robinson.description import describe
from nftpetsc.robinson.hdf5_file import NetworkRecording
from nftpetsc.robinson.memory import check_memory
from nftpetsc.robinson.network import Network
from nftpetsc.robinson.request import adjusted
from nftpetsc.robinson.start import history_lengths
from nftpetsc.robinson.stepper import Stepper
from nftpetsc.robinson.text_file import TextFile, header_of, rows_of
from nftpetsc.sheet.sheet import Sheet
from nftpetsc.sheet.working import working_ranks
from nftpetsc.simulation.limits import require_resumable


def run(network: Network, given: Mapping[str, Any], shared: Shared) -> None:
    network = adjusted(network, given, shared)
    destination, equilibrium = check_destination(shared, "run.h5"), steady_choice(given, shared)
    with _stepping(network, destination.comm, equilibrium) as stepper, Owner() as scope:
        if stepper is None:
            return
        sheet = stepper.selection.sheet
        destination = dataclasses.replace(destination, comm=sheet.comm)
        kind = TextFile if is_text_name(destination.output) else NetworkRecording
        file = scope.own(kind(destination, *describe(stepper), stepper))
        if not file.is_finished:
            _record(stepper, file, scope.own(Progress(destination.verbose and not sheet.comm.rank)))


def run_to_stream(network: Network, stream: BinaryIO, comm: Comm) -> None:
    """Text that rank 0 writes as it comes, with no checkpoint."""

    def write(text: bytes) -> None:
        try:
            stream.write(text)
            stream.flush()
        except OSError as error:
            raise StorageError(f"cannot write the output: {error.strerror}.") from error

    with _stepping(network, comm) as stepper:
        if stepper is None:
            return
        comm = stepper.selection.sheet.comm
        on_root(comm, lambda: write(header_of(stepper)))
        with interruption.interruptible(math.inf, comm.size):
            while stepper.step < network.steps:
                numbers, frames, failure = stepper.advance(network.steps)
                text = rows_of(stepper, numbers, frames)
                on_root(comm, lambda text=text: write(text))  # type: ignore[misc]
                if failure:
                    raise failure
                interruption.check(comm)
        stepper.require_sound()


def _record(stepper: Stepper, file: TextFile | NetworkRecording, progress: Progress) -> None:
    network, is_sound = stepper.network, True
    if is_loaded := file.is_resumed and file.holds("checkpoint"):
        stepper.load(file)
        require_resumable(file.path, stepper.step, network.steps, network.deltat)
        progress.status(f"resuming at t = {stepper.time:g} s")
    file.begin(is_loaded)

    def checkpoint() -> bool:
        is_needless = isinstance(file, TextFile) and stepper.step == network.steps
        file.write_frames()
        if is_sound and not is_needless:
            stepper.save(file)
        return True

    file.expect_checkpoint(8 * network.nodes * sum(history_lengths(network)))
    with file.saving_on_exit(checkpoint):
        while stepper.step < network.steps:
            is_sound = False
            numbers, frames, failure = stepper.advance(network.steps)
            file.add(numbers, frames)
            if failure:
                raise failure
            interruption.note_progress()
            is_due, is_last = file.is_due(), stepper.step == network.steps
            is_stopping = not is_last and interruption.is_requested(file.comm)
            if is_due or is_last or is_stopping:
                began = time.monotonic()
                stepper.require_sound()
                is_sound = True
                if is_stopping:
                    interruption.check(file.comm)
                if not is_last:
                    checkpoint()
                    file.save()
                    file.postpone_saving(time.monotonic() - began)
            progress.now_and_then(f"t = {stepper.time:.6g} s of {network.time:g}")


@contextlib.contextmanager
def _stepping(
    network: Network, comm: Comm, equilibrium: int | None = None
) -> Iterator[Stepper | None]:
    """Ranks beyond those that the grid can use get None, and wait for the outcome."""
    notes = check_network(network)
    grid = network.grid
    with working_ranks(comm, grid.most_ranks(comm.size), grid) as working, Owner() as scope:
        stepper = None
        if working is not None:
            check_memory(network, working)
            stepper = scope.own(Stepper(network, scope.own(Sheet(grid, 1, working)), equilibrium))
        warn_on_root(comm, *notes)
        yield stepper
