"""Helpers for the benchmarks and validations."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path


def median_seconds(actions: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    """The actions take turns in short bursts, so that a change in the machine's load hits all."""
    times: list[list[float]] = [[] for _ in actions]
    for _ in range(rounds):
        for action, taken in zip(actions, times, strict=True):
            action()  # each is timed with the caches as it would leave them itself
            began = time.perf_counter()
            action()
            taken.append(time.perf_counter() - began)
    return [statistics.median(taken) for taken in times]


def require(is_met: object, claim: str) -> None:
    if not is_met:
        sys.exit(f"FAILED: {claim}")


def _command(words: Sequence[object], ranks: int) -> list[str]:
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *map(str, words)]


def run_parts(usage: str | None, *parts: Callable[[Path], None]) -> None:
    """Run those named on the command line, or all, in a scratch folder."""
    if not set(sys.argv[1:]) <= {part.__name__ for part in parts}:
        sys.exit(usage)
    with tempfile.TemporaryDirectory() as scratch:
        for part in parts:
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part(Path(scratch))
                sys.stdout.flush()


def output_of(folder: Path, *words: object, ranks: int = 1, may_fail: bool = False) -> str:
    return subprocess.run(
        _command(words, ranks),
        cwd=folder,
        env=dict(os.environ),
        capture_output=True,
        text=True,
        check=not may_fail,
    ).stdout


def whole_process(folder: Path, *words: object, ranks: int = 1) -> tuple[float, float]:
    """Seconds, and the largest process's peak memory in MB, of `python WORDS`."""
    command = _command(words, ranks)
    began = time.perf_counter()
    # The explicit environment leaves out what MPI_Init may have added to this process's.
    process = subprocess.Popen(command, cwd=folder, env=dict(os.environ), stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(command)} failed")
    return time.perf_counter() - began, usage.ru_maxrss / 1024
