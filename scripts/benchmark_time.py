"""What functions of time add to the steps of Liley's model, as CPU time beside a plain run."""

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import nftpetsc
from liley.model import model

STEPS, DT = 5000, 1e-4


def spot(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return 50 * np.exp(-((x - 6.4) ** 2 + (y - 6.4) ** 2))


CASES: dict[str, dict[str, Any]] = {
    "constant": {},
    "a ramp": {"r": "ramp(values=[1, 1.02], timepoints=[0, 0.5])"},
    "a Python function": {"r": lambda t: 1 + 0.01 * np.sin(30 * t)},
    "pulses on a map": {
        "p_ee": {"kind": "pulse", "amplitude": spot, "width": 0.005, "period": 0.1}
    },
    "a sine on a map": {"p_ee": {"kind": "sine", "amplitude": spot, "frequency": 10}},
    "a function of x, y and t": {"p_ee": lambda x, y, t: 2250 + 50 * np.sin(x - 30 * t)},
}


def cpu_seconds(grid: int, values: dict[str, Any], steps: int, output: Path) -> float:
    options: dict[str, Any] = {"grid": grid, "values": values, "output": output, "overwrite": True}
    start = time.process_time()
    nftpetsc.simulate(model, steps * DT, dt=DT, interval=0.01, nodes=[(0, 0)], **options)
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grid", type=int, default=64)
    grid = parser.parse_args().grid
    with tempfile.TemporaryDirectory() as folder:
        output, plain = Path(folder) / "run.h5", 0.0
        for name, values in CASES.items():
            _, short, long = (cpu_seconds(grid, values, n, output) for n in (100, 100, 100 + STEPS))
            plain = plain or long - short
            step = 1e6 * (long - short) / STEPS
            print(f"{name:26}{step:8.1f} µs a step, {(long - short) / plain:5.1f} times")


if __name__ == "__main__":
    main()
