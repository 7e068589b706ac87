"""The job scripts as plain shell, with stand-ins for the schedulers' commands."""

import os
import subprocess
import sys

import pytest

from helpers import ROOT, run
from nftpetsc import read_report

STAND_INS = {
    "squeue": 'case "$*" in *%L*) echo "$LEFT" ;; *) echo RUNNING ;; esac',
    "scontrol": 'echo "$*" >>requeued',
    "qstat": 'printf "  job_state = R\\n  Resource_List.walltime = $LEFT\\n"',
    "python": f'[ $LEFT != 00:05:01 ] || sleep 1; exec {sys.executable} "$@"',  # uses up its second
    "qsub": 'echo "$NFTPETSC_INDEX $NFTPETSC_RESTARTS $*" >>requeued',
}
SCHEDULERS = {
    "slurm": (
        {
            "SLURM_NTASKS": "2",
            "SLURM_JOB_ID": "9",
            "SLURM_ARRAY_JOB_ID": "7",
            "SLURM_ARRAY_TASK_ID": "1",
        },
        "requeue 7_1",
    ),
    "pbs": (
        {
            "PBS_NODEFILE": "nodes",
            "PBS_JOBID": "7[1].a",
            "PBS_ARRAY_INDEX": "1",
            "PBS_O_WORKDIR": ".",
        },
        "1 1 -V -W depend=afterany:7[].a",
    ),
}


@pytest.mark.parametrize("scheduler", SCHEDULERS)
def test_a_sweep_stops_before_its_wall_time_requeues_and_resumes(tmp_path, scheduler):
    assert run(tmp_path, "-m", "nftpetsc", "examples").returncode == 0
    assert (tmp_path / "examples/waking.conf").read_bytes() == (
        ROOT / "examples/waking.conf"
    ).read_bytes()
    (tmp_path / "nodes").write_text("a\n")
    for name, body in STAND_INS.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    variables, request = SCHEDULERS[scheduler]
    # The launcher is not to see a scheduler that is not there.
    launcher = " ".join(["env", *(f"-u {name}" for name in variables), "mpiexec"])
    environment = (
        os.environ | variables | {"PATH": f"{tmp_path}:{os.environ['PATH']}", "LAUNCHER": launcher}
    )
    environment |= {"OPTIONS": "--grid 6 --max-step 0.5", "SWEEP_VALUES": "2000 2250.6"}
    for left, status in (("00:05:01", "stopped"), ("1-08:00:00", "complete")):
        subprocess.run(
            ["bash", f"jobs/sweep.{scheduler}"],
            cwd=tmp_path,
            env=environment | {"LEFT": left},
            stdin=subprocess.DEVNULL,
            check=True,
            timeout=300,
        )
        report = read_report(tmp_path / "sweep/p_ee-2250.6.h5")
        (line,) = (tmp_path / "requeued").read_text().splitlines()
        assert (report.status, line[: len(request)]) == (status, request)
    assert report.branches[0].special[0].parameter == pytest.approx(1.0446, abs=1e-4)


# As PBS prints it: a long value goes on after a tab.
DESCRIPTION = """Job Id: 7.a
    Job_Name = liley-continue
    job_state = R
    queue = small-exec
    Account_Name = brain lab
    group_list = g1
    Resource_List.ncpus = 64
    Resource_List.place = scatter:excl
    Resource_List.select = 2:ncpus=32:mpiprocs=32:mem=16000mb:cpu_type=sapphire
\trapids:interconnect=ib
    Resource_List.walltime = 01:00:00
    comment = Job run at Mon Jan 05 at 10:00 on (n1:ncpus=32)+(n2:ncpus=32){ending}
    project = _pbs_project_default
"""


def stopped_job(folder, scheduler, fails_at="", deleted=False, **changes):
    """A job whose run stops at once, and whose scheduler fails at those of its queries."""
    failing = f"echo >>asked; case $(wc -l <asked) in {fails_at or '0'}) exit 1 ;; esac; "
    state = "COMPLETING" if deleted else "RUNNING"
    stand_ins = {
        "squeue": failing + f'case "$*" in *%L*) echo 1:00:00 ;; *) echo {state} ;; esac',
        "qstat": failing + "cat description",
        "scontrol": 'echo "$*" >>requeued',
        "qsub": 'printf "%s\\n" "$@" >>requeued',
        "mpiexec": 'echo "$*" >launched; exit 3',
    } | changes
    for name, body in stand_ins.items():
        (folder / name).write_text(f"#!/bin/sh\n{body}\n")
        (folder / name).chmod(0o755)
    ending = " and t\n\terminated by me@a" * deleted
    (folder / "description").write_text(DESCRIPTION.format(ending=ending))
    (folder / "nodes").write_text("a\n")
    variables = {"PATH": f"{folder}:{os.environ['PATH']}", "NFTPETSC_JOBS": str(ROOT / "jobs")}
    variables |= {"PBS_QUEUE": "small-exec", "PBS_O_QUEUE": "route", "QSUB_OPTIONS": "-m ae"}
    variables |= {"PATIENCE": "2" if fails_at.isdigit() else "0"}
    done = subprocess.run(
        ["bash", ROOT / f"jobs/continue.{scheduler}"],
        cwd=folder,
        env=SCHEDULERS[scheduler][0] | variables,
        capture_output=True,
        text=True,
        timeout=60,
    )
    requeued = folder / "requeued"
    return done, requeued.read_text().splitlines() if requeued.exists() else []


def test_a_successor_keeps_its_queue_account_and_placement(tmp_path):
    done, words = stopped_job(tmp_path, "pbs")
    assert done.returncode == 0
    assert set(zip(words[1:-1:2], words[2::2], strict=True)) == {
        ("-W", "depend=afterany:7[].a"),
        ("-q", "route"),
        ("-N", "liley-continue"),
        ("-A", "brain lab"),
        ("-W", "group_list=g1"),
        ("-l", "walltime=01:00:00"),
        ("-l", "select=2:ncpus=32:mpiprocs=32:mem=16000mb:cpu_type=sapphirerapids:interconnect=ib"),
        ("-l", "place=scatter:excl"),
        ("-m", "ae"),
    }


@pytest.mark.parametrize("scheduler", SCHEDULERS)
@pytest.mark.parametrize("fails_at", ["1", "[!1]"])
def test_a_scheduler_that_fails_to_answer_does_not_end_the_chain(tmp_path, scheduler, fails_at):
    done, request = stopped_job(tmp_path, scheduler, fails_at)
    assert (done.returncode, bool(request)) == (0, True)
    assert 3200 < int((tmp_path / "launched").read_text().split()[-1]) <= 3300


TERMINATED = "sleep 0.3; trap '' USR1; kill -TERM $PPID; sleep 0.1; exit 3"


@pytest.mark.parametrize(
    ("scheduler", "trouble", "cause"),
    [
        ("slurm", {"deleted": True}, "the job is COMPLETING"),
        ("pbs", {"deleted": True}, "the job is being deleted"),
        ("slurm", {"scontrol": "exit 1"}, "could not be returned"),
        ("pbs", {"qsub": "exit 1"}, "could not be returned"),
        ("pbs", {"fails_at": "*"}, "could not be returned"),
        ("slurm", {"fails_at": "*", "mpiexec": TERMINATED}, "whether it was cancelled"),
        ("pbs", {"fails_at": "[!1]", "mpiexec": TERMINATED}, "whether it was cancelled"),
    ],
)
def test_a_chain_that_ends_unfinished_says_so(tmp_path, scheduler, trouble, cause):
    done, request = stopped_job(tmp_path, scheduler, **trouble)
    assert (done.returncode, request, cause in done.stderr) == (3, [], True)
