"""GIFTI, for the tools of neuroimaging: a result's surface, or its values at the vertices."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from nibabel.gifti import GiftiDataArray, GiftiImage, GiftiMetaData

from continuation.errors import InputError
from nftpetsc.display.anatomy import pieces_of
from nftpetsc.display.diagram import place_of, shown_eigenmode
from nftpetsc.display.traces import evenly, finite_range
from nftpetsc.geometry.mesh import Mesh
from nftpetsc.inputs.time_units import time_text
from nftpetsc.inputs.units import conversion
from nftpetsc.process.console import printable
from nftpetsc.results.recording import Recording
from nftpetsc.results.report import Report

_Plane = tuple[np.ndarray, str, dict[str, str]]
"""Values, their NIfTI intent, and what describes them."""


def write_surface(mesh: Mesh, length_unit: str, path: Path) -> None:
    """In mm, with the masked triangles."""
    vertices = mesh.vertices * (conversion(length_unit, "mm", "length") if length_unit else 1.0)
    arrays = [
        GiftiDataArray(vertices.astype(np.float32), "pointset", meta=_structure(mesh)),
        GiftiDataArray(mesh.all_triangles.astype(np.int32), "triangle"),
    ]
    path.write_bytes(GiftiImage(darrays=arrays).to_bytes())


def write_values(
    result: Recording | Report, mesh: Mesh, field: str, path: Path, most_frames: int | None
) -> list[str]:
    """An array for each frame, or for each state and eigenmode. Returns notes for the user."""
    notes, arrays, ends = [], [], list[float]()
    if isinstance(result, Recording):
        chosen = evenly(len(result.time), most_frames or len(result.time))
        if chosen.step > 1:
            notes.append(f"it holds one frame in {chosen.step}.")
        planes = _frames(result, field, chosen)
    else:
        planes = _states(result, field)
    for values, intent, description in planes:
        values = np.where(mesh.mask, values, np.nan)
        if np.abs(values[np.isfinite(values)]).max(initial=0) > np.finfo(np.float32).max:
            raise InputError(f"{field} is too large for GIFTI's single precision; use XDMF.")
        meta = GiftiMetaData({key: printable(text) for key, text in description.items()})
        arrays.append(GiftiDataArray(values.astype(np.float32), intent, meta=meta))
        ends += finite_range(values)
    if 1e-8 < np.ptp(ends) / np.abs(ends).max() < 1e-5:
        notes.append(f"{field} varies too little for GIFTI's single precision; XDMF has double.")
    path.write_bytes(GiftiImage(meta=_structure(mesh), darrays=arrays).to_bytes())
    return notes


def _frames(recording: Recording, field: str, chosen: slice) -> Iterator[_Plane]:
    for k in range(len(recording.time))[chosen]:
        time = float(recording.time[k])
        when = time_text(time, recording.time_unit, ".9g")
        description = {"Name": f"{recording.label(field)} at t = {when}", "Time": repr(time)}
        yield recording.field(field, k), "time series", description


def _states(report: Report, field: str) -> Iterator[_Plane]:
    for k, branch in enumerate(report.branches):
        for where in branch.stored:
            label = where if isinstance(where, str) else f"special {where}"
            place = f"branch {k}, {label}, {report.parameter} = {place_of(branch, where)[1]:.9g}"
            name = f"{report.label(field)} at {place}"
            yield report.state(k, where, field), "none", {"Name": name}
            if isinstance(where, int) and where in branch.with_eigenmode:
                mode = shown_eigenmode(report, k, where, field)
                yield mode, "none", {"Name": f"eigenmode of {field} at {place}"}


def _structure(mesh: Mesh) -> GiftiMetaData:
    """Connectome Workbench asks which hemisphere a file is of, unless it says so."""
    (first, *others), key = pieces_of(mesh), "AnatomicalStructurePrimary"
    is_whole = not others and len(first.triangles) == len(mesh.all_triangles)
    return GiftiMetaData({key: f"Cortex{first.side.title()}"} if first.side and is_whole else {})
