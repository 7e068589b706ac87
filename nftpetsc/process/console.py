"""What the user reads: standard output and warnings, as they behave under an MPI launcher."""

import contextlib
import os
import sys
import warnings
from pathlib import Path

from continuation.errors import InputWarning
from nftpetsc.process.launcher import is_first_process, launched_as

_LAUNCHERS = ("mpiexec", "mpirun", "orterun", "prterun", "srun")


def show(text: str) -> None:
    """Print at once. A reader that has gone away, such as `head`, does not end the run."""
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except OSError:
        with contextlib.suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def warn_once(*notes: str) -> None:
    """From the first process alone, for code that every rank runs without a communicator."""
    for note in notes if is_first_process() else ():
        warnings.warn(note, InputWarning, stacklevel=3)


def printable(text: str, stand_in: str = " ", keeps_lines: bool = False) -> str:
    """Without control characters, by which a file's text could steer a terminal or break XML."""
    return "".join(c if c.isprintable() or (keeps_lines and c == "\n") else stand_in for c in text)


def writes_to_terminal() -> bool:
    """Open MPI gives each rank a terminal even in a batch job, so ask the launcher's output."""
    if os.environ.get("TERM", "dumb") == "dumb":
        return False
    if launched_as() is None:
        return sys.stdout.isatty()
    import psutil

    with contextlib.suppress(OSError, psutil.Error):
        for ancestor in psutil.Process().parents():
            if ancestor.name().startswith(_LAUNCHERS):
                output = Path(f"/proc/{ancestor.pid}/fd/1").readlink()
                return str(output).startswith(("/dev/pts/", "/dev/tty"))
    return False
