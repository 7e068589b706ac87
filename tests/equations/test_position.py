"""`model.x`, `y` and `z` are the nodes' places on every geometry: against exact solutions."""

import numpy as np
import pytest
import sympy as sp

import nftpetsc
from helpers import follow
from nftpetsc import InputError, Model, laplacian


def driven(drive, edge=None):
    """A field may still be called x."""
    model = Model("driven", grid=(12, 6), length=(2 * np.pi, 2 * np.pi))
    x, p = model.field("x", edge=edge), model.parameter("p", 1.0)
    model.equation(x, p * drive + laplacian(x))
    return model


def decaying(drive):
    model = Model("decaying", grid=(12, 6), length=(2 * np.pi, 2 * np.pi))
    u = model.field("u")
    model.equation(u, model.parameter("p", 1.0) * drive - u + laplacian(u))
    return model


def response(x, y):
    """To cos(x + 2y) on those nodes."""
    kappa = sum((2 * np.sin(k * h / 2) / h) ** 2 for k, h in ((1, x[1] - x[0]), (2, y[1] - y[0])))
    return np.cos(x + 2 * y[:, None]) / (1 + kappa)


@pytest.mark.mpi
def test_an_equilibrium_and_a_run_on_another_grid_take_their_own_places(folder):
    model = decaying(sp.cos(Model.x + 2 * Model.y) + Model.z)
    report = follow(folder, model, "p", 1, 2, max_step=1, eigenvalues=2)
    np.testing.assert_allclose(
        report.state(0, "last", "u"), 2 * response(*report.coordinates()), atol=1e-10
    )
    first = nftpetsc.simulate(model, 1, output=folder / "first.h5")
    run = nftpetsc.simulate(model, 20, initial=first.path, grid=(18, 9), output=folder / "run.h5")
    np.testing.assert_allclose(run.field("u")[-1], response(*run.coordinates()), atol=1e-6)


@pytest.mark.mpi
def test_height_on_a_sphere_is_an_eigenfunction(folder):
    report = follow(
        folder, decaying(Model.z), "p", 1, 3, sphere=1, grid=162, max_step=1, eigenvalues=2
    )
    np.testing.assert_allclose(report.state(0, "last", "u"), report.coordinates()[2], atol=0.01)


@pytest.mark.mpi
def test_an_edge_value_may_depend_on_the_place_along_the_edge(folder):
    model = driven(1e-12, edge=sp.cos(Model.y))
    report = follow(folder, model, "p", 1, 2, edges="fixed,periodic", grid=(48, 24), eigenvalues=2)
    x, y = report.coordinates()
    exact = np.cos(y[:, None]) * np.cosh(x - np.pi) / np.cosh(np.pi)
    np.testing.assert_allclose(report.state(0, "last", "x"), exact, atol=5e-3)


def test_position_is_no_parameter(folder):
    with pytest.raises(InputError, match=r"unknown parameter 'model\.x'"):
        follow(folder, decaying(Model.x), "p", 1, 2, values={"model.x": 1})


@pytest.mark.mpi
def test_a_patch_with_sharp_borders_has_the_equilibrium_of_a_dense_solve(folder):
    model = decaying(5 * sp.Heaviside(1.3 - abs(Model.x - 3)))
    report = follow(folder, model, "p", 1, 2, grid=(24, 1), max_step=1, eigenvalues=2)
    x, unit = report.coordinates()[0], np.eye(24)
    bend = (np.roll(unit, 1, 0) - 2 * unit + np.roll(unit, -1, 0)) / (x[1] - x[0]) ** 2
    exact = np.linalg.solve(unit - bend, 10 * (abs(x - 3) < 1.3))
    np.testing.assert_allclose(report.state(0, "last", "u")[0], exact, atol=1e-10)
