"""Requests to stop, from signals or the clock. Long computations poll for them."""

import math
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from continuation.errors import Stopped

SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
_WALL_TIME = 1000


@dataclass
class _Requests:
    signal: int = 0
    deadline: float = math.inf
    ranks: int = 0
    has_progressed: bool = False
    noticed: Stopped | None = None


# Signals belong to the process, so this state does too.
_requests = _Requests()


def stop_on_signals() -> None:
    def note(number: int, _: object) -> None:
        _requests.signal = number
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # a second Ctrl-C does not wait

    for number in SIGNALS:
        signal.signal(number, note)


@contextmanager
def interruptible(deadline: float, ranks: int) -> Iterator[None]:
    """`deadline` is by `time.monotonic`."""
    _requests.deadline = deadline
    _requests.has_progressed, _requests.noticed, _requests.ranks = False, None, ranks
    try:
        yield
    finally:
        _requests.ranks = 0


def note_progress() -> None:
    """The clock stops no run that has nothing new to save: resuming would never get further."""
    _requests.has_progressed = True


def is_requested(comm: Any) -> bool:
    """Whether any rank has been asked to stop. For PETSc's callbacks, which must not raise."""
    if comm.size != _requests.ranks:  # work on one rank of several cannot stop the rest
        return False
    is_late = _requests.has_progressed and time.monotonic() > _requests.deadline
    cause = _requests.signal or _WALL_TIME * is_late
    if comm.size > 1:
        from continuation.parallel import largest  # this module is imported before MPI starts

        cause = int(largest(comm, cause))
    if cause:
        name = "the wall-time limit" if cause == _WALL_TIME else signal.Signals(cause).name
        _requests.noticed = Stopped(f"stopped by {name}")
    return bool(cause)


def check(comm: Any) -> None:
    """Raises Stopped on all ranks if any has been asked to stop."""
    if is_requested(comm) and _requests.noticed:
        raise _requests.noticed


def noticed_stop() -> Stopped | None:
    """Work that was cut short fails, and this is then the real cause."""
    return _requests.noticed
