"""A run resumes with the maps that another processor computes, and not with changed ones."""

import os

import numpy as np
import pytest

import nftpetsc
import stopped_runs
from helpers import ROOT, WORLD, brusselator, run
from networks import chain
from nftpetsc import InputError, Stopped
from nftpetsc.integral import Connection, Family, Field, Population
from nftpetsc.results.likeness import Fingerprint
from nftpetsc.robinson import couplings

pytestmark = pytest.mark.filterwarnings("ignore::nftpetsc.InputWarning")
BUMPS = np.sin(np.pi * np.arange(16) / 4).reshape(4, 4) ** 2  # some are round-off alone
ELSEWHERE = BUMPS + 2e-16 * np.cos(np.arange(16)).reshape(4, 4)
CHANGED = BUMPS + 1e-7 * (np.arange(16) == 14).reshape(4, 4)


def field(kernel):
    def build(drive=0.1):
        population = Population(firing=np.tanh, input=drive)
        connection = Connection(kernel=kernel / 100, delay=0.04)
        return Field(grid=4, length=4, dt=0.02, populations=[population], connections=[connection])

    return Family(build)


RUNS = {
    "equations.h5": lambda m, **k: nftpetsc.simulate(
        brusselator(), 0.1, grid=4, values={"A": 2 + m}, **k
    ),
    "network.h5": lambda m, **k: nftpetsc.simulate(
        chain(coupling=couplings.Map(nu=m), nodes=16, interval=0.01), **k
    ),
    "network.output": lambda m, **k: RUNS["network.h5"](m, **k),
    "field.h5": lambda m, **k: nftpetsc.simulate(field(m), 0.1, **k),
    "equations-report.h5": lambda m, **k: nftpetsc.follow_equilibria(
        brusselator(), "B", 1, 1.1, grid=4, values={"A": 2 + m}, walltime=1e-9, eigenvalues=2, **k
    ),
    "field-report.h5": lambda m, **k: nftpetsc.follow_equilibria(
        field(m), "drive", 0.1, 0.2, walltime=1e-9, eigenvalues=2, **k
    ),
}


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.mpi] * ("report" not in n)) for n in RUNS]
)
def test_round_off_passes_and_a_change_at_one_node_does_not(folder, name):
    for values in (BUMPS, ELSEWHERE):
        try:
            assert RUNS[name](values, output=folder / name, resume=True).status == "complete"
        except Stopped:
            assert "report" in name
        WORLD.Barrier()
    with pytest.raises(InputError, match=r"has changed|another configuration|kernel-fingerprint"):
        RUNS[name](CHANGED, output=folder / name, resume=True)


def test_a_short_fingerprint_may_have_been_rounded_either_way():
    new = Fingerprint.of([1.23456785, 0.0])
    assert new.matches("1.2345678 0") and new.matches("1.2345679 0")
    assert not new.matches("1.234568 0") and not new.matches("1.2345678")


@pytest.mark.long
def test_stored_runs_resume_without_wide_vectors(tmp_path):
    program = (
        "import shutil, nftpetsc, stopped_runs as s\n"
        "for name in s.NAMES:\n"
        "    model, keywords = s.request(name)\n"
        "    shutil.copy(s.STORED / name, name)\n"
        "    nftpetsc.simulate(model, output=name, resume=True, **keywords)"
    )
    umath = (np._core if np.__version__ >= "2" else np.core)._multiarray_umath
    wide = [name for name in umath.__cpu_dispatch__ if "AVX512" in name or name == "X86_V4"]
    environment = {
        "PYTHONPATH": os.pathsep.join(
            [str(ROOT / "tests" / "support"), os.environ.get("PYTHONPATH", "")]
        ),
        "NPY_DISABLE_CPU_FEATURES": " ".join(n for n in wide if umath.__cpu_features__[n]),
    }
    done = run(tmp_path, "-c", program, environment=environment)
    assert done.returncode == 0, done.stderr
    assert {nftpetsc.read_recording(tmp_path / n).status for n in stopped_runs.NAMES} == {
        "complete"
    }
