"""Lets a small model run on more ranks than its own grid can use, as networks and fields do."""

import contextlib
import os
from collections.abc import Iterator

from continuation.parallel import on_root
from nftpetsc.equations.model import Model
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.working import working_ranks
from nftpetsc.inputs.destination import check_destination, communicator
from nftpetsc.inputs.saved_state import SavedState
from nftpetsc.inputs.shared import Shared, sheet_given


@contextlib.contextmanager
def on_working_ranks(
    model: Model, shared: Shared, source: str | os.PathLike[str] | None
) -> Iterator[Shared | None]:
    """The options with the ranks that work; None on the others, which share the outcome.

    A grid that the user chose for this run is left to be refused if it is too small.
    """
    comm, grid = communicator(shared), Grid.of(model.grid, model.length)
    if "grid" in sheet_given(shared) or grid.most_ranks(comm.size) == comm.size:
        yield shared
        return
    if source is not None:
        names = model.name, list(model.fields), check_destination(shared, "").output
        grid = Grid.of(on_root(comm, lambda: SavedState.open(source, *names)).grid, model.length)
    with working_ranks(comm, grid.most_ranks(comm.size), grid) as working:
        yield None if working is None else shared | {"comm": working}
