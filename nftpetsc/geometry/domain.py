"""Where a run takes place, and the geometry that serves it. To import this starts no PETSc."""

from typing import TYPE_CHECKING

import numpy as np

from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.mesh import Mesh

if TYPE_CHECKING:
    from continuation.parallel import Comm
    from nftpetsc.geometry.protocol import Geometry, NodeLayout

Domain = Grid | Mesh
PERIODIC = ("periodic", "periodic")


def geometry_of(domain: Domain, fields: int, comm: "Comm") -> "Geometry":
    if isinstance(domain, Mesh):
        from nftpetsc.geometry.surface import Surface

        return Surface(domain, fields, comm)
    from nftpetsc.geometry.periodic import PeriodicSheet
    from nftpetsc.geometry.rectangle import Rectangle

    return (Rectangle if domain.has_edges else PeriodicSheet)(domain, fields, comm)


def domain_of(layout: "NodeLayout") -> Domain | None:
    """None for nodes that are neither a sheet nor a surface."""
    return getattr(layout, "mesh", None) or getattr(layout, "grid", None)


def has_edges(domain: Domain | None) -> bool:
    return isinstance(domain, Grid) and domain.edges != PERIODIC


def edge_kinds(domain: Domain) -> set[str]:
    """Of the edges that a sheet's nodes meet."""
    axes = domain.axes if isinstance(domain, Grid) else ()
    return {axis.kind for axis in axes if axis.has_edges}


def describe(domain: Domain) -> str:
    if isinstance(domain, Mesh):
        return f"a surface of {domain.nodes:,} nodes"
    edges = f" with edges {','.join(domain.edges)}" if has_edges(domain) else ""
    return f"a {domain.nx}x{domain.ny} grid{edges}"


def difference(old: Domain, new: Domain) -> str | None:
    """Why a state cannot pass from one to the other, if so. Sheets may differ in size."""
    if isinstance(old, Grid) and isinstance(new, Grid):
        before, now = ",".join(old.edges), ",".join(new.edges)
        return None if before == now else f"the edges were {before}, and are now {now}"
    if isinstance(old, Grid) or isinstance(new, Grid):
        return f"the geometry was {describe(old)}, and is now {describe(new)}"
    if len(old.vertices) != len(new.vertices):
        return f"the surface had {len(old.vertices):,} vertices, and now has {len(new.vertices):,}"
    if not np.array_equal(old.all_triangles, new.all_triangles):
        return "the triangles of the surface have changed"
    if np.abs(old.vertices - new.vertices).max() > 1e-12 * np.abs(old.vertices).max():
        return "the coordinates of the surface, or their unit, have changed"
    return None if np.array_equal(old.mask, new.mask) else "the mask has changed"
