"""Python functions as PETSc matrices and preconditioners, and PETSc objects' lifetimes."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Self, TypeVar

from petsc4py import PETSc

from continuation.errors import COLLECTIVE, InputError

Vec = Any
Mat = Any
Action = Callable[[Vec, Vec], None]
"""Writes into its second argument the image of its first."""

T = TypeVar("T")

LIBRARY_ERRORS = (PETSc.Error, SystemError)
"""slepc4py 3.26 wraps PETSc's errors in a SystemError."""


class Owner:
    """Destroys what it holds when closed: the garbage collector would not on all ranks at once."""

    def __init__(self) -> None:
        self._held = ExitStack()

    def own(self, resource: T) -> T:
        self._held.callback(getattr(resource, "destroy"))  # noqa: B009
        return resource

    def destroy(self) -> None:
        self._held.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        # An unforeseen error may be on this rank alone, and destruction can communicate.
        if kind is None or kind in COLLECTIVE:
            self.destroy()


class _Shell:
    def __init__(self, action: Action) -> None:
        self._action = action

    def mult(self, _: Any, vector: Vec, image: Vec) -> None:
        self._action(vector, image)

    apply = mult


def shell_matrix(like: Vec, action: Action) -> Mat:
    sizes = like.getSizes()
    matrix = PETSc.Mat().createPython((sizes, sizes), _Shell(action), comm=like.comm)
    matrix.setUp()
    return matrix


def set_shell_preconditioner(preconditioner: Any, action: Action) -> None:
    preconditioner.setType("python")
    preconditioner.setPythonContext(_Shell(action))


def apply_options(solver: Any) -> None:
    """Let the user's PETSc options override the defaults of `solver`."""
    try:
        solver.setFromOptions()
    except LIBRARY_ERRORS as error:
        raise InputError(f"PETSc rejects an option: {explanation(error)}") from error


@contextmanager
def default_options(prefix: str, **defaults: str) -> Iterator[None]:
    """Defaults for settings that petsc4py can only make through options."""
    options = PETSc.Options()
    added = {prefix + name: value for name, value in defaults.items()}
    added = {name: value for name, value in added.items() if not options.hasName(name)}
    for name, value in added.items():
        options[name] = value
    try:
        yield
    finally:
        for name in added:
            del options[name]


def explanation(error: Any) -> str:
    """PETSc's own words for an error, without its call stack."""
    error = error.__cause__ or error
    lines = [line.partition("] ")[2] for line in str(error).splitlines()]
    return " ".join(line for line in lines if line and "() at " not in line) or str(error)


def reason_name(reasons: type, code: int) -> str:
    names = (name for name in dir(reasons) if name.isupper() and getattr(reasons, name) == code)
    return next(names, str(code))
