"""The time of a step of a `Model`, beside that of the family whose example it restates.

    scripts/run python scripts/benchmark_language.py [seizure] [static_turing]

A step's time is the difference between a long and a short `simulate`, with the same step and the
same frames on both sides. It is the least processor time of several rounds.
"""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import nftpetsc
from measuring import EXAMPLES, run_parts
from nftpetsc.api.model_file import load_model
from nftpetsc.robinson import read_conf

ROUNDS = 5


def compare(
    label: str, steps: int, model: Callable[[int], object], own: Callable[[int], object]
) -> None:
    """Each of the two takes a number of steps. They take turns, since a machine's speed drifts."""

    def seconds(run: Callable[[int], object], count: int) -> float:
        began = time.process_time()
        run(count)
        return time.process_time() - began

    cases = [(run, count) for run in (model, own) for count in (steps // 8, steps // 8 + steps)]
    least = map(min, zip(*([seconds(*case) for case in cases] for _ in range(ROUNDS)), strict=True))
    ours, theirs = (-(next(least) - next(least)) / steps * 1e6 for _ in range(2))
    print(f"{label:44}{ours:10.3f} µs as a Model,{theirs:10.3f} µs its own: {ours / theirs:.2f}")


def seizure(folder: Path) -> None:
    model, network = load_model(EXAMPLES / "seizure.py"), read_conf(EXAMPLES / "seizure.conf")
    output = {"output": folder / "run.h5", "overwrite": True}

    def as_model(side: int, dt: float, every: int, steps: int) -> None:
        options = {"grid": side, "dt": dt, "interval": every * dt, "kicks": {(0, 0): 0.1}}
        nftpetsc.simulate(model, steps * dt, **options, **output)  # type: ignore[arg-type]

    def as_network(side: int, dt: float, every: int, steps: int) -> None:
        options = {"values": {"nodes": side**2}, "dt": dt, "interval": every * dt}
        nftpetsc.simulate(network, steps * dt, **options, **output)  # type: ignore[arg-type]

    cases = (1, 2**-13, 16, 2**21), (32, 2**-13, 16, 2**15), (128, 2**-14, 128, 2**13)
    for side, dt, every, steps in cases:
        runs = (partial(run, side, dt, every) for run in (as_model, as_network))
        compare(f"seizure, {side}x{side}, a frame in {every} steps", steps, *runs)


def static_turing(folder: Path) -> None:
    def run(name: str, side: int, steps: int) -> None:
        options = {"grid": side, "dt": 0.01, "interval": 1.0, "kicks": {(0, 3): 0.1}}
        output = {"output": folder / "run.h5", "overwrite": True}
        nftpetsc.simulate(load_model(EXAMPLES / name), steps / 100, **options, **output)  # type: ignore[arg-type]

    for side, steps in (64, 4000), (512, 400):
        runs = (partial(run, f"static_turing{kind}.py", side) for kind in ("_model", ""))
        compare(f"static Turing, {side}x{side}, a frame in 100 steps", steps, *runs)


if __name__ == "__main__":
    run_parts(__doc__, seizure, static_turing)
