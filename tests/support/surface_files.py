"""Small surfaces, written out as the formats' specifications have them."""

import base64
import importlib.util
import struct
import zlib
from pathlib import Path

import nibabel
import numpy as np


def fsaverage5():
    """Found without importing nilearn, which is slow."""
    nilearn = Path(importlib.util.find_spec("nilearn").origin).parent
    return nilearn / "datasets/data/fsaverage5/white_left.gii.gz"


def bumpy_patch(seed, nx=5, ny=4):
    """About 100 mm across and shuffled. Its coordinates are exact in single precision."""
    random = np.random.default_rng(seed)
    j, i = np.divmod(np.arange(nx * ny), nx)
    vertices = 25.0 * np.column_stack([i, j, 0 * i]) + random.integers(-40, 40, (nx * ny, 3)) / 8
    a = np.flatnonzero((i < nx - 1) & (j < ny - 1))
    triangles = np.array([[a, a + 1, a + nx], [a + 1, a + nx + 1, a + nx]]).transpose(0, 2, 1)
    order = random.permutation(nx * ny)
    triangles = np.argsort(order)[triangles.reshape(-1, 3)]
    return vertices[order], random.permuted(triangles, axis=1)


def lines(rows, prefix=""):
    return "".join(prefix + " ".join(map(str, row)) + "\n" for row in np.asarray(rows).tolist())


def gifti(*arrays, encoding="B64GZ"):
    """Each array comes with its intent."""
    items = [nibabel.gifti.GiftiDataArray(a, intent, encoding=encoding) for a, intent in arrays]
    return nibabel.GiftiImage(darrays=items).to_bytes()


def gifti_surface(v, t, **settings):
    return gifti((v.astype("f4"), "pointset"), (t.astype("i4"), "triangle"), **settings)


def freesurfer(v, t):
    numbers = struct.pack(">ii", len(v), len(t)) + v.astype(">f4").tobytes()
    return b"\xff\xff\xfecreated by a test\n\n" + numbers + t.astype(">i4").tobytes()


def obj(v, t):
    return ("# a patch\n" + lines(v, "v ") + lines(t + 1, "f ")).encode()


def off(v, t):
    return (f"OFF\n{len(v)} {len(t)} 0\n" + lines(v) + lines(t, "3 ")).encode()


def binary_off(v, t):
    head = b"OFF BINARY\n" + struct.pack(">iii", len(v), len(t), 0) + v.astype(">f4").tobytes()
    return head + b"".join(struct.pack(">5i", 3, *face, 0) for face in t)


def ply(v, faces, order=None):
    form = {None: "ascii", "<": "binary_little_endian", ">": "binary_big_endian"}[order]
    head = (
        f"ply\nformat {form} 1.0\ncomment a patch\nelement vertex {len(v)}\nproperty float x\n"
        "property float y\nproperty double z\nproperty uchar red\n"
        f"element face {len(faces)}\nproperty list uchar int vertex_indices\nproperty short part\n"
        "end_header\n"
    ).encode()
    rows = [("ffdB", *point, 7) for point in v.tolist()]
    rows += [(f"B{len(face)}ih", len(face), *face, 1) for face in faces]
    if order:
        return head + b"".join(struct.pack(order + form, *row) for form, *row in rows)
    return head + "".join(" ".join(map(str, row[1:])) + "\n" for row in rows).encode()


def vtk(v, t, is_binary=False, is_grid=False, has_offsets=False):
    def section(heading, values, kind):
        body = np.asarray(values, kind).tobytes() if is_binary else lines([values]).encode()
        return f"{heading}\n".encode() + body + b"\n"

    data = (
        f"# vtk DataFile Version {5.1 if has_offsets else 3.0}\n\n"
        f"{'BINARY' if is_binary else 'ASCII'}\n"
        f"DATASET {'UNSTRUCTURED_GRID' if is_grid else 'POLYDATA'}\n"
    ).encode() + section(f"POINTS {len(v)} float", v.ravel(), ">f4")
    cells = "CELLS" if is_grid else "POLYGONS"
    if has_offsets:
        data += f"METADATA\nINFORMATION 0\n\n{cells} {len(t) + 1} {t.size}\n".encode()
        data += section("OFFSETS vtktypeint64", 3 * np.arange(len(t) + 1), ">i8")
        data += section("CONNECTIVITY vtktypeint64", t.ravel(), ">i8")
    else:
        data += section(f"{cells} {len(t)} {4 * len(t)}", np.insert(t, 0, 3, 1).ravel(), ">i4")
    return data + (section(f"CELL_TYPES {len(t)}", [5] * len(t), ">i4") if is_grid else b"")


def vtp(v, t):
    def array(name, kind, values):
        raw = values.astype(f"<{kind[0].lower()}4").tobytes()
        packed = zlib.compress(raw)
        sizes = struct.pack("<4I", 1, len(raw), len(raw), len(packed))
        text = (base64.b64encode(sizes) + base64.b64encode(packed)).decode()
        return f'<DataArray type="{kind}" Name="{name}" format="binary">{text}</DataArray>'

    return (
        '<VTKFile type="PolyData" byte_order="LittleEndian" compressor="vtkZLibDataCompressor">'
        f'<PolyData><Piece NumberOfPoints="{len(v)}"><Points>{array("p", "Float32", v)}</Points>'
        f"<Polys>{array('connectivity', 'Int32', t)}"
        f"{array('offsets', 'Int32', 3 * np.arange(1, len(t) + 1))}</Polys>"
        "</Piece></PolyData></VTKFile>"
    ).encode()


TEXT = {
    "patch.obj": obj,
    "patch.off": off,
    "patch.ply": ply,
    "patch.vtk": vtk,
    "grid.vtk": lambda v, t: vtk(v, t, is_grid=True),
    "new.vtk": lambda v, t: vtk(v, t, has_offsets=True),
}
WRITERS = TEXT | {
    "patch.surf.gii": gifti_surface,
    "text.gii": lambda v, t: gifti_surface(v, t, encoding="ASCII"),
    "lh.white": freesurfer,
    "binary.off": binary_off,
    "little.ply": lambda v, t: ply(v, t, "<"),
    "big.ply": lambda v, t: ply(v, t, ">"),
    "binary.vtk": lambda v, t: vtk(v, t, is_binary=True),
    "new-binary-grid.vtk": lambda v, t: vtk(v, t, True, True, True),
    "patch.vtp": vtp,
}
