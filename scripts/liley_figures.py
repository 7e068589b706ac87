"""Computes and draws the results of Green and van Veen (2014), and the orbits that depend on space.

    scripts/run python scripts/liley_figures.py FOLDER [--small]

It runs under mpiexec too, and goes on from what FOLDER holds. With --small the grids are coarse,
and it takes a few minutes in place of a quarter of an hour.
"""

import argparse
import dataclasses
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from mpi4py import MPI

import nftpetsc
from liley.model import model
from nftpetsc import plots
from nftpetsc.geometry.symmetry import OSCILLATING_PATTERNS

PATTERNS = [pattern for pattern in OSCILLATING_PATTERNS if pattern != "uniform"]


def compute(folder: Path, is_small: bool) -> dict[str, Any]:
    """The paper's sheets have 0.5 mm between nodes. Near onset the patterns need fewer."""
    fine, coarse = (48, 8) if is_small else (256, 16)

    def into(name: str) -> Any:
        return {"output": folder / f"{name}.h5", "resume": True, "verbose": True}

    results: dict[str, Any] = {
        "steady": nftpetsc.follow_equilibria(model, "r", 1, 1.07, grid=fine, **into("steady")),
        "gamma": nftpetsc.simulate(
            model, 1.5, grid=fine, kicks={(1, 1): 15}, interval=2e-3, **into("gamma")
        ),
        "uniform": nftpetsc.follow_orbits(
            model, "r", 1, 1.2, hopf=(0, 0), grid=16, length=0.8, max_special=0, **into("uniform")
        ),
        "wide": nftpetsc.follow_equilibria(
            model, "r", 0.1, 1.2, grid=16, length=0.8, max_special=1, **into("wide")
        ),
    }
    options: Any = {"grid": coarse, "multipliers": 1, "max_special": 0, "max_step": 0.2}
    options["orbit_points"] = 12 if is_small else 45
    for pattern in PATTERNS:
        results[pattern] = nftpetsc.follow_orbits(
            model, "r", 1, 0.9, hopf=(1, 1), pattern=pattern, **options, **into(pattern)
        )
    return results


def joined(first: Any, *others: Any) -> Any:
    return dataclasses.replace(
        first, branches=[b for report in (first, *others) for b in report.branches]
    )


def draw(results: dict[str, Any]) -> dict[str, Figure]:
    steady, gamma, uniform = (results[name] for name in ("steady", "gamma", "uniform"))
    branches = Figure((12, 4.6), layout="constrained")
    patterns = Figure((13, 7), layout="constrained")
    left, right = branches.subfigures(1, 2)
    plots.bifurcation_diagram(joined(results["wide"], uniform), into=left)
    plots.bifurcation_diagram(joined(steady, *map(results.get, PATTERNS)), into=right)
    left.axes[0].set_title("The uniform orbit: greatest and least values", fontsize="medium")
    right.axes[0].set_title("Orbits of mode (1,1): greatest and least values", fontsize="medium")
    for pattern, part in zip(PATTERNS, patterns.subfigures(2, 3).flat, strict=False):
        plots.state(results[pattern], into=part).axes[0].set_title(pattern.replace("-", " "))
    return {
        "neutral-curve": plots.neutral_curve(steady),
        "hopf-points": plots.bifurcation_diagram(steady),
        "critical-mode": plots.eigenmode(steady),
        "gamma": plots.overview(gamma),
        "multipliers": plots.eigenvalues(uniform),
        "branches": branches,
        "patterns": patterns,
    }


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--small", action="store_true")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    results = compute(arguments.folder, arguments.small)
    if not MPI.COMM_WORLD.rank:
        for name, figure in draw(results).items():
            figure.savefig(arguments.folder / f"{name}.png", dpi=100)


if __name__ == "__main__":
    main()
