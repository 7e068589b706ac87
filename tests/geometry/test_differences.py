"""The operators on arrays, against NumPy on a padded sheet."""

import numpy as np
import pytest

from continuation.shells import Owner
from helpers import WORLD
from nftpetsc.geometry.differences import Differences
from nftpetsc.geometry.domain import geometry_of
from nftpetsc.geometry.grid import Grid
from plain_derivatives import PlainSheet

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("counts", [(5, 4), (3, 2), (6, 1)])
@pytest.mark.parametrize("edges", ["periodic", "fixed,no-flux", "no-flux,fixed"])
def test_operators_and_their_weights_are_those_of_a_padded_sheet(counts, edges):
    grid = Grid.of(counts, (3.1, 2.3), edges)
    plain, random = PlainSheet(grid), np.random.default_rng(1)
    whole = random.normal(size=counts[::-1]) + 1j * random.normal(size=counts[::-1])
    with Owner() as scope:
        sheet = scope.own(geometry_of(grid, 3, WORLD))
        differences, part = scope.own(Differences(sheet)), whole[sheet.box]
        for name in ("laplacian", "x", "y"):
            expected = getattr(plain, name)(whole)[sheet.box]
            np.testing.assert_allclose(differences(name, part), expected, atol=1e-13)
        (starts, nodes, _), ordered = sheet.laplacian_entries(), WORLD.allgather(part.ravel())
        for axis, name in enumerate("xy"):
            terms = sheet.gradient_weights(axis) * np.concatenate(ordered)[nodes]
            found = np.add.reduceat(terms, starts[:-1]) + 0.7 * sheet.edge_slopes(axis).ravel()
            expected = getattr(plain, name)(whole, 0.7)[sheet.box].ravel()
            np.testing.assert_allclose(found, expected, atol=1e-13)
