import itertools

import numpy as np
import pytest
from mpi4py import MPI

from helpers import WORLD, gathered
from nftpetsc import InputError
from nftpetsc.geometry.fft import SheetFFT
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.periodic import PeriodicSheet
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.geometry.symmetry import on_lattice
from plain_liley import laplacian


@pytest.mark.mpi
@pytest.mark.parametrize(("nx", "ny"), [(8, 8), (7, 5), (12, 2), (1, 4), (5, 1)])
def test_fft_matches_numpy(nx, ny):
    whole = np.random.default_rng(0).normal(size=(ny, nx, 3))
    with Sheet(Grid(nx, ny, 1, 2), 3, WORLD) as sheet:
        fft = SheetFFT(sheet)
        modes = fft.forward(whole[sheet.box].copy())
        np.testing.assert_allclose(modes, np.fft.fft2(whole, axes=(0, 1))[fft.n, fft.m], atol=1e-13)
        np.testing.assert_allclose(fft.backward(modes), whole[sheet.box], atol=1e-14)


@pytest.mark.mpi
def test_noise_does_not_depend_on_the_ranks():
    from mpi4py import MPI

    grid = Grid(40, 31, 1, 1)
    with Sheet(grid, 2, WORLD) as shared, Sheet(grid, 2, MPI.COMM_SELF) as alone:
        assert np.array_equal(gathered(shared, shared.noise(3)).ravel(), alone.noise(3))
        assert abs(np.corrcoef(alone.noise(3), alone.noise(4))[0, 1]) < 0.1


@pytest.mark.mpi
@pytest.mark.parametrize(("waves", "count"), [([], 0), ([(1, 2)], 1), ([(1, 0), (0, 1)], 2)])
def test_translations_of_patterns(waves, count):
    with PeriodicSheet(Grid(9, 7, 2 * np.pi, 2 * np.pi), 1, WORLD) as sheet:
        x, y = sheet.positions()
        state = 3 + 0 * x + sum(np.cos(m * x + n * y) for m, n in waves)
        directions = sheet.sliding_directions(state.ravel(), count or 2)
        assert len(directions) == count
        for m, n in waves:
            slope = np.sin(m * x + n * y).ravel()
            projected = WORLD.allreduce(directions @ slope) @ directions
            np.testing.assert_allclose(projected, slope, atol=1e-13)


@pytest.mark.parametrize(
    "grid", [Grid(8, 8, 1, 1), Grid(12, 6, 2, 1), Grid(7, 4, 1, 3), Grid(5, 1, 1, 1)]
)
def test_mode_classes_are_the_eigenspaces_of_the_laplacian(grid):
    matrix = laplacian(np.eye(grid.nodes).reshape(-1, grid.ny, grid.nx), (grid.lx, grid.ly))
    with PeriodicSheet(grid, 1, MPI.COMM_SELF) as sheet:
        classes = sheet.modes.classes()
    expected = np.linalg.eigvalsh(-matrix.reshape(grid.nodes, -1))
    np.testing.assert_allclose(np.repeat(classes.kappa, classes.sizes), expected, atol=1e-10)
    assert np.diff(classes.kappa).min() > 1e-6
    np.testing.assert_allclose(grid.kappa(*classes.modes.T), classes.kappa)


def test_lattices_match_enumeration():
    random = np.random.default_rng(1)
    for nx, ny in random.integers(1, 13, (30, 2)).tolist():
        waves = [tuple(w) for w in random.integers(-4, 5, (random.integers(1, 3), 2)).tolist()]
        expected = np.zeros((ny, nx), bool)
        for factors in itertools.product(range(nx * ny), repeat=len(waves)):
            m, n = (
                sum(f * wave[axis] for f, wave in zip(factors, waves, strict=True))
                for axis in (0, 1)
            )
            expected[n % ny, m % nx] = True
        with Sheet(Grid(nx, ny, 1, 1), 1, WORLD) as sheet:
            fft = SheetFFT(sheet)
            assert np.array_equal(on_lattice(sheet.grid, fft, waves), expected[fft.n, fft.m])


def test_a_grid_too_small_for_the_ranks_names_a_count_that_works():
    assert Grid(64, 64, 1, 1).split(64) == (8, 8)
    with pytest.raises(InputError, match=r"too small to split over 7 ranks\. Use 6"):
        Grid(4, 4, 1, 1).split(7)
