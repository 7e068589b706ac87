"""Figures and exports hold the results' own numbers, and other tools read them."""

import csv
import shutil
from xml.etree import ElementTree

import h5py
import imageio_ffmpeg
import mne
import numpy as np
import pytest
from PIL import Image

import nftpetsc
from helpers import ROOT, follow, polynomial_model, run
from networks import chain
from nftpetsc import plots, read_recording, read_report
from nftpetsc.robinson import stimuli

STORED = ROOT / "tests" / "format-1"
REPORT, RECORDING = STORED / "report.h5", STORED / "recording.h5"


def sine(folder, name="sine.h5", **settings):
    network = chain(
        stimuli.Sine(amplitude=3, frequency=20), **{"time": 2, "interval": 2e-3} | settings
    )
    return nftpetsc.simulate(network, output=folder / name)


def lines(figure, style):
    return np.concatenate(
        [line.get_xydata() for line in figure.axes[0].lines if line.get_linestyle() == style]
    )


def test_diagram_is_dashed_between_the_folds(tmp_path):
    report = follow(tmp_path, polynomial_model(), "p", -1, 1, values={"s": 1, "d": -1})
    figure = plots.bifurcation_diagram(report)
    fold = 3**-0.5
    assert np.nanmax(np.abs(lines(figure, "--")[:, 1])) == pytest.approx(fold, abs=3e-3)
    assert np.nanmin(np.abs(lines(figure, "-")[:, 1])) == pytest.approx(fold, abs=3e-3)
    p, u = lines(figure, "-").T
    assert np.nanmax(np.abs(p + u - u**3)) < 1e-5
    assert [text.get_text() for text in figure.axes[0].texts] == ["fold", "fold"]


def test_diagram_is_not_solid_past_a_crossing_that_was_not_located(tmp_path):
    values = {"k": 0, "t": 1, "d": -1}
    report = follow(
        tmp_path, polynomial_model(), "p", -1, 1, values=values, max_special=0, max_step=0.7
    )
    assert -0.8 < np.nanmax(lines(plots.bifurcation_diagram(report), "-")[:, 0]) <= 0


def test_figures_carry_units_and_multiplicities():
    axes = plots.eigenvalues(REPORT).axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("growth rate (1/s)", "frequency (Hz)")
    assert {text.get_text() for text in axes.texts} == {"×4, ≥2"}  # the table ends in the second
    assert plots.neutral_curve(REPORT).axes[0].get_xlabel() == "wavelength (cm)"
    assert plots.bifurcation_diagram(REPORT).axes[0].get_ylabel() == "h_e (mV)"
    mode = plots.eigenmode(REPORT).axes[0].images[0].get_array()
    assert np.argwhere(np.abs(np.fft.fft2(mode)) > 1e-9).tolist() == [[1, 1], [5, 5]]
    frame = plots.snapshots(RECORDING, times=[0.01]).axes[0].images[0].get_array()
    np.testing.assert_array_equal(frame, read_recording(RECORDING).field("h_e", 10))


def test_spectrogram_has_the_density_of_one_node(tmp_path):
    mesh = plots.spectrogram(sine(tmp_path, nodes=4), "Pop.1.Q").axes[0].collections[0]
    power = mesh.get_array().reshape(100, -1)
    np.testing.assert_allclose(power.sum(axis=0) * 2.5, 4.5, rtol=2e-3)


@pytest.mark.parametrize(
    ("source", "words", "start"),
    [
        (REPORT, "-o a.png", b"\x89PNG"),
        (REPORT, "--kind multipliers --branch 1 -o a.pdf", b"%PDF"),
        (REPORT, "--kind state --branch 0 --special 0 -o a.svg", b"<?xml"),
        (REPORT, "--kind curves -o a.svg", b"<?xml"),
        (RECORDING, "--kind traces --node 1,2 -o a.svg", b"<?xml"),
        (STORED / "network.output", "-o a.png", b"\x89PNG"),
    ],
)
def test_plot_command(command, tmp_path, source, words, start):
    command("plot", source, *words.split())
    (written,) = tmp_path.iterdir()
    assert written.read_bytes().startswith(start)
    assert command("plot", source, *words.split(), status=2).endswith("give --overwrite.\n")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["plot", REPORT, "--kind", "traces", "-o", "a.png"], "needs a recording"),
        (["plot", REPORT, "--kind", "eigenvalues", "--point", 99, "-o", "a.png"], "no point 99"),
        (["plot", REPORT, "--kind", "multipliers", "--branch", 0, "-o", "a.png"], "only orbits"),
        (["spectrum", REPORT], "is a stability-report, and this needs a recording"),
        (["plot", REPORT, "--time", 1, "-o", "a.png"], "--time does not apply"),
        (["plot", RECORDING, "--field", "h_x", "-o", "a.png"], "Did you mean"),
        (["plot", RECORDING, "-o", "a.jpg"], "must end in"),
        (["export", REPORT, "-o", "a.edf"], "is for recordings"),
        (["export", RECORDING, "--node", "9,9", "-o", "a.csv"], "not on the grid"),
        (["export", RECORDING, "-o", "no/a.csv"], "no folder"),
        (["view", "absent.h5"], "no file"),
        (["spectrum", RECORDING, "--set", "r=1"], "only for a network"),
    ],
)
def test_refusals_write_nothing(command, tmp_path, words, cause):
    assert cause in command(*words, status=2)
    assert not list(tmp_path.iterdir())


def test_without_the_plotting_libraries_only_pictures_are_refused(tmp_path):
    hide = "import sys; sys.modules.update(matplotlib=None, plotly=None, edfio=None)"
    program = f"{hide}; from nftpetsc.cli.main import main; main()"
    assert run(tmp_path, "-c", program, "export", RECORDING, "-o", "a.csv").returncode == 0
    done = run(tmp_path, "-c", program, "plot", RECORDING, "-o", "a.png")
    assert (done.returncode, "'.[plot]'" in done.stderr) == (2, True)


def table(path):
    with path.open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def test_csv_has_every_digit(command, tmp_path):
    command("export", REPORT, "-o", "report.csv")
    rows, branch = table(tmp_path / "report.csv"), read_report(REPORT).branches[0]
    points = [row for row in rows if row["branch"] == "0" and not row["special"]]
    assert [float(row["maximum h_e (mV)"]) for row in points] == branch.maximum["h_e"].tolist()
    hopf = next(row for row in rows if row["special"] == "Hopf")
    assert (float(hopf["parameter r"]), hopf["m"], hopf["multiplicity"]) == (
        branch.special[0].parameter,
        "1",
        "4",
    )
    command("export", RECORDING, "--node", "4,1", "-o", "run.csv")
    found = [float(row["h_e[4 1] (mV)"]) for row in table(tmp_path / "run.csv")]
    assert found == read_recording(RECORDING).field("h_e")[:, 1, 4].tolist()


def test_users_names_stay_text(command, tmp_path):
    name = r"=1+$\frac$<b>"
    shutil.copy(RECORDING, tmp_path / "odd.h5")
    with h5py.File(tmp_path / "odd.h5", "r+") as file:
        file.move("fields/h_e", f"fields/{name}")
        file.attrs["fields"] = [name]
    command("export", "odd.h5")
    assert all(key.startswith(("'=", "time")) for key in table(tmp_path / "odd.csv")[0])
    command("export", "odd.h5", "-o", "odd.xdmf")
    assert ElementTree.parse(tmp_path / "odd.xdmf").find(".//Attribute").get("Name") == name
    command("plot", "odd.h5", "--kind", "traces")


@pytest.mark.parametrize("interval", [2e-3, 3e-3, 2**-11])
def test_mne_reads_the_edf(command, tmp_path, interval):
    recording = sine(tmp_path, interval=interval, deltat=interval / 4, time=interval * 700)
    command(
        "export", "sine.h5", "-o", "sine.edf", "--field", "Pop.2.V", "--field", "Propagator.1.phi"
    )
    raw = mne.io.read_raw_edf(tmp_path / "sine.edf", verbose="error")
    assert raw.ch_names == ["Pop.2.V", "Pr.1.phi"]
    assert raw.info["sfreq"] == pytest.approx(1 / interval, rel=1e-9)
    assert raw.n_times > 670
    for found, name in zip(raw.get_data(), ("Pop.2.V", "Propagator.1.phi"), strict=True):
        np.testing.assert_allclose(found, recording.field(name).ravel()[: raw.n_times], atol=1e-4)


def test_edf_of_a_sheet_is_in_volts_for_mne(command, tmp_path):
    command("export", RECORDING, "-o", "run.edf")
    raw = mne.io.read_raw_edf(tmp_path / "run.edf", verbose="error")
    expected = 1e-3 * read_recording(RECORDING).field("h_e")[:, 3, 2]
    np.testing.assert_allclose(raw.get_data(["h_e 2,3"])[0], expected, atol=1e-6)


def test_xdmf_points_at_the_frames(command, tmp_path):
    command("export", RECORDING, "-o", "run.xdmf")
    grids = ElementTree.parse(tmp_path / "run.xdmf").findall(".//Grid/Grid")
    recording = read_recording(RECORDING)
    assert [float(grid.find("Time").get("Value")) for grid in grids] == recording.time.tolist()
    name, place = grids[7].find("Attribute/DataItem").text.split(":")
    with h5py.File(tmp_path / name) as file:
        np.testing.assert_array_equal(file[place][0], recording.field("h_e", 7))
    command("export", REPORT, "-o", "report.xdmf")


def test_movies_have_their_frames(command, tmp_path):
    count = len(read_recording(RECORDING).time)
    command("export", RECORDING, "-o", "run.mp4")
    assert imageio_ffmpeg.count_frames_and_secs(str(tmp_path / "run.mp4"))[0] == count
    assert "one frame in 5" in command("export", RECORDING, "-o", "run.gif", "--frames", 10)
    with Image.open(tmp_path / "run.gif") as movie:
        first = np.array(movie.convert("RGB"))
        movie.seek(movie.n_frames - 1)
        assert movie.n_frames == -(-count // 5)
        assert (np.array(movie.convert("RGB")) != first).mean() > 0.1


def test_spectrum_command(command, tmp_path):
    sine(tmp_path)
    assert " 4.5 " in command("spectrum", "sine.h5", "--field", "Pop.1.Q", "-o", "a.csv")
    rows = [[float(value) for value in row.values()] for row in table(tmp_path / "a.csv")]
    assert max(rows, key=lambda row: row[1])[0] == pytest.approx(20)


def test_show_tabulates_a_sweep(command, tmp_path):
    for s in (1, 4, 10):
        nftpetsc.follow_equilibria(
            polynomial_model(),
            "p",
            -20,
            20,
            values={"s": s, "d": -1},
            output=tmp_path / f"s{s}.h5",
            length=1e-3,
        )
    header, *rows = command("show", "s10.h5", "s1.h5", "s4.h5").splitlines()
    assert header.split()[:3] == ["file", "s", "status"]
    for s, words in zip((1, 4, 10), map(str.split, rows), strict=True):
        assert (words[1], words[3], float(words[6])) == (
            str(s),
            "fold",
            pytest.approx(2 * (s / 3) ** 1.5),
        )
    assert "s1.h5" in command("show", "s1.h5", "absent.h5", status=2)
