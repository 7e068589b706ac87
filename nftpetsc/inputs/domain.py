"""Turns the options of a run into its sheet or surface, for all families."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import numpy as np

from continuation.errors import InputError
from continuation.parallel import on_root, warn_on_root
from nftpetsc.geometry.domain import Domain
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.mesh import Mesh
from nftpetsc.inputs.destination import communicator
from nftpetsc.inputs.map_file import read_mask
from nftpetsc.inputs.memory import available_in_all
from nftpetsc.inputs.mesh_checks import checked_mesh
from nftpetsc.inputs.options import whole_number
from nftpetsc.inputs.saved_state import SavedState
from nftpetsc.inputs.shared import GEOMETRY, Shared, sheet_given
from nftpetsc.inputs.surface_file import read_surface
from nftpetsc.inputs.units import METRES, conversion, parse_quantity

_EXCLUDED = {
    "surface": ("sphere", "grid", "length", "edges"),
    "sphere": ("length", "edges"),
}
_BRAIN = 0.025, 1.0
"""Metres across. A human cortex leaves this range if its unit is mistaken by a factor of 10."""
_SPHERE_BYTES = 500
"""For each vertex of a sphere while it is built."""


def chosen_domain(
    shared: Shared,
    own: Grid,
    length_unit: str,
    saved: SavedState | None = None,
    has_kernels: bool = False,
) -> Domain:
    """The options win over the surface or the edges of `saved`, and those over the `own` sheet.

    All ranks call it, and rank 0 reads the files.
    """
    given = {name: value for name in GEOMETRY if (value := shared.get(name)) is not None}
    _refuse_contradictions(given)
    comm, mask = communicator(shared), given.get("mask")
    domain: Domain
    if "sphere" in given:
        radius, least = _sphere(given, own, length_unit, available_in_all(comm) / comm.size)
        domain = on_root(comm, lambda: _masked(Mesh.sphere(radius, least), mask, "the sphere"))
    elif isinstance(surface := given.get("surface"), Mesh):
        if "surface_unit" in given:
            raise InputError("a result's surface is in its model's unit; leave out surface_unit.")
        domain = on_root(comm, lambda: _masked(surface, mask, "the surface"))
    elif surface is not None:
        unit = shared.get("surface_unit")
        domain = on_root(comm, lambda: _surface(surface, mask, unit, length_unit))
        warn_on_root(comm, *_doubts_of_unit(domain, unit, length_unit, max(own.lx, own.ly)))
    elif saved and saved.surface and not given:
        domain = saved.surface
    else:
        domain = _sheet(shared, own, saved)
    if shared.get("cutoff") is not None and not (has_kernels and isinstance(domain, Mesh)):
        raise InputError(
            "--cutoff is only of use for an integral field on a surface, or for a model's "
            "convolutions there."
        )
    if saved:
        saved.require_usable_on(domain)
    return domain


def _refuse_contradictions(given: dict[str, Any]) -> None:
    for name, others in _EXCLUDED.items():
        for other in others:
            if name in given and other in given:
                why = "A rim is always no-flux" if other == "edges" else "Give one of them"
                raise InputError(f"--{name} and --{other} contradict each other. {why}.")
    if "surface_unit" in given and "surface" not in given:
        raise InputError("--surface-unit is only of use with --surface.")
    if "mask" in given and not {"surface", "sphere"} & set(given):
        raise InputError("--mask is only of use with --surface or --sphere.")


def _sheet(shared: Shared, own: Grid, saved: SavedState | None) -> Grid:
    edges = shared.get("edges")
    if edges is None:
        edges = saved.edges if saved and not saved.surface else own.edges
    if sizes := sheet_given(shared):
        own = Grid.of(**{"grid": (own.nx, own.ny), "length": (own.lx, own.ly)} | sizes)
    return dataclasses.replace(own, edges=Grid.of(1, 1.0, edges).edges)


def _sphere(given: dict[str, Any], own: Grid, unit: str, memory: float) -> tuple[float, int]:
    """Its radius, and its least number of vertices."""
    radius = parse_quantity(str(given["sphere"]), unit, "the radius of --sphere")
    if not 1e-50 < radius < 1e50:
        raise InputError(f"the radius of --sphere must be a positive length, not {radius:g}.")
    least = whole_number(given.get("grid", own.nodes), "with --sphere, --grid", 1, 10**9)
    count = next(n for k in range(16) if (n := 10 * 4**k + 2) >= least)
    if count * _SPHERE_BYTES > memory:
        raise InputError(f"a sphere of {count:,} vertices does not fit into the memory of a rank.")
    return radius, least


def _masked(mesh: Mesh, mask: Any, name: str) -> Mesh:
    if mask is None:
        return mesh
    kept = read_mask(mask, len(mesh.vertices)) & mesh.mask
    return checked_mesh(mesh.vertices, mesh.all_triangles, kept, name)


def _surface(surface: Any, mask: Any, unit: str | None, length_unit: str) -> Mesh:
    given = "mm" if unit is None else str(unit).strip()
    if not given:
        raise InputError("--surface-unit needs a unit of length, such as mm.")
    factor = conversion(given, length_unit or "m", "--surface-unit")
    if isinstance(surface, str | os.PathLike):
        name, (vertices, triangles) = str(surface), read_surface(Path(surface))
    else:
        name, (vertices, triangles) = "the surface", _arrays(surface)
    kept = None if mask is None else read_mask(mask, len(vertices))
    return checked_mesh(vertices * (factor if length_unit else 1.0), triangles, kept, name)


def _arrays(surface: Any) -> tuple[np.ndarray, np.ndarray]:
    try:
        vertices, triangles = surface
        return np.array(vertices, float, ndmin=2), np.array(triangles, ndmin=2)
    except (TypeError, ValueError):
        raise InputError("a surface is a file, or a pair of its vertices and triangles.") from None


def _doubts_of_unit(mesh: Mesh, unit: str | None, length_unit: str, usual: float) -> list[str]:
    """`usual` is the side of the model's own sheet."""
    if not length_unit:
        note = "the model has no unit of length, so --surface-unit changes no coordinate."
        return [] if unit is None else [note]
    extent = float(np.ptp(mesh.vertices[mesh.all_triangles.ravel()], axis=0).max())
    metres, (low, high) = extent * conversion(length_unit, "m", "length"), _BRAIN
    if (low if unit is None else 1e-3) <= metres <= high or usual / 3 < extent < 3 * usual:
        return []
    unit = unit or "mm"
    in_file = metres / conversion(unit, "m", "--surface-unit")
    likely = [name for name, size in METRES.items() if 0.05 <= in_file * size < 0.5]
    advice = f"--surface-unit {likely[0]}" if likely else "their unit with --surface-unit"
    return [
        f"the surface is {in_file:.3g} {unit} across, and a human cortex about 170 mm. If its "
        f"coordinates are not in {unit}, give {advice}."
    ]
