"""Files with edges or a surface must open and resume in every release. Never write them anew."""

import shutil

import numpy as np
import pytest

import nftpetsc
import plain_edges
import plain_surface
from helpers import WORLD
from nftpetsc import InputError, read_recording, read_report
from nftpetsc.summary.result import summarize
from stored_geometries import EDGES, STORED, continuation, model, simulation, surface, turing

RECORDINGS = ["surface-recording.h5", "edges-recording.h5"]


def copied(folder, name):
    return WORLD.bcast(None if WORLD.rank else shutil.copy(STORED / name, folder))


@pytest.mark.parametrize("name", ["surface-report.h5", "edges-report.h5"])
def test_a_reports_eigenmodes_are_those_of_the_laplacian_at_their_turing_points(name):
    report = read_report(STORED / name)
    if mesh := report.surface:
        nodes, matrix = mesh.used, plain_surface.dense_laplacian(mesh)
    else:
        nodes, matrix = slice(None), plain_edges.laplacian_matrix(*EDGES.values())
    assert report.branches[0].special
    for number, point in enumerate(report.branches[0].special):
        mode = report.eigenmode(0, number, "u").ravel()[nodes]
        kappa = -(np.vdot(mode, matrix @ mode) / np.vdot(mode, mode)).real
        np.testing.assert_allclose(matrix @ mode, -kappa * mode, atol=1e-10)
        assert point.parameter == pytest.approx(turing(kappa), abs=1e-8)


def test_a_result_holds_its_surface_and_is_summarised_by_area():
    recording, given = read_recording(STORED / RECORDINGS[0]), surface()
    mesh, last = recording.surface, recording.field("u", -1)
    np.testing.assert_allclose(mesh.vertices, given["surface"][0] / 10, 1e-12)
    np.testing.assert_array_equal(mesh.all_triangles, given["surface"][1])
    np.testing.assert_array_equal(np.isfinite(last), given["mask"])
    areas = plain_surface.stiffness_and_areas(mesh)[1]
    text = summarize(recording.path)
    assert f"35 nodes, with an area of {areas.sum():.8g} cm^2, 70 unknowns" in text
    assert f"{np.nanmin(last):.8g}  {last[mesh.used] @ areas / areas.sum():.8g}" in text


@pytest.mark.mpi
@pytest.mark.parametrize("name", RECORDINGS)
def test_a_recording_goes_on_as_an_unbroken_one(folder, name):
    keywords, path = simulation(name), copied(folder, name)
    resumed = nftpetsc.simulate(model(), output=path, resume=True, **keywords)
    unbroken = nftpetsc.simulate(model(), output=folder / "new.h5", **keywords)
    assert len(read_recording(STORED / name).time) < len(resumed.time)
    np.testing.assert_allclose(resumed.field("u"), unbroken.field("u"), 1e-10)
    signals = np.nan_to_num(unbroken.field("v")).reshape(len(unbroken.time), -1)
    expected = signals @ keywords["sensors"].reshape(3, -1).T
    np.testing.assert_allclose(resumed.sensors["v"], expected, atol=1e-9)


@pytest.mark.mpi
def test_a_stopped_report_ends_as_an_unbroken_one(folder):
    arguments, keywords = continuation(name := "stopped-surface-map-report.h5")
    assert read_report(STORED / name).status == "stopped"
    resumed, unbroken = (
        nftpetsc.follow_equilibria(*arguments, output=path, resume=True, **keywords)
        for path in (copied(folder, name), folder / "new.h5")
    )
    found, expected = (report.branches[0] for report in (resumed, unbroken))
    assert len(found.parameter) > len(read_report(STORED / name).branches[0].parameter)
    np.testing.assert_allclose(found.parameter, expected.parameter, atol=1e-8)
    np.testing.assert_allclose(found.eigenvalues, expected.eigenvalues, atol=1e-8)
    np.testing.assert_allclose(resumed.state(0, "last", "u"), unbroken.state(0, "last", "u"), 1e-8)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        (RECORDINGS[0], {"mask": None}, "the mask has changed"),
        (RECORDINGS[0], {"surface_unit": "cm"}, "or their unit, have changed"),
        (RECORDINGS[1], {"edges": "no-flux"}, "the edges were no-flux,periodic"),
    ],
)
def test_another_geometry_neither_resumes_nor_takes_the_state(folder, name, change, cause):
    keywords, path = simulation(name) | change, copied(folder, name)
    with pytest.raises(InputError, match=f"cannot resume.*{cause}"):
        nftpetsc.simulate(model(), output=path, resume=True, **keywords)
    with pytest.raises(InputError, match=f"cannot start from.*{cause}"):
        nftpetsc.simulate(model(), output=folder / "new.h5", initial=path, **keywords)
    assert (folder / name).read_bytes() == (STORED / name).read_bytes()


@pytest.mark.mpi
@pytest.mark.parametrize("name", RECORDINGS)
def test_a_saved_state_brings_its_geometry_and_its_maps(folder, name):
    keywords = {"dt": 0.01, "interval": 0.5, "fields": "all"}
    start = keywords | {"initial": STORED / name}
    whole = nftpetsc.simulate(model(), 1.0, output=folder / "whole.h5", **start)
    np.testing.assert_array_equal(whole.field("v", 0), read_recording(STORED / name).field("v", -1))
    given = {
        k: v for k, v in simulation(name).items() if k in (*EDGES, "surface", "mask", "values")
    }
    half = nftpetsc.simulate(model(), 0.5, output=folder / "half.h5", **start | given)
    rest = nftpetsc.simulate(model(), 0.5, output=folder / "rest.h5", initial=half.path, **keywords)
    np.testing.assert_allclose(rest.field("u", -1), whole.field("u", -1), 1e-12)
    assert (rest.edges, bool(rest.surface)) == (half.edges, "surface" in name)


@pytest.mark.mpi
def test_a_uniform_state_passes_to_any_geometry(folder):
    for name, other in (("surface-report.h5", EDGES), ("edges-report.h5", surface())):
        keywords = {"initial": STORED / name, "output": folder / name, "fields": "all"}
        last = nftpetsc.simulate(model(), 0.01, **keywords | other).field("v", -1)
        assert np.nanmin(last) == np.nanmax(last) == pytest.approx(1.5)
        assert last.shape == ((4, 6) if other is EDGES else (42,))
