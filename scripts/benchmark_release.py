"""Whole processes of this checkout beside those of another, such as a release.

    scripts/run python scripts/benchmark_release.py FOLDER [--rounds N] [--rows NAME...]

The two take turns on one rank, each with a cache of its own that an uncounted run has filled. The
environment must hold what both need. Three rounds take about six minutes on an idle machine.
"""

import argparse
import json
import math
import shutil
import statistics
import tempfile
from pathlib import Path

from measuring import CHECKOUT, EXAMPLES, other_checkout, whole_process

_ORBIT = "-m liley.orbit --orbit-points 2 --max-special 0"
_SIMULATE, _CONTINUE = "-m nftpetsc simulate", "-m nftpetsc continue"
ROWS = {
    "fixed-cost": "-m liley.continue --grid 4",
    "continue": "-m liley.continue",
    "continue-256": "-m liley.continue --grid 256 --to 1.046 --max-step 0.25",
    "map": "-m liley.continue --grid 12 --params map.json --to 1.02 --max-step 1 --eigenvalues 4",
    "uniform-orbit": f"{_ORBIT} --hopf 0,0 --grid 16 --length 0.8",
    "patterned-orbit": f"{_ORBIT} --hopf 1,1 --grid 8 --multipliers 1",
    "rk4": "-m liley.simulate --grid 256 --kick 1,1:15 --time 0.02 --node 0,0",
    "implicit": "-m liley.simulate --kick 1,1:15 --time 0.03 --method beuler",
    "network-sheet": f"{_SIMULATE} waking.conf --set nodes=1024 --time 4",
    "network-node": f"{_SIMULATE} tms-plasticity.conf",
    "network-continue": f"{_CONTINUE} seizure.conf --parameter coupling.9.nu --from 0.0017 "
    "--to 0.0025",
    "field": f"{_SIMULATE} spreading.py",
    "field-uniform": f"{_CONTINUE} dynamic_turing.py --parameter c --to 9 --max-step 0.25 "
    "--set n=64",
    "field-bump": f"{_CONTINUE} bump.py --grid 16 --parameter c --from 3 --to 3.001 --max-step 1 "
    "--eigenvalues 1",
}


def write_models(folder: Path) -> None:
    """Both run the same files: the examples, and a bump of 5% in Liley's `p_ee` on 12×12 nodes."""
    shutil.copytree(EXAMPLES, folder, dirs_exist_ok=True)
    side = [12.8 * k / 12 for k in range(12)]
    bump = [[math.exp(-((x - 5) ** 2 + (y - 7) ** 2 / 2) / 4) for x in side] for y in side]
    p_ee = [[2250.6 * (1 + 0.05 * height) for height in row] for row in bump]
    (folder / "map.json").write_text(json.dumps({"p_ee": p_ee}))


def compare(folder: Path, other: Path, row: str, rounds: int) -> str:
    """One line of the table. The two swap places in each round, so that neither always leads."""
    checkouts = {"ours": CHECKOUT, "theirs": other}
    runs: dict[str, list[tuple[float, float]]] = {name: [] for name in checkouts}
    for turn in range(rounds + 1):
        for name in sorted(checkouts, reverse=turn % 2 == 1):
            command = f"{ROWS[row]} -o {name}-{row}.h5 --overwrite"
            path, cache = str(checkouts[name]), str(folder / f"{name}-cache")
            runs[name].append(whole_process(folder, command, PYTHONPATH=path, NFTPETSC_CACHE=cache))
    (ours, our_memory), (theirs, their_memory) = (
        zip(*measured[1:], strict=True) for measured in runs.values()
    )
    ratios = [before / now for before, now in zip(theirs, ours, strict=True)]
    return (
        f"| {row} | {statistics.median(ours):.2f} | {statistics.median(theirs):.2f} "
        f"| {statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f}) "
        f"| {max(our_memory):.0f} | {max(their_memory):.0f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("folder", type=other_checkout)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    arguments = parser.parse_args()
    if arguments.rounds < 1:
        parser.error("--rounds must be at least 1")
    print("| Work | Ours, s | Theirs, s | Times as fast (range) | Ours, MB | Theirs, MB |")
    print("|---|---|---|---|---|---|", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        write_models(Path(scratch))
        for row in arguments.rows:
            print(compare(Path(scratch), arguments.folder, row, arguments.rounds), flush=True)


if __name__ == "__main__":
    main()
