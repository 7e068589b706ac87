"""`doctor`: names what is broken or mismatched in the stack. It needs only the standard library."""

import contextlib
import importlib
import io
import json
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from typing import Any

from nftpetsc.cli import probe
from nftpetsc.cli.arguments import Parser
from nftpetsc.process.console import show
from nftpetsc.process.launcher import is_first_process, launched_as, launcher_mismatch

Finding = tuple[bool, str]

_SECONDS = 60
_LIBRARIES = ("scipy", "sympy", "llvmlite", "h5py", "pint", "psutil", "nibabel")
# Open MPI's refusal of root, or of two ranks on one core, says nothing of the stack.
_PERMISSIONS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def doctor_command(program: str, words: Sequence[str]) -> None:
    parser = Parser(program, "Check that PETSc, SLEPc, MPI and mpiexec work and belong together.")
    parser.switch("--stack-only", "skip the other Python libraries")
    arguments = parser.parse(words)
    findings = [(True, f"Python {sys.version.split()[0]} at {sys.executable}"), *_stack()]
    if not arguments.stack_only:
        findings += map(_library, _LIBRARIES)
    is_sound = all(is_ok for is_ok, _ in findings)
    if is_first_process():
        show("".join(f"{'ok     ' if is_ok else 'PROBLEM'}  {text}\n" for is_ok, text in findings))
        show("The stack works.\n" if is_sound else "scripts/run sets up a stack that works.\n")
        sys.exit(0 if is_sound else 1)


def _stack() -> Iterator[Finding]:
    if launched_as():  # a launcher cannot be started from within another; test the one in use
        with contextlib.redirect_stdout(io.StringIO()):
            facts = probe.facts()
    else:
        facts = _probe([])[-1]
    if "ranks" not in facts:
        yield False, _why_not_loaded(facts)
        return
    petsc, slepc = (".".join(map(str, facts[name])) for name in ("petsc", "slepc"))
    yield True, f"{facts['mpi']}, NumPy {facts['numpy']}, PETSc {petsc}, SLEPc {slepc}"
    if tuple(facts["petsc"]) < (3, 18):
        yield False, f"PETSc {petsc} is too old: 3.18 or newer is needed."
    if facts["petsc"][:2] != facts["slepc"][:2]:
        yield False, f"PETSc {petsc} and SLEPc {slepc} are of different releases."
    if (scalar := facts["scalar"]) != "float64":
        yield False, f"PETSc computes in {scalar}; point PETSC_DIR at a real, double build."
    if len(facts["mpi_libraries"]) > 1:
        yield False, f"mpi4py and PETSc load different MPIs: {', '.join(facts['mpi_libraries'])}."
    if launched_as():
        mismatch = launcher_mismatch(facts["ranks"])
        yield not mismatch, mismatch or f"this launcher starts one job of {facts['ranks']} ranks"
    else:
        yield _mpiexec(facts["mpi"])


def _mpiexec(mpi: str) -> Finding:
    launcher = shutil.which("mpiexec")
    if launcher is None:
        return False, f"there is no mpiexec on PATH; add that of {mpi}."
    answers = _probe([launcher, "-n", "2"])
    started = [answer for answer in answers if "ranks" in answer]
    if any(answer["ranks"] == 1 for answer in started):
        return False, (
            f"{launcher} belongs to another MPI than {mpi}: it would start N separate copies, "
            "not one job of N ranks. Put the matching mpiexec first on PATH."
        )
    if len(started) != 2:
        return False, f"{launcher} cannot start two ranks of {mpi}: {answers[-1].get('error')}"
    if any(answer["petsc_ranks"] != 2 for answer in started):
        return False, f"PETSc was built without MPI, or with another than {mpi}."
    return True, f"{launcher} starts one job of 2 ranks"


def _probe(launcher: list[str]) -> list[dict[str, Any]]:
    """What each process said. It is a separate process because a bad stack may crash or hang."""
    command = [*launcher, sys.executable, "-P", probe.__file__]
    try:
        with subprocess.Popen(
            command,
            env=_PERMISSIONS | dict(os.environ),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            errors="replace",
        ) as process:
            try:
                output, errors = process.communicate(timeout=_SECONDS)
            except subprocess.TimeoutExpired:
                process.terminate()
                return [{"error": f"no answer within {_SECONDS} s"}]
    except OSError as error:
        return [{"error": str(error)}]
    lines = [line for line in output.splitlines() if line.startswith(probe.MARK)]
    answers = [json.loads(line.removeprefix(probe.MARK)) for line in lines] or [{}]
    last_words = " ".join(errors.replace("--", "").split())[:300]
    answers[-1].setdefault("error", last_words or f"it ended with status {process.returncode}")
    return answers


def _why_not_loaded(facts: dict[str, Any]) -> str:
    name, error = facts.get("loading", "Python").split(".")[0], facts["error"]
    variable, hint = {"petsc4py": "PETSC_DIR", "slepc4py": "SLEPC_DIR"}.get(name), ""
    if any(sign in error for sign in ("dtype size changed", "multiarray", "NumPy 1")):
        hint = " It was built for another major version of NumPy."
    elif error.startswith(("Import", "Module")) and variable and not os.environ.get(variable):
        hint = f" If it is installed, set {variable}."
    return f"{name} does not load ({error}).{hint}"


def _library(name: str) -> Finding:
    try:
        return True, f"{name} {importlib.import_module(name).__version__}"
    except Exception as error:
        return False, f"{name} does not load ({type(error).__name__}: {error})."
