"""The periodic sheet as a geometry, against direct sums and exact waves."""

import numpy as np
import pytest
import scipy.sparse
from mpi4py import MPI

from continuation.parallel import concatenated
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.periodic import PeriodicSheet

pytestmark = pytest.mark.mpi


@pytest.fixture
def sheet():
    with PeriodicSheet(Grid(9, 6, 3.0, 5.0), 1, MPI.COMM_WORLD) as made:
        yield made


def wave(sheet, m, n, angles=(0, 0)):
    x, y = sheet.positions()
    return np.cos(m * (2 * np.pi * x / 3 - angles[0]) + n * (2 * np.pi * y / 5 - angles[1])).ravel()


@pytest.mark.parametrize("nx, ny", [(9, 6), (2, 6), (1, 6)])
def test_the_laplacian_is_the_same_as_action_as_entries_and_in_modes(nx, ny):
    with PeriodicSheet(Grid(nx, ny, 3.0, 5.0), 1, MPI.COMM_WORLD) as sheet:
        vector, values = sheet.own(sheet.create_vector()), sheet.noise(1)
        vector.array_w[:] = values
        action = sheet.laplacian([0])(vector).ravel()
        starts, columns, weights = sheet.laplacian_entries()
        rows = scipy.sparse.csr_matrix((weights, columns, starts), (len(values), sheet.nodes))
        assert rows @ concatenated(sheet.comm, values) == pytest.approx(action)
        for factor in (1, 1 + 2j):
            in_modes = sheet.modes.apply(lambda kappa, c: -kappa[..., None] * c, factor * values)
            assert in_modes == pytest.approx(factor * action)


@pytest.mark.parametrize("factor", [1, 1 + 2j])
def test_a_convolution_is_the_sum_over_all_nodes(sheet, factor):
    def kernel(x, y):
        return factor * np.exp(-((x - 0.2) ** 2) - 3 * y**2)

    values, (x, y) = factor * sheet.noise(2), (side.ravel() for side in sheet.positions())
    dx, dy = (
        (side[:, None] - concatenated(sheet.comm, side) + length / 2 + 1e-12) % length - length / 2
        for side, length in ((x, 3), (y, 5))
    )
    found = sheet.convolution(kernel(*sheet.offsets()))(values)
    assert found.ravel() == pytest.approx(kernel(dx, dy) @ concatenated(sheet.comm, values))


def test_a_shift_between_nodes_is_made_and_found_again(sheet):
    first, second = (wave(sheet, 1, 0, at) + wave(sheet, 0, 1, at) for at in ((0, 0), (0.4, -1.3)))
    assert sheet.symmetries.shift(first, np.array([0.4, -1.3])) == pytest.approx(second)
    angles, square = sheet.symmetries.matcher(first)(second)
    assert [*angles, square] == pytest.approx([0.4, -1.3, 0], abs=1e-9)


def test_rolls_slide_one_way_and_squares_two(sheet):
    rolls, squares = (sheet.symmetries.steady_pattern((2, 1), n) for n in ("rolls", "squares"))
    assert rolls.shape == pytest.approx(wave(sheet, 2, 1))
    states = 0 * rolls.shape, rolls.shape, squares.shape
    assert [sheet.count_sliding(state) for state in states] == [0, 1, 2]
    (direction,), sine = sheet.sliding_directions(rolls.shape, 1), wave(sheet, 2, 1, (0, np.pi / 2))
    assert np.abs(direction) == pytest.approx(np.abs(sine) / np.sqrt(sheet.nodes / 2))
    assert rolls.merges(rolls.shape, -rolls.shape)
    assert not rolls.merges(rolls.shape, 2 * rolls.shape)
    assert sheet.symmetries.steady_pattern((1, 0), "squares") is None
