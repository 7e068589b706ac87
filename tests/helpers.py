"""Shared by the tests: small models, dense references, and running commands."""

import os
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
from mpi4py import MPI
from scipy.optimize import linear_sum_assignment

from nftpetsc import Model, follow_equilibria, laplacian
from nftpetsc.inputs.model_file import load_model
from plain_liley import laplacian as plain_laplacian

WORLD = MPI.COMM_WORLD
ROOT = Path(__file__).parent.parent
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


def follow(folder, model, *arguments, **keywords):
    return follow_equilibria(
        model, *arguments, output=folder / "report.h5", overwrite=True, **keywords
    )


def stored(folder, name):
    with h5py.File(folder / "report.h5", "r", locking=False) as file:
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
