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
