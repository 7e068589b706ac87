"""Surfaces in OBJ, OFF and PLY. A ValueError's text follows the file's name."""

import re
from typing import Any

import numpy as np

from nftpetsc.inputs.mesh_stream import MeshStream, count_of, cut_short, parsed, triangles_of

_PLY_KINDS = {
    name: kind
    for kind, names in {
        "i1": "char int8", "u1": "uchar uint8", "i2": "short int16", "u2": "ushort uint16",
        "i4": "int int32", "u4": "uint uint32", "i8": "int64", "u8": "uint64",
        "f4": "float float32", "f8": "double float64",
    }.items()
    for name in names.split()
}  # fmt: skip
_PLY_ORDERS = {"ascii": None, "binary_little_endian": "<", "binary_big_endian": ">"}

Property = tuple[str, str, str | None]
"""In PLY: its name, its kind of number, and for a list the kind of its size."""


def read_obj(data: bytes) -> tuple[np.ndarray, np.ndarray]:
    """Wavefront's, which counts vertices from 1, or back from the latest if negative."""
    if re.match(rb"P +[\d.]", data):
        raise ValueError("is an MNI object, and not Wavefront's OBJ; convert it to GIFTI")
    points: list[bytes] = []
    corners: list[bytes] = []
    sizes, known = list[int](), list[int]()
    for kind, *words in _rows(data.replace(b"\\\n", b" ")):
        if kind in (b"v", b"f") and len(words) < 3:
            name = f"vertex {len(points) // 3}" if kind == b"v" else f"face {len(sizes)}"
            raise ValueError(f"has fewer than three numbers for {name}; it may be cut short")
        if kind == b"v":
            points += words[:3]
        elif kind == b"f":
            corners += [word.partition(b"/")[0] for word in words]
            sizes.append(len(words))
            known.append(len(points) // 3)
    numbers = parsed(corners, np.int64, "faces")
    numbers = np.where(numbers < 0, numbers + np.repeat(known, sizes), numbers - 1)
    return parsed(points, float, "vertices").reshape(-1, 3), triangles_of(np.array(sizes), numbers)


def read_off(data: bytes) -> tuple[np.ndarray, np.ndarray]:
    """Colours and normals after a vertex or a face are passed over."""
    if binary := re.match(rb"OFF +BINARY.*\n", data):
        return _read_binary_off(MeshStream(data[binary.end() :]))
    (keyword, *head), *rows = _rows(data)
    if glued := keyword.partition(b"OFF")[2]:
        head.insert(0, glued)
    head = head or (rows.pop(0) if rows else [])
    vertices, faces = count_of(head, 0, "vertices"), count_of(head, 1, "faces")
    if len(rows) < vertices + faces:
        raise cut_short("vertices" if len(rows) < vertices else "faces")
    if len(rows) > vertices + faces + (count_of(head, 2, "edges") if head[2:] else 0):
        raise ValueError(f"has more lines than its {vertices} vertices and {faces} faces need")
    points, rows = [row[:3] for row in rows[:vertices]], rows[vertices : vertices + faces]
    if short := [k for k, point in enumerate(points) if len(point) < 3]:
        raise ValueError(f"has fewer than three numbers for vertex {short[0]}")
    sizes = parsed([row[0] for row in rows], np.int64, "faces")
    corners = [word for row, size in zip(rows, sizes, strict=True) for word in row[1 : size + 1]]
    if len(corners) < sizes.sum():
        raise cut_short("faces")
    coordinates = parsed([word for point in points for word in point], float, "vertices")
    return coordinates.reshape(-1, 3), triangles_of(sizes, parsed(corners, np.int64, "faces"))


def read_ply(data: bytes) -> tuple[np.ndarray, np.ndarray]:
    stream = MeshStream(data)
    elements = _ply_header(stream)
    found: dict[str, dict[str, Any]] = {}
    for name, count, properties in elements:
        if not {"vertex", "face"} <= set(found):
            what = {"vertex": "vertices", "face": "faces"}.get(name, f"element {name}")
            found[name] = _element(stream, count, properties, what)
    points, faces = found.get("vertex", {}), found.get("face", {})
    lists = faces.get("vertex_indices", faces.get("vertex_index"))
    if not {"x", "y", "z"} <= set(points) or not isinstance(lists, tuple):
        raise ValueError("has no vertices with x, y and z, or no faces with vertex_indices")
    if np.any(lists[1] != np.floor(lists[1])):
        raise ValueError("has a face whose vertices are not whole numbers")
    return np.stack([points[axis] for axis in "xyz"], axis=1), triangles_of(*lists)


def _rows(data: bytes) -> list[list[bytes]]:
    return [words for line in data.split(b"\n") if (words := line.partition(b"#")[0].split())]


def _read_binary_off(stream: MeshStream) -> tuple[np.ndarray, np.ndarray]:
    stream.byte_order = ">"
    vertices, faces, _ = stream.numbers(3, "u4", "header").tolist()
    points = stream.numbers(3 * vertices, "f4", "vertices").reshape(-1, 3)
    lists: list[Property] = [("corners", "i4", "i4"), ("colour", "f4", "i4")]
    return points, triangles_of(*_element(stream, faces, lists, "faces")["corners"])


def _ply_header(stream: MeshStream) -> list[tuple[str, int, list[Property]]]:
    elements: list[tuple[str, int, list[Property]]] = []
    while (words := stream.words()) != ["end_header"]:
        match words:
            case []:
                raise cut_short("header")
            case ["format", order, *_] if order in _PLY_ORDERS:
                stream.byte_order = _PLY_ORDERS[order]
            case ["element", name, _]:
                elements.append((name, count_of(words, 2, f"of {name}"), []))
            case ["property", "list", size, kind, name] if elements and (
                {size, kind} <= set(_PLY_KINDS)
            ):
                elements[-1][2].append((name, _PLY_KINDS[kind], _PLY_KINDS[size]))
            case ["property", kind, name] if elements and kind in _PLY_KINDS:
                elements[-1][2].append((name, _PLY_KINDS[kind], None))
            case ["format" | "element" | "property", *_]:
                line = " ".join(words)[:60]
                raise ValueError(f"has the line {line!r}, which is not PLY; it may be cut short")
    return elements


def _element(
    stream: MeshStream, count: int, properties: list[Property], what: str
) -> dict[str, Any]:
    """Each property's column; for a list, its sizes and its joined members."""
    if count > len(stream.rest):
        raise cut_short(what)
    if stream.byte_order:
        return _binary_element(stream, count, properties, what)
    lines = re.sub(rb"\n\s+", b"\n", stream.rest.lstrip()).split(b"\n", count)
    rows, stream.rest = [line.split() for line in lines[:count]], b"".join(lines[count:])
    if len(rows) < count:
        raise cut_short(what)
    places, columns = [0] * count, dict[str, Any]()
    for name, _, size_kind in properties:
        sizes = [1] * count
        if size_kind:
            sizes = parsed(_take(rows, places, sizes, what), np.int64, what).tolist()
        values = parsed(_take(rows, places, sizes, what), float, what)
        columns[name] = (sizes, values) if size_kind else values
    if extra := [k for k, row in enumerate(rows) if len(row) > places[k]]:
        raise ValueError(f"has more numbers than its header says in row {extra[0]} of its {what}")
    return columns


def _take(rows: list[list[bytes]], places: list[int], sizes: list[int], what: str) -> list[bytes]:
    """The next `sizes` words of each row. It moves `places` on."""
    words = []
    for k, (row, size) in enumerate(zip(rows, sizes, strict=True)):
        if not 0 <= size <= len(row) - places[k]:
            raise ValueError(f"has too few numbers in row {k} of its {what}; it may be cut short")
        words += row[places[k] : places[k] + size]
        places[k] += size
    return words


def _binary_element(
    stream: MeshStream, count: int, properties: list[Property], what: str
) -> dict[str, Any]:
    """Rows whose lists have the same sizes are read together, as nearly all are."""
    runs, data, start, most = [], memoryview(stream.rest), 0, count
    while count and properties:
        kind = _row_kind(data[start:], properties, str(stream.byte_order), what)
        rows = np.frombuffer(
            data, kind, min(count, most, (len(data) - start) // kind.itemsize), start
        )
        for sizes in [rows[f"size of {name}"] for name, _, is_list in properties if is_list]:
            rows = rows[: np.argmax(sizes != sizes[0]) or None]
        runs.append(rows)
        count, start, most = count - len(rows), start + rows.nbytes, 2 * len(rows)
    stream.rest = stream.rest[start:]

    def column(name: str) -> np.ndarray:
        return np.concatenate([np.empty(0), *(rows[name].ravel() for rows in runs)])

    return {
        name: (column(f"size of {name}"), column(name)) if is_list else column(name)
        for name, _, is_list in properties
    }


def _row_kind(data: memoryview, properties: list[Property], order: str, what: str) -> Any:
    """NumPy's type for the row with which `data` begins."""
    members: list[Any] = []
    for name, kind, size_kind in properties:
        size = 1
        if size_kind:
            members.append((f"size of {name}", order + size_kind))
            if (head := np.dtype(members)).itemsize > len(data):
                raise cut_short(what)
            size = int(np.frombuffer(data, head, 1)[0][-1])
        if not 0 <= size * int(kind[1]) <= len(data) - np.dtype(members).itemsize:
            raise cut_short(what)
        members.append((name, order + kind, (size,)))
    return np.dtype(members)
