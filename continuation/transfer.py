"""Messages of any size. Plain MPI counts end at 2³¹, and so plain pickles at 2 GiB."""

from collections.abc import Iterator
from typing import Any

from mpi4py.util import pkl5

from continuation.parallel import Comm


def unlimited(comm: Comm) -> Comm:
    """`comm` with a `send`, `recv` and `bcast` that pass large arrays as buffers, uncopied."""
    return pkl5.Intracomm(comm)


def in_turn_on_root(comm: Comm, part: Any, stride: int = 1) -> Iterator[Any]:
    """Yields on rank 0 the part of every `stride`-th rank, and holds only one at a time."""
    wide = unlimited(comm)
    if comm.rank:
        comm.recv(source=0)
        wide.send(part, dest=0)
        return
    yield part
    for rank in range(stride, comm.size, stride):
        comm.send(None, dest=rank)
        yield wide.recv(source=rank)
