"""What the MPI launcher says about this process, and what to do when one rank fails alone."""

import contextlib
import os
import sys
from types import TracebackType

_VARIABLES = (("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"), ("PMI_RANK", "PMI_SIZE"))
_LAUNCHED = ("OMPI_COMM_", "PMI_", "PMIX_", "SLURM_", "ALPS_", "PALS_", "JSM_", "FLUX_")


def launched_as() -> tuple[int, int] | None:
    """(rank, ranks) according to the launcher, which need not belong to the MPI in use."""
    for rank, size in _VARIABLES:
        with contextlib.suppress(KeyError, ValueError):
            return int(os.environ[rank]), int(os.environ[size])
    return None


def is_first_process() -> bool:
    return (launched_as() or (0, 1))[0] == 0


def spare_a_lone_process_the_network() -> None:
    """Without a launcher, Open MPI would spend 0.35 s on a daemon and on probing for networks."""
    if not any(name.startswith(_LAUNCHED) for name in os.environ):
        for name, value in (("ess_singleton_isolated", "1"), ("pml", "ob1"), ("btl", "self")):
            os.environ.setdefault(f"OMPI_MCA_{name}", value)


def launcher_mismatch(world_size: int) -> str | None:
    launched = (launched_as() or (0, 1))[1]
    if world_size > 1 or launched == 1:
        return None
    return (
        f"mpiexec started {launched} separate copies, not one job of {launched} ranks: it belongs "
        "to another MPI than the one that mpi4py and PETSc use. Use that MPI's own mpiexec."
    )


def abort_all_on_uncaught_error() -> None:
    """Otherwise the other ranks would wait for the failed one for ever."""
    from mpi4py import MPI

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        try:
            previous(kind, error, trace)
            sys.stderr.flush()
        finally:
            MPI.COMM_WORLD.Abort(1)

    previous = sys.excepthook
    if MPI.COMM_WORLD.size > 1 and getattr(previous, "__module__", "") != __name__:
        sys.excepthook = hook
