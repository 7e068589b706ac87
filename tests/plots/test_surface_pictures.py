"""Figures and exports of results on a surface, and of sensors."""

import csv
from xml.etree import ElementTree

import h5py
import imageio_ffmpeg
import mne
import nibabel
import numpy as np
import pytest
from PIL import Image

from helpers import ROOT, run
from nftpetsc import plots, read_recording, read_report
from nftpetsc.display.anatomy import pieces_of
from nftpetsc.display.projection import Projection
from nftpetsc.geometry.mesh import Mesh
from stored_geometries import STORED, surface

RECORDING, REPORT = STORED / "surface-recording.h5", STORED / "surface-report.h5"


def hemispheres():
    """Ellipsoids around x = ±35, the right one first, with triangles that face either way."""
    ball = Mesh.sphere(1.0, 642)
    half = ball.vertices * (30, 80, 55)
    triangles = np.vstack([ball.triangles, ball.triangles + 642])
    is_turned = np.random.default_rng(0).random(len(triangles)) < 0.5
    triangles[is_turned] = triangles[is_turned, ::-1]
    return np.vstack([half + np.array([35, 0, 0]), half - (35, 0, 0)]), triangles


def test_each_view_shows_the_near_side_upright_and_not_mirrored():
    projection = Projection(mesh := Mesh.of(*hemispheres()), 160)
    x, y, z = map(projection.image, mesh.vertices.T)
    expected = {
        "left, lateral": (-65, -1), "left, medial": (-5, 1),
        "right, lateral": (65, 1), "right, medial": (5, -1),
    }  # fmt: skip
    assert [name for name, _, _ in projection.captions] == list(expected)
    for name, column, row in projection.captions:
        (near, forwards), i, j = expected[name], round(column), round(row + 10 + 55)
        assert (x[j, i], y[j, i], z[j, i]) == pytest.approx((near, 0, 0), abs=1.1)
        assert y[j, i + 30] - y[j, i] == pytest.approx(30 * forwards)  # a pixel is 1 mm
        assert z[j + 20, i] - z[j, i] == pytest.approx(20)
    assert np.isfinite(x).sum() == pytest.approx(4 * np.pi * 80 * 55, rel=0.01)


def test_mixed_triangles_are_turned_one_way_and_a_masked_hemisphere_is_left_out():
    vertices, triangles = hemispheres()
    (piece,) = pieces_of(Mesh.of(vertices, triangles, vertices[:, 0] > 0))
    assert piece.side == "right"
    assert len(set(np.sign(np.linalg.det(vertices[piece.triangles] - (35, 0, 0))))) == 1


def test_a_flat_map_is_seen_once_from_above_with_its_mask():
    vertices = np.array([[0, 0, 1], [4, 0, 1], [4, 3, 1], [0, 3, 1]])
    projection = Projection(Mesh.of(vertices, [[0, 1, 2], [0, 2, 3]], [1, 1, 1, 0]), 200)
    assert [name for name, _, _ in projection.captions] == ["from +z"]
    shown = np.isfinite(projection.image(np.array([1, 2, 3, np.nan])))
    assert (shown.sum(), projection.is_masked.sum()) == pytest.approx((15_000, 15_000), rel=0.02)


def test_figures_hold_the_values(command):
    frame = read_recording(RECORDING).field("v", 20)
    shown = plots.snapshots(RECORDING, "v", [1.0]).axes[0].images[0].get_array()
    assert (shown.min(), shown.max()) == pytest.approx((np.nanmin(frame), np.nanmax(frame)), 2e-3)
    axes = plots.eigenmode(REPORT, special=1).axes[0]
    assert axes.get_title().startswith("Eigenmode of Turing (mode 4)")
    assert axes.images[0].get_array().max() == pytest.approx(1, abs=0.02)
    assert np.ptp(plots.state(REPORT, field="v").axes[0].images[0].get_array().compressed()) < 1e-12
    (line,) = plots.traces(RECORDING, "v", [7]).axes[0].lines
    assert (line.get_label(), line.get_ydata()[20]) == ("vertex 7", frame[7])
    masked = np.isnan(frame).argmax()
    assert "masked" in command(
        "plot", RECORDING, "-o", "x.png", "--kind", "traces", "--node", masked, status=2
    )
    for source in (RECORDING, REPORT):
        command("plot", source, "-o", f"{source.stem}.png")


def test_a_movie_changes(command, tmp_path):
    assert "WARNING" not in command("export", RECORDING, "-o", "run.mp4", "--frames", 3)
    _, first, *_, last = imageio_ffmpeg.read_frames(str(tmp_path / "run.mp4"))
    assert np.mean(np.abs(np.subtract(list(first), list(last))) > 20) > 0.02  # more than its title


def test_nibabel_reads_the_gifti_files(command):
    command("export", RECORDING, "-o", "v.func.gii", "--field", "v")
    frames = read_recording(RECORDING).field("v")
    np.testing.assert_allclose(nibabel.load("v.func.gii").agg_data().T, frames, 1e-7)
    command("export", RECORDING, "-o", "run.surf.gii")
    for found, given in zip(
        nibabel.load("run.surf.gii").agg_data(), surface()["surface"], strict=True
    ):
        np.testing.assert_allclose(found, given, 1e-6)
    command("export", REPORT, "-o", "report.func.gii")
    arrays = {
        a.meta["Name"].rpartition(",")[0]: a.data for a in nibabel.load("report.func.gii").darrays
    }
    np.testing.assert_array_equal(
        arrays["u at branch 0, last"], np.where(surface()["mask"], 2, np.nan)
    )
    with h5py.File(REPORT) as file:
        mode = file["surface/modes/4"][()]
    np.testing.assert_allclose(arrays["eigenmode of u at branch 0, special 1"], mode, atol=1e-7)
    assert "on a sheet" in command("export", STORED / "edges-report.h5", "-o", "x.gii", status=2)


def test_xdmf_holds_the_triangles_and_the_values(command):
    def item(grid, path):
        name, place = grid.find(f"{path}/DataItem").text.split(":")
        with h5py.File(name) as file:
            return file[place][()]

    command("export", RECORDING, "-o", "run.xdmf")
    grid, recording = (
        ElementTree.parse("run.xdmf").findall(".//Grid/Grid")[7],
        read_recording(RECORDING),
    )
    np.testing.assert_array_equal(item(grid, "Attribute[@Name='v']"), recording.field("v", 7))
    np.testing.assert_array_equal(item(grid, "Topology"), recording.surface.triangles)
    np.testing.assert_array_equal(item(grid, "Geometry"), recording.surface.vertices)
    command("export", REPORT, "-o", "report.xdmf")
    grid = ElementTree.parse("report.xdmf").find(".//Grid[@Name='branch 0, 2']")
    mode = read_report(REPORT).eigenmode(0, 2, "u").real
    found = item(grid, "Attribute[@Name='eigenmode of u']")
    np.testing.assert_allclose(np.abs(found), np.abs(mode) / np.nanmax(np.abs(mode)))


def test_edf_and_csv_take_the_sensors_unless_nodes_are_chosen(command, tmp_path):
    recording = read_recording(RECORDING)
    command("export", RECORDING, "-o", "run.edf", "--field", "u")
    raw = mne.io.read_raw_edf("run.edf", verbose="error")
    assert raw.ch_names == ["u s0", "u s1", "u s2"]
    np.testing.assert_allclose(raw.get_data().T, recording.sensors["u"], atol=1e-3)
    for option, title, values in (
        ("--sensor", "u[s1]", recording.sensors["u"][:, 1]),
        ("--node", "u[1]", recording.field("u")[:, 1]),
    ):
        command("export", RECORDING, "-o", "run.csv", option, 1, "--overwrite")
        rows = csv.DictReader((tmp_path / "run.csv").read_text().splitlines())
        assert [float(row[title]) for row in rows] == values.tolist()
    plain = ROOT / "tests/format-1/recording.h5"
    assert "has no sensors" in command("export", plain, "-o", "x.edf", "--sensor", 0, status=2)


@pytest.mark.long
def test_the_example_on_fsaverage5(tmp_path):
    done = run(tmp_path, ROOT / "examples/cortex.py", ranks=2)
    assert done.returncode == 0, done.stderr
    assert "r = 1.04453037" in done.stdout
    with Image.open(tmp_path / "cortex.png") as image:
        assert np.mean(np.ptp(np.array(image.convert("RGB")), axis=2) > 30) > 0.2
