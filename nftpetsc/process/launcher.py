"""What the MPI launcher says about this process, and what to do when one rank fails alone."""

import contextlib
import os
import sys
from pathlib import Path
from types import TracebackType

# Slurm's come last, since under mpiexec they count its helpers. A batch script or salloc's shell
# has a SLURM_NTASKS too, but is no step of that many tasks.
_VARIABLES = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)
_LAUNCHED = ("OMPI_COMM_", "PMI_", "PMIX_", "SLURM_", "ALPS_", "PALS_", "JSM_", "FLUX_")


def launched_as() -> tuple[int, int] | None:
    """(rank, ranks) according to the launcher, which need not belong to the MPI in use."""
    for rank, size in _VARIABLES[:-1] if _is_in_slurms_shell() else _VARIABLES:
        with contextlib.suppress(KeyError, ValueError):
            return int(os.environ[rank]), int(os.environ[size])
    return None


def _is_in_slurms_shell() -> bool:
    """A batch script or the shell of `srun --pty` works alone, whatever its step's variables say.

    Jobs and steps inherit those from whoever starts them, so the task's own process is examined.
    """
    if os.environ.get("SLURM_PROCID") != "0":
        return False
    is_interactive = "SLURM_PTY_PORT" in os.environ
    with contextlib.suppress(KeyError, OSError):
        task = Path("/proc", os.environ["SLURM_TASK_PID"])
        if b"/slurm_script\0" in (task / "cmdline").read_bytes():
            return True
        is_interactive &= (task / "fd/0").readlink().is_relative_to("/dev/pts")
    return is_interactive


def is_first_process() -> bool:
    return (launched_as() or (0, 1))[0] == 0


def spare_a_lone_process_the_network() -> None:
    """Without a launcher, Open MPI would spend 0.35 s on a daemon and on probing for networks."""
    if not any(name.startswith(_LAUNCHED) for name in os.environ):
        for name, value in (("ess_singleton_isolated", "1"), ("pml", "ob1"), ("btl", "self")):
            os.environ.setdefault(f"OMPI_MCA_{name}", value)


def spare_one_machine_the_network() -> None:
    """Open MPI would probe for networks for 0.2 s, even if all ranks share their memory."""
    here, ranks = (os.environ.get(f"OMPI_COMM_WORLD_{name}") for name in ("LOCAL_SIZE", "SIZE"))
    is_chosen = any(f"OMPI_MCA_{name}" in os.environ for name in ("pml", "btl", "mtl"))
    if ranks and here == ranks and not is_chosen:
        os.environ.update(OMPI_MCA_pml="ob1", OMPI_MCA_btl="self,vader")


def let_a_lone_slurm_task_start() -> None:
    """In any step Open MPI 4 looks for Slurm's PMI, and aborts without it. One task needs none."""
    is_alone = (launched_as() or (0, 1))[1] == 1
    has_pmi = any(name.startswith(("PMI_", "PMIX_RANK")) for name in os.environ)
    if "SLURM_STEP_ID" in os.environ and is_alone and not has_pmi:
        os.unsetenv("SLURM_STEP_ID")  # hidden from C libraries; os.environ keeps it


def launcher_mismatch(world_size: int) -> str | None:
    launched = (launched_as() or (0, 1))[1]
    if world_size > 1 or launched == 1:
        return None
    if os.environ.get("SLURM_STEP_NUM_TASKS") == str(launched) and not _is_under_mpiexec():
        return (
            f"srun started {launched} separate copies, not one job of {launched} ranks. Give it "
            "the --mpi option that suits the MPI of mpi4py and PETSc (`srun --mpi=list` names "
            "them), or use that MPI's own mpiexec."
        )
    return (
        f"mpiexec started {launched} separate copies, not one job of {launched} ranks: it belongs "
        "to another MPI than the one that mpi4py and PETSc use. Use that MPI's own mpiexec."
    )


def _is_under_mpiexec() -> bool:
    return "OMPI_COMM_WORLD_SIZE" in os.environ or "MPI_LOCALNRANKS" in os.environ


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
