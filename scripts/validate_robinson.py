"""Compares our text output with NFTsim's, on any configurations and on random networks.

    [mpiexec -n 3] python scripts/validate_robinson.py [--nftsim PATH] [--random N] [CONF...]

A configuration is compared with the .output beside it, or else with a run of NFTsim.
"""

import argparse
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from mpi4py import MPI

import nftpetsc
from nftpetsc.robinson import read_conf
from random_networks import random_network

TOLERANCE = 1e-8
WORLD = MPI.COMM_WORLD


def difference(ours: Path, theirs: Path) -> tuple[float, str]:
    """The largest, relative to its column's largest value, and where; inf if layouts differ."""
    (head, rows), (their_head, their_rows) = map(_split, (ours, theirs))
    if head != their_head or rows.shape != their_rows.shape:
        return np.inf, "the layout"
    scale = np.maximum(np.abs(their_rows).max(axis=0), 1e-300)
    errors = np.abs(rows - their_rows).max(axis=0) / scale
    return errors.max(), head[-2].split()[errors.argmax()].decode()


def _split(path: Path) -> tuple[list[bytes], np.ndarray]:
    lines = path.read_bytes().splitlines()
    first = lines.index(b"=" * 45) + 4
    return lines[:first], np.array([line.split() for line in lines[first:]], float)


def _passes(conf: Path, nftsim: Path | None, folder: Path) -> bool:
    ours, theirs = folder / "ours.output", conf.with_suffix(".output")
    nftpetsc.simulate(read_conf(conf), output=ours, overwrite=True)
    if WORLD.rank:
        return True
    if not theirs.exists():
        theirs = folder / "theirs.output"
        subprocess.run([str(nftsim), "-i", conf, "-o", theirs], check=True, capture_output=True)
    error, column = difference(ours, theirs)
    print(
        f"{conf.name:45} {error:8.1e} in {column}{'' if error <= TOLERANCE else '  FAILS'}",
        flush=True,
    )
    return error <= TOLERANCE


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("confs", nargs="*", type=Path)
    parser.add_argument("--nftsim", type=Path)
    parser.add_argument("--random", type=int, default=0)
    arguments = parser.parse_args()
    confs = arguments.confs
    if not arguments.nftsim and (
        arguments.random or not all(c.with_suffix(".output").exists() for c in confs)
    ):
        parser.error("these comparisons need --nftsim")
    warnings.simplefilter("ignore", nftpetsc.InputWarning)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for seed in range(arguments.random):
            confs.append(folder / f"random-{seed}.conf")
            confs[-1].write_text(random_network(seed).to_conf())
        failures = sum(not _passes(conf, arguments.nftsim, folder) for conf in confs)
    if not WORLD.rank:
        print(f"{len(confs) - failures} of {len(confs)} match to {TOLERANCE:g}")
    sys.exit(failures > 0 or not confs)


if __name__ == "__main__":
    main()
