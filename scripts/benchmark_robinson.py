"""Whole-process times beside NFTsim's, and on two ranks beside one.

    scripts/run python scripts/benchmark_robinson.py NFTSIM FOLDER

NFTSIM is its executable. FOLDER holds its benchmarks eirs-default.conf and eirs-nodes-1024.conf.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measuring import EXAMPLES, one_and_two_ranks, quoted, whole_process

ROUNDS = 3


def _ours(folder: Path, conf: Path, output: str, ranks: int = 1) -> float:
    return whole_process(folder, f"-m nftpetsc -i {quoted(conf)} -o {output}", ranks)[0]


def _theirs(folder: Path, nftsim: Path, conf: Path) -> float:
    began = time.perf_counter()
    subprocess.run(
        [nftsim, "-i", conf, "-o", folder / "theirs.output"], check=True, capture_output=True
    )
    return time.perf_counter() - began


def beside_nftsim(folder: Path, nftsim: Path, conf: Path) -> None:
    os.environ["NFTPETSC_CACHE"] = str(folder / f"cache-{conf.stem}")
    cold, theirs = _ours(folder, conf, "run.output"), _theirs(folder, nftsim, conf)
    print(f"{conf.name}: NFTsim {theirs:.2f} s; ours with nothing compiled {cold:.2f} s")
    for output in ("run.output", "run.h5"):
        ours = statistics.median(_ours(folder, conf, output) for _ in range(ROUNDS))
        print(f"  {output:11}{ours:6.2f} s, {theirs / ours:5.1f} times as fast", flush=True)


def on_two_ranks(folder: Path) -> None:
    values = f"nodes={256**2} noise=counter dt=1e-4 time=2 output.start=0 output.interval=0.1"
    conf, output = EXAMPLES / "waking.conf", " --set ".join(["run.h5", *values.split()])
    _ours(folder, conf, f"{output} --set time=0.1")
    comparison = one_and_two_ranks(lambda ranks: _ours(folder, conf, output, ranks), ROUNDS)
    print(f"256x256, counter noise: {comparison}")


def main() -> None:
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    nftsim, benchmarks = (Path(word).resolve() for word in sys.argv[1:])
    confs = [benchmarks / "eirs-default.conf", benchmarks / "eirs-nodes-1024.conf"]
    with tempfile.TemporaryDirectory() as scratch:
        for conf in (*confs, EXAMPLES / "tms-plasticity.conf"):
            beside_nftsim(Path(scratch), nftsim, conf)
        on_two_ranks(Path(scratch))


if __name__ == "__main__":
    main()
