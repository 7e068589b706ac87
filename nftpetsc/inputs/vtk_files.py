"""Surfaces in VTK's legacy and XML files. A ValueError's text follows the file's name."""

import base64
import binascii
import re
import zlib
from typing import Any
from xml.etree import ElementTree

import numpy as np

from nftpetsc.inputs.mesh_stream import (
    MeshStream,
    count_of,
    counted_lists,
    cut_short,
    parsed,
    triangles_of,
)

_KINDS = {
    "float": "f4", "double": "f8", "char": "i1", "unsigned_char": "u1", "short": "i2",
    "unsigned_short": "u2", "int": "i4", "unsigned_int": "u4", "long": "i8", "unsigned_long": "u8",
    "vtkidtype": "i4", "vtktypeint32": "i4", "vtktypeint64": "i8",
}  # fmt: skip
_LAST_LINE_TYPE, _STRIP, _FACE_TYPES = 4, 6, (5, 6, 7, 9)
"""VTK's numbers for cells: up to 4 are points and lines; then triangle, strip, polygon and quad."""

Cells = tuple[np.ndarray, np.ndarray]
"""Their sizes, and their joined vertices."""


def read_legacy(data: bytes) -> tuple[np.ndarray, np.ndarray]:
    """POLYDATA or UNSTRUCTURED_GRID. Data at points and cells are passed over."""
    stream, points, types = MeshStream(data), None, None
    stream.line()
    title = stream.line()
    form = title if re.match(rb"\s*(?i:DATASET)", stream.rest) else " ".join(stream.words())
    stream.byte_order = ">" if form.upper() == "BINARY" else None
    cells: dict[str, Cells] = {}
    while words := [word.upper() for word in stream.words()]:
        match words[0]:
            case "DATASET" if not len(stream.rest):
                raise ValueError("is cut short within its heading")
            case "DATASET" if words[1:] not in (["POLYDATA"], ["UNSTRUCTURED_GRID"]):
                raise ValueError(f"holds {' '.join(words)[:40]}, and no surface")
            case "POINTS":
                count = count_of(words, 1, "points")
                points = stream.numbers(3 * count, _kind(words), "points").astype(float)
            case "POLYGONS" | "TRIANGLE_STRIPS" | "CELLS" | "LINES" | "VERTICES":
                cells[words[0]] = _legacy_cells(stream, words)
            case "CELL_TYPES":
                types = stream.numbers(count_of(words, 1, "cell types"), "i4", "cell types")
            case "FIELD":
                _skip_field(stream, count_of(words, 2, "arrays"))
            case "POINT_DATA" | "CELL_DATA" if cells:
                break
            case word if not re.fullmatch(r"[A-Z_][ -~]*", word):
                raise ValueError("has more numbers in a section than its heading says")
    if points is None:
        raise ValueError("has no POINTS; it may be cut short")
    if "CELLS" in cells:
        return points.reshape(-1, 3), _faces(cells["CELLS"], types)
    parts = [
        triangles_of(*cells[name], is_strip=name != "POLYGONS")
        for name in ("POLYGONS", "TRIANGLE_STRIPS")
        if name in cells
    ]
    return points.reshape(-1, 3), np.concatenate([np.empty((0, 3), int), *parts])


def read_xml(data: bytes) -> tuple[np.ndarray, np.ndarray]:
    """.vtp or .vtu, of one piece."""
    head, *tail = re.split(rb"(<AppendedData[^>]*>)\s*_", data, maxsplit=1)
    try:
        root = ElementTree.fromstring(head + b"</VTKFile>" if tail else head)
    except ElementTree.ParseError as error:
        raise ValueError(f"is not whole XML; it may be cut short ({error})") from error
    if len(pieces := root.findall("*/Piece")) != 1:
        raise ValueError(f"has {len(pieces)} pieces, and a surface must be one")

    def array(group: str, name: str = "") -> np.ndarray:
        item = pieces[0].find(f"{group}/DataArray" + (f"[@Name='{name}']" if name else ""))
        if item is None:
            return np.empty(0, int)
        try:
            return _xml_array(root, item, tail, name or "points")
        except (binascii.Error, zlib.error, IndexError, KeyError, TypeError) as error:
            raise ValueError(f"is cut short or damaged in its {name or 'points'}") from error

    def cells(group: str) -> Cells:
        return _from_offsets(np.append(0, array(group, "offsets")), array(group, "connectivity"))

    points = array("Points")
    if str(len(points) / 3) != f"{pieces[0].get('NumberOfPoints', '').strip()}.0":
        raise ValueError("does not have as many points as it says")
    if root.get("type") == "UnstructuredGrid":
        return points.reshape(-1, 3), _faces(cells("Cells"), array("Cells", "types"))
    parts = triangles_of(*cells("Polys")), triangles_of(*cells("Strips"), is_strip=True)
    return points.reshape(-1, 3), np.concatenate(parts)


def _kind(words: list[str]) -> str:
    """The kind of number with which a heading ends."""
    if (name := words[-1].lower()) not in _KINDS:
        raise ValueError(f"has no known type of number in {' '.join(words)[:60]!r}")
    return _KINDS[name]


def _legacy_cells(stream: MeshStream, heading: list[str]) -> Cells:
    what = heading[0].lower().replace("_", " ")
    count, size = count_of(heading, 1, what), count_of(heading, 2, what)
    if not re.match(rb"\s*OFFSETS", stream.rest):
        return counted_lists(stream.numbers(size, "i4", what), count, what)
    offsets = stream.numbers(count, _kind(stream.words()), what)  # from version 5 on
    if len(words := stream.words()) != 2:
        raise cut_short(what)
    return _from_offsets(offsets, stream.numbers(size, _kind(words), what))


def _from_offsets(offsets: np.ndarray, corners: np.ndarray) -> Cells:
    sizes = np.diff(offsets.astype(np.int64))
    if np.any(sizes < 0) or sizes.sum() != len(corners):
        raise ValueError("has offsets that do not fit its connectivity")
    return sizes, corners


def _skip_field(stream: MeshStream, arrays: int) -> None:
    """Those that hold text are left to be passed over line by line."""
    for _ in range(arrays):
        if len(words := stream.words()) != 4 or words[-1].lower() not in _KINDS:
            return
        count = count_of(words, 1, "components") * count_of(words, 2, "tuples")
        stream.numbers(count, _kind(words), "field data")


def _faces(cells: Cells, types: np.ndarray | None) -> np.ndarray:
    sizes, corners = cells
    if types is None or len(types) != len(sizes):
        raise ValueError("does not give a type for each cell; it may be cut short")
    is_face = np.isin(types, _FACE_TYPES)
    if len(others := np.flatnonzero(~is_face & (types > _LAST_LINE_TYPE))):
        k = others[0]
        raise ValueError(f"has cell {k} of VTK's type {types[k]}, which is no flat polygon")
    kept = corners[np.repeat(is_face, sizes)]
    return triangles_of(sizes[is_face], kept, types[is_face] == _STRIP)


def _xml_array(root: Any, item: Any, appended: list[bytes], what: str) -> np.ndarray:
    order = ">" if root.get("byte_order") == "BigEndian" else "<"
    kind, size_kind = (
        np.dtype(name.lower()).newbyteorder(order)
        for name in (item.attrib["type"], root.get("header_type", "UInt32"))
    )
    if item.get("format") == "ascii":
        return parsed((item.text or "").split(), float if kind.kind == "f" else np.int64, what)
    if item.get("format") == "appended":
        data = appended[1][int(item.attrib["offset"]) :]
        data = data if b"raw" in appended[0] else _from_base64(data.partition(b"<")[0])
    else:
        data = _from_base64((item.text or "").encode())
    stream = MeshStream(data)
    if (compressor := root.get("compressor")) is None:
        size = int(stream.records(1, size_kind, what)[0])
        return stream.records(size // kind.itemsize, kind, what)
    if compressor != "vtkZLibDataCompressor":
        raise ValueError(f"is packed by {compressor}; save it with zlib, or unpacked")
    sizes = stream.records(int(stream.records(3, size_kind, what)[0]), size_kind, what).tolist()
    blocks = (zlib.decompress(stream.records(n, np.dtype("u1"), what)) for n in sizes)
    return np.frombuffer(b"".join(blocks), kind)


def _from_base64(text: bytes) -> bytes:
    """Headers and data are encoded one by one, so padding may stand anywhere."""
    return b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", b"".join(text.split()))))
