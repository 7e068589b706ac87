"""XDMF for ParaView: a description in XML, and the planes in an HDF5 file beside it."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import h5py
import numpy as np

from nftpetsc.results.recording import Recording
from nftpetsc.results.report import Report

_DOUBLES = {"NumberType": "Float", "Precision": "8", "Format": "HDF"}


def data_beside(path: Path) -> Path:
    """In XDMF, a colon ends a file's name."""
    return path.with_name(f"{path.name.replace(':', '_').strip()}.h5")


def write_xdmf(
    result: Recording | Report, fields: Sequence[str], path: Path, data_path: Path, data_name: str
) -> None:
    """ParaView's readers disagree on slices of a dataset, so each plane gets its own."""
    (nx, ny), (x, y) = result.grid, result.coordinates()
    root = Element("Xdmf", Version="2.0")
    series = SubElement(
        SubElement(root, "Domain"), "Grid", GridType="Collection", CollectionType="Temporal"
    )
    with h5py.File(data_path, "w") as data:

        def item(parent: Element, name: str, values: np.ndarray) -> None:
            data.require_dataset(name, values.shape, float, data=values)
            sizes = " ".join(map(str, values.shape))
            link = SubElement(parent, "DataItem", {"Dimensions": sizes} | _DOUBLES)
            link.text = f"{data_name}:/{name}"

        for step, (title, time, planes) in enumerate(_steps(result, fields)):
            grid = SubElement(series, "Grid", Name=title, GridType="Uniform")
            SubElement(grid, "Time", Value=repr(time))
            SubElement(grid, "Topology", TopologyType="3DRectMesh", Dimensions=f"1 {ny} {nx}")
            geometry = SubElement(grid, "Geometry", GeometryType="VXVYVZ")
            for name, values in (("x", x), ("y", y), ("z", np.zeros(1))):
                item(geometry, name, values)
            for index, (name, plane) in enumerate(zip(fields, planes, strict=True)):
                shown = "".join(c if c.isprintable() else " " for c in name)
                attribute = SubElement(grid, "Attribute", Name=shown, Center="Node")
                item(attribute, f"{index}/{step}", np.broadcast_to(plane, (1, ny, nx)))
    indent(root)
    ElementTree(root).write(path, "utf-8", xml_declaration=True)


def _steps(
    result: Recording | Report, fields: Sequence[str]
) -> Iterator[tuple[str, float, list[np.ndarray]]]:
    """A report's stored states are numbered in place of times."""
    if isinstance(result, Recording):
        for k, time in enumerate(result.time.tolist()):
            yield f"frame {k}", time, [result.field(name, k) for name in fields]
        return
    places: list[tuple[int, str | int]] = [
        (k, where) for k, branch in enumerate(result.branches) for where in branch.stored
    ]
    for step, (k, where) in enumerate(places):
        yield f"branch {k}, {where}", step, [result.state(k, where, name) for name in fields]
