"""Runs a solving command: starts PETSc, and turns every outcome into one message and a status."""

import atexit
import ctypes
import gc
import signal
import sys
import time
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from continuation import interruption
from continuation.errors import InputError, InputWarning, SolverError, Stopped, StorageError
from nftpetsc.cli.arguments import Parser
from nftpetsc.process.console import printable
from nftpetsc.process.launcher import (
    abort_all_on_uncaught_error,
    is_first_process,
    launcher_mismatch,
    spare_a_lone_process_the_network,
    spare_one_machine_the_network,
)
from nftpetsc.process.stack import require_real_petsc

_PATIENCE_SECONDS = 20
# PETSc looks at these only as it shuts down.
_READ_AT_EXIT = ("log_", "options_", "memory_view", "malloc_", "objects_dump", "citations")


def complain(severity: str, message: object) -> None:
    print(f"{severity}: {printable(str(message))}", file=sys.stderr, flush=True)


def show_warnings_plainly() -> None:
    warnings.showwarning = _show_warning
    warnings.simplefilter("always", InputWarning)


def hold_interruptions() -> None:
    """Keep requests to stop waiting until there is a handler for them, and likewise the garbage
    collector, which would search the libraries again and again as they load."""
    gc.disable()
    signal.pthread_sigmask(signal.SIG_BLOCK, interruption.SIGNALS)


def run_solving_command(
    parser: Parser, words: Sequence[str], command: Callable[[Namespace], None]
) -> NoReturn:
    hold_interruptions()
    ours, petsc_words = parser.split(words)
    world = _start_stack(petsc_words)
    gc.freeze()
    gc.enable()
    atexit.register(gc.freeze)  # to take the libraries apart would add a tenth to a short run
    abort_all_on_uncaught_error()
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # PETSc takes a closed pipe for a crash
    interruption.stop_on_signals()  # PETSc has just installed handlers of its own
    signal.pthread_sigmask(signal.SIG_UNBLOCK, interruption.SIGNALS)
    spare = world.Dup()
    show_warnings_plainly()
    try:
        command(parser.parse(ours))
    except InputError as error:
        _fail(spare, error, 2)
    except Stopped as error:
        _fail(spare, error, 3)
    except (SolverError, StorageError) as error:
        _warn_of_unused(petsc_words, world)
        _fail(spare, error, 1)
    _warn_of_unused(petsc_words, world)
    sys.exit(0)


def _start_stack(petsc_words: list[str]) -> Any:
    problem = None
    spare_a_lone_process_the_network()
    spare_one_machine_the_network()
    try:
        import slepc4py
        from mpi4py import MPI

        problem = launcher_mismatch(MPI.COMM_WORLD.size) or _missing_options_file(petsc_words)
        if not problem:
            import petsc4py

            petsc4py.init([sys.argv[0], *petsc_words])
            slepc4py.init()
            require_real_petsc()
    except InputError as error:
        problem = str(error)
    except (ImportError, RuntimeError, ValueError) as error:
        problem = f"PETSc, SLEPc and MPI do not start ({error}). Run python -m nftpetsc doctor."
    if problem:
        if is_first_process():
            complain("error", problem)
        else:
            time.sleep(2)  # the launcher kills all at the first exit, perhaps before the message
        sys.exit(2)
    return MPI.COMM_WORLD


def _missing_options_file(words: list[str]) -> str | None:
    """PETSc would abort on it."""
    for word, value in zip(words, [*words[1:], ""], strict=False):
        if word == "-options_file" and not Path(value).is_file():
            return f"-options_file: there is no file {value}."
    return None


def _fail(spare: Any, error: Exception, status: int) -> NoReturn:
    """Leave together if all ranks have failed; if only some have, take the rest down."""
    meeting, deadline = spare.Ibarrier(), time.monotonic() + _PATIENCE_SECONDS
    while not meeting.Test():
        if time.monotonic() > deadline:
            complain("error", f"on rank {spare.rank}: {error}")
            spare.Abort(status)
        time.sleep(0.002)
    if spare.rank == 0:
        complain("note" if status == 3 else "error", error)
    spare.Barrier()
    sys.exit(status)


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    complain("warning", message if category is InputWarning else f"{category.__name__}: {message}")


def _warn_of_unused(petsc_words: list[str], world: Any) -> None:
    from petsc4py import PETSc

    if world.rank or not petsc_words:
        return
    # petsc4py 3.18 does not wrap PetscOptionsUsed.
    library, used = ctypes.CDLL(PETSc.__file__), ctypes.c_int()
    for name in PETSc.Options().getAll():
        used.value = 0
        library.PetscOptionsUsed(None, name.encode(), ctypes.byref(used))
        if not used.value and not name.startswith(_READ_AT_EXIT):
            complain("warning", f"the PETSc option -{name} was never used. Is it mistyped?")
