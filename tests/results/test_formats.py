"""Files of format version 1 must open and resume in every release. Never write them anew."""

import shutil

import h5py
import numpy as np
import pytest

import nftpetsc
import stopped_runs
from helpers import WORLD
from liley.model import model as liley
from nftpetsc import InputError, read_recording, read_report
from nftpetsc.integral import read_field
from nftpetsc.robinson import read_conf
from nftpetsc.summary.result import summarize


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(stopped_runs.STORED, tmp_path / "stored")


def test_a_report_opens_whole(stored):
    report = read_report(stored / "report.h5")
    assert [branch.kind for branch in report.branches] == [
        "equilibrium",
        *["periodic"] * 5,
        "curve",
    ]
    steady, orbits, curve = (report.branches[k] for k in (0, 1, -1))
    assert steady.minimum["h_e"][0] == pytest.approx(-59.660320994)
    assert (steady.special[0].kind, steady.special[0].mode) == ("hopf", (1, 1))
    assert orbits.period[0] == pytest.approx(1 / steady.special[0].frequency, rel=1e-3)
    assert (curve.second, curve.second_parameter[-1]) == ("p_ee", 2300)
    assert report.onset["parameter"] == pytest.approx(1.0445303)
    assert report.state(1, "last", "h_i").shape == (6, 6)
    assert "hopf curve" in summarize(report.path)


def test_a_stopped_report_resumes(stored):
    path = stored / "stopped-report.h5"
    assert read_report(path).status == "stopped"
    keywords = {"grid": 6, "max_step": 0.3, "eigenvalues": 4, "output": path, "resume": True}
    (found,) = nftpetsc.follow_equilibria(liley, "r", 1, 1.07, **keywords).branches
    expected = read_report(stored / "report.h5").branches[0].special
    assert [p.parameter for p in found.special] == pytest.approx([p.parameter for p in expected])


@pytest.mark.parametrize("name", ["recording.h5", "field.h5", "network.output"])
def test_a_recording_opens_and_goes_on_from_its_checkpoint(stored, name):
    model, keywords = {
        "recording.h5": lambda: (
            liley,
            {"time": 0.06, "grid": (6, 4), "interval": 1e-3, "kicks": {(1, 1): 5, (1, 0): 2}},
        ),
        "field.h5": lambda: (read_field(stored / "field.py"), {"time": 0.4}),
        "network.output": lambda: (read_conf(stored / "network.conf"), {}),
    }[name]()
    old = read_recording(stored / name)
    frames = old.field(field := old.fields[0])
    resumed = nftpetsc.simulate(model, output=stored / name, resume=True, **keywords).field(field)
    unbroken = nftpetsc.simulate(model, output=stored / f"new-{name}", **keywords).field(field)
    assert 0 < len(frames) < len(resumed)
    np.testing.assert_array_equal(resumed[: len(frames)], frames)
    np.testing.assert_allclose(resumed, unbroken, rtol=1e-9, atol=1e-12)


@pytest.mark.mpi
@pytest.mark.filterwarnings("ignore::nftpetsc.InputWarning")
@pytest.mark.parametrize("name", stopped_runs.NAMES)
def test_a_stopped_simulation_ends_as_an_unbroken_one(folder, name):
    path = WORLD.bcast(None if WORLD.rank else shutil.copy(stopped_runs.STORED / name, folder))
    model, keywords = stopped_runs.request(name)
    assert read_recording(path).status == "stopped"
    WORLD.Barrier()
    resumed = nftpetsc.simulate(model, output=path, resume=True, **keywords)
    unbroken = nftpetsc.simulate(model, output=folder / "unbroken.h5", **keywords)
    assert resumed.status == "complete"
    np.testing.assert_array_equal(resumed.time, unbroken.time)
    for field in unbroken.fields:
        np.testing.assert_allclose(resumed.field(field), unbroken.field(field), 1e-9, 1e-12)


@pytest.mark.mpi
@pytest.mark.filterwarnings("ignore::nftpetsc.InputWarning")
@pytest.mark.parametrize("name", stopped_runs.ORBITS)
def test_stopped_orbits_end_as_unbroken_ones(folder, name):
    path = WORLD.bcast(None if WORLD.rank else shutil.copy(stopped_runs.STORED / name, folder))
    arguments, keywords = stopped_runs.orbit_request(name)
    (old,) = read_report(path).branches
    assert (old.ending, len(old.period)) == ("unfinished", 2)
    WORLD.Barrier()
    report = nftpetsc.follow_orbits(*arguments, output=path, resume=True, **keywords)
    (resumed,) = report.branches
    (unbroken,) = nftpetsc.follow_orbits(*arguments, output=folder / "new.h5", **keywords).branches
    assert (report.status, resumed.ending, len(resumed.period)) == ("complete", "points", 4)
    np.testing.assert_array_equal(resumed.period[:2], old.period)
    np.testing.assert_array_equal(resumed.unstable, unbroken.unstable)
    np.testing.assert_allclose(resumed.parameter, unbroken.parameter, 1e-8)
    np.testing.assert_allclose(resumed.period, unbroken.period, 1e-8)
    np.testing.assert_allclose(abs(resumed.multipliers), abs(unbroken.multipliers), 1e-6)
    for quantity, highest in unbroken.maximum.items():
        np.testing.assert_allclose(resumed.maximum[quantity], highest, 1e-6)


@pytest.mark.parametrize(
    ("name", "read"), [("report.h5", read_report), ("recording.h5", read_recording)]
)
def test_unreadable_files_get_their_cause(stored, name, read):
    path, whole = stored / name, (stored / name).read_bytes()
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 3
    with pytest.raises(InputError, match="format version 3, and this release reads up to 2"):
        read(path)
    path.write_bytes(whole[: len(whole) // 2])
    with pytest.raises(InputError, match="may be cut short"):
        read(path)
    with h5py.File(path, "w") as file:
        file["time"] = [0.0]
    with pytest.raises(InputError, match="an HDF5 file, but its format is not"):
        read(path)
