"""A surface's Laplacian, partition and modes, against dense matrices and the sphere's own."""

import numpy as np
import pytest

from continuation.parallel import summed
from continuation.shells import Owner
from helpers import WORLD
from nftpetsc.geometry import surface, surface_partition
from nftpetsc.geometry.mesh import Mesh
from nftpetsc.geometry.surface import Surface
from plain_surface import dense_kappa, dense_laplacian, rough_sphere, twice, with_rim

pytestmark = pytest.mark.mpi

MESHES = {
    "rim": lambda: with_rim(rough_sphere(642)),
    "sphere": lambda: Mesh.sphere(2.0, 642),
    "pieces": lambda: twice(rough_sphere(162)),
}


@pytest.fixture
def scope():
    with Owner() as owner:
        yield owner


@pytest.mark.parametrize("has_partitioner", [True, False])
def test_laplacian_is_that_of_linear_elements(scope, monkeypatch, has_partitioner):
    monkeypatch.setattr(surface, "_DIVISIONS", {})
    if not has_partitioner:
        monkeypatch.setattr(surface_partition, "PARTITIONERS", ())
    mesh = MESHES["rim"]()
    geometry, dense = scope.own(Surface(mesh, 3, WORLD)), dense_laplacian(mesh)
    assert sorted(geometry.order) == list(mesh.used)
    assert abs(geometry.local_nodes * WORLD.size / mesh.nodes - 1) < 0.25
    neighbours = len(np.unique(geometry.laplacian_entries()[1])) - geometry.local_nodes
    assert summed(WORLD, neighbours) <= 70 * WORLD.size

    values = np.random.default_rng(1).normal(size=(len(mesh.vertices), 3))
    mine = np.searchsorted(mesh.used, geometry.node_numbers())
    expected = dense[mine] @ values[mesh.used]
    vector, laplacian = scope.own(geometry.create_vector()), geometry.laplacian((0, 2))
    vector.array_w[:] = geometry.read(values).ravel()
    np.testing.assert_allclose(laplacian(vector), expected[:, ::2], atol=1e-10)
    starts, nodes, weights = geometry.laplacian_entries()
    products = np.add.reduceat(weights * values[geometry.order[nodes], 1], starts[:-1])
    np.testing.assert_allclose(products, expected[:, 1], atol=1e-10)
    assert abs(geometry.mean(laplacian(vector))).max() < 1e-11  # nothing flows through the rim
    vector.set(0.1)
    assert not laplacian(vector).any()


@pytest.mark.parametrize("name", MESHES)
def test_modes_are_those_of_the_dense_matrix(scope, name):
    mesh = MESHES[name]()
    geometry, kappa = scope.own(Surface(mesh, 1, WORLD)), dense_kappa(mesh)
    modes, dense = geometry.modes, dense_laplacian(mesh)
    assert kappa[-1] < modes.largest_kappa < 1.02 * kappa[-1]
    for k in (mesh.nodes - 1, 200, 1, 2, 0):
        assert modes.kappa_of((k, 0)) == pytest.approx(kappa[k], rel=1e-10, abs=1e-11)
        wave = geometry.whole(modes.standing_wave((k, 0), 2.0))[mesh.used]
        assert wave.max() == pytest.approx(2.0)
        np.testing.assert_allclose(dense @ wave, -kappa[k] * wave, atol=1e-8 * kappa[-1])
    classes = modes.classes()
    np.testing.assert_allclose(np.repeat(classes.kappa, classes.sizes), kappa, 1e-10, 1e-11)
    assert len(classes.kappa) == 1 + np.sum(np.diff(kappa) > 1e-9)


def test_eigenvalues_on_the_sphere_converge_at_second_order(scope):
    radius, degrees = 3.0, np.repeat([1, 2, 3, 4], [3, 5, 7, 9])
    errors = []
    for vertices in (162, 642, 2562):
        modes = scope.own(Surface(Mesh.sphere(radius, vertices), 1, WORLD)).modes
        kappa = np.array([modes.kappa_of((k, 0)) for k in range(1, 25)])
        errors.append(np.abs(kappa * radius**2 / (degrees * (degrees + 1)) - 1).max())
    np.testing.assert_allclose(np.log2(np.divide(errors[:-1], errors[1:])), 2, atol=0.1)
