"""Shared by the tests: small models, dense references, and running commands."""

import os
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
from mpi4py import MPI
from scipy.optimize import linear_sum_assignment

import plain_liley
from liley.model import model as liley
from nftpetsc import Model, follow_equilibria, laplacian
from nftpetsc.api.model_file import load_model
from nftpetsc.codegen.model import ModelEquations
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.periodic import PeriodicSheet
from nftpetsc.systems.local import LocalSystem
from plain_liley import laplacian as plain_laplacian

WORLD = MPI.COMM_WORLD
LENGTHS = (3.1, 2.3)
ROOT = Path(__file__).parents[2]
BRUSSELATOR = ROOT / "examples" / "brusselator.py"


def brusselator():
    return load_model(BRUSSELATOR)


def brusselator_rates(state, lengths, A=2.0, B=2.5, Du=1.0, Dv=8.0):
    u, v = np.moveaxis(state, -1, 0)
    du = A - (B + 1) * u + u * u * v + Du * plain_laplacian(u, lengths)
    return np.stack([du, B * u - u * u * v + Dv * plain_laplacian(v, lengths)], axis=-1)


def polynomial_model():
    """du/dt = c + a·u + b·u² + d·u³ + D·∇²u, with c = p + q·p² and a = s + t·p + w·p²."""
    model = Model("polynomial", grid=(3, 3), length=0.1)
    p, q, s, t, w, b, d, c = (model.parameter(name, 0.0) for name in "pqstwbdc")
    k, D = model.parameter("k", 1.0), model.parameter("D", 1.0, sign="nonnegative")
    u = model.field("u", guess=-1.0, search=(-3, 3))
    linear = s + t * p + w * p**2
    model.equation(u, c + k * p + q * p**2 + linear * u + b * u**2 + d * u**3 + D * laplacian(u))
    return model


def ginzburg_landau():
    """dA/dt = (p + q·p² + 2πi)·A + (a + b·i)·|A|²·A + c·|A|⁴·A + D·∇²A, for A = u + i·v."""
    model = Model("ginzburg-landau", grid=3, length=0.5)
    defaults = {"p": -0.5, "q": 0, "a": -1, "b": 0.5, "c": 0, "D": 0.02}
    p, q, a, b, c, D = (model.parameter(name, value) for name, value in defaults.items())
    u, v = model.field("u"), model.field("v")
    square = u**2 + v**2
    growth, turning = p + q * p**2 + a * square + c * square**2, 2 * np.pi + b * square
    model.equation(u, growth * u - turning * v + D * laplacian(u))
    model.equation(v, growth * v + turning * u + D * laplacian(v))
    return model


def assert_adds_up(branch):
    located = np.zeros(len(branch.parameter), int)
    for point in branch.special:
        located[point.after + 1] += point.change
    np.testing.assert_array_equal((located + branch.unlocated)[1:], np.diff(branch.unstable))


def follow(folder, model, *arguments, **keywords):
    return follow_equilibria(
        model, *arguments, output=folder / "report.h5", overwrite=True, **keywords
    )


def stored(folder, name, file_name="report.h5"):
    with h5py.File(folder / file_name, "r", locking=False) as file:
        found = file[name][()], dict(file[name].attrs)
    WORLD.Barrier()
    return found


def dense_jacobian(rates, state):
    """By complex steps, so exact to round-off."""
    steps = 1e-30j * np.eye(state.size).reshape(-1, *state.shape)
    return rates(state + steps).imag.reshape(state.size, -1).T / 1e-30


def rightmost_of(matrix):
    values = np.linalg.eigvals(matrix)
    return values[np.argsort(-values.real)]


def assert_same_values(found, reference, tolerance):
    """`found` are the rightmost of the sorted `reference`, each as often as it is repeated."""
    np.testing.assert_allclose(found.real, reference[: len(found)].real, rtol=0, atol=tolerance)
    distances = np.abs(found[:, None] - reference[None, : 2 * len(found) + 16])
    assert distances[linear_sum_assignment(distances)].max() < tolerance


def gathered(sheet, part):
    whole = np.zeros((sheet.grid.ny, sheet.grid.nx, sheet.fields), part.dtype)
    whole[sheet.box] = part.reshape(sheet.shape)
    return WORLD.allreduce(whole)


class LileyCase:
    """A random non-uniform state, with gap junctions and two parameters as maps."""

    def __init__(self, nx, ny):
        random = self.random = np.random.default_rng(nx * 100 + ny)
        compiled = ModelEquations(liley)
        self.scales, self.shape = compiled.scales, (ny, nx, 14)
        self.changes = {"r": 1.3, "D_e": 0.02, "D_i": 0.05, "p_ii": 40.0}
        self.changes["p_ee"] = random.uniform(1000, 3000, (ny, nx))
        self.changes["sigma_i"] = random.uniform(2, 7, (ny, nx))
        self.state = random.uniform(0.2, 2, self.shape) * self.scales
        self.state[..., :2] = random.uniform(-75, -30, (ny, nx, 2))
        self.system = LocalSystem(
            compiled, PeriodicSheet(Grid(nx, ny, *LENGTHS), 14, WORLD), plain_liley.DEFAULTS
        )
        box = self.system.geometry.box
        local = {k: v[box].copy() if np.ndim(v) else v for k, v in self.changes.items()}
        self.values = plain_liley.DEFAULTS | local
        self.system.set_path(self.values, {})
        self.system.linearize(self.vector(self.state))

    def vector(self, whole):
        vector = self.system.own(self.system.create_vector())
        vector.array_w[:] = (whole / self.scales)[self.system.geometry.box].ravel()
        return vector

    def apply(self, action, *arguments):
        image = self.vector(np.zeros(self.shape))
        action(*map(self.vector, arguments), image)
        return gathered(self.system.geometry, image.array_r) * self.scales

    def plain(self, state, **changes):
        return plain_liley.rates(state, LENGTHS, **self.changes | changes)

    def assert_close(self, found, expected, tolerance):
        error = np.abs((found - expected) / self.scales).max()
        assert error <= tolerance * np.abs(expected / self.scales).max()


def command_line(words, ranks):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *map(str, words)]


def run(folder, *words, ranks=1, environment=None, **settings):
    """Run Python in `folder`. The explicit environment leaves out what MPI_Init added to ours."""
    return subprocess.run(
        command_line(words, ranks),
        cwd=folder,
        env=dict(os.environ) | (environment or {}),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=600,
        check=False,
        **settings,
    )


def datasets(path):
    found = {}
    with h5py.File(path, "r") as file:
        file.visititems(
            lambda name, item: (
                found.update({name: item[()]}) if isinstance(item, h5py.Dataset) else None
            )
        )
    return found
