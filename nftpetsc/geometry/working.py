"""Lets a run start on more ranks than its sheet or surface can use."""

import contextlib
from collections.abc import Iterator

from mpi4py import MPI

from continuation.parallel import Comm, failing_together, warn_on_root
from nftpetsc.geometry.domain import Domain, describe


@contextlib.contextmanager
def working_ranks(comm: Comm, usable: int, domain: Domain) -> Iterator[Comm | None]:
    """The first `usable` ranks get a communicator. The others get None, and share the outcome."""
    working = comm.Split(0 if comm.rank < usable else MPI.UNDEFINED)
    if usable < comm.size:
        warn_on_root(comm, f"{describe(domain)} keeps only {usable} of the {comm.size} ranks busy.")
    with failing_together(comm):
        yield working if comm.rank < usable else None
    if comm.rank < usable:
        working.Free()
