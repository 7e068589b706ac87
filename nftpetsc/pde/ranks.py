"""Lets a small model run on more ranks than its nodes can use, as networks and fields do."""

import contextlib
import os
from collections.abc import Iterator

from nftpetsc.equations.model import Model
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.working import working_ranks
from nftpetsc.inputs.destination import communicator
from nftpetsc.inputs.shared import Shared, sheet_given
from nftpetsc.pde.setting import Site, find_site


@contextlib.contextmanager
def on_working_ranks(
    model: Model, shared: Shared, default_output: str, source: str | os.PathLike[str] | None
) -> Iterator[tuple[Shared, Site] | None]:
    """The options with the ranks that work; None on the others, which share the outcome.

    A grid that the user chose for this run is left to be refused if it is too small.
    """
    comm, site = communicator(shared), find_site(model, shared, default_output, source)
    usable = site.domain.most_ranks(comm.size)
    if usable == comm.size or (isinstance(site.domain, Grid) and "grid" in sheet_given(shared)):
        yield shared, site
        return
    with working_ranks(comm, usable, site.domain) as working:
        yield None if working is None else (shared | {"comm": working}, site)
