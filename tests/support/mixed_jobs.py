"""Small jobs of every kind, as a program whose ranks may be made to differ.

    python mixed_jobs.py FOLDER [--perturb] JOB ...

With --perturb, all ranks but the first get other last bits, signs and orders from NumPy. The
program fails unless all ranks have taken bitwise the same steps.
"""

import functools
import importlib
import pkgutil
import sys
import types
import warnings
from pathlib import Path

import numpy as np

import nftpetsc
from continuation.arclength import ArclengthStepper
from continuation.segment import Segment
from helpers import WORLD, brusselator, ginzburg_landau, polynomial_model
from networks import example
from nftpetsc import robinson
from nftpetsc.integral import Connection, Family, Field, Population

NU = "coupling.9.nu"
PERTURBED = [
    "continuation",
    *(f"nftpetsc.{name}" for name in ("analysis", "pde", "systems", "geometry", "simulation")),
    *(f"nftpetsc.{family}.analysis" for family in ("integral", "robinson")),
]
COARSE = {"max_step": 1, "eigenvalues": 2}


def field(gain=0.6, c=9.0):
    population = Population(firing=lambda v: np.tanh(gain * v))
    link = Connection(
        kernel=lambda x, y: np.exp(-(x**2) - y**2) - 0.25 * np.exp(-(x**2 + y**2) / 4), speed=c
    )
    return Field(grid=6, length=5, dt=0.02, populations=[population], connections=[link])


def bump(threshold=1.5):
    """It starts midway between two nodes, and could be moved to either."""
    population = Population(
        firing=lambda v: 1 / (1 + np.exp(-3 * (v - threshold))),
        start=lambda x, y: 4 * np.exp(-((x - 1 / 24) ** 2)),
    )
    link = Connection(kernel=lambda x, y: 6 * np.exp(-(x**2)) - 2.5 * np.exp(-(x**2) / 4))
    return Field(grid=(96, 3), length=(8, 1), dt=0.02, populations=[population], connections=[link])


def follow(model, *arguments, **options):
    return lambda output: nftpetsc.follow_equilibria(
        model(), *arguments, output=output, **COARSE | options
    )


def orbits(model, *arguments, **options):
    return lambda output: nftpetsc.follow_orbits(
        model(), *arguments, output=output, orbit_points=2, multipliers=2, **options
    )


def simulate(model, *arguments, **options):
    return lambda output: nftpetsc.simulate(model(), *arguments, output=output, **options)


def orbit_from_a_run(output):
    options = {"values": {"p": 1.0, "D": 1.0}}
    run = output.with_suffix(".guess")
    nftpetsc.simulate(ginzburg_landau(), 6, kicks={(0, 0): 1}, output=run, **options)
    orbits(ginzburg_landau, "p", 1, 1.1, guess=run, **options)(output)


def network(name, **values):
    return functools.partial(example, name, **{"nodes": 6, "longside_nodes": 3} | values)


def loop():
    """One population that inhibits itself after a delay."""
    link = robinson.Connection(
        source=1,
        target=1,
        propagator=robinson.propagators.Wave(tau=2**-6, range=0.05, gamma=200),
        coupling=robinson.couplings.Map(nu=-1e-3),
        dendrite=robinson.dendrites.Standard(alpha=50, beta=200),
    )
    firing = robinson.firing.Sigmoid(theta=0.0, sigma=0.004, qmax=100)
    return robinson.Network(
        time=1, deltat=2**-13, nodes=25, output=robinson.Output(population=[1]),
        populations=[robinson.Population(length=0.5, q=8, firing=firing)], connections=[link],
    )  # fmt: skip


JOBS = {
    "turing": follow(brusselator, "B", 2.8, 3.0, grid=12, switch=True, max_special=1),
    "slepc": follow(brusselator, "B", 2.85, 2.95, grid=12, eigensolver="slepc", max_special=1),
    "curve": follow(
        polynomial_model, "p", -1, 1, values={"s": 1, "d": -1}, curve="s", curve_to=[2]
    ),
    "curve-under-a-map": follow(
        brusselator, "B", 4.8, 5.3, grid=(4, 3), length=(1.3, 0.9), curve="Du", curve_to=[0.8],
        values={"A": 2 + 0.2 * np.cos(np.arange(12.0)).reshape(3, 4), "Dv": 0.5},
    ),
    "uniform-orbit": orbits(ginzburg_landau, "p", hopf=(0, 0)),
    "implicit-orbit": orbits(ginzburg_landau, "p", hopf=(0, 0), method="beuler", dt=0.05),
    "standing-orbit": orbits(ginzburg_landau, "p", hopf=(1, 1), grid=4, length=2, dt=0.02),
    "orbit-by-slepc": orbits(ginzburg_landau, "p", hopf=(1, 1), grid=12, length=2),
    "orbit-from-a-run": orbit_from_a_run,
    "run": simulate(brusselator, 1, grid=12, eigenmodes={(2, 0): 0.1}, noise={"A": 0.1},
                    noise_interval=0.1),
    "network-roots": follow(
        network("seizure"), NU, 0.0019, 0.002, curve="propagator.3.tau", curve_to=[0.039]
    ),
    "network-slepc": follow(loop, "coupling.1.nu", -1e-3, -1.01e-3, eigensolver="slepc"),
    "network-orbit": orbits(loop, "coupling.1.nu", -1e-3, hopf=(0, 0), history=10),
    "network-run": simulate(network("waking", **{"output.start": 0}), 0.0625, steady=True),
    "field-modes": follow(lambda: Family(field), "gain", 0.5, 0.9,
                          curve="c", curve_to=[10], curve_of=[0], max_special=1),
    "field-slepc": follow(lambda: Family(field), "gain", 0.6, 0.6001, eigensolver="slepc"),
    "field-bump": follow(lambda: Family(bump), "threshold", 1.5, 1.51),
    "field-run": simulate(field, 0.5, method="heun", kicks={(1, 1): 0.1}),
}  # fmt: skip


def perturb():
    """Each change is one that another processor may make, though seldom all at once."""

    def nudged(value):
        is_inexact = isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "fc"
        return value * (1 + 2.0**-51) if is_inexact else value

    def change(module, name, result=nudged):
        function = getattr(module, name)

        def changed(*arguments, **options):
            found = function(*arguments, **options)
            return found if "out" in options else result(found)

        setattr(module, name, functools.wraps(function)(changed))

    def eig(pairs):
        return nudged(pairs[0][..., ::-1]), -pairs[1][..., ::-1]

    def svd(parts):
        return (-parts[0], nudged(parts[1]), -parts[2]) if isinstance(parts, tuple) else parts

    change(np.linalg, "eig", eig)
    change(np.linalg, "eigvals", lambda values: nudged(values[..., ::-1]))
    change(np.linalg, "eigh", lambda pairs: (nudged(pairs[0]), -pairs[1]))
    change(np.linalg, "svd", svd)
    change(np.linalg, "lstsq", lambda found: (nudged(found[0]), *found[1:]))
    for name in ("eigvalsh", "inv", "norm", "pinv", "solve"):
        change(np.linalg, name)

    # Compilers know NumPy's elementary functions by their identity, and must see the real ones.
    other = types.ModuleType("numpy")
    other.__dict__.update(np.__dict__)
    for name in ("angle", "dot", "exp", "geomspace", "log", "roots", "sin", "vdot"):
        change(other, name)
    for package in map(importlib.import_module, PERTURBED):
        for found in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
            importlib.import_module(found.name).np = other


def watch_steps():
    """A list that grows by the numbers that steer each continuation step."""
    seen, accept, point = [], ArclengthStepper.accept, Segment.point

    def watched_accept(stepper, segment):
        accept(stepper, segment)
        steps = getattr(getattr(stepper.corrector, "problem", None), "steps", None)
        seen.append((stepper.point.parameter, stepper.step, segment.length, steps))

    ArclengthStepper.accept = watched_accept
    Segment.point = lambda segment, position: seen.append(position) or point(segment, position)
    return seen


if __name__ == "__main__":
    folder, *names = sys.argv[1:]
    if "--perturb" in names and WORLD.rank:
        perturb()
    warnings.simplefilter("ignore", nftpetsc.InputWarning)
    seen = watch_steps()
    for name in (name for name in names if name != "--perturb"):
        JOBS[name](Path(folder) / f"{name}.h5")
        assert seen == WORLD.bcast(seen), f"the ranks took different steps in {name}"
