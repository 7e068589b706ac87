"""Maps, masks and matrices in users' files, for all families. The content tells the format."""

import io
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from continuation.errors import InputError
from nftpetsc.inputs import brain_files
from nftpetsc.inputs.packed import read_bytes, suffix_of
from nftpetsc.inputs.text import decoded
from nftpetsc.inputs.units import NUMBER

_NPY = b"\x93NUMPY"
_USUAL_NAME = re.compile(r".*(\.(npy|gii|mg[hz]|txt|[ct]sv|dat|gz)|[/_.][lr]h\.\w.*)", re.I | re.S)
_ANY_NAME = re.compile(r"(?![-+−]?\.?\d).*\.[a-z][\w-]*", re.I | re.S)
"""FreeSurfer's files may end in anything, but numbers with units must not pass for names."""


def is_map_file(value: Any) -> bool:
    """Whether this value of a parameter is text that names a file."""
    names = _USUAL_NAME, _ANY_NAME
    return isinstance(value, str) and any(name.fullmatch(value.strip()) for name in names)


def open_map(path: Any) -> np.ndarray:
    """The array in a file of any format. A ValueError names the file and says what is wrong.

    A .npy file is mapped, so that a rank reads only its own part; and never unpickled.
    """
    path = Path(path)
    if path.suffix.lower() == ".npy":
        try:
            return np.lib.format.open_memmap(path, mode="r")
        except OSError as error:
            raise ValueError(f"cannot read {path}: {error.strerror}") from error
        except Exception as error:  # NumPy's header parser lets several kinds through
            raise ValueError(f"{path} is not a whole .npy file of numbers") from error
    data = read_bytes(path)
    try:
        return _values(data, suffix_of(path))
    except ValueError as error:
        raise ValueError(f"{path} {error}") from error


def array_of(given: Any) -> np.ndarray:
    """From a file's name, or from anything that NumPy takes."""
    return open_map(given) if isinstance(given, str | os.PathLike) else np.asarray(given)


def read_mask(given: Any, vertices: int) -> np.ndarray:
    """For each vertex, whether it is kept."""
    is_file = isinstance(given, str | os.PathLike)
    try:
        if is_file and suffix_of(Path(given)) in (".label", ".annot"):
            values = _region(Path(given), vertices)
        else:
            values = array_of(given).squeeze()
        if values.dtype.kind not in "fiub":
            raise ValueError("it must hold real numbers")
        if values.shape != (vertices,):
            has = f"the shape {values.shape}" if values.ndim > 1 else f"{values.size} values"
            raise ValueError(f"it has {has}, and the surface has {vertices} vertices")
        if np.isnan(values).any():
            raise ValueError(f"its value at vertex {np.argmax(np.isnan(values))} is not a number")
    except ValueError as error:
        name = f"the mask {given}" if is_file and str(given) not in str(error) else "the mask"
        raise InputError(f"{name} cannot be used: {error}.") from error
    return np.array(values != 0)


def _region(path: Path, vertices: int) -> np.ndarray:
    data = read_bytes(path)
    if suffix_of(path) == ".annot":
        return _as_it(brain_files.annotated_cortex, data)
    members = _as_it(brain_files.label_vertices, decoded(data))
    if len(beyond := members[(members < 0) | (members >= vertices)]):
        raise ValueError(f"it names vertex {beyond[0]}, and the surface has {vertices} vertices")
    return np.bincount(members, minlength=vertices)


def _as_it(reader: Any, content: Any) -> np.ndarray:
    try:
        return reader(content)
    except ValueError as error:
        raise ValueError(f"it {error}") from error


def _values(data: bytes, suffix: str) -> np.ndarray:
    if data.startswith(_NPY):
        try:
            return np.load(io.BytesIO(data), allow_pickle=False)
        except Exception as error:
            raise ValueError("is not a whole .npy file of numbers") from error
    if suffix in (".label", ".annot"):
        raise ValueError("names regions, so it can serve only as --mask")
    if data.startswith(brain_files.FREESURFER_SURFACE):
        raise ValueError("is a FreeSurfer surface, and not a map")
    if data.startswith(brain_files.FREESURFER_VALUES):
        return brain_files.freesurfer_values(data)
    if data.startswith(brain_files.MGH):
        return brain_files.mgh_values(data)
    if brain_files.is_gifti(data) or suffix == ".gii":
        return brain_files.gifti_values(data)
    if "\0" in (text := decoded(data)):
        raise ValueError("is none of .npy, GIFTI, FreeSurfer's per-vertex files, MGH and text")
    return _table(text)


def _table(text: str) -> np.ndarray:
    """Rows of numbers below any headings. A single row or column becomes a list."""
    numbers: list[np.ndarray] = []
    for place, line in enumerate(text.split("\n"), 1):
        if error := re.search(r"#(N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)", line):
            raise ValueError(f"has the spreadsheet's error {error[0]} in line {place}")
        line = line.partition("#")[0].replace('"', " ").strip()
        words = line.replace(",", " ").replace(";", " ").split()
        if not words or (not numbers and not any(map(NUMBER.fullmatch, words))):
            continue
        if "," in line and re.search(r"\d,\d", line) and re.search(r";|\d\s+[-+\d]", line):
            raise ValueError(f"has decimal commas in line {place}; write decimal points")
        try:
            numbers.append(np.array(words, float))
        except ValueError:
            word = next((word for word in words if not NUMBER.fullmatch(word)), line)
            raise ValueError(f"has {word[:40]!r} in line {place}, which is not a number") from None
        if len(words) != len(numbers[0]):
            raise ValueError(
                f"has {len(words)} numbers in line {place}, and {len(numbers[0])} in those before"
            )
    if not numbers:
        raise ValueError("holds no number")
    table = np.array(numbers)
    return table.ravel() if 1 in table.shape else table
