"""Memory and messages of each rank on a whole cortex, and the model of docs/scaling.md.

    scripts/run python scripts/measure_scaling.py [counts] [costs]

`counts` needs Open MPI and 16 GB, and takes some ten minutes on two cores: it does not matter to
it that ranks share a core. `costs` needs an idle machine.
"""

import itertools
import math
import os
import re
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import psutil

import nftpetsc
from measuring import EXAMPLES, output_of, quoted, run_parts

SIDE = 1000
"""2,500 cm² at 0.5 mm."""
LATENCY, BANDWIDTH = 2e-6, 1e9
"""Assumed: seconds for each message that a rank sends, and its bytes a second."""
FAMILIES = ("liley", "network", "integral")


def simulation(family: str, side: int) -> Any:
    """At 0.5 mm, whatever the side. The network has delays of 2 ms, to fit one machine."""
    if family == "liley":
        from liley.model import model

        return nftpetsc.Simulation(model, grid=side, length=side * 0.05, dt=1e-4)
    if family == "network":
        from nftpetsc.robinson import read_conf

        network = read_conf(EXAMPLES / "waking.conf")
        values: dict[str, Any] = {"nodes": side**2, "noise": "Counter", "deltat": 2**-15}
        values |= {f"population.{k}.length": side * 5e-4 for k in range(1, 6)}
        values |= {f"propagator.{k}.tau": 2**-9 for k in (3, 6, 7, 9)}
        return nftpetsc.Simulation(network, values=values)
    from nftpetsc.integral import Connection, Field, Population

    link = Connection(kernel=lambda x, y: np.exp(-np.hypot(x, y)), speed=side * 0.5)
    field = Field(
        grid=side,
        length=side * 0.05,
        dt=1e-3,
        populations=[Population(firing=np.tanh, start=0.1)],
        connections=[link],
    )
    return nftpetsc.Simulation(field)


def on_each_rank(family: str, steps: int) -> None:
    """Prints the largest resident memory after a tiny run, and what the whole sheet adds; then
    the bytes and messages of PETSc's halo exchanges."""
    from mpi4py import MPI
    from petsc4py import PETSc

    world, process = MPI.COMM_WORLD, psutil.Process()
    with simulation(family, max(world.size, 16)) as small:
        small.advance(small.dt)
    fixed = process.memory_info().rss
    with simulation(family, SIDE) as run:
        PETSc.Log.begin()
        run.advance(run.dt)
        with (event := PETSc.Log.Event("Steps")):
            run.advance(steps * run.dt)
        halos = [event.getPerfInfo()[name] for name in ("messageLength", "numMessages")]
        rows = world.gather([fixed / 1e6, (process.memory_info().rss - fixed) / 1e6, *halos])
    if not world.rank:
        print(*np.max(rows, axis=0))


def sent_by(log: Path) -> np.ndarray:
    """Bytes and messages, those within collectives included."""
    rows = re.findall(r"^E\t\d+\t\d+\t(\d+) bytes\t(\d+) msgs", log.read_text(), re.M)
    return np.array(rows, float).reshape(-1, 2).sum(axis=0)


def counts(folder: Path) -> None:
    """From two runs that differ by four steps. Open MPI's monitor counts all but the persistent
    requests of the halos, and PETSc counts those."""
    settings = {"enable": "1", "enable_output": "3", "filename": str(folder / "sent")}
    os.environ |= {f"OMPI_MCA_pml_monitoring_{name}": value for name, value in settings.items()}
    os.environ |= {"OMPI_MCA_mpi_yield_when_idle": "1"}
    print("| Model | Ranks | Fixed MB | MB for the sheet | Messages a step | kB a step |")
    for family, ranks in itertools.product(FAMILIES, (1, 4, 16, 64)):
        totals = []
        for steps in (2, 6):
            command = f"{quoted(Path(__file__).resolve())} rank {family} {steps}"
            fixed, more, *both_ways = map(float, output_of(folder, command, ranks).split())
            halos = np.divide(both_ways, 2)
            totals.append([sent_by(folder / f"sent.{rank}.prof") + halos for rank in range(ranks)])
        size, count = np.diff(totals, axis=0)[0].max(axis=0) / 4
        print(
            f"| {family} | {ranks} | {fixed:.0f} | {more:.0f} | {count:g} | {size / 1e3:.4g} |",
            flush=True,
        )


def step_seconds(family: str, side: int) -> float:
    with simulation(family, side) as run:
        steps, times = max(4_000_000 // side**2, 8), []
        for _ in range(3):
            began = time.perf_counter()
            run.advance(steps * run.dt)
            times.append((time.perf_counter() - began) / steps)
        return min(times)


def traffic(family: str, ranks: int) -> tuple[int, float]:
    """Messages and bytes that a rank sends in a step."""
    if family == "integral":
        return 2 * (ranks - 1), 2 * 8 * SIDE**2 / ranks
    side = SIDE / math.sqrt(ranks)
    if family == "liley":  # all 14 fields, in a halo four nodes deep
        return 8, 14 * 8 * ((side + 8) ** 2 - side**2)
    return 4, 4 * 4 * 8 * side


def write_seconds(folder: Path, rows: int, columns: int) -> float:
    """For rank 0 to write one frame, from parts of this size."""
    with h5py.File(folder / "frames.h5", "w") as file:
        table = file.create_dataset("V", (4, SIDE, SIDE), float, chunks=(1, 16, SIDE))
        part = np.ones((4, rows, columns))
        began = time.perf_counter()
        for j, i in np.ndindex(SIDE // rows, SIDE // columns):
            table[:, j * rows : (j + 1) * rows, i * columns : (i + 1) * columns] = part
        file.flush()
        return (time.perf_counter() - began) / 4


def costs(folder: Path) -> None:
    print("| Model | Ranks | Computing, ms | Messages, ms | Efficiency |")
    for family in FAMILIES:
        alone = step_seconds(family, SIDE)
        print(f"| {family} | 1 | {1e3 * alone:.3g} | 0 | |")
        for ranks in (256, 4096):
            working = min(ranks, SIDE) if family == "integral" else ranks
            computing = step_seconds(family, math.ceil(SIDE / math.sqrt(working)))
            messages, size = traffic(family, working)
            sending = messages * LATENCY + size / BANDWIDTH
            efficiency = working / ranks * computing / (computing + sending)
            print(
                f"| {family} | {ranks} | {1e3 * computing:.3g} | {1e3 * sending:.3g} | "
                f"{efficiency:.0%} |"
            )
    for name, shape in (("parts", (16, 16)), ("strips", (16, SIDE))):
        print(
            f"A frame from the {name} of 4,096 ranks: {1e3 * write_seconds(folder, *shape):.3g} ms"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", nftpetsc.InputWarning)
    if sys.argv[1:2] == ["rank"]:
        on_each_rank(sys.argv[2], int(sys.argv[3]))
    else:
        run_parts(__doc__, counts, costs)
