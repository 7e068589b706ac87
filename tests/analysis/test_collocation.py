"""Stiff and nearly homoclinic orbits, against AUTO-07p's values and SciPy's integrator."""

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import nftpetsc
from continuation.time_mesh import TimeMesh
from helpers import ROOT, assert_adds_up, ginzburg_landau, stored
from nftpetsc import InputError, SolverError, read_report
from nftpetsc.api.model_file import load_model
from nftpetsc.equations.model import equations_of
from small_models import fishery, jansen_rit, lorenz, lure, one_node, van_der_pol

pytestmark = pytest.mark.mpi


def orbits(folder, model, *arguments, **options):
    options = {"output": folder / "report.h5", "overwrite": True, "hopf": (0, 0)} | options
    return nftpetsc.follow_orbits(model, *arguments, **options).branches


def unbounded(folder, model, *arguments, **options):
    with pytest.raises(SolverError, match="period keeps growing"):
        orbits(folder, model, *arguments, **options)
    return read_report(folder / "report.h5").branches[0]


def test_a_mesh_estimates_its_error_within_an_interval():
    """Collocation makes the slope exact at the Gauss points."""
    mesh = TimeMesh.uniform(12)
    times = np.linspace(0, 1, 2001)
    values = np.sin(2 * np.pi * mesh.nodes)[..., None]
    error = np.abs(mesh.evaluate(values, times)[:, 0] - np.sin(2 * np.pi * times)).max()
    assert 0.3 < mesh.errors(values).max() / error < 3


def test_hodgkin_and_huxleys_orbits(folder):
    model = load_model(ROOT / "examples/hodgkin_huxley.py")
    (branch,) = orbits(folder, model, "Iapp", 10, 20)
    kinds = ["fold", "period-doubling", "period-doubling", "fold", "fold"]
    assert [point.kind for point in branch.special] == kinds
    values = [point.parameter for point in branch.special]
    assert values[3:] == pytest.approx([7.921985494, 6.264521274], abs=1e-8)
    assert branch.period[-1] == pytest.approx(11.56549239, abs=1e-7)
    assert_adds_up(branch)

    symbols = [field.symbol for field in model.fields.values()]
    rates = sympy.lambdify([symbols, model.parameters["Iapp"].symbol], list(equations_of(model)))

    def flow(state, period, current):
        return solve_ivp(
            lambda _, y: rates(y, current), (0, period), state, "DOP853", rtol=1e-12, atol=1e-13
        ).y[:, -1]

    def special(index):
        state, attributes = stored(folder, f"branches/0/states/special_{index}")
        return state.ravel(), attributes["period"]

    def current_for(state, period):
        def gap(unknown):
            start = np.append(state[0], unknown[1:])
            return flow(start, period, unknown[0]) - start

        return fsolve(gap, [values[0], *state[1:]], xtol=1e-11, full_output=True)[0][0]

    # At the first fold the current is least as a function of the period.
    state, period = special(0)
    before, at, after = (current_for(state, period + change) for change in (-1e-3, 0, 1e-3))
    least = at - (after - before) ** 2 / (8 * (before - 2 * at + after))
    assert values[0] == pytest.approx(least, abs=1e-8)
    for index in (1, 2):
        state, period = special(index)
        columns = [flow(state + 1e-20j * unit, period, values[index]) for unit in np.eye(4)]
        assert np.abs(np.linalg.eigvals(np.imag(columns) / 1e-20) + 1).min() < 0.02


def test_lorenzs_orbits_end_in_a_homoclinic_one(folder):
    model = one_node(lorenz, {"rho": 25.0}, x=8.0, y=8.0, z=24.0)
    branch = unbounded(folder, model, "rho", 25, 13)
    (end,) = branch.special
    assert (end.name, end.parameter) == ("homoclinic", pytest.approx(13.926557, abs=1e-6))
    # The divergence is constant, which gives the product of the multipliers.
    logarithms = np.log(np.abs(branch.multipliers)).sum(axis=1)
    np.testing.assert_allclose(logarithms, -41 / 3 * branch.period, rtol=1e-5)
    for rho, period in ((14, 2.565212921), (13.93, 3.712150629)):
        assert orbits(folder, model, "rho", 25, rho)[0].period[-1] == pytest.approx(
            period, abs=1e-7
        )


@pytest.mark.long(from_ranks=2)
def test_a_canard_explosion_has_no_fold(folder):
    (branch,) = orbits(folder, one_node(van_der_pol, {"a": 1.05}, x=1.0, y=-0.7), "a", 1, 0.9)
    assert not branch.special and not branch.missed and not branch.unstable.any()
    canards = branch.parameter[(branch.minimum["x"] < 0) & (branch.minimum["x"] > -1.5)]
    assert len(canards) > 5
    np.testing.assert_allclose(canards, 0.99874045, rtol=0, atol=1e-8)
    assert branch.period[-1] == pytest.approx(286.5290707, abs=1e-6)


@pytest.mark.long(from_ranks=2)
def test_jansen_and_rits_spikes_end_in_a_snic(folder):
    model = one_node(jansen_rit, {"p": -50.0}, u=11.0, v=20.0, w=14.0, du=0.0, dv=0.0, dw=0.0)
    fold, end = unbounded(folder, model, "p", -12, 200).special
    assert (fold.kind, end.name) == ("fold", "snic")
    assert (fold.parameter, end.parameter) == pytest.approx((137.379, 113.586), abs=5e-4)


def test_the_fisherys_period_grows_without_bound(folder):
    model = one_node(fishery, {"quota": 0.67}, prey=0.33, shark=0.37)
    (end,) = unbounded(folder, model, "quota", 0.67, 1).special
    assert (end.name, end.parameter) == ("homoclinic", pytest.approx(0.70807, abs=5e-6))


def test_a_cascade_of_doublings_and_a_start_from_one(folder):
    model = one_node(lure, {"alpha": 1.5}, x=0.0, y=0.0, z=0.0)
    branches = orbits(folder, model, "alpha", 1, 0.568, depth=2)
    assert [(b.parent, b.origin) for b in branches] == [(None, None), (0, 0), (1, 0)]
    values = [branch.special[0].parameter for branch in branches]
    assert values == pytest.approx([0.6303020062, 0.579629841, 0.5692227196], abs=1e-9)
    for method in ("collocation", "shooting"):
        options = {"hopf": None, "at": f"{folder}/report.h5:0,0", "output": folder / "next.h5"}
        (doubled,) = orbits(folder, model, "alpha", None, 0.6, orbit_method=method, **options)
        assert doubled.period[-1] == pytest.approx(12.73286317, abs=2e-8)


def test_a_curve_of_folds_of_orbits_is_exact(folder):
    """p + a·s − s² = 0 has a double root s = |A|² at p = −a²/4."""
    options = {"values": {"a": 1, "c": -1}, "curve": "a", "curve_to": 2}
    _, curve = orbits(folder, ginzburg_landau(), "p", -0.1, 0.2, max_step=0.2, **options)
    assert (curve.curve_of, curve.ending) == ("fold", "target")
    np.testing.assert_allclose(curve.parameter, -(curve.second_parameter**2) / 4, atol=1e-8)


def test_a_curve_of_doublings_meets_the_doubling_of_another_branch(folder):
    model = one_node(lure, {"alpha": 1.5, "beta": 1.0}, x=0.0, y=0.0, z=0.0)
    _, curve = orbits(folder, model, "alpha", 1, 0.6, curve="beta", curve_to=1.2, max_step=0.2)
    (other,) = orbits(folder, model, "alpha", 1, 0.45, values={"beta": 1.2})
    assert curve.curve_of == "period-doubling"
    assert curve.parameter[-1] == pytest.approx(other.special[0].parameter, abs=1e-8)


def test_a_curve_of_torus_points_is_exact(folder):
    """The cycle has x² + y² = p, and drives a second oscillation at the rate p − q²."""

    def rates(x, y, u, v, p, q):
        size = x * x + y * y
        own, other = p - size, size - q * q - u * u - v * v
        return own * x - y, own * y + x, other * u - 0.3 * v, other * v + 0.3 * u

    model = one_node(rates, {"p": -0.1, "q": 0.5}, x=0.0, y=0.0, u=0.0, v=0.0)
    _, curve = orbits(folder, model, "p", -0.1, 0.4, curve="q", curve_to=0.8, max_step=0.2)
    assert (curve.curve_of, curve.ending) == ("torus", "target")
    np.testing.assert_allclose(curve.parameter, curve.second_parameter**2, atol=1e-8)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"orbit_method": "colocation"}, "Did you mean 'collocation'"),
        ({"orbit_method": "collocation", "dt": 0.01}, "--dt is only of use"),
        ({"orbit_method": "collocation", "hopf": (1, 0)}, "collocation is for uniform"),
        ({"orbit_method": "collocation", "eigensolver": "slepc"}, "only of use with"),
        ({"depth": -1}, "depth"),
        ({"at": "report.h5:0,0"}, "--at and --hopf"),
    ],
)
def test_bad_requests_write_nothing(folder, options, cause):
    with pytest.raises(InputError, match=cause):
        orbits(folder, ginzburg_landau(), "p", -0.1, 0.2, **options)
    assert not list(folder.iterdir())
