"""Every job of a Model on a surface, against dense matrices and an independent integrator."""

from functools import partial

import numpy as np
import pytest
from mpi4py import MPI
from scipy.integrate import solve_ivp

import nftpetsc
from helpers import (
    assert_adds_up,
    assert_same_values,
    brusselator,
    dense_jacobian,
    follow,
    ginzburg_landau,
    liley,
    rightmost_of,
    stored,
)
from networks import frames
from nftpetsc.geometry.mesh import Mesh
from plain_surface import dense_kappa, dense_laplacian, rough_sphere, twice, with_rim
from surface_files import fsaverage5

pytestmark = pytest.mark.mpi
SMALL = with_rim(rough_sphere(42, 1.5))
MESHES = {
    "rim": lambda: with_rim(rough_sphere(642, 6.0)),
    "sphere": lambda: Mesh.sphere(6.0, 642),
    "pieces": lambda: twice(rough_sphere(162, 4.0)),
}


def rates(state, matrix, A=2.0, B=2.5, Du=1.0, Dv=8.0):
    """The Brusselator."""
    u, v = np.moveaxis(state, -1, 0)
    du = A - (B + 1) * u + u * u * v + Du * u @ matrix.T
    return np.stack([du, B * u - u * u * v + Dv * v @ matrix.T], axis=-1)


def turing_value(kappa, Dv=8.0):
    """The B at which a mode's determinant vanishes."""
    return (1 + kappa) * (4 + Dv * kappa) / (Dv * kappa)


def bump(mesh):
    return 2 + 0.1 * np.exp(-np.sum((mesh.vertices - mesh.vertices[mesh.used[0]]) ** 2, axis=1))


@pytest.mark.parametrize("name", MESHES)
def test_a_uniform_state_has_the_turing_point_of_every_mode(folder, name):
    mesh = MESHES[name]()
    kappa = dense_kappa(mesh)
    (branch,) = follow(folder, brusselator(), "B", 2.8, 2.96, surface=mesh, max_step=0.5).branches
    expected = np.sort([b for b in turing_value(kappa[kappa > 1e-9]) if b < 2.96])
    found = np.repeat(*zip(*[(p.parameter, p.multiplicity) for p in branch.special], strict=True))
    assert len(expected) > 10
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)
    assert [turing_value(kappa[p.mode[0]]) for p in branch.special] == pytest.approx(
        [p.parameter for p in branch.special], abs=1e-8
    )
    assert_adds_up(branch)
    blocks = np.array([[1.96, 4], [-2.96, -4]]) - kappa[:, None, None] * np.diag([1, 8])
    values = np.linalg.eigvals(blocks).ravel()
    assert_same_values(branch.eigenvalues[-1], values[np.argsort(-values.real)], 1e-9)


@pytest.mark.parametrize("vertices", [42, pytest.param(642, marks=pytest.mark.long)])
def test_a_map_gives_the_dense_spectrum_and_a_curve_keeps_it_singular(folder, vertices):
    mesh = with_rim(rough_sphere(vertices, 1.5))
    values = {"A": np.where(mesh.mask, bump(mesh), np.nan), "Dv": 1.0}
    branch, curve = follow(
        folder, brusselator(), "B", 4.9, 5.2, surface=mesh, values=values, eigenvalues=6,
        max_step=0.5, curve="Du", curve_to=1.5, curve_of=[0],
    ).branches  # fmt: skip
    plain = partial(rates, matrix=dense_laplacian(mesh), A=values["A"][mesh.used], Dv=1.0)

    def spectrum(name, **changes):
        state = stored(folder, f"branches/{name}")[0]
        assert np.array_equal(np.isnan(state[:, 0]), ~mesh.mask)
        assert np.abs(plain(state[mesh.used], **changes)).max() < 1e-9
        return rightmost_of(dense_jacobian(partial(plain, **changes), state[mesh.used]))

    assert_same_values(branch.eigenvalues[-1], spectrum("0/states/last", B=5.2), 1e-8)
    assert [point.kind for point in branch.special] == ["hopf"]
    critical = spectrum("1/states/last", B=curve.parameter[-1], Du=1.5)[0]
    assert abs(critical.real) < 1e-8
    assert abs(critical.imag) == pytest.approx(2 * np.pi * curve.frequency[-1], abs=1e-8)


def test_both_halves_of_a_pattern_solve_the_equations(folder):
    onset = turing_value(dense_kappa(SMALL)[1])
    _, *halves = follow(
        folder, brusselator(), "B", onset - 0.002, onset + 0.002, surface=SMALL, switch=1,
        eigenvalues=4, max_step=0.5,
    ).branches  # fmt: skip
    assert [branch.pattern for branch in halves] == ["positive", "negative"]
    states = []
    for index, branch in enumerate(halves, 1):
        states.append(stored(folder, f"branches/{index}/states/last")[0][SMALL.used])
        plain = partial(rates, matrix=dense_laplacian(SMALL), B=branch.parameter[-1])
        assert np.abs(plain(states[-1])).max() < 1e-10
        dense = rightmost_of(dense_jacobian(plain, states[-1]))
        assert_same_values(branch.eigenvalues[-1], dense, 1e-8)
    assert np.corrcoef(states[0][:, 0], states[1][:, 0])[0, 1] < -0.9


@pytest.mark.parametrize("mode", [0, 1])
def test_an_orbit_closes_and_has_the_dense_multipliers(folder, mode):
    (branch,) = nftpetsc.follow_orbits(
        ginzburg_landau(), "p", 0.01, hopf=mode, surface=SMALL, orbit_points=3, multipliers=4,
        output=folder / "report.h5",
    ).branches  # fmt: skip
    state, attributes = stored(folder, "branches/0/states/last")
    start = np.broadcast_to(state, (42, 2))[SMALL.used] @ [1, 1j]
    matrix, p = dense_laplacian(SMALL), branch.parameter[-1]

    def rate(z):
        return (p + 2j * np.pi + (-1 + 0.5j) * np.abs(z) ** 2) * z + 0.02 * z @ matrix.T

    def flow(z):
        def flat(_, y):
            return rate(y.reshape(z.shape)).ravel()

        times = 0, attributes["period"]
        return solve_ivp(flat, times, z.ravel(), "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]

    assert np.abs(flow(start) - start).max() < 1e-5 * np.abs(start).max()
    nudges = 1e-5 * np.vstack([np.eye(len(start)), 1j * np.eye(len(start))])
    columns = (flow(start + nudges) - flow(start - nudges)).reshape(nudges.shape) / 2e-5
    dense = np.linalg.eigvals(np.hstack([columns.real, columns.imag]))
    dense = np.sort(np.abs(np.delete(dense, np.argmin(np.abs(dense - 1)))))[::-1]
    np.testing.assert_allclose(np.abs(branch.multipliers[-1]), dense[:4], atol=1e-5)
    (again,) = nftpetsc.follow_orbits(
        ginzburg_landau(), "p", guess=folder / "report.h5", multipliers=1, output=folder / "next.h5"
    ).branches
    assert again.period == pytest.approx(branch.period[-1:], rel=1e-6)


@pytest.mark.parametrize(("method", "order"), [("rk4", 4), ("cn", 2), ("beuler", 1)])
def test_a_run_converges_to_an_independent_integration(folder, method, order):
    plain = partial(rates, matrix=dense_laplacian(SMALL))
    errors = []
    for dt in (0.004, 0.002):
        run = frames(
            folder, brusselator(), time=0.2, interval=0.2, dt=dt, method=method, surface=SMALL,
            kicks={3: 0.5}, fields=["u", "v"],
        )  # fmt: skip
        start, end = np.stack([run["u"], run["v"]], axis=-1)[:, SMALL.used]
        exact = solve_ivp(
            lambda _, y: plain(y.reshape(-1, 2)).ravel(), (0, 0.2), start.ravel(), "DOP853",
            rtol=1e-13, atol=1e-13,
        ).y[:, -1]  # fmt: skip
        errors.append(np.abs(end.ravel() - exact).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.2)


def test_noise_weighs_by_area_and_ignores_the_ranks(folder):
    model = nftpetsc.Model("leak", grid=1, length=1.0)
    drive, u = model.parameter("drive", 0.0), model.field("u")
    model.equation(u, 50 * (drive - u))
    mesh = with_rim(rough_sphere(642))
    options = {"surface": mesh, "noise": {"drive": 2}, "noise_interval": 1, "interval": 1}
    shared, alone = (
        frames(folder, model, comm, time=400, dt=0.02, **options)["u"][1:, mesh.used]
        for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
    )
    np.testing.assert_array_equal(shared, alone)
    areas = mesh.vertex_areas[mesh.used]
    scaled = shared.var(axis=0) * areas / areas.mean()
    assert scaled.mean() == pytest.approx(4, rel=0.02)
    assert abs(np.polyfit(np.log(areas), np.log(scaled), 1)[0]) < 0.1


@pytest.mark.parametrize("seed", range(3))
def test_renumbering_turning_and_moving_a_mesh_change_nothing(folder, seed):
    """Nor do an unused vertex and triangles that face the other way."""
    mesh, random = rough_sphere(162, 3.0, seed), np.random.default_rng(seed)
    order, turn = random.permutation(163), np.linalg.qr(random.normal(size=(3, 3)))[0]
    vertices = np.vstack([mesh.vertices, np.zeros(3)]) @ turn + random.normal(0, 30, 3)
    triangles = random.permuted(random.permutation(np.argsort(order)[mesh.triangles]), axis=1)
    results = []
    for surface, A, back in (
        (mesh, bump(mesh), slice(None)),
        ((vertices[order], triangles), np.append(bump(mesh), 9)[order], np.argsort(order)[:-1]),
    ):
        found = []
        for values, span in (({}, (2.85, 2.97)), ({"A": A, "Dv": 1.0}, (4.9, 5.2))):
            options = {"surface": surface, "values": values, "max_step": 1, "eigenvalues": 6}
            report = follow(folder, brusselator(), "B", *span, **options)
            special = report.branches[0].special
            found += [[point.parameter for point in special], report.branches[0].eigenvalues[-1]]
            mode = np.abs(report.eigenmode(0, 0, "u")[back])
            found.append(mode / mode.max())
            MPI.COMM_WORLD.Barrier()
        run = frames(folder, brusselator(), time=1, surface=surface, values=values, kicks={4: 0.5})
        results.append(np.concatenate([*found, run["u"][-1][back]]))
    np.testing.assert_allclose(*results, rtol=0, atol=1e-6)


@pytest.mark.long
def test_lileys_first_hopf_points_on_fsaverage5(folder):
    report = follow(folder, liley, "r", 1.044, 1.045, surface=fsaverage5(), max_step=1)
    special = report.branches[0].special
    assert len(special) == 9
    assert [point.mode[0] for point in special[:3]] == [25, 24, 26]
    found = np.array([(point.parameter, point.frequency) for point in special[:3]]).T
    assert found[0] == pytest.approx([1.044530376, 1.044536265, 1.044552300], abs=1e-9)
    assert found[1] == pytest.approx([13.269558, 13.257608, 13.290125], abs=1e-6)
