"""Ranks on different processors must stay together, and give what one processor gives."""

import os
import platform
import subprocess
import sys

import numpy as np
import pytest

from helpers import ROOT, datasets, run
from mixed_jobs import JOBS
from mixed_jobs import __file__ as PROGRAM

SLOW = [
    *("curve-under-a-map", "implicit-orbit", "orbit-by-slepc", "orbit-from-a-run"),
    *("network-orbit", "network-slepc", "field-slepc", "field-bump"),
]
QUICK = [name for name in JOBS if name not in SLOW]


def older_processor():
    """The variables that make NumPy and OpenBLAS use older instructions; none if they cannot."""
    core = getattr(np, "_core" if int(np.__version__[0]) > 1 else "core")._multiarray_umath
    present = [name for name in core.__cpu_dispatch__ if core.__cpu_features__[name]]
    if platform.machine() != "x86_64" or not core.__cpu_features__["AVX2"]:
        return []
    newest = [name for name in present if name.startswith(("AVX512", "X86_V4"))]
    return [
        f"OPENBLAS_CORETYPE={'Haswell' if newest else 'Sandybridge'}",
        f"NPY_DISABLE_CPU_FEATURES={' '.join(newest)}",
    ]


def run_mixed(folder, *words, ranks=2):
    """Rank 0 is as the machine is, and the others seem older."""
    program = [sys.executable, *map(str, words)]
    others = ["-n", str(ranks - 1), "env", *older_processor(), *program]
    result = subprocess.run(
        ["timeout", "600", "mpiexec", "-n", "1", *program, ":", *others],
        cwd=folder,
        # The program's own folder has a `continuation`, which must not pass for the package.
        env=dict(os.environ, PYTHONPATH=os.pathsep.join([str(ROOT), os.getenv("PYTHONPATH", "")])),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == 0, result.stderr[-3000:]


def assert_alike(mixed, uniform):
    """Step sizes and the estimates of round-off may differ, but no result."""
    found, expected = datasets(mixed), datasets(uniform)
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        if name.endswith(("precision", "_error")):
            continue
        if np.asarray(values).dtype.kind in "fc":
            scale = np.nanmax(np.abs(values), initial=1.0)
            np.testing.assert_allclose(found[name], values, 0, 2e-6 * scale, err_msg=name)
        else:
            np.testing.assert_array_equal(found[name], values, name)


@pytest.mark.filterwarnings("ignore::nftpetsc.InputWarning")
@pytest.mark.parametrize(
    ("names", "ranks"),
    [
        pytest.param(QUICK, 2, id="quick"),
        pytest.param(SLOW, 2, id="slow", marks=pytest.mark.long),
        pytest.param(QUICK, 3, id="three", marks=pytest.mark.long),
    ],
)
def test_jobs_on_ranks_that_differ(tmp_path, names, ranks):
    run_mixed(tmp_path, PROGRAM, tmp_path, "--perturb", *names, ranks=ranks)
    for name in names:
        JOBS[name](uniform := tmp_path / f"uniform-{name}.h5")
        assert_alike(tmp_path / f"{name}.h5", uniform)


@pytest.mark.long
@pytest.mark.skipif(not older_processor(), reason="only x86 with AVX2 can pose as an older one")
def test_lileys_model_with_slepc_on_two_kinds_of_processor(tmp_path):
    words = ["-m", "liley.continue", "--grid", 5, "--eigensolver", "slepc", "-o"]
    run_mixed(tmp_path, *words, "mixed.h5")
    assert run(tmp_path, *words, "uniform.h5").returncode == 0
    assert_alike(tmp_path / "mixed.h5", tmp_path / "uniform.h5")
