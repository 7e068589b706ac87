"""The time of a step beside the Neural Field Simulator's, and on two ranks beside one.

    scripts/run python scripts/benchmark_integral.py FOLDER PYTHON2

FOLDER is the simulator's `code` folder. PYTHON2 is a Python 2 with NumPy 1.11 or older. It runs
from a copy, with its window replaced by a stand-in that does nothing.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from measuring import one_and_two_ranks, whole_process

_VALUES = """\
import numpy as np
showData, endTime, dt, c, l, n, gamma, eta = 1, -1, {dt}, {c}, {l}, {n}, 1.0, {eta}
a, b = np.meshgrid(*2 * [(np.arange(n) - n // 2) * l / n])
x = np.hypot(a, b)
V0, Uexcite = np.zeros((n, n)), np.zeros((n, n))
{rest}
"""
_BREATHER = """\
I = 20 * np.exp(-x**2 / 32) / (32 * np.pi)
K = -4 * np.exp(-x / 3) / (18 * np.pi)
noiseVcont = I / 200 * np.sqrt(dt)
def updateS(V):
    return 1 / (1 + np.exp(-10000 * (V - 0.005)))
"""
_SPREADING = """\
I = 2 + np.exp(-x**2 / 0.04) / (0.04 * np.pi)
waves = [np.cos(np.pi * (a * np.cos(t) + b * np.sin(t))) for t in np.pi / 3 * np.arange(3)]
K = 0.1 * np.exp(-x / 10) * sum(waves)
noiseVcont = None
def updateS(V):
    return 2 / (1 + np.exp(-5.5 * (V - 3)))
"""
_NO_WINDOW = """\
import sys, time
class graph3D(object):
    times = []
    def __getattr__(self, name):
        return lambda *arguments: True
    def __init__(self, *arguments, **options):
        pass
    def updateGraph(self, field):
        self.run = True
        self.times.append(time.time())
        if len(self.times) == 30:
            self.times[:] = self.times[2:]
            print(sorted(b - a for a, b in zip(self.times, self.times[1:]))[13])
            sys.exit()
"""
_CASES = {
    "breather": {"dt": 0.002, "c": 500.0, "l": 30.0, "n": 512, "eta": 0.0, "rest": _BREATHER},
    "spreading": {"dt": 0.004, "c": 10.0, "l": 10.0, "n": 256, "eta": 0.35, "rest": _SPREADING},
}


def _our_step(
    folder: Path, dt: float, steps: int, options: str = "", ranks: int = 1
) -> tuple[float, float]:
    """Seconds, from the difference of two whole runs with their checkpoints; and MB on a rank."""
    command = f"-m nftpetsc simulate values.py --overwrite --interval 1e3 {options}"
    _, short, long = (
        whole_process(folder, f"{command} --time {count * dt}", ranks)
        for count in (20, 20, 20 + steps)
    )
    return (long[0] - short[0]) / steps, long[1]


def on_two_ranks(folder: Path) -> None:
    (folder / "values.py").write_text(_VALUES.format(**_CASES["breather"] | {"n": 1024}))
    fixed, memory = _our_step(folder, 0.002, 1, "--grid 16")[1], {}

    def seconds(ranks: int) -> float:
        step, memory[ranks] = _our_step(folder, 0.002, 500, ranks=ranks)
        return step

    print(
        f"A step at 1024x1024: {one_and_two_ranks(seconds, 5)}. Beyond a fixed {fixed:.0f} MB, "
        f"{memory[1] - fixed:.0f} MB on one and {memory[2] - fixed:.0f} MB each on two"
    )


def main() -> None:
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(shutil.copytree(sys.argv[1], Path(scratch) / "code"))
        (folder / "sim" / "display3D.py").write_text(_NO_WINDOW)
        for name, case in _CASES.items():
            (folder / "values.py").write_text(_VALUES.format(**case))
            words = [sys.argv[2], "-B", "mainDNF.py"]
            theirs = float(subprocess.check_output(words, cwd=folder, env=dict(os.environ)))
            ours, _ = _our_step(folder, float(str(case["dt"])), 2000)
            print(
                f"{name}: the simulator {1e3 * theirs:.1f} ms, ours {1e3 * ours:.2f} ms: "
                f"{theirs / ours:.1f}",
                flush=True,
            )
        on_two_ranks(folder)


if __name__ == "__main__":
    main()
