"""Sheets with edges as geometries, against dense matrices and exact waves."""

import numpy as np
import pytest
import scipy.sparse

from continuation.parallel import concatenated
from helpers import WORLD, gathered
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.rectangle import Rectangle
from plain_edges import laplacian_matrix

pytestmark = pytest.mark.mpi
KINDS = "no-flux", "fixed", "periodic,no-flux", "fixed,periodic", "no-flux,fixed"


@pytest.mark.parametrize("edges", KINDS)
@pytest.mark.parametrize("size", [(9, 6), (2, 5), (1, 6), (7, 1), (3, 3)])
def test_the_laplacian_is_the_dense_one_as_action_as_entries_and_in_modes(size, edges):
    grid = Grid.of(size, (3.0, 5.0), edges)
    matrix = laplacian_matrix(size, (3.0, 5.0), grid.edges)
    with Rectangle(grid, 1, WORLD) as sheet:
        vector, values = sheet.own(sheet.create_vector()), sheet.noise(1)
        vector.array_w[:] = values
        exact = (matrix @ gathered(sheet, values).ravel())[sheet.node_numbers().ravel()]
        assert sheet.laplacian([0])(vector).ravel() == pytest.approx(exact)
        starts, columns, weights = sheet.laplacian_entries()
        rows = scipy.sparse.csr_matrix((weights, columns, starts), (len(values), sheet.nodes))
        assert rows @ concatenated(WORLD, values) == pytest.approx(exact)
        for factor in (1, 1 + 2j):
            in_modes = sheet.modes.apply(lambda kappa, c: -kappa[..., None] * c, factor * values)
            assert in_modes == pytest.approx(factor * exact)
        classes = sheet.modes.classes()
        assert np.repeat(classes.kappa, classes.sizes) == pytest.approx(np.linalg.eigvalsh(-matrix))
        assert sheet.modes.largest_kappa == pytest.approx(classes.kappa[-1])
        for mode, kappa in zip(classes.modes, classes.kappa, strict=True):
            wave = gathered(sheet, sheet.modes.standing_wave(tuple(mode), 1.0)).ravel()
            assert wave.max() > 0.4
            assert matrix @ wave == pytest.approx(-kappa * wave, abs=1e-11)


@pytest.mark.parametrize(
    "edges, shift",
    [("periodic,no-flux", (0.4, 0)), ("fixed,periodic", (0, -1.3)), ("no-flux", (0, 0))],
)
def test_a_state_moves_only_along_a_periodic_axis(edges, shift):
    with Rectangle(Grid.of((9, 8), 2 * np.pi, edges), 1, WORLD) as sheet:
        x, y = (side.ravel() for side in sheet.positions())
        first, second = ((2 + np.cos(x - a)) * (2 + np.sin(y - b)) for a, b in ((0, 0), shift))
        assert sheet.symmetries.shift(first, np.array([0.4, -1.3])) == pytest.approx(second)
        angles, square = sheet.symmetries.matcher(first)(second)
        assert [*angles, square] == pytest.approx([*shift, 0], abs=1e-9)
        assert sheet.count_sliding(first) == np.count_nonzero(shift)


@pytest.mark.parametrize("edges", KINDS)
@pytest.mark.parametrize("old", [(6, 5), (20, 17)])
def test_a_state_is_interpolated_to_another_grid(edges, old):
    grid = Grid.of((11, 12), 1.0, edges)
    shapes = {
        "periodic": lambda x: np.sin(2 * np.pi * x),
        "no-flux": lambda x: np.cos(3 * np.pi * x),
        "fixed": lambda x: x**3 - 2 * x,
    }

    def state(nx, ny):
        along_x, along_y = (
            1 + shapes[kind]((np.arange(n) + 0.5 * (kind != "periodic")) / n)
            for kind, n in zip(grid.edges, (nx, ny), strict=True)
        )
        return np.outer(along_y, along_x)[..., None]

    with Rectangle(grid, 1, WORLD) as sheet:
        assert sheet.read(state(*old)) == pytest.approx(state(11, 12)[sheet.box])
