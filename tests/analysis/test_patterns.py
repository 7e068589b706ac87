"""Non-uniform equilibria from Turing points, against plain NumPy."""

from functools import partial

import numpy as np
import pytest
import sympy

from helpers import (
    assert_same_values,
    brusselator,
    brusselator_rates,
    dense_jacobian,
    follow,
    polynomial_model,
    rightmost_of,
    stored,
)
from nftpetsc import Model, SolverError, laplacian


@pytest.mark.mpi
def test_rolls_and_squares_solve_the_equations_and_have_the_dense_spectrum(folder):
    report = follow(
        folder, brusselator(), "B", 2.8, 3.0, grid=16, switch=True, eigenvalues=8, max_step=0.5
    )
    assert [branch.pattern for branch in report.branches] == ["uniform", "rolls", "squares"]
    for index, translations in ((1, 1), (2, 2)):
        state, _ = stored(folder, f"branches/{index}/states/last")
        rates = partial(brusselator_rates, lengths=(7.5, 7.5), B=3.0)
        assert np.abs(rates(state)).max() < 1e-10
        assert np.ptp(state[..., 0]) > 0.5
        assert np.allclose(state, state[:1] if index == 1 else state.swapaxes(0, 1), atol=1e-8)
        dense = rightmost_of(dense_jacobian(rates, state))
        dense = np.delete(dense, np.argsort(np.abs(dense))[:translations])
        assert_same_values(report.branches[index].eigenvalues[-1], dense, 1e-8)
        assert report.branches[index].unstable[-1] == np.count_nonzero(dense.real > 0)


@pytest.mark.mpi
def test_amplitude_follows_the_normal_form(folder):
    values = {"k": 0, "t": 1, "d": -1}  # p·u − u³ + ∇²u has rolls a·cos x with p − κ = 3a²/4
    report = follow(
        folder, polynomial_model(), "p", 0.5, 1.0, grid=(24, 1), length=2 * np.pi, values=values,
        equilibrium=1, switch=(1, 0),
    )  # fmt: skip
    turing, rolls = report.branches[0].special[0], report.branches[1]
    np.testing.assert_allclose(
        rolls.parameter - turing.parameter, 0.75 * rolls.maximum["u"] ** 2, rtol=1e-3
    )


def test_a_pattern_that_dies_out_ends_at_the_uniform_branch(folder):
    values = {"k": 0, "s": 1.5, "w": -1, "d": -1}  # mode 1 is unstable for p² < 1.5 − κ
    report = follow(
        folder, polynomial_model(), "p", -1, 1, grid=(12, 1), length=2 * np.pi, values=values,
        equilibrium=1, switch=True,
    )  # fmt: skip
    rolls = report.branches[1]
    assert rolls.ending == "merged"
    assert rolls.parameter[-1] == pytest.approx(report.branches[0].special[1].parameter, abs=1e-3)


def test_secondary_bifurcations_are_zeros_of_the_dense_spectrum(folder):
    report = follow(
        folder,
        brusselator(),
        "B",
        2.9,
        3.25,
        grid=20,
        length=12,
        switch=True,
        pattern="squares",
        eigenvalues=8,
    )
    special = report.branches[1].special
    assert [(point.kind, point.change) for point in special] == [("branch", 1)] * 2
    for index, point in enumerate(special):
        state, _ = stored(folder, f"branches/1/states/special_{index}")
        rates = partial(brusselator_rates, lengths=(12, 12), B=point.parameter)
        assert np.abs(np.linalg.eigvals(dense_jacobian(rates, state))).min() < 1e-9


def test_a_drift_instability_is_not_mixed_up_with_the_translation(folder):
    """On this coarse grid the two eigenvalues form a complex pair as they pass."""
    report = follow(folder, brusselator(), "B", 3.5, 3.85, grid=(16, 1), length=12, switch=(1, 0))
    assert [(point.kind, point.change) for point in report.branches[1].special] == [("branch", -1)]


def test_no_turing_point_is_an_error_that_keeps_the_branch(folder):
    with pytest.raises(SolverError, match=r"no Turing point.*What was computed is in"):
        follow(folder, brusselator(), "B", 1, 2, switch=True)


@pytest.mark.parametrize(
    ("grid", "length", "pattern"),
    [
        ((12, 12), (12, 12), "squares"),
        pytest.param((10, 8), (15, 9), "rolls", marks=pytest.mark.long),
    ],
)
def test_a_pattern_pinned_by_a_coarse_grid_has_no_false_bifurcations(folder, grid, length, pattern):
    report = follow(
        folder,
        brusselator(),
        "B",
        2.5,
        4,
        grid=grid,
        length=length,
        switch=True,
        pattern=pattern,
        eigenvalues=8,
    )
    branch = report.branches[1]
    for index, point in enumerate(branch.special):
        state, _ = stored(folder, f"branches/1/states/special_{index}")
        rates = partial(brusselator_rates, lengths=length, B=point.parameter)
        values = np.linalg.eigvals(dense_jacobian(rates, state))
        # At a drift point, pinning makes the passing and the neutral eigenvalue avoid each other.
        first, second = values[np.argsort(np.abs(values))[:2]].real
        is_drift = pattern == "rolls" and first * second < 0 and abs(second) < 0.01
        assert is_drift or np.abs(values - 2j * np.pi * point.frequency).min() < 1e-7
    if pattern == "squares":  # it sets off backwards, and turns almost at once
        assert (branch.unstable[0], branch.special[0].kind) == (1, "fold")
        assert branch.special[0].parameter == pytest.approx(2.96890074, abs=1e-8)


@pytest.mark.mpi
def test_rolls_leave_where_the_parameter_is_a_uniform_input(folder):
    """∂f/∂p is then at right angles to the pattern, and the border's pivot cancels."""
    model = Model("input", grid=(32, 1), length=3.75)
    p, u, v = model.parameter("p", -6.0), model.field("u", guess=-2), model.field("v", guess=-2)
    model.equation(u, p - u + 8 / (1 + sympy.exp(-u)) - 1.5 * v + 0.04 * laplacian(u))
    model.equation(v, (u - v + 4 * laplacian(v)) / 2)
    report = follow(folder, model, "p", -6, -5, switch=True, max_special=1, max_step=0.3)
    u, v = (report.state(1, "last", name)[0] for name in "uv")
    curvature = (np.roll(u, 1) - 2 * u + np.roll(u, -1)) * (32 / 3.75) ** 2
    assert np.abs(-5 - u + 8 / (1 + np.exp(-u)) - 1.5 * v + 0.04 * curvature).max() < 1e-9
    assert np.ptp(u) > 5
