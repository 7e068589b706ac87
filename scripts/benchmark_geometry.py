"""Speed and memory on surfaces. About a quarter of an hour on an idle machine.

scripts/run python scripts/benchmark_geometry.py [cortex] [growth] [steps]
"""

import math
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import nftpetsc
from liley.model import model
from measuring import EXAMPLES, median_seconds, run_parts, whole_process
from nftpetsc.robinson import read_conf
from validate_geometry import on_fsaverage5, white_surface

VERTICES = (10_242, 40_962, 163_842)
_NODE_STEPS = 4_000_000


def simulations(family: str, vertices: int) -> tuple[nftpetsc.Simulation, nftpetsc.Simulation]:
    """On a periodic sheet of about that size, and on a sphere."""
    side = 8 * round(math.sqrt(vertices) / 8)
    if family == "liley":
        start = partial(nftpetsc.Simulation, model, dt=1e-5)
        return start(grid=side, kicks={(1, 1): 1}), start(sphere=7, grid=vertices, kicks={1: 1})
    values: dict[str, Any] = {"noise": "Counter", "deltat": 2**-15}
    values |= {f"propagator.{k}.tau": 2**-9 for k in (3, 6, 7, 9)}
    network = read_conf(EXAMPLES / "waking.conf").with_values(values)
    sheet = nftpetsc.Simulation(network, values={"nodes": side**2})
    return sheet, nftpetsc.Simulation(network, sphere=0.14, grid=vertices)


def compare(title: str, sheet: nftpetsc.Simulation, surface: nftpetsc.Simulation) -> None:
    with sheet, surface:
        runs = sheet, surface
        for run in runs:
            run.advance(run.dt)
        nodes = [run.field(run.fields[0]).size for run in runs]
        count = max(_NODE_STEPS // nodes[0], 32)
        seconds = median_seconds([partial(run.advance, count * run.dt) for run in runs], 5)
        node, vertex = (1e9 * s / (count * n) for s, n in zip(seconds, nodes, strict=True))
        print(
            f"{title}: {vertex:.1f} ns a vertex and step, {node:.1f} ns a node: "
            f"{vertex / node:.2f} times (target: at most 2)",
            flush=True,
        )


def steps(_: Path) -> None:
    start = partial(nftpetsc.Simulation, model, dt=1e-5)
    sheet, cortex = start(grid=104, kicks={(1, 1): 1}), start(surface=white_surface(), kicks={1: 1})
    compare("liley on fsaverage5", sheet, cortex)
    for family in ("liley", "network"):
        for vertices in VERTICES:
            compare(f"{family} on {vertices} vertices", *simulations(family, vertices))


def growth(folder: Path) -> None:
    """Whole processes on one rank. Each figure is beyond that of 162 vertices."""
    jobs = {
        "1,000 steps": "-m liley.simulate --time 0.01 --dt 1e-5 --interval 0.005",
        "the uniform report": "-m liley.continue --to 1.045",
    }
    for title, job in jobs.items():
        command = f"{job} --sphere 7 -o sphere.h5 --overwrite --grid"
        _, fixed = (whole_process(folder, f"{command} 162") for _ in range(2))
        print(f"{title}: a fixed {fixed[0]:.1f} s and {fixed[1]:.0f} MB")
        for vertices in VERTICES:
            seconds, memory = whole_process(folder, f"{command} {vertices}")
            more = f"{seconds - fixed[0]:.1f} s and {memory - fixed[1]:.0f} MB more"
            print(f"  {vertices}: {more}", flush=True)


def cortex(folder: Path) -> None:
    whole_process(folder, f"{on_fsaverage5(folder, False)} --to 1.001 -o warm.h5", 2)
    for has_map, target in ((False, 20), (True, 180)):
        command = f"{on_fsaverage5(folder, has_map)} -o cortex.h5 --overwrite"
        seconds, memory = whole_process(folder, command, 2)
        points = len(nftpetsc.read_report(folder / "cortex.h5").branches[0].special)
        print(
            f"fsaverage5 {'with a map' if has_map else 'uniform'}, on two ranks: {seconds:.1f} s "
            f"(target: {target}) and {memory:.0f} MB a rank, for {points} Hopf points",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", nftpetsc.InputWarning)
    run_parts(__doc__, cortex, growth, steps)  # a child's peak memory starts from ours
