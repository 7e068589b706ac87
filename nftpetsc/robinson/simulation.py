"""Sets up the simulation of a network."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any, BinaryIO

from continuation import interruption
from continuation.errors import InputError
from continuation.outputs import writing
from continuation.parallel import Comm, failing_together, on_root, warn_on_root
from continuation.shells import Owner
from nftpetsc.geometry.domain import PERIODIC, geometry_of
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.geometry.working import working_ranks
from nftpetsc.inputs.destination import NOWHERE, check_destination, communicator
from nftpetsc.inputs.saved_state import SavedState
from nftpetsc.inputs.shared import Shared
from nftpetsc.process.progress import Progress
from nftpetsc.results.recording import is_text_name
from nftpetsc.robinson.checks import check_network
from nftpetsc.robinson.description import describe
from nftpetsc.robinson.initial import Start, chosen_start
from nftpetsc.robinson.memory import check_memory
from nftpetsc.robinson.network import Network, Output
from nftpetsc.robinson.request import adjusted
from nftpetsc.robinson.stepper import NetworkStepper
from nftpetsc.robinson.text_file import TextFile, header_of, rows_of
from nftpetsc.simulation import driver
from nftpetsc.simulation.recording_file import RecordingFile


def simulate(network: Network, given: Mapping[str, Any], shared: Shared) -> None:
    destination = check_destination(shared, "run.h5")
    start = chosen_start(given, shared, destination.output)
    network = adjusted(network, given, shared, start if isinstance(start, SavedState) else None)
    if (sensors := shared.get("sensors")) is not None and is_text_name(destination.output):
        raise InputError("a text output has no place for --sensors; give one that ends in .h5.")
    if (network.surface or network.edges != PERIODIC) and is_text_name(destination.output):
        raise InputError("a text output holds no edges or surface; give one that ends in .h5.")
    with _stepping(network, destination.comm, start, sensors) as stepper:
        if stepper is None:
            return
        comm = stepper.selection.layout.comm
        about = dataclasses.replace(destination, comm=comm), *describe(stepper)
        file = stepper.own(
            TextFile(*about, stepper)
            if is_text_name(destination.output)
            else RecordingFile(*about, stepper.fields, stepper.selection, network.text)
        )
        if not (isinstance(file, TextFile) and file.is_finished):
            driver.run(stepper, file, stepper.own(Progress(destination.verbose and not comm.rank)))


def simulate_to_stream(network: Network, stream: BinaryIO, comm: Comm) -> None:
    """Text that rank 0 writes as it comes, with no checkpoint."""

    def write(text: bytes) -> None:
        with writing("the output"):
            stream.write(text)
            stream.flush()

    with _stepping(network, comm, None) as stepper:
        if stepper is None:
            return
        comm = stepper.selection.layout.comm
        on_root(comm, lambda: write(header_of(stepper)))
        with interruption.interruptible(math.inf, comm.size):
            while stepper.step < network.steps:
                for frames in driver.next_frames(stepper):
                    on_root(comm, functools.partial(write, rows_of(stepper, frames)))
                interruption.check(comm)
        stepper.require_sound()


def interactive(
    network: Network, given: Mapping[str, Any], shared: Shared, scope: contextlib.ExitStack
) -> NetworkStepper:
    start, comm = chosen_start(given, shared, NOWHERE), communicator(shared)
    network = adjusted(network, given, shared, start if isinstance(start, SavedState) else None)
    links = list(range(1, len(network.connections) + 1))
    everything = Output(
        interval=max(network.steps, 1) * network.deltat,  # a frame ends each advance alone
        population=range(1, len(network.populations) + 1),
        dendrite=links,
        propagator=links,
        coupling=[k for k in links if not network.connections[k - 1].coupling.joins_pairs],
    )
    network = dataclasses.replace(network, output=everything).placed_as(network)
    with failing_together(comm):
        notes = check_network(network)
    check_memory(network, comm)
    warn_on_root(comm, *notes)
    stepper = NetworkStepper(
        network, scope.enter_context(Owner()).own(_layout(network, comm)), start
    )
    stepper.begin()
    return stepper


@contextlib.contextmanager
def _stepping(
    network: Network, comm: Comm, start: Start, sensors: Any = None
) -> Iterator[NetworkStepper | None]:
    """Ranks beyond those that its nodes can use get None, and wait for the outcome."""
    with failing_together(comm):
        notes = check_network(network)
    domain = network.domain
    with working_ranks(comm, domain.most_ranks(comm.size), domain) as working, Owner() as scope:
        stepper = None
        if working is not None:
            check_memory(network, working)
            layout = scope.own(_layout(network, working))
            stepper = scope.own(NetworkStepper(network, layout, start, sensors))
        warn_on_root(comm, *notes)
        yield stepper


def _layout(network: Network, comm: Comm) -> Sheet | Geometry:
    """A bare sheet is quicker to import than one with its operators."""
    mesh = network.surface
    return geometry_of(mesh, 1, comm) if mesh else Sheet(network.grid, 1, comm)
