"""Standard output, as it behaves under an MPI launcher."""

import contextlib
import os
import sys
from pathlib import Path

from nftpetsc.process.launcher import launched_as

_LAUNCHERS = ("mpiexec", "mpirun", "orterun", "prterun", "srun")


def show(text: str) -> None:
    """Print at once. A reader that has gone away, such as `head`, does not end the run."""
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except OSError:
        with contextlib.suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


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
