"""A model's unit of time, from its options to all that shows its results."""

import re
import shutil

import h5py
import numpy as np
import pytest

import nftpetsc
from helpers import ROOT, WORLD
from nftpetsc import InputError, Model, Simulation, SolverError, plots
from nftpetsc.viewer.data import page_data

pytestmark = pytest.mark.skipif(WORLD.size > 1, reason="units do not depend on the ranks")
SECONDS = re.compile(r"\d (m?s|Hz)\b|\((1/)?s\)|\bHz")


def oscillator(unit, rate=1.0):
    """Beyond p = 0 it has a circular orbit, with a period of 22 / rate."""
    model = Model("circle", grid=2, length=8.0, time_unit=unit)
    p, drive = model.parameter("p", -0.1), model.parameter("drive", 0.0)
    u, v = model.field("u", unit="mV"), model.field("v")
    growth, turning = p - u**2 - v**2, 2 * np.pi / 22
    model.equation(u, rate * (growth * u - turning * v + drive))
    model.equation(v, rate * (growth * v + turning * u + nftpetsc.laplacian(v)))
    return model


def labels(figure):
    return [t for a in figure.axes for t in (a.get_xlabel(), a.get_ylabel(), a.get_title())]


@pytest.mark.parametrize(
    ("unit", "period", "frequency", "columns"),
    [
        ("s", "22000 ms", "Hz", "frequency (Hz),period (s)"),
        ("ms", "22 ms", "kHz", "frequency (kHz),period (ms)"),
        ("min", "22 min", "1/min", "frequency (1/min),period (min)"),
        ("", "22", "frequency", "frequency,period,"),
    ],
)
def test_a_report_shows_the_models_unit(unit, period, frequency, columns, command, tmp_path):
    report = nftpetsc.follow_equilibria(
        oscillator(unit), "p", -0.1, 0.1, grid=1, orbits=True, orbit_points=2, output="r.h5"
    )
    assert report.time_unit == unit
    assert report.branches[0].special[0].frequency == pytest.approx(1 / 22)
    shown = command("show", "r.h5")
    assert f"period {period}, u from" in shown
    assert re.search(rf" {frequency} +mode", shown)
    command("export", "r.h5", "-o", "r.csv")
    table = (tmp_path / "r.csv").read_text()
    assert columns in table
    drawn = labels(plots.eigenvalues(report)) + labels(plots.growth_rates(report))
    assert (f"growth rate (1/{unit})" if unit else "growth rate") in drawn
    shutil.copy("r.h5", "other.h5")
    texts = [shown, table, *drawn, command("show", "r.h5", "other.h5"), page_data(report, None)]
    assert unit in ("s", "ms") or not SECONDS.search(" ".join(map(str, texts)))


def test_a_model_in_milliseconds_runs_as_it_does_in_seconds(command, tmp_path):
    import edfio

    options = {"dt": "0.25 ms", "interval": "2 ms", "noise": {"drive": 0.01}}
    slow = nftpetsc.simulate(oscillator("s", 1000), "9 s", output="s.h5", **options)
    fast = nftpetsc.simulate(oscillator("milliseconds"), "9 s", output="ms.h5", **options)
    assert fast.time_unit == "ms"
    np.testing.assert_allclose(fast.time, 1000 * slow.time)
    np.testing.assert_allclose(fast.field("u"), slow.field("u"), atol=1e-12)
    in_hertz, in_kilohertz = (nftpetsc.spectrum(run, start="0.5 s") for run in (slow, fast))
    np.testing.assert_allclose(in_kilohertz.frequency, in_hertz.frequency / 1000)
    np.testing.assert_allclose(in_kilohertz.power, in_hertz.power * 1000, rtol=1e-6)
    bands = [re.search(r"alpha +(\S+) +(\S+)", command("spectrum", r.path)) for r in (slow, fast)]
    assert [band[1] for band in bands] == ["8-13", "0.008-0.013"]
    assert bands[0][2] == bands[1][2]
    assert "power of u (mV²/kHz)" in labels(plots.spectrum(in_kilohertz))
    command("export", "ms.h5", "-o", "ms.edf")
    assert edfio.read_edf(tmp_path / "ms.edf").signals[0].sampling_frequency == pytest.approx(500)
    assert "0 to 9000 ms" in command("plot", "ms.h5", "--kind=snapshots", "--time=10s", status=2)
    with Simulation(oscillator("ms"), dt=0.5) as simulation:
        simulation.advance("0.01 s")
        assert simulation.time == 10


def test_dimensionless_time_is_never_called_seconds(command, tmp_path, capsys):
    model = oscillator("")
    run = nftpetsc.simulate(model, 400, kicks={(0, 0): 0.1}, values={"p": 0.1}, verbose=True)
    texts = [re.sub(r"\[.*? s\]", "", capsys.readouterr().out), command("show", "run.h5")]
    texts += [command("spectrum", "run.h5", "-o", "p.csv"), (tmp_path / "p.csv").read_text()]
    command("export", "run.h5", "-o", "run.csv")
    texts += [(tmp_path / "run.csv").read_text()[:100], str(page_data(run, None)["timeLabels"])]
    for draw in (plots.traces, plots.snapshots, plots.spectrum, plots.spectrogram):
        texts += labels(draw(run))
    for error, options in (
        (SolverError, {"dt": 10}),
        (InputError, {"dt": 1e-14}),
        (InputError, {"dt": 0.03, "noise": {"drive": 1}}),
    ):
        with pytest.raises(error, match="step") as caught:
            nftpetsc.simulate(model, 10, output="bad.h5", overwrite=True, **options)
        texts.append(str(caught.value))
    assert not SECONDS.findall(" ".join(texts))
    assert "alpha" not in texts[2]
    assert "EDF takes it for seconds" in command("export", "run.h5", "-o", "run.edf")
    with pytest.raises(InputError, match="time has no unit, so it cannot be given in ms"):
        nftpetsc.simulate(model, "3 ms", output="other.h5")


@pytest.mark.parametrize("unit", ["mV", "tau", " ", None])
def test_what_is_no_unit_of_time_is_refused(unit, folder):
    with pytest.raises(InputError, match="is not a unit of time"):
        nftpetsc.simulate(oscillator(unit), 1, output=folder / "run.h5")


def test_files_without_a_unit_are_in_seconds_and_resume_in_any(folder):
    assert nftpetsc.read_recording(ROOT / "tests/format-1/recording.h5").time_unit == "s"
    options = {"output": folder / "run.h5", "resume": True}
    nftpetsc.simulate(oscillator("s"), 1, **options)
    with pytest.raises(InputError, match="unit of time was s, and is now dimensionless"):
        nftpetsc.simulate(oscillator(""), 2, **options)
    with h5py.File(options["output"], "r+") as file:
        del file.attrs["time_unit"]
    assert nftpetsc.simulate(oscillator(""), 2, **options).time_unit == ""
