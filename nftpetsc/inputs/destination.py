"""Where a run writes, on which ranks, and for how long it may go on."""

import math
import time
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

from continuation.errors import InputError
from continuation.outputs import check_output
from continuation.parallel import Comm, on_root
from nftpetsc.inputs.shared import Shared
from nftpetsc.inputs.time_units import duration
from nftpetsc.process.launcher import launcher_mismatch
from nftpetsc.process.stack import require_real_petsc

NOWHERE = Path()
"""The output of work that writes nothing."""


@dataclass(frozen=True)
class Destination:
    output: Path
    overwrite: bool
    resume: bool
    deadline: float
    """By `time.monotonic`."""
    verbose: bool
    comm: Comm


def nowhere(comm: Comm) -> Destination:
    return Destination(NOWHERE, False, False, math.inf, False, comm)


def communicator(given: Shared) -> Comm:
    """Every run begins by asking for it, so here an unfit stack is refused."""
    require_real_petsc()
    if mismatch := launcher_mismatch(MPI.COMM_WORLD.size):
        raise InputError(mismatch)
    return given.get("comm") or MPI.COMM_WORLD


def check_destination(given: Shared, default_output: str) -> Destination:
    comm, output = communicator(given), Path(given.get("output", default_output))
    overwrite, resume = given.get("overwrite", False), given.get("resume", False)
    if overwrite and resume:
        raise InputError(
            "--resume continues a result and --overwrite discards it; give one of them."
        )
    if given.get("output") is not NOWHERE:
        on_root(comm, lambda: check_output(output, overwrite or resume))
    walltime = given.get("walltime")
    deadline = math.inf if walltime is None else time.monotonic() + duration(walltime, "walltime")
    return Destination(output, overwrite, resume, deadline, given.get("verbose", False), comm)
