"""Helpers for the benchmarks and validations.

A `command` is what follows `python`, as a shell would split it.
"""

import os
import shlex
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parent.parent
EXAMPLES = CHECKOUT / "examples"


def quoted(path: Path) -> str:
    return shlex.quote(str(path))


def other_checkout(folder: str) -> Path:
    """Python would otherwise fall back on the installed package, and compare that with itself."""
    path = Path(folder).resolve()
    if not (path / "nftpetsc" / "__init__.py").is_file():
        sys.exit(f"{path} is not a checkout of nftpetsc")
    return path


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


def one_and_two_ranks(seconds: Callable[[int], float], rounds: int) -> str:
    """Compares the medians of `seconds(ranks)`, in turns, since a machine's speed drifts."""
    pairs = [(seconds(1), seconds(2)) for _ in range(rounds)]
    one, two = map(statistics.median, zip(*pairs, strict=True))
    ratios = [first / second for first, second in pairs]
    return (
        f"{one:.3g} s on one rank, {two:.3g} s on two: {one / two:.2f} times as fast "
        f"(from {min(ratios):.2f} to {max(ratios):.2f})"
    )


def require(is_met: object, claim: str) -> None:
    if not is_met:
        sys.exit(f"FAILED: {claim}")


def run_parts(usage: str | None, *parts: Callable[[Path], None]) -> None:
    """Run those named on the command line, or all, in a scratch folder."""
    if not set(sys.argv[1:]) <= {part.__name__ for part in parts}:
        sys.exit(usage)
    with tempfile.TemporaryDirectory() as scratch:
        for part in parts:
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part(Path(scratch))
                sys.stdout.flush()


def output_of(folder: Path, command: str, ranks: int = 1, may_fail: bool = False) -> str:
    words, env = _words(command, ranks), dict(os.environ)
    return subprocess.run(
        words, cwd=folder, env=env, capture_output=True, text=True, check=not may_fail
    ).stdout


def whole_process(
    folder: Path, command: str, ranks: int = 1, **variables: str
) -> tuple[float, float]:
    """Seconds, and the largest process's peak memory in MB. That starts from this process's own."""
    # The explicit environment leaves out what MPI_Init may have added to this process's.
    words, env = _words(command, ranks), os.environ | variables
    began = time.perf_counter()
    process = subprocess.Popen(words, cwd=folder, env=env, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    require(not status, shlex.join(words))
    return time.perf_counter() - began, usage.ru_maxrss / 1024


def _words(command: str, ranks: int) -> list[str]:
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *shlex.split(command)]
