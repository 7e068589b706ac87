"""The commands as users run them: output, exit status, and what is left on disk."""

import os
import pty
import shutil
import subprocess

import h5py
import numpy as np
import pytest

from helpers import BRUSSELATOR, ROOT, command_line, datasets, run
from nftpetsc import InputError, read_report
from nftpetsc.cli.arguments import Parser

LILEY = ("-m", "liley.continue")


@pytest.fixture(scope="module")
def default_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("default")
    done = run(folder, *LILEY)
    assert (done.returncode, done.stderr) == (0, "")
    return folder / "stability-report.h5", done.stdout


def test_report_has_the_documented_layout(default_run):
    with h5py.File(default_run[0]) as file:
        assert (file.attrs["format"], file.attrs["format_version"]) == ("stability-report", 1)
        assert (file.attrs["grid"].tolist(), file.attrs["ranks"]) == ([64, 64], 1)
        assert (file["parameters/tau_e"][()], file["parameters/tau_e"].attrs["unit"]) == (
            0.032209,
            "s",
        )
        branch = file["branches/0"]
        points = len(branch["parameter"])
        assert branch.attrs["kind"] == "equilibrium"
        assert (branch["eigenvalues"].shape, branch["eigenvalues"].dtype) == ((points, 32), complex)
        assert branch["unstable"].shape == branch["maximum/psi_ei"].shape == (points,)
        assert branch["special/kind"].asstr()[()].tolist() == ["hopf"] * 8
        assert branch["special/mode"][3].tolist() == [2, 1]


@pytest.mark.parametrize("ranks", [pytest.param(2, marks=pytest.mark.long), 3])
def test_the_same_report_on_any_rank_count(default_run, tmp_path, ranks):
    done = run(tmp_path, *LILEY, ranks=ranks)
    assert done.stdout.count("hopf  1.04455190  13.289919  (1,1)") == 1
    assert "\r" not in done.stdout and "\x1b" not in done.stdout
    expected, found = datasets(default_run[0]), datasets(tmp_path / "stability-report.h5")
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        if name.endswith("checked_eigenmode"):
            np.testing.assert_allclose(found[name] / values[0, 0], values / values[0, 0], atol=1e-8)
        else:
            assert np.array_equal(found[name], values), name


def test_show_prints_the_report_again(default_run):
    path, printed = default_run
    shown = run(path.parent, "-m", "nftpetsc", "show", path.name)
    assert shown.returncode == 0 and "1.06755175" in shown.stdout and shown.stdout in printed


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_terminal_gets_one_redrawn_line(tmp_path, ranks):
    reader, terminal = pty.openpty()
    command = command_line([*LILEY, "--grid", "4", "--to", "1.001"], ranks)
    environment = dict(os.environ, TERM="xterm")
    subprocess.run(
        command,
        cwd=tmp_path,
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=terminal,
        check=True,
        timeout=300,
    )
    printed = os.read(reader, 1 << 16).decode()
    os.close(reader), os.close(terminal)
    assert printed.split("Model liley")[0].count("\n") == 1 and "\x1b[K" in printed


@pytest.mark.parametrize(
    ("words", "ranks", "message"),
    [
        (["--set", "tau_ee=1"], 3, "Did you mean 'tau_e'"),
        (["--grid", "1"], 2, "too small to split over 2 ranks"),
        (["-o", "absent/report.h5"], 2, "no folder absent"),
        (["--params", "absent.toml"], 1, "cannot read absent.toml"),
        (["-ksp_type", "nonsense"], 1, "nonsense"),
        (["-eps_type", "nonsense"], 1, "nonsense"),
        (["-eps_type", "lobpcg"], 1, "SLEPc rejects"),
        (["--grid", "4", "--switch", "9,0"], 1, "does not fit"),
        (["--gird", "8"], 1, "Did you mean '--grid'"),
        (["-grid", "8"], 1, "Did you mean '--grid'"),
        (["--grid", "8x"], 1, "not of the form"),
        (["--from", "-inf"], 1, "not finite"),
        (["--parameter", "v"], 1, "--to is missing"),
        (["-options_file", "absent"], 1, "no file absent"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(tmp_path, words, ranks, message):
    done = run(tmp_path, *LILEY, *words, ranks=ranks)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1), done.stderr
    assert message in done.stderr
    assert not list(tmp_path.iterdir())


def test_an_existing_file_is_replaced_only_on_request_and_by_a_result(tmp_path):
    output = tmp_path / "stability-report.h5"
    output.write_text("precious")
    refused = run(tmp_path, *LILEY)
    assert (refused.returncode, "--overwrite" in refused.stderr) == (2, True)
    hopeless = ["--eigensolver", "slepc", "-stability_transform", "exponential", "-eps_max_it", 1]
    failed = run(tmp_path, *LILEY, "--overwrite", "--grid", 8, *hopeless)
    assert (failed.returncode, "-eps_ncv" in failed.stderr) == (1, True)
    assert output.read_text() == "precious"
    assert (
        run(tmp_path, *LILEY, "--overwrite", "--grid", "4x3", "--length", "128x96mm").returncode
        == 0
    )
    with h5py.File(output) as file:
        assert file.attrs["length"].tolist() == [12.8, 9.6]


def test_petsc_options_act_and_a_mistyped_one_is_named(tmp_path):
    done = run(
        tmp_path,
        "-m",
        "nftpetsc",
        "continue",
        "-snes_monitor",
        BRUSSELATOR,
        "-snes_monitr",
        "--parameter",
        "B",
        "-log_view",
        "--to",
        3,
        "-eps_nev",
        10,
        "-eps_tol",
        "1e-12",
    )
    assert done.returncode == 0
    assert done.stderr == "warning: the PETSc option -snes_monitr was never used. Is it mistyped?\n"
    assert all(text in done.stdout for text in ("SNES Function norm", "FormFunction", "(Turing)"))


def test_a_solver_that_gives_up_says_where_and_keeps_the_branch(tmp_path):
    (tmp_path / "edge.py").write_text(
        "import nftpetsc, sympy\nmodel = nftpetsc.Model('edge', grid=4)\n"
        "u, p = model.field('u', guess=1), model.parameter('p', 1)\n"
        "model.equation(u, p - sympy.sqrt(u))"
    )
    done = run(
        tmp_path, "-m", "nftpetsc", "continue", "edge.py", "--parameter", "p", "--to", -1, ranks=2
    )
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1), done.stderr
    assert "gave up at p = " in done.stderr and "-snes_monitor" in done.stderr
    report = read_report(tmp_path / "stability-report.h5")
    assert report.status == "failed" and 0 <= report.branches[0].parameter[-1] < 0.01


def test_an_error_on_one_rank_stops_all(tmp_path):
    script = (
        "from mpi4py import MPI; from nftpetsc import follow_equilibria\n"
        "from liley.model import model\n"
        "assert MPI.COMM_WORLD.rank != 1, 'only here'\n"
        "follow_equilibria(model, 'r', 1, 1.07)"
    )
    done = run(tmp_path, "-c", script, ranks=3)
    assert done.returncode != 0 and "only here" in done.stderr


def test_a_full_disk_keeps_the_last_saved_report(tmp_path, default_run):
    # Open MPI's own files are larger than the limit.
    script = (
        "import resource, runpy; from mpi4py import MPI;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (800_000, 800_000));"
        "runpy.run_module('liley.continue', run_name='__main__')"
    )
    done = run(tmp_path, "-c", script)
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1), done.stderr
    assert "It holds what was last saved" in done.stderr
    assert len(read_report(tmp_path / "stability-report.h5").branches[0].special) == 8
    assert len(list(tmp_path.iterdir())) == 1


def test_files_that_are_no_reports(default_run, tmp_path):
    (tmp_path / "text").write_text("hello")
    (tmp_path / "cut").write_bytes(default_run[0].read_bytes()[:20_000])
    h5py.File(tmp_path / "foreign", "w").close()
    with h5py.File(shutil.copy(default_run[0], tmp_path / "newer"), "r+") as file:
        file.attrs["format_version"] = 99
    causes = {
        "text": "not an HDF5",
        "cut": "cut short",
        "foreign": "its format is not",
        "newer": "Upgrade",
        "absent": "no file",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            read_report(tmp_path / name)


def test_options_are_told_from_values_and_from_petsc_options():
    parser = Parser("test", "")
    parser.option("--to")
    parser.option("-o")
    words = ["-log_view", "--to", "-1e-3", "-eps_target", "-2", "-o", "x.h5", "-ksp_view", "m.py"]
    assert parser.split(words) == (
        ["--to=-1e-3", "-o=x.h5", "m.py"],
        ["-log_view", "-eps_target", "-2", "-ksp_view"],
    )


class TestDoctor:
    def test_a_sound_stack(self, tmp_path):
        done = run(tmp_path, "-m", "nftpetsc", "doctor")
        assert (done.returncode, "starts one job of 2 ranks" in done.stdout) == (0, True)

    def test_a_library_that_does_not_load(self, tmp_path):
        (tmp_path / "slepc4py.py").write_text("raise ValueError('numpy.dtype size changed')")
        done = run(tmp_path, "-m", "nftpetsc", "doctor", environment={"PYTHONPATH": str(tmp_path)})
        assert done.returncode == 1
        assert "slepc4py does not load" in done.stdout and "major version of NumPy" in done.stdout

    def test_a_launcher_that_starts_separate_copies(self, tmp_path):
        launcher = tmp_path / "mpiexec"
        launcher.write_text('#!/bin/sh\nshift 2\n"$@"\n"$@"\n')
        launcher.chmod(0o755)
        path = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
        done = run(tmp_path, "-m", "nftpetsc", "doctor", environment=path)
        assert (done.returncode, "N separate copies" in done.stdout) == (1, True)

    def test_a_solving_command_refuses_to_be_a_separate_copy(self, tmp_path):
        from mpi4py import MPI

        is_open_mpi = "Open MPI" in MPI.Get_library_version()
        prefix = "PMI_" if is_open_mpi else "OMPI_COMM_WORLD_"
        done = run(tmp_path, *LILEY, environment={f"{prefix}RANK": "0", f"{prefix}SIZE": "4"})
        assert (done.returncode, "4 separate copies" in done.stderr) == (2, True)


@pytest.mark.long
def test_the_example_runs_as_a_script(tmp_path):
    done = run(tmp_path, BRUSSELATOR)
    assert done.returncode == 0, done.stderr
    assert "branch at B = 2.91433664, mode (1, 0)" in done.stdout and "squares" in done.stdout


def test_output_joined_into_strips_is_that_of_one_rank(tmp_path):
    """Strips need at least two rows of two ranks."""
    words = ["-m", "nftpetsc", "simulate", ROOT / "examples/waking.conf", "--time", 0.125]
    words += ["--set", "nodes=169", "--set", "output.start=0"]
    for ranks in (1, 4):
        assert run(tmp_path, *words, "-o", f"{ranks}.h5", ranks=ranks).returncode == 0
    np.testing.assert_equal(datasets(tmp_path / "4.h5"), datasets(tmp_path / "1.h5"))
