"""Checks of the main job that are too large for the tests. They need some 14 GB of memory.

scripts/run python scripts/validate_continuation.py [ranks] [large]
"""

from pathlib import Path

import h5py
import numpy as np

from measuring import require, run_parts, whole_process
from nftpetsc import read_report


def run(folder: Path, options: str = "", ranks: int = 1) -> Path:
    output = folder / f"{len(list(folder.iterdir()))}.h5"
    seconds, memory = whole_process(folder, f"-m liley.continue {options} -o {output.name}", ranks)
    print(f"{ranks} ranks {options}: {seconds:.1f} s, {memory:.0f} MB a rank")
    return output


def largest_difference(first: Path, second: Path) -> float:
    """Over all datasets, relative to each one's largest value."""
    differences = []
    with h5py.File(first) as one, h5py.File(second) as other:

        def compare(name: str, item: h5py.HLObject) -> None:
            if isinstance(item, h5py.Dataset) and not np.array_equal(item, other[name]):
                differences.append(np.abs(item[()] - other[name][()]).max() / np.abs(item).max())

        one.visititems(compare)
    return float(max(differences, default=0))


def ranks(folder: Path) -> None:
    serial = run(folder)
    difference = max(largest_difference(serial, run(folder, ranks=n)) for n in (2, 3, 64))
    print(f"largest relative difference between the reports: {difference:.1e}")
    require(difference < 1e-8, "the reports agree")


def large(folder: Path) -> None:
    paper = read_report(run(folder, "--grid 256")).branches[0]
    beyond = read_report(run(folder, "--grid 256 --to 1.3")).branches[0]
    counted = sum(point.change for point in beyond.special) + beyond.unlocated.sum()
    print(
        f"at r = 1.3: {beyond.unstable[-1]} unstable, {counted} crossings; 2 a node is {2 * 256**2}"
    )
    require(len(paper.special) == 8, "the paper's eight points")
    require(counted == beyond.unstable[-1] == 2 * 256**2, "the crossings add up")


if __name__ == "__main__":
    run_parts(__doc__, ranks, large)
