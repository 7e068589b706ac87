"""Runge–Kutta steps through a wavefront and a deep halo equal whole stages on the whole sheet."""

import numpy as np
import pytest
from mpi4py import MPI

from helpers import WORLD
from nftpetsc.codegen.formula import Tape
from nftpetsc.codegen.loader import compiled
from nftpetsc.codegen.rk4 import rk4
from nftpetsc.geometry import blocks
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.sheet import Sheet

pytestmark = pytest.mark.mpi
STEP, STEPS = 0.02, 9


def rhs(x, laplacians, c):
    """A driven wave, and a field that diffuses if c[2] is not 0."""
    drive = c[0] * np.exp(-x[2] * x[2])
    return [x[1], c[1] * laplacians[0] - x[1] + drive, c[2] * laplacians[2] + x[0] - x[2]]


def plain_steps(x, c, grid):
    def f(u):
        (wx, wy), roll = grid.weights, np.roll
        laplacians = wx * (roll(u, 1, 2) + roll(u, -1, 2) - 2 * u)
        laplacians += wy * (roll(u, 1, 1) + roll(u, -1, 1) - 2 * u)
        return np.array(rhs(u, laplacians, c))

    for _ in range(STEPS):
        k1 = f(x)
        k2 = f(x + STEP / 2 * k1)
        k3 = f(x + STEP / 2 * k2)
        x = x + STEP / 6 * (k1 + 2 * k2 + 2 * k3 + f(x + STEP * k3))
    return np.moveaxis(x, 0, 2)


def compiled_steps(x, c, grid, comm, counts):
    tape = Tape()
    inputs = tape.inputs("field", 3), tape.inputs("laplacian", 3), tape.coefficients(3)
    formula = tape.formula(3, rhs(*inputs))
    assert formula.laplacian_factors() == [1, 2]
    kernel = compiled(rk4, formula, (0, 1), () if c[2] else (2,))
    with Sheet(grid, 3, comm) as sheet, blocks.SheetBlocks(sheet, 3, (0, 2)) as state:
        state.write(np.moveaxis(x, 0, 2)[sheet.box])
        packed = state.pack([v[sheet.box] if np.ndim(v) else v for v in c])
        for count in counts:
            state.advance(kernel, grid.weights, packed, STEP, count)
        return state.read(slice(None)).reshape(sheet.shape), sheet.box


@pytest.mark.parametrize("diffusion", [0.0, 0.6])
@pytest.mark.parametrize(
    "shape", [(5, 1), (1, 5), (4, 4), (7, 9), (43, 6), (37, 41), (9, 275)], ids=str
)
def test_steps_taken_together_equal_single_ones_bit_for_bit(monkeypatch, shape, diffusion):
    grid, random = Grid(*shape, 0.3 * shape[0], 0.4 * shape[1]), np.random.default_rng(1)
    x = random.normal(size=(3, grid.ny, grid.nx))
    c = [*random.uniform(0.5, 2, (2, grid.ny, grid.nx)), diffusion]
    single, _ = compiled_steps(x, c, grid, MPI.COMM_SELF, [1] * STEPS)
    np.testing.assert_allclose(single, plain_steps(x, c, grid), rtol=0, atol=1e-13)
    for together, counts in ((1, [STEPS]), (2, [STEPS]), (4, [STEPS]), (4, [3, 1, 5])):
        monkeypatch.setattr(blocks, "steps_together", lambda *_, steps=together: steps)
        found, box = compiled_steps(x, c, grid, WORLD, counts)
        assert np.array_equal(found, single[box])


def test_only_large_parts_take_steps_together():
    found = []
    for side in (64, 512):
        with Sheet(Grid(side, side, 1, 1), 1, WORLD) as sheet:
            found.append(blocks.steps_together(sheet, 14))
    assert found == [1, max(4 // WORLD.size, 1)]
