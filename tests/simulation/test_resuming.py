"""Runs that are stopped or killed for real end with the result of an unbroken run."""

import contextlib
import os
import signal
import subprocess
import time

import numpy as np
import psutil
import pytest

from helpers import BRUSSELATOR, command_line, datasets, run
from nftpetsc.summary.result import summarize

LINES = {
    "simulate": "liley.simulate --grid 24x18 --kick 1,1:15 --noise 100 --time 10 --interval 0.05",
    "continue": "nftpetsc continue --parameter B --to 3.1 --grid 16 --switch --eigenvalues 4",
    "orbit": "liley.orbit --hopf 1,1 --grid 6 --to 1.042 --multipliers 2 --pattern standing-rolls",
    "beuler": "liley.simulate --grid 6 --kick 1,1:15 --method beuler --time 0.15 --fields h_e",
    "uniform orbit": "liley.orbit --hopf 0,0 --grid 8 --to 0.8 --max-special 5",
}
JOBS = {job: ["-m", *line.split()] for job, line in LINES.items()}
JOBS["continue"].append(BRUSSELATOR)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    results = {}

    def result(job):
        if job not in results:
            folder = tmp_path_factory.mktemp("unbroken")
            assert run(folder, *JOBS[job], "-o", "out.h5").returncode == 0
            results[job] = datasets(folder / "out.h5")
        return results[job]

    return result


def interrupt(folder, job, number, ranks=1, delay=0.2):
    """Signal the job soon after it has saved something new. Returns its status and complaints."""
    output = folder / "out.h5"
    before = output.stat().st_mtime_ns if output.exists() else None
    process = subprocess.Popen(
        command_line([*JOBS[job], "-o", output, "--resume"], ranks),
        env=dict(os.environ),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    )
    deadline = time.monotonic() + 300
    while not output.exists() or output.stat().st_mtime_ns == before:
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.002)
    time.sleep(delay)
    family = (
        psutil.Process(process.pid).children(recursive=True) if number == signal.SIGKILL else []
    )
    for member in (*family, process):
        with contextlib.suppress(psutil.NoSuchProcess):
            member.send_signal(number)
    complaints = process.communicate(timeout=120)[1]
    return process.returncode, complaints


def assert_finishes_as(folder, job, expected, ranks):
    done = run(folder, *JOBS[job], "-o", "out.h5", "--resume", ranks=ranks)
    assert done.returncode == 0, done.stderr
    found = datasets(folder / "out.h5")
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        if job == "simulate" or np.asarray(values).dtype.kind in "Oi":
            assert np.array_equal(found[name], values), name
        elif not name.endswith(("error", "precision")):
            size = max(np.abs(values).max(initial=0), 1)
            np.testing.assert_allclose(found[name], values, rtol=0, atol=1e-6 * size, err_msg=name)


@pytest.mark.parametrize(
    ("job", "number", "ranks", "then"),
    [
        ("simulate", signal.SIGTERM, 2, 1),
        ("continue", signal.SIGUSR1, 3, 1),
        pytest.param("orbit", signal.SIGTERM, 1, 2, marks=pytest.mark.long),
        pytest.param("uniform orbit", signal.SIGINT, 1, 3, marks=pytest.mark.long),
    ],
)
def test_a_signal_saves_and_exits_with_status_3(tmp_path, unbroken, job, number, ranks, then):
    expected = unbroken(job)
    status, complaints = interrupt(tmp_path, job, number, ranks)
    assert (status, complaints.count("add --resume"), "Traceback" in complaints) == (3, 1, False), (
        complaints
    )
    assert "incomplete: stopped by SIG" in summarize(tmp_path / "out.h5")
    assert_finishes_as(tmp_path, job, expected, then)


@pytest.mark.parametrize(
    ("job", "kills"),
    [
        ("simulate", 2),
        ("orbit", 1),
        *(pytest.param(*case, marks=pytest.mark.long) for case in (("continue", 2), ("beuler", 1))),
    ],
)
def test_kills_leave_a_checkpoint_that_opens(tmp_path, unbroken, job, kills):
    expected = unbroken(job)
    for delay in np.random.default_rng(0).uniform(0, 0.3, kills):
        assert interrupt(tmp_path, job, signal.SIGKILL, delay=delay)[0] == -signal.SIGKILL
        assert "incomplete" in summarize(tmp_path / "out.h5")
    assert_finishes_as(tmp_path, job, expected, 1)


def test_a_wall_time_limit_makes_progress_and_changed_parameters_are_refused(tmp_path, unbroken):
    words, points = [*JOBS["continue"], "-o", "out.h5", "--resume"], []
    for _ in range(2):
        assert run(tmp_path, *words, "--walltime", "1ms").returncode == 3
        points.append(len(datasets(tmp_path / "out.h5")["branches/0/parameter"]))
    assert points[0] < points[1]
    saved = (tmp_path / "out.h5").read_bytes()
    refused = run(tmp_path, *words, "--set", "Dv=9", "--to", 3.2)
    assert refused.returncode == 2
    assert "Dv was 8.0, and is now 9.0; to was 3.1, and is now 3.2" in refused.stderr
    assert (tmp_path / "out.h5").read_bytes() == saved
    assert_finishes_as(tmp_path, "continue", unbroken("continue"), 2)


def test_a_full_disk_keeps_the_last_checkpoint(tmp_path, unbroken):
    limited = (
        "import resource, runpy; from mpi4py import MPI;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (700_000, 700_000));"
        "runpy.run_module('liley.simulate', run_name='__main__')"
    )
    expected = unbroken("simulate")
    done = run(tmp_path, "-c", limited, *JOBS["simulate"][2:], "-o", "out.h5")
    assert (done.returncode, done.stderr.count("It holds what was last saved")) == (1, 1), (
        done.stderr
    )
    assert_finishes_as(tmp_path, "simulate", expected, 1)
