"""The resolvent against dense solves."""

import numpy as np
import pytest

from helpers import LileyCase

pytestmark = pytest.mark.mpi

GRIDS = [(8, 6), (2, 3), (9, 1), (1, 6), (3, 2)]


@pytest.mark.parametrize("grid", GRIDS, ids=str)
@pytest.mark.parametrize("shift", [2 + 84j, 3.0])
def test_lileys_resolvent_inverts_the_jacobians_action(grid, shift):
    case = LileyCase(*grid)
    with case.system as system:
        vector, image = (system.own(system.create_vector()) for _ in range(2))
        expected = np.array([system.noise(k) + 1j * system.noise(k + 5) for k in range(2)])
        right_sides = shift * expected
        for row, right_side in zip(expected, right_sides, strict=True):
            for part, unit in ((row.real, 1), (row.imag, 1j)):
                vector.array_w[:] = part
                system.jacobian_action(vector, image)
                right_side -= unit * image.array_r
        found = system.own(system.resolvent(shift)).solve(right_sides, 1e-12)
        np.testing.assert_allclose(found, expected, atol=1e-8)
