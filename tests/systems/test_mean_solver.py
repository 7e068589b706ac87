"""Newton's preconditioner against the operator that it inverts."""

import numpy as np
import pytest

from continuation.parallel import largest
from helpers import WORLD
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.periodic import PeriodicSheet
from nftpetsc.systems.mean_solver import MeanSolver
from nftpetsc.systems.symbol import Symbol

pytestmark = pytest.mark.mpi

LOCAL = np.random.default_rng(0).normal(size=(4, 4))
DIFFUSIONS = {
    "none": np.zeros((4, 4)),
    "one": np.diag([0, 2.0, 0, 0]),
    "wave": np.eye(4, k=-2),
    "rank 1": np.outer([1, 0, 2, 1], [1, 0, -3, 0.0]),
    "hidden": np.outer(LOCAL[:, 1] - 0.5 * np.eye(4)[1], [1, 0, 0, 0]),
    "all": np.diag([1, 2, 3, 4.0]),
}


def solved(local, diffusion):
    """A right side, the solution of (0.5 − J)·x = b, and its Laplacian."""
    with PeriodicSheet(Grid(7, 6, 5.0, 4.0), 4, WORLD) as sheet:
        right_side, solution = (sheet.own(sheet.create_vector()) for _ in range(2))
        right_side.array_w[:] = sheet.noise(1)
        MeanSolver(Symbol(local, diffusion), sheet.modes, 0.5, -1.0).solve(right_side, solution)
        parts = right_side.array_r, solution.array_r, sheet.laplacian(range(4))(solution)
        return [part.reshape(-1, 4).copy() for part in parts]


@pytest.mark.parametrize("name", DIFFUSIONS)
def test_it_inverts_a_uniform_jacobian(name):
    b, x, laplacian = solved(LOCAL, DIFFUSIONS[name])
    np.testing.assert_allclose(
        0.5 * x - x @ LOCAL.T - laplacian @ DIFFUSIONS[name].T, b, atol=1e-10
    )


@pytest.mark.parametrize("field", [0, 1], ids=["local", "diffusing"])
def test_a_singular_mode_gives_large_numbers_within_bounds(field):
    local = LOCAL.copy()
    local[:, field] = 0.5 * np.eye(4)[field]
    size = largest(WORLD, np.abs(solved(local, DIFFUSIONS["one"])[1]).max())
    assert 1e6 < size < 1e12
