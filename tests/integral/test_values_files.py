"""The Neural Field Simulator's values.py files, and runs of integral fields from the commands."""

import os
import re
import signal
import subprocess
import time

import h5py
import numpy as np
import pytest
from mpi4py import MPI

import nftpetsc
from helpers import WORLD, command_line, run
from networks import frames
from nftpetsc import InputError, InputWarning, Stopped, read_recording
from nftpetsc.integral import Connection, Family, Field, Population, read_field, stepper

VALUES = """\
import numpy as np
showData, endTime, dt = 1, 0.6, 0.02
gamma, eta, c = 1.0, 0.0, 5.0
l = 6.0
n = 12
a, b = np.meshgrid(np.arange(-l/2.0, l/2.0, l/float(n)), np.arange(-l/2.0, l/2.0, l/float(n)))
x = np.sqrt(a**2 + b**2)
V0 = np.exp(-(a - 1)**2)
Uexcite = None
noiseVcont = None
I = np.zeros((n, n))
K = np.exp(-x)
def updateS(V):
    theta = 0.5
    return 1 / (1 + np.exp(theta - V))
"""
UPDATES = """
def updateI(time):
    if time == 0.3:
        I = I + b
    return I
def updateK(time):
    K += 0.1 * time * np.cos(a)
    return K
"""


def family(folder, text, encoding="utf-8"):
    if not WORLD.rank:
        (folder / "values.py").write_text(text, encoding)
    WORLD.Barrier()
    return read_field(folder / "values.py")


def typed(theta=0.5, c=5.0, drive=0.0, kernel=lambda x, y: np.exp(-np.hypot(x, y))):
    population = Population(
        firing=lambda v: 1 / (1 + np.exp(theta - v)),
        start=lambda x, y: np.exp(-((x - 1) ** 2)),
        input=drive,
    )
    connections = [Connection(kernel=kernel, speed=c)]
    return Field(
        grid=12, length=6.0, dt=0.02, time=0.6, populations=[population], connections=connections
    )


def assert_same_run(folder, first, second, **keywords):
    found, expected = (frames(folder, model, **keywords)["V"] for model in (first, second))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-13)


@pytest.mark.mpi
def test_updates_read_their_own_results_with_the_time_in_seconds(folder):
    def kernel(x, y, t):
        return np.exp(-np.hypot(x, y)) + 0.1 * np.cos(x) * t * (t + 0.02) / 0.04

    expected = typed(drive=lambda x, y, t: y * (t > 0.29), kernel=kernel)
    assert_same_run(folder, family(folder, VALUES + UPDATES), expected)


def test_updates_know_the_simulators_own_names(folder):
    updates = """
def updateI(time):
    if time == 0.3:
        I = self.I + p.b * self.epoc * self.dt
    if time == 0.5:
        I = p.I
    return I
"""
    expected = typed(drive=lambda x, y, t: 0.3 * y * (0.29 < t < 0.49))
    assert_same_run(folder, family(folder, VALUES + updates), expected)
    with pytest.raises(InputError, match=r"line 19: .*self\.K_ cannot be assigned"):
        frames(folder, family(folder, VALUES + updates.replace("I = self.I", "self.K_ = 0")))


def test_python_2_and_old_names(folder, capsys):
    habits = """\
import numpy as np
print 'n is', 12
print "%d and %d" % (1,
                     2)
I = np.zeros((24/2, 12L), np.float)
for i in xrange(25/2):
\tif i <> 99:
\t\tI[i] = 7/2
        I[i, 13/2] = 3
try:
    raise ValueError, "old"
except ValueError, error:
    pass
"""
    text = VALUES.replace("I = np.zeros((n, n))\n", habits).replace("updateS", "S")
    text = "# -*- coding: latin-1 -*-\n# Noël\n" + text.replace("eta, c =", "eta, axonSpeed =")
    old = family(folder, text.replace("\n", "\r\n"), "latin-1")
    with pytest.warns(InputWarning, match="line 20: whole numbers are divided. It is rounded down"):
        assert old(c=3).connections[0].speed == 3
    assert capsys.readouterr().out == "n is 12\n1 and 2\n"
    assert_same_run(folder, old, typed(drive=3.0))


def test_division_in_a_file_that_could_be_python_3_is_true_with_a_warning(folder):
    halved = family(folder, VALUES.replace("I = np.zeros((n, n))", "I = 1/2"))
    with pytest.warns(InputWarning, match="line 11: .* not rounded down"):
        halved()
    assert_same_run(folder, halved, typed(drive=0.5))


@pytest.mark.mpi
def test_any_assigned_name_can_be_set(folder):
    assert_same_run(
        folder, family(folder, VALUES), Family(typed), values={"theta": "-1", "c": 2.5}, grid=8
    )
    assert (
        np.abs(
            frames(folder, Family(typed), values={"theta": -1})["V"] - frames(folder, typed())["V"]
        ).max()
        > 0.1
    )


@pytest.mark.mpi
@pytest.mark.parametrize("rate", ["np.tanh(V - a)", "V * (V.max() > 1)", "(V > 0.5).astype(float)"])
def test_random_arrays_and_rates_of_the_whole_sheet_are_the_same_on_any_ranks(folder, rate):
    text = VALUES.replace("1 / (1 + np.exp(theta - V))", rate) + "K *= np.random.rand(n, n)\n"
    model = family(folder, text)
    together, alone = (frames(folder, model, comm)["V"] for comm in (WORLD, MPI.COMM_SELF))
    np.testing.assert_allclose(together, alone, rtol=0, atol=1e-13)


@pytest.mark.mpi
def test_showdata_follows_an_array_that_the_file_updates(folder):
    found = frames(folder, family(folder, VALUES + UPDATES), values={"showData": 3}, interval=0.2)
    assert found["time"].tolist() == [0, 0.2, 0.4, 0.6]
    assert found["I"][:, 8, 0].tolist() == [0, 0, 1, 1]


def test_showdata_gives_the_array_and_runs_nothing(folder):
    found = frames(folder, family(folder, VALUES), values={"showData": 4})
    assert (found["K"].shape, found["K"][0, 6, 6], found["K"][0, 6, 8]) == (
        (1, 12, 12),
        1,
        np.exp(-1),
    )


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("K = ", "k = ", "does not define K. Is k meant"),
        ("def updateS", "def updateR", "does not define updateS"),
        (
            "I = np.zeros((n, n))",
            "I = np.zeros(n)",
            r"I has the shape \(12,\), and the grid needs \(12, 12\)",
        ),
        ("K = np.exp(-x)", "K = np.where(x, x, np.inf)", "K is not finite at x = 0, y = 0"),
        ("K = np.exp(-x)", "K = 'wide'", "K must be a real number"),
        ("K = np.exp(-x)", "K = np.exp(-y)", "values.py, line 12: NameError"),
        ("K = np.exp(-x)", "K = np.exp(-x", "values.py, line 12: .*never closed"),
        ("theta - V", "thet - V", "values.py, line 15: NameError"),
        ("1 / (1 + np.exp(theta - V))", "np.log(V - 9)", "firing rate is not finite"),
        ("1 / (1 + np.exp(theta - V))", "V[0]", "in the shape of V"),
        ("1.0, 0.0, 5.0", "1.0, 0.3, 5.0", "Uexcite is None"),
        ("1.0, 0.0, 5.0", "1.0, 0.0, 0", "c must be a positive number"),
        ("1.0, 0.0, 5.0", "0.001, 0.0, 5.0", "must be below 0.002 s"),
        (
            "1.0, 0.0, 5.0",
            "1.0, 0.0, 1e-9",
            r"history of [\d,]+ steps .* GiB is available. It would fit",
        ),
        ("l = 6.0\nn = 12", "l = 10.0\nn = 61", "np.arange.* gives 62 points"),
        ("n = 12", "n = 3000000", r"line 5: .* GiB .* would fit"),
    ],
)
def test_bad_input_gets_its_cause_and_writes_nothing(folder, old, new, cause):
    with pytest.raises(InputError, match=cause):
        frames(folder, family(folder, VALUES.replace(old, new)))
    assert not (folder / "run.h5").exists()


@pytest.mark.mpi
@pytest.mark.parametrize("method", ["euler", "heun"])
@pytest.mark.parametrize("updates", ["", UPDATES])
def test_a_run_resumed_on_other_ranks_and_extended_equals_an_unbroken_one(
    folder, monkeypatch, method, updates
):
    text = (
        VALUES.replace("1.0, 0.0, 5.0", "1.0, 0.2, 5.0")
        + "Uexcite, noiseVcont = b, 0.01\n"
        + updates
    )
    model, keywords = family(folder, text), {"method": method, "interval": 0.1, "fields": "all"}
    keywords["grid"] = 14  # three ranks get unequal shares
    whole = frames(folder, model, time=0.94, **keywords)
    keywords |= {"output": folder / "parts.h5", "resume": True}
    for comm in (WORLD, MPI.COMM_SELF, WORLD):
        monkeypatch.setattr(stepper, "_NODE_STEPS", 392 * 8 / comm.size + 1)
        if comm is WORLD or not WORLD.rank:
            with pytest.raises(Stopped):
                nftpetsc.simulate(model, walltime=1e-9, comm=comm, **keywords)
        WORLD.Barrier()
    assert read_recording(folder / "parts.h5").time.tolist() == [0, 0.1, 0.2, 0.3, 0.4, 0.48]
    with pytest.raises(InputError, match="kernel-fingerprint was"):
        nftpetsc.simulate(family(folder, text + "K = K * 1.001\n"), **keywords)
    resumed = nftpetsc.simulate(family(folder, "# a new comment\n" + text), 0.94, **keywords)
    np.testing.assert_array_equal(resumed.time, whole["time"])
    for name in ("V", "V_slope"):
        np.testing.assert_allclose(
            resumed.field(name), whole[name], rtol=0, atol=1e-13 * (WORLD.size > 1)
        )


def test_a_run_can_start_from_another_on_a_finer_grid(folder):
    model = typed(c=np.inf)
    nftpetsc.simulate(model, output=folder / "first.h5")
    later = frames(folder, model, initial=folder / "first.h5")["V"][-1]
    np.testing.assert_allclose(later, frames(folder, model, time=1.2)["V"][-1], atol=1e-13)
    assert frames(folder, model, initial=folder / "first.h5", grid=24, nodes=[(0, 23)])[
        "V"
    ].shape == (31, 1)


def test_an_endless_run_ends_at_a_signal_with_a_whole_file_that_runs_no_code(tmp_path):
    (tmp_path / "values.py").write_text(
        VALUES.replace("1, 0.6", "1, -1") + "open('ran', 'a').write('x')\n"
    )
    words = command_line(["-m", "nftpetsc", "simulate", "values.py"], 2)
    process = subprocess.Popen(words, cwd=tmp_path, env=dict(os.environ), stdout=subprocess.DEVNULL)
    while not (tmp_path / "run.h5").exists():
        assert process.poll() is None
        time.sleep(0.05)
    process.send_signal(signal.SIGUSR1)
    assert process.wait(60) == 3
    with h5py.File(tmp_path / "run.h5") as file:
        np.testing.assert_array_equal(file["fields/V"][-1], file["state"][..., 0])
        assert file["time"][-1] == file["state"].attrs["time"] > 0
    assert "stopped by SIGUSR1" in run(tmp_path, "-m", "nftpetsc", "show", "run.h5").stdout
    assert (tmp_path / "ran").read_text() == "xx"


def test_an_error_in_the_file_gets_one_line_and_status_2(tmp_path):
    (tmp_path / "values.py").write_text(VALUES.replace("theta - V", "thet - V"))
    done = run(tmp_path, "-m", "nftpetsc", "simulate", "values.py", ranks=3)
    assert done.returncode == 2
    assert re.fullmatch(r"error: values.py, line 15: NameError: .*\n", done.stderr)


def test_an_odd_grid_with_the_simulators_coordinates_does_not_drift(folder):
    text = VALUES.replace("n = 12", "n = 15").replace("(a - 1)**2", "(a + 0.2)**2 - (b + 0.2)**2")
    with pytest.warns(InputWarning, match="no node is at a = 0"):
        field = family(folder, text)()
    v = frames(folder, field)["V"][-1]
    np.testing.assert_allclose(v, v[::-1, ::-1], atol=1e-13)


@pytest.mark.filterwarnings("ignore::nftpetsc.InputWarning")
@pytest.mark.parametrize(
    ("lines", "values", "expected"),
    [
        ("gamma = 5\ngamma /= 2", {}, 2),
        ("gamma = round(2.5)", {}, 3),
        ("gamma = len(zip([1], [2]) + range(3) + map(abs, [1]))", {}, 5),
        ("w = 4.0\ngamma = w / 2", {"w": "5"}, 2.5),
    ],
)
def test_python_2_arithmetic(folder, lines, values, expected):
    field = family(folder, f'{VALUES}print"old"\n{lines}\n')(**values)
    assert field.populations[0].gamma == expected


def test_a_name_is_set_only_where_that_is_plain(folder):
    with pytest.raises(InputError, match=r"assigns theta within a function.*line 14, 16"):
        family(folder, VALUES + "theta = 2\n")(theta=1)
    assert family(folder, VALUES)(constantDelay=0.1).connections[0].delay == 0.1


def test_a_firing_rate_with_memory_is_called_once_a_step(folder):
    counting = "calls = 0\ndef updateS(V):\n    global calls\n    calls += 1\n    return calls\n"
    found = frames(folder, family(folder, VALUES + counting + "K = 1 / l**2\nc = np.inf\nV0 = 0\n"))
    np.testing.assert_allclose(found["V"][1], 0.02, rtol=1e-12)


def test_resuming_ignores_derived_numbers_and_notices_a_later_input(folder):
    pulse = "steps = endTime / dt\nodd = np.nan\nsize = [1]\n"
    pulse += "def updateI(time):\n    return size[0] * (time > 0.1)\n"
    keywords = {"output": folder / "run.h5", "resume": True}
    nftpetsc.simulate(family(folder, VALUES + pulse), 0.2, **keywords)
    assert nftpetsc.simulate(family(folder, VALUES + pulse), 0.4, **keywords).time[-1] == 0.4
    with pytest.raises(InputError, match="an input, a kernel or the noise has changed"):
        nftpetsc.simulate(family(folder, VALUES + pulse.replace("[1]", "[2]")), **keywords)


def test_an_error_in_mid_run_keeps_the_frames(folder):
    failing = "def updateI(time):\n    if time > 0.3: raise SystemExit('enough')\n"
    with pytest.raises(InputError, match=r"line 17: SystemExit: enough\. What was computed is in"):
        nftpetsc.simulate(family(folder, VALUES + failing), output=folder / "run.h5")
    assert read_recording(folder / "run.h5").time[-1] == 0.3


def test_heun_is_refused_where_it_would_amplify_an_oscillation(folder):
    with pytest.raises(InputError, match="is unstable"):
        frames(
            folder,
            family(folder, VALUES),
            method="heun",
            dt=1.5,
            time=3,
            values={"eta": 1, "gamma": 0.1, "Uexcite": 0},
        )
