"""A halo of whole nodes, deep enough for several sweeps between two exchanges."""

from functools import cached_property

import numpy as np
from mpi4py import MPI

from nftpetsc.geometry.sheet import Sheet

_TAG = 13


class DeepHalo:
    """A rank's box, widened by `depth` nodes on each side where the sheet is split or has edges.

    A stepper treats the wide box as a periodic sheet of its own. The error made at its seams moves
    in by one node a sweep, so the rank's own nodes are exact for `depth` sweeps. The halo may reach
    past the next rank, and around the sheet. `is_mirrored` joins top and bottom with x reversed.
    Beyond an edge it holds the mirror image, which makes that edge no-flux.
    """

    def __init__(self, sheet: Sheet, depth: int, is_mirrored: bool = False) -> None:
        (ny, nx, _), grid, self._sheet = sheet.shape, sheet.grid, sheet
        x, y = grid.axes
        across = depth * (nx < grid.nx or x.has_edges)
        up = depth if ny < grid.ny or y.has_edges else across * is_mirrored
        self.margins, self.shape = (up, across), (ny + 2 * up, nx + 2 * across)
        self.inside = slice(up, up + ny), slice(across, across + nx)
        """The rank's own nodes within the wide box."""
        self.comm, self._is_mirrored = sheet.comm, is_mirrored

    def node_numbers(self) -> np.ndarray:
        """j·nx + i, for the wide box."""
        grid, (rows, columns), (up, across) = self._sheet.grid, self._sheet.box, self.margins
        (x, y), j = grid.axes, np.arange(rows.start - up, rows.stop + up)[:, None]
        i = np.arange(columns.start - across, columns.stop + across)
        return y.folded(j) * grid.nx + x.folded(
            np.where(j // grid.ny % 2 * self._is_mirrored, -1 - i, i)
        )

    @cached_property
    def ghosts(self) -> np.ndarray:
        """Rows of: the place of each node of the halo, its owner, and its place there.

        Places count through a wide box row by row. The nodes are in order of their owners.
        """
        sheet, (up, across), is_ghost = self._sheet, self.margins, np.ones(self.shape, bool)
        is_ghost[self.inside] = False
        j, i = np.divmod(self.node_numbers()[is_ghost], sheet.grid.nx)
        owners, places = sheet.locate(i, j)
        widths = np.array([columns.stop - columns.start for _, columns in sheet.boxes])[owners]
        places = (places // widths + up) * (widths + 2 * across) + places % widths + across
        return np.array([np.flatnonzero(is_ghost), owners, places])[:, np.lexsort((places, owners))]

    @property
    def shared(self) -> np.ndarray:
        """The places of this rank's nodes, once for each time that they lie in a halo."""
        return self._partners[0]

    def fetch(self, values: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """From a row of numbers for each of the `shared` nodes, a row for each of the `ghosts`."""
        (_, sent, received), comm = self._partners, self.comm
        values = np.ascontiguousarray(values, float)
        found = np.empty((self.ghosts.shape[1], values.shape[1])) if out is None else out
        requests = [comm.Irecv(found[part], rank, _TAG) for rank, part in received.items()]
        requests += [comm.Isend(values[part], rank, _TAG) for rank, part in sent.items()]
        MPI.Request.Waitall(requests)
        return found

    def widened(self, values: np.ndarray) -> np.ndarray:
        """Rows × columns × numbers on the wide box, from those on each rank's own."""
        if not any(self.margins):
            return values
        wide = np.empty((*self.shape, values.shape[2]))
        wide[self.inside], by_place = values, wide.reshape(-1, values.shape[2])
        by_place[self.ghosts[0]] = self.fetch(by_place[self.shared])
        return wide

    @cached_property
    def _partners(self) -> tuple[np.ndarray, dict[int, slice], dict[int, slice]]:
        (_, owners, places), comm = self.ghosts, self.comm
        wanted = np.split(places, np.searchsorted(owners, np.arange(1, comm.size)))
        asked = comm.alltoall([each.tolist() for each in wanted])
        shared = np.array([place for each in asked for place in each], np.intp)
        return shared, _parts(list(map(len, asked))), _parts(list(map(len, wanted)))


def _parts(counts: list[int]) -> dict[int, slice]:
    ends = np.cumsum(counts).tolist()
    return {rank: slice(ends[rank] - n, ends[rank]) for rank, n in enumerate(counts) if n}
