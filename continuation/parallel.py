"""Ways to keep all ranks on the same path when work, or failure, belongs to some of them.

Ranks on different processors get other last bits from BLAS, LAPACK, exp and the like, and so other
signs, bases and orders of ties. Whatever steers them must therefore come from `on_root`, `agreed`
or a reduction. What +, −, ×, / and √ make of real numbers from those is the same everywhere.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from continuation.errors import COLLECTIVE, InputWarning

Comm = Any
T = TypeVar("T")


def on_root(comm: Comm, work: Callable[[], T]) -> T:
    """Do `work` on rank 0; every rank gets its result, or its failure."""
    if comm.size == 1:
        return work()
    result, failure = None, None
    if comm.rank == 0:
        try:
            result = work()
        except COLLECTIVE as error:
            failure = error
    result, failure = comm.bcast((result, failure))
    if failure is not None:
        raise failure
    return result  # type: ignore[return-value]


def agreed(comm: Comm, value: T) -> T:
    """Rank 0's version of something that all ranks have computed."""
    return on_root(comm, lambda: value)


@contextmanager
def failing_together(comm: Comm) -> Iterator[None]:
    """Raise on all ranks what the block raised on any. The block must not communicate."""
    failure = None
    try:
        yield
    except COLLECTIVE as error:
        failure = error
    for error_on_rank in comm.allgather(failure):
        if error_on_rank is not None:
            raise error_on_rank


def summed(comm: Comm, part: Any) -> np.ndarray:
    return _reduced(comm, part, MPI.SUM)


def largest(comm: Comm, part: Any) -> np.ndarray:
    return _reduced(comm, part, MPI.MAX)


def _reduced(comm: Comm, part: Any, operation: Any) -> np.ndarray:
    result = np.array(part, order="C")
    if comm.size > 1:
        comm.Allreduce(MPI.IN_PLACE, result.reshape(-1), operation)
    return result


def concatenated(comm: Comm, part: np.ndarray) -> np.ndarray:
    return np.concatenate(comm.allgather(part)) if comm.size > 1 else part


def principal_axes(comm: Comm, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rising eigenvalues and the eigenvectors of rows·rowsᵀ, with the columns shared out."""
    gram = summed(comm, rows @ rows.T)
    squares, axes = on_root(comm, lambda: np.linalg.eigh(gram))
    return squares, axes


def warn_on_root(comm: Comm, *notes: str) -> None:
    """For what all ranks know, so that the user reads it once."""
    for note in () if comm.rank else notes:
        warnings.warn(note, InputWarning, stacklevel=3)
