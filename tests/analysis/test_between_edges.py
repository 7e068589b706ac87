"""Equilibria, patterns, curves and orbits between edges, against exact values and plain NumPy."""

from functools import partial

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp

from helpers import (
    assert_same_values,
    brusselator,
    dense_jacobian,
    follow,
    ginzburg_landau,
    liley,
    polynomial_model,
    rightmost_of,
    stored,
)
from nftpetsc import Model, follow_orbits, laplacian
from plain_edges import brusselator_rates, laplacian_matrix


def kappa(m, count, length):
    return (2 * np.sin(np.pi * m / (2 * count)) * count / length) ** 2


@pytest.mark.mpi
def test_lileys_first_hopf_points_between_no_flux_edges(folder):
    special = (
        follow(folder, liley, "r", 1.044, 1.046, edges="no-flux", max_step=1).branches[0].special
    )
    assert [(p.mode, p.multiplicity) for p in special] == [((2, 2), 1), ((3, 0), 2), ((3, 1), 2)]
    found = np.array([(p.parameter, p.frequency) for p in special]).T
    assert found[0] == pytest.approx([1.044551899, 1.044860688, 1.045459624], abs=1e-9)
    assert found[1] == pytest.approx([13.289919, 13.360562, 13.434755], abs=1e-6)


@pytest.mark.mpi
@pytest.mark.parametrize("eigensolver", ["auto", "slepc"])
def test_a_state_with_the_edge_values_is_uniform_even_from_a_singular_start(folder, eigensolver):
    values = {"k": 0, "t": 1, "d": -1, "edge_u": 0}  # p·u − u³ + ∇²u
    (branch,) = follow(
        folder, polynomial_model(), "p", 0, 6, grid=7, length=np.pi, edges="fixed", values=values,
        eigensolver=eigensolver, max_step=0.5,
    ).branches  # fmt: skip
    one, two = kappa(np.array([1, 2]), 7, np.pi)
    assert branch.pattern == "uniform"
    assert [(p.mode, p.multiplicity) for p in branch.special] == [((1, 1), 1), ((2, 1), 2)]
    assert [p.parameter for p in branch.special] == pytest.approx([2 * one, one + two], abs=1e-8)


@pytest.mark.mpi
@pytest.mark.parametrize("kinds", [("fixed", "fixed"), ("periodic", "fixed")])
def test_an_edge_value_that_parts_from_the_equilibrium_gives_the_dense_spectrum(folder, kinds):
    """The two agree at the start."""
    (branch,) = follow(
        folder, brusselator(), "B", 2.5, 2.8, grid=(6, 7), edges=kinds, values={"edge_v": 1.25},
        eigenvalues=6, max_step=0.5,
    ).branches  # fmt: skip
    state, _ = stored(folder, "branches/0/states/last")
    rates = partial(brusselator_rates, lengths=(7.5, 7.5), kinds=kinds, B=2.8, edges=(2, 1.25))
    assert branch.pattern == "non-uniform"
    assert np.abs(rates(state)).max() < 1e-10
    assert_same_values(branch.eigenvalues[-1], rightmost_of(dense_jacobian(rates, state)), 1e-8)


def test_bratus_fold_converges_at_second_order_and_moves_with_the_edge_value(folder):
    """∇²u + p·exp(u) = 0 has no isolated uniform equilibrium. Its fold is at 3.5138307191·e^−g."""
    model = Model("bratu", length=1.0)
    p, u = model.parameter("p", 0.0), model.field("u", edge=0)
    model.equation(u, laplacian(u) + p * sympy.exp(u) * (1 - sympy.Max(u - 3, 0)))
    errors = []
    for count in (16, 32):
        first, curve = follow(
            folder, model, "p", 0, 4, grid=(count, 1), edges="fixed", eigenvalues=2, max_step=0.3,
            curve="edge_u", curve_to=0.5,
        ).branches  # fmt: skip
        fold = first.special[0].parameter
        errors.append(fold - 3.5138307191)
        assert curve.parameter == pytest.approx(fold * np.exp(-curve.second_parameter), abs=1e-8)
    assert errors[0] / errors[1] == pytest.approx(4, abs=0.05)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "edges, length, mode, patterns",
    [
        ("no-flux", 3.75, (1, 0), ["rolls", "squares"]),
        ("fixed", 8.4, (2, 1), ["squares", "mixed"]),
        ("periodic,no-flux", (8.4, 8.4), (1, 1), ["squares"]),
    ],
)
def test_patterns_solve_the_equations_and_have_the_dense_spectrum(
    folder, edges, length, mode, patterns
):
    report = follow(
        folder, brusselator(), "B", 2.8, 2.95, grid=8, length=length, edges=edges, switch=mode,
        eigenvalues=6, max_step=0.5,
    )  # fmt: skip
    assert [branch.pattern for branch in report.branches[1:]] == patterns
    for index, branch in enumerate(report.branches[1:], 1):
        state, _ = stored(folder, f"branches/{index}/states/last")
        rates = partial(
            brusselator_rates, lengths=report.length, kinds=report.edges, B=branch.parameter[-1]
        )
        assert np.abs(rates(state)).max() < 1e-10
        assert np.ptp(state[..., 0]) > 0.1
        dense = rightmost_of(dense_jacobian(rates, state))
        dense = np.delete(dense, np.argsort(np.abs(dense))[: edges.count("periodic")])
        assert_same_values(branch.eigenvalues[-1], dense, 1e-8)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "edges, mode, pattern",
    [
        ("no-flux", (1, 0), "alternating-rolls"),
        ("fixed", (1, 1), "standing-squares"),
        ("periodic,fixed", (1, 1), "travelling-squares"),
    ],
)
def test_an_orbit_closes_under_an_independent_integration(folder, edges, mode, pattern):
    values = {"edge_u": 0, "edge_v": 0} if "fixed" in edges else {}
    report = follow_orbits(
        ginzburg_landau(), "p", 0.1, hopf=mode, pattern=pattern, grid=5, length=1.0, edges=edges,
        values=values, orbit_points=3, multipliers=2, output=folder / "report.h5",
    )  # fmt: skip
    state, attributes = stored(folder, "branches/0/states/last")
    matrix, p = laplacian_matrix((5, 5), (1.0, 1.0), report.edges), report.branches[0].parameter[-1]

    def rate(_, z):
        return (p + 2j * np.pi + (-1 + 0.5j) * np.abs(z) ** 2) * z + 0.02 * matrix @ z

    start = state[..., 0] + 1j * state[..., 1]
    end = solve_ivp(
        rate, (0, attributes["period"]), start.ravel(), "DOP853", rtol=1e-11, atol=1e-13
    ).y[:, -1]
    assert np.abs(attributes["shift"]).max() < 1e-8
    assert np.ptp(np.abs(start)) > 1e-3
    assert np.abs(end - start.ravel()).max() < 1e-4 * np.abs(start).max()


@pytest.mark.long
def test_a_stripe_sends_out_a_standing_and_a_travelling_wave(folder):
    """Inhibition at long range makes waves along the edges grow first."""
    model = Model("waves", grid=(8, 3), length=(9.0, 4.0))
    p = model.parameter("p", 0.0)
    u, v, a, b = (model.field(name, edge=0.1 * (name == "a")) for name in "uvab")
    growth = p - u**2 - v**2
    model.equation(u, growth * u - 6 * v - 4 * a + 0.2 * laplacian(u))
    model.equation(v, growth * v + 6 * u - 4 * b + 0.2 * laplacian(v))
    model.equation(a, 5 * u - 20 * a + 60 * laplacian(a))
    model.equation(b, 5 * v - 20 * b + 60 * laplacian(b))
    first, standing, travelling = follow(
        folder, model, "p", 0.42, 0.47, edges="periodic,fixed", eigenvalues=4, max_step=1,
        orbits=True, orbit_points=1, multipliers=2,
    ).branches  # fmt: skip
    assert (standing.pattern, travelling.pattern) == ("standing", "travelling")
    # With a cubic term |A|²·A, travelling waves are stable, and standing ones decay into them.
    assert (standing.unstable[-1], travelling.unstable[-1]) == (1, 0)
    distance = standing.parameter[-1] - first.special[0].parameter
    rates = np.log(np.abs(standing.multipliers[-1])) / standing.period[-1]
    assert rates == pytest.approx([2 / 3 * distance, -2 * distance], rel=0.05)


def test_a_mode_that_no_symmetry_reverses_is_left_on_both_sides(folder):
    values = {"k": 0, "t": 1, "b": 1, "edge_u": 0}  # p·u + u² + ∇²u
    _, *halves = follow(
        folder, polynomial_model(), "p", 1.5, 2.5, grid=7, length=np.pi, edges="fixed",
        values=values, equilibrium=1, switch=True, eigenvalues=2, max_step=0.5,
    ).branches  # fmt: skip
    ends = sorted((half.parameter[-1] > 2, half.maximum["u"][-1] > 0) for half in halves)
    assert ends == [(False, True), (True, False)]
