"""XDMF for ParaView: a description in XML, and the planes in an HDF5 file beside it."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import h5py
import numpy as np

from nftpetsc.display.diagram import shown_eigenmode
from nftpetsc.process.console import printable
from nftpetsc.results.recording import Recording
from nftpetsc.results.report import Report


def data_beside(path: Path) -> Path:
    """In XDMF, a colon ends a file's name."""
    return path.with_name(f"{path.name.replace(':', '_').strip()}.h5")


def write_xdmf(
    result: Recording | Report, fields: Sequence[str], path: Path, data_path: Path, data_name: str
) -> None:
    """ParaView's readers disagree on slices of a dataset, so each plane gets its own.

    Of a surface it holds every vertex, and the triangles that took part.
    """
    (nx, ny), surface = result.grid, result.surface
    root = Element("Xdmf", Version="2.0")
    series = SubElement(
        SubElement(root, "Domain"), "Grid", GridType="Collection", CollectionType="Temporal"
    )
    with h5py.File(data_path, "w") as data:

        def item(parent: Element, name: str, values: np.ndarray) -> None:
            data.require_dataset(name, values.shape, values.dtype, data=values)
            sizes = " ".join(map(str, values.shape))
            kind = "Int" if values.dtype.kind == "i" else "Float"
            link = SubElement(
                parent, "DataItem", Dimensions=sizes, NumberType=kind, Precision="8", Format="HDF"
            )
            link.text = f"{data_name}:/{name}"

        for step, (title, time, planes) in enumerate(_steps(result, fields)):
            grid = SubElement(series, "Grid", Name=title, GridType="Uniform")
            SubElement(grid, "Time", Value=repr(time))
            if surface:
                cells = {
                    "TopologyType": "Triangle",
                    "NumberOfElements": f"{len(surface.triangles)}",
                }
                item(SubElement(grid, "Topology", cells), "triangles", surface.triangles)
                item(SubElement(grid, "Geometry", GeometryType="XYZ"), "vertices", surface.vertices)
            else:
                SubElement(grid, "Topology", TopologyType="3DRectMesh", Dimensions=f"1 {ny} {nx}")
                geometry = SubElement(grid, "Geometry", GeometryType="VXVYVZ")
                for name, values in zip("xyz", [*result.coordinates(), np.zeros(1)], strict=True):
                    item(geometry, name, values)
            for index, (name, plane) in enumerate(planes):
                attribute = SubElement(grid, "Attribute", Name=printable(name), Center="Node")
                if surface:
                    item(attribute, f"{index}/{step}", np.where(surface.mask, plane, np.nan))
                else:
                    item(attribute, f"{index}/{step}", np.broadcast_to(plane, (1, ny, nx)))
    indent(root)
    ElementTree(root).write(path, "utf-8", xml_declaration=True)


def _steps(
    result: Recording | Report, fields: Sequence[str]
) -> Iterator[tuple[str, float, list[tuple[str, np.ndarray]]]]:
    """A report's stored states are numbered in place of times.

    ParaView wants the same arrays at each, so an eigenmode is 0 where the report has none.
    """
    if isinstance(result, Recording):
        for k, time in enumerate(result.time.tolist()):
            yield f"frame {k}", time, [(name, result.field(name, k)) for name in fields]
        return
    places: list[tuple[int, str | int]] = [
        (k, where) for k, branch in enumerate(result.branches) for where in branch.stored
    ]
    has_modes = any(branch.with_eigenmode for branch in result.branches)
    for step, (k, where) in enumerate(places):
        planes = [(name, result.state(k, where, name)) for name in fields]
        for name in fields if has_modes else ():
            is_held = where in result.branches[k].with_eigenmode
            mode = shown_eigenmode(result, k, int(where), name) if is_held else np.zeros(1)
            planes.append((f"eigenmode of {name}", mode))
        yield f"branch {k}, {where}", step, planes
