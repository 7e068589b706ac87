"""Starting from anywhere: by path, without Debian's variables, under Slurm, on an unfit PETSc."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from helpers import ROOT, run

BIN = Path(sys.executable).parent
LILEY = ["-m", "liley.simulate", "--grid", 4, "--time", 0.001]
THREADS = "import psutil, numpy, scipy.linalg; print(psutil.Process().num_threads())"
made_by_setup = pytest.mark.skipif(
    not (BIN / "interpreter").exists(), reason="scripts/setup did not make this environment"
)


def bare(folder, *words, **variables):
    environment = {"PATH": "/usr/bin:/bin", "HOME": str(Path.home())} | variables
    done = subprocess.run(
        list(map(str, words)),
        cwd=folder,
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@made_by_setup
def test_the_environments_programs_work_by_their_paths(tmp_path):
    assert "starts one job of 2 ranks" in bare(tmp_path, BIN / "nftpetsc", "doctor", "--stack-only")
    program = f"{THREADS}; from slepc4py import SLEPc; import sys; print(sys.executable)"
    found = bare(tmp_path, BIN / "python3", "-c", program, PETSC_DIR="/another/project")
    assert found.split("\n")[:2] == ["1", str(BIN / "python")]
    program = "from petsc4py import PETSc; PETSc.Sys.Print(PETSc.COMM_WORLD.size)"
    assert bare(tmp_path, BIN / "mpiexec", "-n", 2, BIN / "python", "-c", program) == "2\n"


def test_the_package_alone_finds_debians_bindings_and_takes_one_thread(tmp_path):
    if "/usr/lib/petsc" not in os.environ.get("PETSC_DIR", ""):
        pytest.skip("this PETSc is not Debian's")
    program = f"import nftpetsc; {THREADS}; nftpetsc.follow_orbits; import slepc4py.SLEPc"
    # With NFTPETSC_ACTIVE, an environment of scripts/setup adds nothing, as one of pip's would not.
    alone = {"NFTPETSC_ACTIVE": str(BIN.parent), "PYTHONPATH": str(ROOT)}
    assert bare(tmp_path, sys.executable, "-c", program, **alone) == "1\n"


UNFIT_PETSC = """
import sys, numpy, nftpetsc
from petsc4py import PETSc
from liley.model import model
from nftpetsc import integral, robinson

PETSc.ScalarType = numpy.complex128
network = robinson.read_conf(sys.argv[1] + "/waking.conf")
field = integral.read_field(sys.argv[1] + "/static_turing.py")
calls = [(nftpetsc.spectrum, network)]
for one, name in ((model, "r"), (network, "Coupling.1.nu"), (field, "gamma")):
    calls += [(nftpetsc.simulate, one, 0.01), (nftpetsc.Simulation, one)]
    calls += [(nftpetsc.follow_equilibria, one, name, 1, 2)]
    calls += [(lambda *given: nftpetsc.follow_orbits(*given, hopf=(0, 0)), one, name, 1, 2)]
for function, *arguments in calls:
    try:
        function(*arguments)
    except nftpetsc.InputError as error:
        print(error)
"""


def test_every_function_refuses_a_complex_petsc(tmp_path):
    done = run(tmp_path, "-c", UNFIT_PETSC, ROOT / "examples")
    assert done.stdout.count("this PETSc computes in complex128") == 13, done.stdout + done.stderr
    assert not list(tmp_path.iterdir())


def step(task, tasks, **others):
    numbers = {"PROCID": task, "STEP_NUM_TASKS": tasks, "NTASKS": tasks, "STEP_ID": 0} | others
    return {f"SLURM_{name}": str(value) for name, value in numbers.items()}


@pytest.mark.parametrize(
    ("variables", "complaint"),
    [
        (step(0, 4), "srun started 4"),
        (step(3, 4), "srun started 4"),
        (step(0, 4) | {"PMI_RANK": "0", "PMI_SIZE": "4"}, "srun started 4"),
        (step(0, 4, PTY_PORT=1, TASK_PID="self"), "srun started 4"),  # from an interactive shell
        (step(0, 4, PTY_PORT=1), None),  # that shell itself
        (step(0, 1, NTASKS=4), None),
        ({"SLURM_PROCID": "0", "SLURM_NTASKS": "4"}, None),  # a batch script
        ({"SLURM_NTASKS": "4"}, None),  # salloc
        (step(1, 2) | {"OMPI_COMM_WORLD_RANK": "0", "OMPI_COMM_WORLD_SIZE": "1"}, None),
    ],
)
def test_which_of_slurms_processes_are_separate_copies(tmp_path, variables, complaint):
    program = "from nftpetsc.process.launcher import launcher_mismatch as m; print(m(1), m(4))"
    found = run(tmp_path, "-c", program, environment=variables).stdout
    assert found.startswith(str(complaint)) and found.endswith(" None\n")


def test_a_command_refuses_to_be_one_of_sruns_copies_but_runs_as_its_only_task(tmp_path):
    done = run(tmp_path, *LILEY, environment=step(0, 4))
    assert (done.returncode, "srun started 4 separate copies" in done.stderr) == (2, True)
    done = run(tmp_path, *LILEY, environment=step(0, 1, JOBID=5, NODELIST="localhost"))
    assert done.returncode == 0, done.stderr


# Like Open MPI's mpiexec, it ends in disorder on SIGTERM.
LAUNCHER = """
import signal, sys, time
signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
signal.signal(signal.SIGUSR1, lambda *_: sys.exit(3))
print(flush=True)
time.sleep(60)
"""


def test_the_launcher_stays_in_the_session_that_pbs_tracks_and_signals():
    with subprocess.Popen(
        [ROOT / "scripts/launch", sys.executable, "-c", LAUNCHER],
        env=os.environ | {"PBS_JOBID": "7.a"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        start_new_session=True,
    ) as job:
        job.stdout.readline()
        (launcher,) = psutil.Process(job.pid).children()
        session = os.getsid(launcher.pid)
        launcher.send_signal(signal.SIGTERM)
        job.send_signal(signal.SIGTERM)
        assert (session, job.wait(60)) == (job.pid, 3)
