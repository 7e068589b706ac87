"""The general path of a system, which reads only the protocol, against the sheet's fast one."""

import numpy as np
import pytest

from helpers import WORLD, LileyCase
from nftpetsc.geometry.periodic import PeriodicSheet
from nftpetsc.geometry.protocol import Geometry, NodeLayout
from nftpetsc.systems.local import LocalSystem


class Opaque:
    """A sheet that shows nothing but what every geometry offers."""

    def __init__(self, sheet):
        self._sheet = sheet

    def __getattr__(self, name):
        if name not in {*dir(Geometry), *Geometry.__annotations__, *NodeLayout.__annotations__}:
            raise AttributeError(name)
        return getattr(self._sheet, name)


@pytest.mark.mpi
def test_the_general_path_gives_what_the_fused_stencil_gives():
    case = LileyCase(7, 5)
    fused, direction = case.system, case.random.normal(size=case.shape) * case.scales
    geometry = Opaque(PeriodicSheet(fused.geometry.grid, 14, WORLD))
    with fused, LocalSystem(fused.equations, geometry, case.values, "D_i") as general:
        fused.vary(case.values, "D_i")
        general.linearize(case.vector(case.state))
        case.assert_close(
            case.apply(general.form_function, case.state), case.plain(case.state), 1e-14
        )
        for action in (general.jacobian_action, general.form_jacobian().mult):
            expected = case.apply(fused.jacobian_action, direction)
            case.assert_close(case.apply(action, direction), expected, 1e-13)
        found, expected = (case.apply(s.parameter_derivative) for s in (general, fused))
        case.assert_close(found, expected, 1e-13)
        found, expected = (case.apply(s.approximate_solve, direction) for s in (general, fused))
        case.assert_close(found, expected, 1e-9)


@pytest.mark.mpi
def test_nodes_may_have_different_numbers_of_neighbours():
    class Walled(Opaque):
        def laplacian_entries(self):
            """The first of this rank's nodes loses its last neighbour."""
            starts, nodes, weights = self._sheet.laplacian_entries()
            return np.maximum(starts - 1, 0), np.delete(nodes, 4), np.delete(weights, 4)

    case = LileyCase(7, 5)
    geometry = Walled(PeriodicSheet(case.system.geometry.grid, 14, WORLD))
    with case.system, LocalSystem(case.system.equations, geometry, case.values) as walled:
        walled.linearize(case.vector(case.state))
        whole, cut = (system.form_jacobian() for system in (case.system, walled))
        lost = WORLD.size * len(walled.equations.diffusing)
        assert cut.getInfo()["nz_allocated"] == cut.getInfo()["nz_used"]
        assert cut.getInfo()["nz_used"] == whole.getInfo()["nz_used"] - lost
        found, expected = (matrix.getValuesCSR() for matrix in (cut, whole))
        np.testing.assert_array_equal(found[2][found[0][14] :], expected[2][expected[0][14] :])
