"""GIFTI and FreeSurfer files, through nibabel. A ValueError's text follows the file's name."""

import contextlib
import re
import tempfile
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

FREESURFER_SURFACE = b"\xff\xff\xfe"
FREESURFER_VALUES = b"\xff\xff\xff"
MGH = b"\0\0\0\1"
_POINTS, _TRIANGLES = 1008, 1009
"""NIfTI's codes for what an array holds."""
_NOT_CORTEX = re.compile(rb"unknown|\?\?\?|medial.?wall|corpuscallosum", re.I)


def is_gifti(data: bytes) -> bool:
    return b"<GIFTI" in data[:2000].replace(b"\0", b"")


def gifti_surface(data: bytes) -> tuple[np.ndarray, np.ndarray]:
    """Several surfaces in one file are numbered one after the other."""
    arrays = _gifti_arrays(data)
    points, triangles = ([a.data for a in arrays if a.intent == k] for k in (_POINTS, _TRIANGLES))
    if not points or len(points) != len(triangles):
        raise ValueError("is a GIFTI file without both vertices and triangles; it may be a map")
    firsts = np.cumsum([0, *map(len, points)])
    shifted = [part + first for part, first in zip(triangles, firsts, strict=False)]
    return np.concatenate(points), np.concatenate(shifted)


def gifti_values(data: bytes) -> np.ndarray:
    arrays = [a.data for a in _gifti_arrays(data) if a.intent not in (_POINTS, _TRIANGLES)]
    if len(arrays) != 1:
        raise ValueError(f"holds {len(arrays)} arrays of values, and a map is one")
    return arrays[0].squeeze()


def freesurfer_surface(data: bytes) -> tuple[np.ndarray, np.ndarray]:
    with _nibabel("FreeSurfer surface") as nibabel, _on_disk(data) as name:
        vertices, triangles = nibabel.freesurfer.read_geometry(name)
    return vertices, triangles


def freesurfer_values(data: bytes) -> np.ndarray:
    """Of a file such as lh.curv or lh.thickness."""
    with _nibabel("FreeSurfer map") as nibabel, _on_disk(data) as name:
        values = nibabel.freesurfer.read_morph_data(name)
    if len(values) < (count := int.from_bytes(data[3:7])):
        raise ValueError(f"is cut short: it holds {len(values)} of its {count} values")
    return values


def mgh_values(data: bytes) -> np.ndarray:
    with _nibabel("MGH file") as nibabel:
        values = np.asarray(nibabel.MGHImage.from_bytes(data).dataobj)
    if values.ndim > 3:
        raise ValueError(f"holds {values.shape[3]} frames, and a map is one")
    return values.ravel(order="F")  # FreeSurfer may fold a long map into columns


def label_vertices(text: str) -> np.ndarray:
    with _nibabel("FreeSurfer label") as nibabel, _on_disk(text.encode()) as name:
        count = int(text.split("\n", 2)[1])
        vertices = np.atleast_1d(nibabel.freesurfer.read_label(name))
    if len(vertices) < count:
        raise ValueError(f"is cut short: it holds {len(vertices)} of its {count} vertices")
    return vertices


def annotated_cortex(data: bytes) -> np.ndarray:
    """For each vertex, whether it lies in a parcel other than the medial wall."""
    with _nibabel("FreeSurfer annotation") as nibabel, _on_disk(data) as name:
        parcels, _, names = nibabel.freesurfer.read_annot(name)
    wall = [k for k, name in enumerate(names) if _NOT_CORTEX.search(name)]
    return ~np.isin(parcels, [-1, *wall])


def _gifti_arrays(data: bytes) -> list[Any]:
    with _nibabel("GIFTI file") as nibabel:
        arrays: list[Any] = nibabel.GiftiImage.from_bytes(data).darrays
    if any(array.data is None for array in arrays):
        raise ValueError("is a GIFTI file with an array that holds no data")
    return arrays


@contextlib.contextmanager
def _nibabel(kind: str) -> Iterator[Any]:
    try:
        import nibabel  # slow, and most runs have no use for it
    except ImportError as error:
        raise ValueError(f"needs nibabel, which does not load: {error}") from error
    try:
        with warnings.catch_warnings(action="ignore"):
            yield nibabel
    except Exception as error:  # its parsers let many kinds through
        cause = " ".join(str(error).split())[:100] or type(error).__name__
        raise ValueError(f"is not a whole {kind}; it may be cut short ({cause})") from error


@contextlib.contextmanager
def _on_disk(data: bytes) -> Iterator[str]:
    """nibabel reads FreeSurfer's files only by name, and does not unpack them."""
    with tempfile.NamedTemporaryFile() as file:
        file.write(data)
        file.flush()
        yield file.name
