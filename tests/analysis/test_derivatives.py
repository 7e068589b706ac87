"""Whole jobs on equations with gradients and Laplacians of expressions, against exact values."""

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp

from helpers import (
    ROOT,
    assert_adds_up,
    assert_same_values,
    dense_jacobian,
    follow,
    rightmost_of,
    stored,
)
from nftpetsc import (
    InputError,
    Model,
    Simulation,
    SolverError,
    follow_orbits,
    gradient,
    laplacian,
)
from nftpetsc.api.model_file import load_model
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.mesh import Mesh
from plain_derivatives import PlainSheet
from plain_surface import dense_kappa

pytestmark = pytest.mark.mpi
TAU = 2 * np.pi


def scalar(rate, grid=(16, 1), guess=0.0, edge=0.0, **defaults):
    model = Model("scalar", grid=grid, length=TAU, time_unit="")
    parameters = [model.parameter(name, value) for name, value in defaults.items()]
    u = model.field("u", guess=guess, scale=2, edge=edge)
    model.equation(u, rate(u, *parameters))
    return model


def advection(**keywords):
    def rate(u, r, c, d):
        return r * u - u**3 + laplacian(u) + c * gradient(u)[0] + d * gradient(u)[1]

    return scalar(rate, r=0.5, c=2.0, d=0.0, **keywords)


def kuramoto_sivashinsky():
    def rate(u, a):
        return -a * laplacian(u) - laplacian(laplacian(u)) - gradient(u**2 / 2)[0]

    return scalar(rate, (24, 1), a=1.0)


def swift_hohenberg():
    return load_model(ROOT / "examples" / "swift_hohenberg.py")


def kappa(m, count, length=TAU):
    return (2 * count / length * np.sin(np.pi * m / count)) ** 2


def slope(m, count, length=TAU):
    return count / length * np.sin(TAU * m / count)


def last_state(folder, branch):
    return stored(folder, f"branches/{branch}/states/last")[0][..., 0]


def assert_last_eigenvalues(folder, branch, rates, neutral):
    """Of branch 1, whose last state must be steady. So many eigenvalues are 0 by symmetry."""
    state = last_state(folder, 1)
    assert np.abs(rates(state)).max() < 1e-8 and np.ptp(state) > 0.1
    exact = rightmost_of(dense_jacobian(rates, state))
    exact = np.delete(exact, np.argsort(np.abs(exact))[:neutral])
    assert_same_values(branch.eigenvalues[-1][:5], exact, 1e-7)
    assert branch.unstable[-1] == np.sum(exact.real > 0)


def test_swift_hohenberg_rolls_with_a_quadratic_term(folder):
    grid, b = Grid.of((30, 1), 5 * TAU / 1.1), 0.4
    sheet = {"grid": (30, 1), "length": grid.lx, "values": {"b": b}}
    report = follow(folder, swift_hohenberg(), "r", -0.1, 0.1, switch=True, **sheet)
    uniform, rolls = report.branches
    at_rest, critical, doubled = (1 - kappa(np.array([0, 5, 10]), 30, grid.lx)) ** 2
    first = uniform.special[0]
    assert (first.name, first.mode, first.multiplicity) == ("turing", (5, 0), 2)
    assert first.parameter == pytest.approx(critical, abs=1e-10)
    cubic = -3 / 4 + b**2 * (1 / (at_rest - critical) + 1 / (doubled - critical) / 2)
    assert first.normal_forms[0].coefficient == pytest.approx(cubic, rel=1e-9)
    assert report.onset["wavelength"] == pytest.approx(TAU, rel=1e-6)
    assert list(report.quantities) == ["u"]
    lap = PlainSheet(grid).laplacian

    def rates(u):
        return (0.1 - 1) * u - 2 * lap(u) - lap(lap(u)) + b * u**2 - u**3

    assert_last_eigenvalues(folder, rolls, rates, 1)


@pytest.mark.parametrize("edges", ["no-flux", "fixed", "sphere"])
def test_the_biharmonic_has_the_modes_of_the_laplacian(folder, edges):
    """So ∇²u is mirrored at a no-flux edge, and is 0 at a fixed one."""
    if edges == "sphere":
        where, kappas = {"sphere": 2.4, "grid": 162}, dense_kappa(Mesh.sphere(2.4, 162))
    else:
        where = {"grid": (20, 1), "length": 10.0, "edges": edges}
        where["values"] = {"edge_u": 0.0} if edges == "fixed" else {}
        kappas = kappa(np.arange(20) + (edges == "fixed"), 40, 20.0)
    (branch,) = follow(folder, swift_hohenberg(), "r", -0.1, 0.5, **where).branches
    onsets = np.sort((1 - kappas) ** 2)
    found = np.concatenate([[p.parameter] * p.multiplicity for p in branch.special])
    np.testing.assert_allclose(found, onsets[onsets < 0.5], atol=1e-9)


@pytest.mark.long(from_ranks=2)
def test_cahn_hilliard_keeps_its_mean(folder):
    model = scalar(lambda u, a: laplacian(u**3 - a * u - laplacian(u)), guess=0.2, a=1.0)
    uniform, rolls = follow(folder, model, "a", 0.5, 2.0, switch=True).branches
    first, (one, two) = uniform.special[0], kappa(np.array([1, 2]), 16)
    assert first.parameter == pytest.approx(one + 3 * 0.2**2, abs=1e-10)
    cubic = -one * (3 / 4 - 9 * 0.2**2 / (2 * (two - one)))
    assert first.normal_forms[0].coefficient == pytest.approx(cubic, rel=1e-9)
    lap = PlainSheet(Grid.of((16, 1), TAU)).laplacian
    assert_last_eigenvalues(folder, rolls, lambda u: lap(u**3 - 2 * u - lap(u)), 2)
    assert last_state(folder, 1).mean() == pytest.approx(0.2, abs=1e-10)


def test_a_normal_form_at_all_nodes_is_that_in_modes(folder):
    def rate(u, a, k):
        return laplacian(u**3 + k * u**2 - a * u - laplacian(u + u**2 / 3)) - u / 10

    model, found = scalar(rate, a=0.5, k=0.3), []
    for k in (0.3, lambda x, y: 0.3 + 0 * x):
        (branch,) = follow(folder, model, "a", 0.6, 0.7, edges="no-flux", values={"k": k}).branches
        found.append(branch.special[0].normal_forms[0].coefficient)
    assert branch.pattern == "non-uniform" and found[0] == pytest.approx(found[1], rel=1e-8)


def test_rolls_that_drift_are_no_equilibria(folder):
    model = scalar(lambda u, r: r * u - u**3 + laplacian(u) + u**2 * gradient(u)[0], r=0.5)
    with pytest.raises(SolverError, match="it drifts"):
        follow(folder, model, "r", 0.9, 1.1, switch=True)


def test_kuramoto_sivashinsky_has_steady_rolls(folder):
    uniform, rolls = follow(folder, kuramoto_sivashinsky(), "a", 0.5, 2.0, switch=True).branches
    first, (one, two) = uniform.special[0], kappa(np.array([1, 2]), 24)
    assert (first.name, first.mode, first.multiplicity) == ("turing", (1, 0), 2)
    assert first.parameter == pytest.approx(one, abs=1e-10)
    cubic = -slope(1, 24) * slope(2, 24) / (8 * two * (two - one))
    assert first.normal_forms[0].coefficient == pytest.approx(cubic, rel=1e-9)
    plain = PlainSheet(Grid.of((24, 1), TAU))

    def rates(u):
        return -plain.laplacian(2 * u + plain.laplacian(u)) - plain.x(u**2 / 2)

    assert_last_eigenvalues(folder, rolls, rates, 2)


@pytest.mark.parametrize("d", [0.0, -3.0])
def test_advection_turns_turing_points_into_hopf_points(folder, d):
    sheet = {"grid": (6, 5), "values": {"d": d}, "normal_forms": True}
    (branch,) = follow(folder, advection(), "r", 0.5, 2.0, **sheet).branches
    expected = [
        (kappa(m, 6) + kappa(n, 5), abs(2 * slope(m, 6) + d * slope(n, 5)) / TAU, m, abs(n))
        for m, n in [(0, 1), (1, 0), (1, 1), (1, -1)]
    ]
    found = [(p.parameter, p.frequency, *p.mode) for p in branch.special]
    np.testing.assert_allclose(*(sorted(np.round(t, 9).tolist()) for t in (found, expected)))
    assert [p.change for p in branch.special] == [2] * 4
    assert [p.kind for p in branch.special] == ["hopf" if d else "branch", *["hopf"] * 3]
    for point in branch.special:
        assert point.normal_forms[0].coefficient == pytest.approx(-3 / 4, abs=1e-9)
    assert stored(folder, "branches/0/checked_eigenmode")[1]["multiplicity"] == (1 if d else 2)
    assert_adds_up(branch)


@pytest.mark.long
def test_an_oblique_wave_travels_the_right_way(folder):
    grid, values = Grid.of((6, 5), TAU), {"c": 2.0, "d": 3.0}
    options = {"grid": (6, 5), "values": values, "orbit_points": 2, "multipliers": 4}
    report = follow_orbits(
        advection(), "r", 1.5, hopf=(1, 1), output=folder / "report.h5", **options
    )
    (branch,), plain = report.branches, PlainSheet(grid)
    assert (branch.pattern, branch.criticality) == ("travelling-rolls", "supercritical")

    def rates(_, flat):
        u = flat.reshape(5, 6)
        du = branch.parameter[-1] * u - u**3 + plain.laplacian(u)
        return (du + 2 * plain.x(u) + 3 * plain.y(u)).ravel()

    start = last_state(folder, 0).ravel()
    end = solve_ivp(rates, (0, branch.period[-1]), start, "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    assert np.abs(end - start).max() < 1e-5 * np.abs(start).max()
    amplitude = np.sqrt(4 / 3 * (branch.parameter[-1] - kappa(1, 6) - kappa(1, 5)))
    assert branch.maximum["u"][-1] == pytest.approx(amplitude, rel=5e-3)


@pytest.mark.long
def test_the_curve_of_a_travelling_hopf_point(folder):
    curve = follow(folder, advection(), "r", 0.5, 1.5, curve="c", curve_to=[-1.0]).branches[1]
    np.testing.assert_allclose(curve.parameter, kappa(1, 16), atol=1e-9)
    np.testing.assert_allclose(
        curve.frequency, curve.second_parameter * slope(1, 16) / TAU, atol=1e-9
    )
    assert curve.ending == "merged" and not curve.special


def test_a_gradient_between_fixed_edges_converges_at_second_order(folder):
    """The first eigenfunction is exp(−c·x/2)·sin(πx/L)."""
    errors = []
    for count in (40, 80):
        report = follow(folder, advection(), "r", 1.0, 1.5, grid=(count, 1), edges="fixed")
        errors.append(report.branches[0].special[0].parameter - (2**2 / 4 + 1 / 4))
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)


def test_edge_values_reach_into_expressions_at_second_order():
    """The source makes u = 1 + sin(x/2) steady, which has ∇²u = 0 at both edges."""
    x = Model.x
    exact = 1 + sympy.sin(x / 2)
    source = (exact**3).diff(x, 2) - exact.diff(x, 4) + (exact**2).diff(x)

    def rate(u):
        return laplacian(u**3) - laplacian(laplacian(u)) + gradient(u**2)[0] - source + exact - u

    errors = []
    for count in (24, 48):
        with Simulation(scalar(rate, (count, 1), 1.0, 1.0), edges="fixed", method="beuler") as run:
            errors.append(
                np.abs(run.field("u") - 1 - np.sin(np.pi * (np.arange(count) + 0.5) / count)).max()
            )
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("speed", [None, pytest.param(0.7, marks=pytest.mark.long)])
def test_multipliers_of_a_uniform_orbit(folder, speed):
    """A′ = (p + 2πi − |A|²)·A + D·∇²(|A|²·A). In a mode, the phase has the exponent −D·κ·p, and
    the modulus −2p − 3·D·κ·p. Advection turns both, unless it is across the one row."""
    model = Model("oscillator", grid=(5, 1), length=TAU, time_unit="")
    p, u, v = model.parameter("p", 0.0), model.field("u"), model.field("v")
    for own, other in ((u, -v), (v, u)):
        cubic, carried = (
            (u**2 + v**2) * own,
            speed * gradient(own)[0] if speed else gradient(own)[1],
        )
        model.equation(own, p * own + TAU * other - cubic + 0.3 * laplacian(cubic) + carried)
    options = {"hopf": (0, 0), "orbit_points": 3, "multipliers": 6, "output": folder / "report.h5"}
    (branch,) = follow_orbits(model, "p", -0.1, **options).branches
    waves, at = np.arange(-2, 3), branch.parameter[-1]
    phases, turns = -0.3 * kappa(waves, 5) * at, 1j * (speed or 0) * slope(waves, 5)
    exact = np.append(np.delete(phases + turns, 2), 3 * phases - 2 * at + turns)
    found = np.log(branch.multipliers[-1].astype(complex))
    assert_same_values(found, exact[np.argsort(-exact.real)], 1e-7)


@pytest.mark.parametrize(("method", "dt", "order"), [("rk4", 4e-4, None), ("cn", 0.02, 2)])
def test_simulations_follow_an_independent_integration(method, dt, order):
    plain = PlainSheet(Grid.of((24, 1), TAU))

    def rates(_, u):
        return (-plain.laplacian(3 * u + plain.laplacian(u := u[None])) - plain.x(u**2 / 2))[0]

    start, errors = 2 * np.cos(TAU * np.arange(24) / 24), []
    exact = solve_ivp(rates, (0, 0.4), start, "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    for step in (dt, dt / 2) if order else (dt,):
        options = {"method": method, "dt": step, "kicks": {(1, 0): 2.0}, "values": {"a": 3.0}}
        with Simulation(kuramoto_sivashinsky(), **options) as run:
            run.advance(0.4)
            errors.append(np.abs(run.field("u") - exact).max())
    assert errors[0] / errors[1] == pytest.approx(2**order, rel=0.05) if order else errors[0] < 1e-9


def test_what_is_not_built_is_refused_by_name(folder):
    with pytest.raises(InputError, match=r"gradient\(\) needs a sheet"):
        Simulation(advection(), sphere=1.0, grid=42)
    with pytest.raises(InputError, match="gradient within another derivative"):
        Simulation(scalar(lambda u: gradient(u * gradient(u)[0])[0] - u), edges="no-flux")
    with pytest.raises(InputError, match="no standing wave is an eigenmode"):
        Simulation(advection(), eigenmodes={(1, 0): 0.1})
    with pytest.raises(InputError, match="gradient between edges"):
        follow(folder, advection(), "r", 0, 1, edges="no-flux", eigensolver="fourier")
    with pytest.raises(InputError, match="with gradient or laplacian"):
        scalar(lambda u: sympy.Derivative(u, Model.x))
    turing = {"values": {"c": 0.0}, "curve": "c", "curve_to": [1.0], "curve_of": [0]}
    with pytest.raises(SolverError, match="Turing point of equations with a gradient"):
        follow(folder, advection(), "r", 0.5, 1.5, **turing)


def test_eigenvalues_that_round_off_would_move_are_refused(folder):
    """The eigenfunctions fall by exp(−30) along the sheet."""
    with pytest.raises(SolverError, match="too sensitive to round-off"):
        follow(folder, advection(), "r", 20, 21, grid=(60, 1), edges="fixed", values={"c": 9.5})
