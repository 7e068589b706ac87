"""The stability of non-uniform states, as whole processes on an idle machine.

    scripts/run python scripts/benchmark_stability.py beside FOLDER [CASE...]
    scripts/run python scripts/benchmark_stability.py [growth] [two_ranks] [agreement]

`beside` runs each case here, then in the checkout in FOLDER, and then here again. It also compares
their special points. Beside release 0.1.0 that takes half an hour.
"""

import json
import math
import shutil
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np

from measuring import (
    CHECKOUT,
    EXAMPLES,
    one_and_two_ranks,
    other_checkout,
    require,
    run_parts,
    whole_process,
)
from nftpetsc import read_report
from validate_liley import largest_difference

_CONTINUE = "-m nftpetsc continue"
CASES = {
    "map": "-m liley.continue --grid 64 --params map-64.json --to 1.046",
    "network": f"{_CONTINUE} seizure.conf --set nodes=144 --set population.1.theta=theta.npy "
    "--parameter coupling.9.nu --from 0.0017 --to 0.0025",
    "bump": f"{_CONTINUE} bump.py --parameter c --to 1.2 --max-step 1",
}


def bump(side: int) -> np.ndarray:
    """Of height 1, on Liley's sheet."""
    x, y = np.meshgrid(*[12.8 * np.arange(side) / side] * 2)
    return np.exp(-((x - 5) ** 2 + (y - 7) ** 2 / 2) / 4)


def with_map(folder: Path, side: int) -> str:
    """The main job's command, with a bump of 5% in `p_ee`."""
    np.save(folder / f"map-{side}.npy", 2250.6 * (1 + 0.05 * bump(side)))
    (folder / f"map-{side}.json").write_text(json.dumps({"p_ee": f"map-{side}.npy"}))
    return f"-m liley.continue --grid {side} --params map-{side}.json --to 1.046"


def timed(folder: Path, command: str, ranks: int) -> tuple[float, float]:
    return whole_process(folder, f"{command} -o {ranks}.h5 --overwrite", ranks)


def beside(folder: Path, other: Path, case: str) -> None:
    """A case is a name, or a command's arguments after `nftpetsc continue`."""
    shutil.copytree(EXAMPLES, folder, dirs_exist_ok=True)
    np.save(folder / "theta.npy", 0.015 * (1 + 0.02 * bump(12)))
    with_map(folder, 64)
    command = CASES.get(case, f"{_CONTINUE} {case}")

    def seconds(checkout: Path, name: str) -> float:
        cache = str(folder / f"{name}-cache")
        words = f"{command} -o {name}.h5 --overwrite"
        return whole_process(folder, words, PYTHONPATH=str(checkout), NFTPETSC_CACHE=cache)[0]

    # The other checkout runs once, so it compiles within its time: a few seconds of some minutes.
    cold, first = seconds(CHECKOUT, "ours"), seconds(CHECKOUT, "ours")
    theirs, last = seconds(other, "theirs"), seconds(CHECKOUT, "ours")
    found, expected = (read_report(folder / f"{n}.h5").branches[0] for n in ("ours", "theirs"))
    points = [[point.parameter for point in branch.special] for branch in (found, expected)]
    require(len(points[0]) == len(points[1]), f"the same special points, not {points}")
    difference = np.abs(np.subtract(*points)).max(initial=0)
    print(
        f"{case}: ours {first:.1f} and {last:.1f} s ({cold:.1f} s with nothing compiled), theirs "
        f"{theirs:.0f} s: {theirs / statistics.mean([first, last]):.1f} times as fast; "
        f"{len(points[0])} special points, which differ by {difference:.0e}",
        flush=True,
    )
    require(difference < 1e-8 and found.unstable[-1] == expected.unstable[-1], "the same results")


def growth(folder: Path) -> None:
    timed(folder, with_map(folder, 8), 2)
    (small, _), (large, memory) = (timed(folder, with_map(folder, side), 2) for side in (64, 256))
    points = [
        f"{point.parameter:.9f}" for point in read_report(folder / "2.h5").branches[0].special
    ]
    print(
        f"two ranks: 64x64 {small:.1f} s; 256x256 {large:.0f} s and {memory:.0f} MB a rank, with "
        f"points at {', '.join(points)}; time grows as N^{math.log(large / small, 16):.2f}"
    )


def two_ranks(folder: Path) -> None:
    timed(folder, with_map(folder, 8), 1)
    command = with_map(folder, 128)
    print("128x128:", one_and_two_ranks(lambda ranks: timed(folder, command, ranks)[0], 2))


def agreement(folder: Path) -> None:
    command = f"{with_map(folder, 16)} --from 1.04 --max-step 0.5"
    for ranks in (1, 2, 3, 64):
        timed(folder, command, ranks)
        difference = largest_difference(folder / "1.h5", folder / f"{ranks}.h5")
        print(f"{ranks} ranks: the report differs from one rank's by {difference:.1e}", flush=True)
        require(difference < 1e-8, "the reports agree")


if __name__ == "__main__":
    if sys.argv[1:2] != ["beside"]:
        run_parts(__doc__, growth, two_ranks, agreement)
    elif sys.argv[2:]:
        checkout = other_checkout(sys.argv[2])
        for name in sys.argv[3:] or CASES:
            with tempfile.TemporaryDirectory() as scratch:
                beside(Path(scratch), checkout, name)
    else:
        sys.exit(__doc__)
