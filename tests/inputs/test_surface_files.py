"""Surfaces, maps and masks read alike from every format, and bad ones get their cause."""

import gzip
import io
import warnings

import nibabel
import numpy as np
import pytest
from mpi4py import MPI

import surface_files as files
from nftpetsc import InputError, InputWarning
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.mesh import Mesh, edges_of
from nftpetsc.inputs.domain import chosen_domain
from nftpetsc.inputs.map_file import is_map_file, open_map, read_mask
from nftpetsc.inputs.options import mode_on, node_numbers_on
from nftpetsc.inputs.surface_file import read_surface

VERTICES, TRIANGLES = files.bumpy_patch(0)
OWN = Grid.of(8, 12.8)


def domain(unit="cm", own=OWN, **options):
    return chosen_domain({"comm": MPI.COMM_SELF, **options}, own, unit)


def written(path, data):
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("name", files.WRITERS)
def test_every_format_gives_the_same_surface(tmp_path, name):
    for seed in range(3):
        vertices, triangles = files.bumpy_patch(seed, 3 + seed, 4)
        data = files.WRITERS[name](vertices, triangles)
        forms = [data, gzip.compress(data)]
        if name in files.TEXT:
            text = data.decode()
            forms += [text.replace("\n", "\r\n").encode(e) for e in ("utf-8-sig", "utf-16")]
            forms += [text.replace("\n", " \r").encode(), data.rstrip()]
        for form in forms:
            found = read_surface(written(tmp_path / "nameless", form))
            np.testing.assert_array_equal(found[0], vertices)
            np.testing.assert_array_equal(found[1], triangles)


@pytest.mark.parametrize("name", [name for name in files.WRITERS if name != "patch.obj"])
def test_a_file_that_is_cut_anywhere_is_refused(tmp_path, name):
    data = files.WRITERS[name](VERTICES, TRIANGLES)
    for whole in (data, gzip.compress(data)):
        for end in np.random.default_rng(1).integers(0, len(whole.rstrip()) - 3, 40):
            with pytest.raises(InputError, match=r"cut short|empty|does not begin|no known type"):
                domain(surface=written(tmp_path / name, whole[:end]))


@pytest.mark.parametrize("name", files.WRITERS)
def test_a_damaged_file_is_read_or_refused_and_nothing_else(tmp_path, name):
    data, random = files.WRITERS[name](VERTICES, TRIANGLES), np.random.default_rng(2)
    refused = 0
    for _ in range(60):
        damaged = np.frombuffer(data, "u1").copy()
        damaged[random.integers(0, len(data), 2)] = random.choice(list(b"\0\xff-9 \n.x"), 2)
        try:
            mesh = domain("", surface=written(tmp_path / name, damaged.tobytes()))
        except InputError as error:
            refused += 1
            assert name in str(error)
        else:
            assert mesh.triangle_areas.min() > 0
    assert refused


SQUARES = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [2, 0, 0], [2, 1, 0]], float)
POINTS = files.lines(SQUARES)
LEGACY = f"# vtk DataFile Version 2.0\ntwo squares\nASCII\nDATASET {{}}\nPOINTS 6 double\n{POINTS}"
MIXED = [[0, 1, 2, 3], [1, 4, 5], [1, 5, 2]]


@pytest.mark.parametrize(
    "data",
    [
        files.lines(SQUARES, "v ") + "vn 0 0 1\nf 1/1/1 2/1/1 3//1 4\nf -5 -2 \\\n -1 -4 # b\n",
        f"# by hand\nCOFF 6 2 7\n\n{POINTS}4 0 1 2 3 255 0 0\n4 1 4 5 2\n",
        LEGACY.format("POLYDATA") + "LINES 1 3\n2 0 1\nTRIANGLE_STRIPS 1 7\n6 0 3 1 2 4 5\n",
        LEGACY.format("UNSTRUCTURED_GRID")
        + "CELLS 3 13\n4 0 1 2 3\n2 0 1\n4 1 4 5 2\nCELL_TYPES 3\n9 3 7\nPOINT_DATA 6\n1 2",
        files.ply(SQUARES, MIXED),
        files.ply(SQUARES, MIXED, "<"),
    ],
    ids=["obj", "off", "strips", "cells", "ply", "binary-ply"],
)
def test_polygons_and_strips_are_cut_into_triangles(tmp_path, data):
    path = written(tmp_path / "squares", data if isinstance(data, bytes) else data.encode())
    mesh = domain("", surface=path)
    np.testing.assert_array_equal(mesh.triangle_areas, [0.5] * 4)
    assert len(edges_of(mesh.triangles)[0]) == 9


def changed(array, place, value):
    array = array.copy()
    array[place] = value
    return array


A, B, C = TRIANGLES[7]
EDGES, SIDES = edges_of(TRIANGLES)
INNER = EDGES[np.argmax(np.bincount(SIDES.ravel()))]


@pytest.mark.parametrize("name", ["patch.off", "lh.white", "patch.surf.gii"])
@pytest.mark.parametrize(
    ("vertices", "triangles", "cause"),
    [
        (VERTICES, changed(TRIANGLES, (5, 1), 20), r"triangle 5 .* vertex 20, .* out of range"),
        (VERTICES, changed(TRIANGLES, (6, 0), -1), r"triangle 6 .* vertex -1, .* out of range"),
        (VERTICES, TRIANGLES + 1, "seem to count from 1"),
        (changed(VERTICES, (3, 2), np.nan), TRIANGLES, r"vertex 3 .* not finite"),
        (changed(VERTICES, (4, 0), np.inf), TRIANGLES, r"vertex 4 .* not finite"),
        (VERTICES, changed(TRIANGLES, (7, 1), A), r"triangle 7 .* has no area"),
        (changed(VERTICES, C, VERTICES[[A, B]].mean(0)), TRIANGLES, r"triangle 7 .* has no area"),
        (
            np.vstack([VERTICES, [0, 0, 50]]),
            np.vstack([TRIANGLES, [*INNER, 20]]),
            rf"vertices {INNER[0]} and {INNER[1]} belongs to 3 triangles \(\d+, \d+, 24,",
        ),
        (VERTICES[TRIANGLES.ravel()], np.arange(72).reshape(-1, 3), "Merge equal vertices"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, name, vertices, triangles, cause):
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        domain(surface=written(tmp_path / name, files.WRITERS[name](vertices, triangles)))


def test_a_mask_hides_the_faults_of_its_triangles_and_keeps_the_numbers_of_others():
    vertices = np.vstack([VERTICES, [0, 0, 50]])
    triangles, mask = np.vstack([[20, 20, 0], [*INNER, 20], TRIANGLES]), np.arange(21) < 20
    mesh = domain(surface=(vertices, triangles), mask=mask)
    np.testing.assert_array_equal(mesh.triangles, TRIANGLES)
    with pytest.raises(InputError, match=r"triangle 9 .* no area"):
        domain(surface=(vertices, changed(triangles, (9, 1), A)), mask=mask)
    with pytest.raises(InputError, match="the mask leaves no triangle"):
        domain(surface=(vertices, triangles), mask=~mask)


def test_two_hemispheres_and_unused_vertices_keep_their_numbers(tmp_path):
    left = np.vstack([VERTICES, [0, 0, 0]])
    parts = [(a, i) for v in (left, -left) for a, i in ((v, "pointset"), (TRIANGLES, "triangle"))]
    data = files.gifti(*((a.astype(a.dtype.kind + "4"), intent) for a, intent in parts))
    mesh = domain(surface=written(tmp_path / "both.gii", data))
    one = domain(surface=(VERTICES, TRIANGLES)).vertex_areas
    np.testing.assert_allclose(mesh.vertex_areas, [*one, 0, *one, 0], 1e-14)
    assert node_numbers_on(mesh, [21, 3]) == [21, 3]
    assert mode_on(mesh, 39, "hopf") == mode_on(mesh, (39, 0), "hopf") == (39, 0)
    for node, cause in ((20, "masked"), (42, "from 0 to 41"), ((1, 1), "one whole number")):
        with pytest.raises(InputError, match=cause):
            node_numbers_on(mesh, [node])
    for mode, cause in ((40, "from 0 to 39"), (-1, "no mode -1"), ((1, 1), "one whole number")):
        with pytest.raises(InputError, match=cause):
            mode_on(mesh, mode, "hopf")


def test_the_sphere_is_closed_and_its_area_converges_at_second_order():
    spheres = [domain(sphere="20 mm", grid=least) for least in (43, 163, 2562)]
    assert [sphere.nodes for sphere in spheres] == [162, 642, 2562]
    assert domain(sphere=2).nodes == 162
    errors = [16 * np.pi - sphere.vertex_areas.sum() for sphere in spheres]
    assert errors[1] / errors[2] == pytest.approx(4, abs=0.02)
    assert set(np.bincount(edges_of(spheres[0].triangles)[1].ravel())) == {2}
    assert np.all(np.linalg.det(spheres[0].vertices[spheres[0].triangles]) > 0)


@pytest.mark.parametrize(
    ("scale", "unit", "advice"),
    [(1, None, None), (1e-3, None, "m"), (0.1, None, "cm"), (1, "m", "mm"), (0.1, "cm", None)],
)
def test_a_size_that_suggests_another_unit_gets_a_warning(scale, unit, advice):
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always", InputWarning)
        mesh = domain(surface=(scale * VERTICES, TRIANGLES), surface_unit=unit)
    assert [str(note.message).split()[-1] for note in notes] == ([f"{advice}."] if advice else [])
    if not advice:
        np.testing.assert_allclose(mesh.vertices, VERTICES / 10, 1e-15)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        *(({"surface": "f", o: 1}, f"--surface and --{o}") for o in ("grid", "length", "sphere")),
        ({"surface": "f", "edges": "fixed"}, "--surface and --edges"),
        ({"sphere": 1, "length": 1}, "--sphere and --length"),
        ({"sphere": 1, "edges": "fixed"}, "--sphere and --edges"),
        ({"sphere": 1, "surface_unit": "m"}, "--surface-unit is only of use"),
        ({"mask": "f"}, "--mask is only of use"),
        ({"sphere": 0}, "positive length"),
        ({"sphere": 1, "grid": (8, 8)}, "--grid must be a whole number"),
        ({"sphere": 1, "grid": 10**9}, "does not fit"),
        ({"surface": "f", "surface_unit": "s"}, "cannot be given in s"),
        ({"surface": "missing.gii"}, "cannot read missing.gii"),
        ({"surface": 3}, "a pair of its vertices and triangles"),
        ({"sphere": 1, "grid": 12, "mask": [1] * 11}, "11 values, and the surface has 12"),
        ({"sphere": 1, "grid": 12, "mask": [1] * 11 + [np.nan]}, "vertex 11 is not a number"),
    ],
)
def test_options_that_cannot_be_met_are_refused_by_name(options, cause):
    with pytest.raises(InputError, match=cause):
        domain(**options)


def map_files(values):
    curv, npy = io.BytesIO(), io.BytesIO()
    nibabel.freesurfer.write_morph_data(curv, values)
    np.save(npy, values)
    mgh = nibabel.MGHImage(values.reshape(-1, 1, 2, order="F"), np.eye(4)).to_bytes()
    return {
        "map.shape.gii": files.gifti((values, "shape")),
        "lh.thickness": curv.getvalue(),
        "map.mgh": mgh,
        "map.mgz": gzip.compress(mgh),
        "map.npy": npy.getvalue(),
        "map.npy.gz": gzip.compress(npy.getvalue()),
        "map.txt": ("# by vertex\nthickness\n" + files.lines(values[:, None])).encode("utf-16"),
        "1.csv": ",".join(map(str, values.tolist())).encode(),
    }


def test_every_format_gives_the_same_map(tmp_path):
    values = changed(np.random.default_rng(3).normal(size=40).astype("f4"), 5, np.nan)
    for name, data in map_files(values).items():
        assert is_map_file(name)
        np.testing.assert_array_equal(open_map(written(tmp_path / name, data)), values)
        if name not in ("map.txt", "1.csv"):
            with pytest.raises(ValueError, match=r"cut short|not a whole"):
                open_map(written(tmp_path / f"cut-{name}", data[: len(data) * 4 // 5]))
    assert not any(map(is_map_file, ["1.e3", "5.ms", "-.5 m/s", "1.phi 2.V", "Torus", "nan"]))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"1 2\n3\n", "1 numbers in line 2, and 2"),
        (b"1\n# note\n2\nNA\n", "'NA' in line 4"),
        (b"#DIV/0!,2\n3,4\n", "error #DIV/0! in line 1"),
        (b"1,5;2,5\n", "decimal commas in line 1"),
        (b"1,5 2,5\n", "decimal commas in line 1"),
        (b"heading\n", "holds no number"),
        (files.freesurfer(VERTICES, TRIANGLES), "is a FreeSurfer surface"),
        (files.gifti_surface(VERTICES, TRIANGLES), "holds 0 arrays"),
    ],
    ids=range(8),
)
def test_a_bad_map_gets_its_cause(tmp_path, data, cause):
    with pytest.raises(ValueError, match=cause):
        open_map(written(tmp_path / "map.txt", data))


def test_labels_and_annotations_serve_as_masks(tmp_path):
    label = b"#!ascii label\n3\n" + files.lines([[k, 0, 0, 0, 0] for k in (4, 1, 2)]).encode()
    path, expected = written(tmp_path / "lh.cortex.label", label), [0, 1, 1, 0, 1]
    np.testing.assert_array_equal(read_mask(path, 5), expected)
    with pytest.raises(InputError, match="names vertex 4, and the surface has 4"):
        read_mask(path, 4)
    colours, names = np.array([[k + 1, 0, 0, 0] for k in range(3)]), ["unknown", "a", "b"]
    path = tmp_path / "lh.aparc.annot"
    nibabel.freesurfer.write_annot(path, np.array([0, 1, 2, -1, 1]), colours, names)
    np.testing.assert_array_equal(read_mask(path, 5), expected)


def test_fsaverage5_has_its_known_area():
    mesh = domain(surface=files.fsaverage5())
    assert isinstance(mesh, Mesh)
    assert (mesh.nodes, mesh.vertex_areas.sum()) == (10_242, pytest.approx(666.61799, abs=1e-5))
