"""Fields that a rank keeps as flat planes, with the values that they need from other nodes."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from continuation.parallel import concatenated
from continuation.shells import Owner
from nftpetsc.codegen.graph import Reach
from nftpetsc.codegen.lanes import WIDTH, padded_width
from nftpetsc.geometry.exchange import aligned_zeros, create_scatter, scatter_phases
from nftpetsc.geometry.links import Links, Shares
from nftpetsc.geometry.protocol import Geometry, NodeLayout
from nftpetsc.geometry.sheet import Sheet

_AROUND = np.array([(0, 0), (-1, 0), (1, 0), (0, -1), (0, 1), (-1, -1), (1, -1), (-1, 1), (1, 1)])


class Planes(Owner):
    """`own_values[k]` holds field k at this rank's nodes, in whole blocks.

    The scatter fills `others[k]`: with all nodes, in a file's order, if its reach is "all"; and
    otherwise with the `remote` ones, which count as in a vector.
    """

    table: np.ndarray
    """Tells the compiled code where neighbours are, as offsets from `own_values[k]`."""
    inner: range
    """The blocks whose Laplacians can be taken before the scatter ends."""
    outer: np.ndarray
    """The block of each item that must wait for it."""
    reach: int
    """How far apart neighbours are kept. Nodes this near to either end may have any others."""

    def __init__(self, layout: NodeLayout, reaches: list[Reach], remote: np.ndarray) -> None:
        super().__init__()
        comm, gathers = layout.comm, "all" in reaches
        stored = int(np.prod(layout.stored_shape))
        longest = max(comm.allgather(max(layout.local_nodes, len(remote), gathers * stored)))
        stride = padded_width(longest) + 3 * WIDTH  # staggered in the cache
        self.own_values, self.others = aligned_zeros(2, len(reaches), stride)
        self.call: list[Any] = [0] * 5
        """The two phases, the scatter and its two vectors; zeros if there is nothing to send."""
        if not (gathers or (reaches and comm.size > 1)):
            return
        shares, sources, targets = Shares(comm, layout.local_nodes), [], []
        for plane, reach in enumerate(reaches):
            nodes, goals = remote, np.arange(len(remote))
            if reach == "all":
                nodes = np.arange(layout.nodes)
                goals = concatenated(comm, layout.node_numbers().ravel())
            owners, places = shares.locate(nodes)
            sources.append(owners * self.others.size + plane * stride + places)
            targets.append(plane * stride + goals)
        source, target = (
            self.own(PETSc.Vec().createWithArray(values.reshape(-1), comm=each))
            for values, each in ((self.own_values, comm), (self.others, PETSc.COMM_SELF))
        )
        scatter = create_scatter(
            self, source, np.concatenate(sources), target, np.concatenate(targets)
        )
        self.call = [*scatter_phases(), scatter.handle, source.handle, target.handle]


class SheetPlanes(Planes):
    """A row of the table holds a node on the rim of the rank's box, and its eight neighbours.

    Beyond an edge of any kind, a node's neighbour is itself. `is_mirrored` joins top and bottom
    with x reversed.
    """

    def __init__(self, sheet: Sheet, reaches: list[Reach], is_mirrored: bool) -> None:
        (ny, nx, _), (x, y) = sheet.shape, sheet.grid.axes
        row, column = np.divmod(np.minimum(np.arange(padded_width(nx * ny)), nx * ny - 1), nx)
        rim = np.flatnonzero((row % max(ny - 1, 1) == 0) | (column % max(nx - 1, 1) == 0))
        around = _AROUND * ((np.arange(9) < 5) | ("nine-point" in reaches))[:, None]
        i = (column[rim] + sheet.box[1].start)[:, None] + around[:, 0]
        j = (row[rim] + sheet.box[0].start)[:, None] + around[:, 1]
        i = np.where(is_mirrored & (j != j % y.count), -1 - i, i)
        owners, self.table = sheet.locate(x.nearest(i) % x.count, y.nearest(j) % y.count)
        is_remote, starts = owners != sheet.comm.rank, Shares(sheet.comm, nx * ny).starts
        remote, order = np.unique((starts[owners] + self.table)[is_remote], return_inverse=True)
        super().__init__(sheet, reaches, remote)
        self.table[is_remote] = self.own_values.size + order
        self.table[:, 0] = rim
        sides = self.table[(row[rim] > 0) & (row[rim] < ny - 1)]
        self.reach = int(np.abs(sides - sides[:, :1]).max(initial=nx + 1))
        self.inner = range(nx // WIDTH, padded_width(nx * (ny - 1)) // WIDTH)
        self.outer = rim // WIDTH


class LinkedPlanes(Planes):
    """The table has the links of any geometry, for the Laplacian times a node's mean area.

    It pays if the nodes come in bands, beginning with those that have neighbours on other ranks.
    """

    def __init__(self, geometry: Geometry, reaches: list[Reach]) -> None:
        shares = Shares(geometry.comm, geometry.local_nodes)
        links = Links.of(geometry, shares)
        links = links._replace(weights=links.weights * geometry.mean_area)
        remote, is_near = shares.remote(links.neighbours), shares.is_mine(links.neighbours)
        super().__init__(geometry, reaches, remote)
        self.table = links.table(shares, remote, self.own_values.size - 1)
        border = int((links.nodes[~is_near] - shares.mine[0]).max(initial=-1)) + 1
        self.reach = int(np.abs(links.nodes - links.neighbours)[is_near].max(initial=border))
        self.outer = np.arange(padded_width(border) // WIDTH)
        self.inner = range(len(self.outer), padded_width(geometry.local_nodes) // WIDTH)
