"""The ways a run can fail. Each is raised on all ranks together."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The request cannot be carried out as given."""


class SolverError(RuntimeError):
    """A solver gave up; `remedy` says what to try, `is_saved` whether it left a result file."""

    def __init__(self, problem: str, remedy: str = "", is_saved: bool = False) -> None:
        super().__init__(problem, remedy, is_saved)
        self.problem = problem
        self.remedy = remedy
        self.is_saved = is_saved

    def __str__(self) -> str:
        return f"{self.problem}. {self.remedy}".rstrip()


class StorageError(OSError):
    """A result could not be written; the file saved before it is intact."""


class Stopped(Exception):
    """A signal or the wall-time limit ended the run. It is saved, and can be resumed."""


COLLECTIVE = (InputError, SolverError, StorageError, Stopped)


class InputWarning(UserWarning):
    """The request will be carried out, but is probably not what was meant."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence to follow "unknown NAME": the nearest known name, else all of them."""
    names = list(known)
    alike = [other for other in names if other.casefold() == name.casefold()]
    nearest = alike or difflib.get_close_matches(name, names, n=1)
    if nearest:
        return f"Did you mean {' or '.join(map(repr, nearest))}?"
    return f"Known: {', '.join(names)}."
