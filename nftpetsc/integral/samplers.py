"""Picks the samplers for a geometry."""

from typing import Any

from nftpetsc.geometry.domain import domain_of
from nftpetsc.geometry.mesh import Mesh
from nftpetsc.integral.field import Field
from nftpetsc.integral.sampling import Sampler
from nftpetsc.integral.sheet_sampling import SheetNodes, SheetOffsets
from nftpetsc.integral.surface_sampling import SurfaceDistances, SurfaceNodes


def at_nodes(geometry: Any, field: Field) -> Sampler:
    """The field's sides may differ from a sheet's, since they can depend on the parameters."""
    if isinstance(mesh := domain_of(geometry), Mesh):
        return SurfaceNodes(mesh, geometry.node_numbers())
    return SheetNodes(geometry, field.geometry)


def at_offsets(geometry: Any, field: Field) -> SheetOffsets | SurfaceDistances:
    if isinstance(domain_of(geometry), Mesh):
        return SurfaceDistances(geometry.offsets()[0], field.geometry)
    return SheetOffsets(geometry, field.geometry)
