"""The edges or the surface that one of our own files holds. docs/formats.md has the layout."""

from typing import Any

from nftpetsc.geometry.domain import PERIODIC, Domain
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.mesh import Mesh


def stored_edges(file: Any) -> tuple[str, str]:
    """A surface has none, and so gives the default."""
    along_x, along_y = file.attrs.get("edges", PERIODIC)
    return str(along_x), str(along_y)


def stored_surface(file: Any) -> Mesh | None:
    if "surface" not in file:
        return None
    return Mesh.of(*(file["surface"][name][()] for name in ("vertices", "triangles", "mask")))


def stored_domain(file: Any) -> Domain:
    (nx, ny), (lx, ly) = file.attrs["grid"].tolist(), file.attrs["length"].tolist()
    return stored_surface(file) or Grid(nx, ny, lx, ly, stored_edges(file))
