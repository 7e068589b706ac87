"""The vertices and triangles in a user's file. The content tells the format, or else the name."""

import codecs
import re
from pathlib import Path

import numpy as np

from continuation.errors import InputError
from nftpetsc.inputs import brain_files, polygon_files, vtk_files
from nftpetsc.inputs.packed import read_bytes, suffix_of
from nftpetsc.inputs.text import decoded, is_wide

_TEXT_PROBE = 4096


def read_surface(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """As the file has them, unchecked. Larger polygons are cut into triangles."""
    try:
        data = read_bytes(path)
    except ValueError as error:
        raise InputError(f"{error}.") from error
    try:
        with np.errstate(invalid="ignore"):  # the caller names a coordinate that is not finite
            vertices, triangles = _parsed(data, suffix_of(path))
            return np.array(vertices, float), triangles
    except ValueError as error:
        raise InputError(f"{path} {error}.") from error


def _parsed(data: bytes, suffix: str) -> tuple[np.ndarray, np.ndarray]:
    if data.startswith(brain_files.FREESURFER_SURFACE):
        return brain_files.freesurfer_surface(data)
    if data.startswith((brain_files.FREESURFER_VALUES, brain_files.MGH)):
        raise ValueError("is a FreeSurfer file without triangles; it may be a map")
    if brain_files.is_gifti(data) or suffix == ".gii":
        return brain_files.gifti_surface(data)
    if b"<VTKFile" in data[:_TEXT_PROBE]:
        return vtk_files.read_xml(data)
    # Every binary form has BINARY or binary in a header of plain ASCII.
    if is_wide(data[:8]) or not re.search(rb"(?im)^(format |\w*OFF )?binary", data[:_TEXT_PROBE]):
        data = decoded(data).encode()
    data = data.removeprefix(codecs.BOM_UTF8).lstrip()
    if re.match(rb"(?i)#\s*vtk DataFile", data):
        return vtk_files.read_legacy(data)
    if re.match(rb"(?i)ply\s", data):
        return polygon_files.read_ply(data)
    if re.match(rb"(#.*\n\s*)*(ST)?C?N?OFF", data):
        return polygon_files.read_off(data)
    if suffix == ".obj" or re.search(rb"(?m)^v +[-+.\d]", data[:_TEXT_PROBE]):
        return polygon_files.read_obj(data)
    raise ValueError("does not begin as a surface in GIFTI, FreeSurfer, VTK, OBJ, PLY or OFF does")
