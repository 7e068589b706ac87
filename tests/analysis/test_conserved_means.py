"""A conserved mean is held fixed: against the reduced equations, and dense NumPy."""

import numpy as np
import pytest
from scipy.optimize import brentq

import nftpetsc
from helpers import ROOT, assert_same_values, dense_jacobian, follow, rightmost_of, run, stored
from nftpetsc import InputError, Model, laplacian


def wave_pinning(factor=lambda model: 1, spread=laplacian, **sheet):
    model = Model("wave pinning", **{"grid": (32, 1), "length": (10.0, 1.0)} | sheet)
    a, b = model.field("a", guess=0.27, scale=1), model.field("b", guess=2.0)
    swap = b * (0.067 + model.parameter("gamma", 1.0) * a**2 / (1 + a**2)) - a
    model.equation(a, swap + 0.1 * spread(a))
    model.equation(b, -factor(model) * swap + 10 * spread(b))
    return model


def turing_point(kappa, total, low, high):
    """γ at which det(J − κ·D) = 0, on the uniform branch with a + b = total."""

    def gamma(a):
        return (a / (total - a) - 0.067) * (1 + a**2) / a**2

    def determinant(a):
        by_a = (total - a) * gamma(a) * 2 * a / (1 + a**2) ** 2 - 1
        return kappa - 10 * by_a + 0.1 * a / (total - a)

    return gamma(brentq(determinant, low, high, xtol=1e-14))


@pytest.mark.mpi
@pytest.mark.parametrize("nodes", [32, pytest.param(160, marks=pytest.mark.long)])
def test_a_pinned_wave_keeps_its_total_and_has_the_dense_spectrum(folder, nodes):
    report = follow(
        folder, wave_pinning(), "gamma", 1.4, 1.0, grid=(nodes, 1), edges="no-flux", switch=True,
        eigenvalues=6, max_step=0.5,
    )  # fmt: skip
    uniform, wave = report.branches
    dx = 10 / nodes
    kappa = (2 * np.sin(np.pi / (2 * nodes)) / dx) ** 2
    assert uniform.special[0].parameter == pytest.approx(turing_point(kappa, 2.27, 0.6, 1.2), 1e-8)
    assert uniform.unstable[0] == 0

    def rates(state):
        a, b = state[..., 0], state[..., 1]
        swap = b * (0.067 + wave.parameter[-1] * a**2 / (1 + a**2)) - a
        bends = np.diff(state[..., [0, *range(nodes), -1], :], 2, axis=-2) / dx**2
        return np.stack([swap, -swap], -1) + bends * [0.1, 10]

    state, _ = stored(folder, "branches/1/states/last")
    assert np.abs(rates(state)).max() < 1e-9
    assert state.sum(axis=-1).mean() == pytest.approx(2.27, 1e-11)
    assert np.ptp(state[..., 0]) > 0.1
    dense = rightmost_of(dense_jacobian(rates, state))
    dense = np.delete(dense, np.abs(dense).argmin())
    assert_same_values(wave.eigenvalues[-1], dense, 1e-7)
    (form,) = uniform.special[0].normal_forms
    slope = (wave.parameter[0] - uniform.special[0].parameter) / (
        (wave.maximum["a"][0] - wave.minimum["a"][0]) / 2
    ) ** 2
    assert slope == pytest.approx(-(form.coefficient / form.growth).real, rel=0.05)


def test_the_total_is_a_parameter_and_folds_are_those_of_the_reduced_equation(folder):
    report = follow(folder, wave_pinning(), "total_a", 1.0, 2.0, grid=1, values={"gamma": 3})
    a = np.linspace(0.05, 1.5, 2_000_001)
    total = a + a / (0.067 + 3 * a**2 / (1 + a**2))
    turns = total[1:-1][np.diff(np.sign(np.diff(total))) != 0]
    (branch,) = report.branches
    assert [point.kind for point in branch.special] == ["fold", "fold"]
    np.testing.assert_allclose([point.parameter for point in branch.special], turns, 1e-9)
    assert set(branch.unstable) == {0, 1}


def test_a_run_from_a_stored_point_takes_the_reports_total(folder):
    model, options = wave_pinning(grid=(16, 1)), {"max_step": 0.5, "eigenvalues": 2}
    first = follow(folder, model, "gamma", 1.1, 1.2, values={"total_a": 2.4}, **options)
    at, output = f"{first.path}:0,0", folder / "rolls.h5"
    rolls = nftpetsc.follow_equilibria(model, "gamma", None, 1.13, at=at, output=output, **options)
    state = sum(rolls.state(0, "last", name) for name in "ab")
    assert state.mean() == pytest.approx(2.4, 1e-11)


def test_a_sum_may_change_with_the_parameter(folder):
    model = wave_pinning(lambda model: model.parameter("ratio", 1.0), grid=1)
    (branch,) = follow(folder, model, "ratio", 1, 3, values={"total_a": 2}).branches
    a, b = branch.maximum["a"], branch.maximum["b"]
    np.testing.assert_allclose(a + b / branch.parameter, 2, 1e-11)
    np.testing.assert_allclose(b * (0.067 + a**2 / (1 + a**2)), a, 1e-10)


@pytest.mark.mpi
def test_a_uniform_orbit_is_that_of_the_reduced_model(folder):
    def oscillator(is_reduced):
        model = Model("oscillator", grid=1 if is_reduced else (6, 1), length=1.0)
        p, u, v = model.parameter("p", -0.1), model.field("u"), model.field("v")
        w = 1 - u if is_reduced else model.field("w", guess=1)
        rate = p * u - v - u * (u**2 + v**2) + (w - 1) / 2 + u / 2
        model.equation(u, rate + laplacian(u))
        model.equation(v, u + p * v - v * (u**2 + v**2) + laplacian(v))
        if not is_reduced:
            model.equation(w, -rate + 2 * laplacian(w))
        return model

    whole, reduced = (
        nftpetsc.follow_orbits(
            oscillator(k), "p", -0.1, 0.25, hopf=(0, 0), output=folder / f"{k}.h5"
        ).branches[0]
        for k in (0, 1)
    )
    assert whole.period[-1] == pytest.approx(2 * np.pi, 1e-8)
    assert whole.maximum["w"][-1] == pytest.approx(1.5, 1e-7)
    assert whole.multipliers[-1, 0] == pytest.approx(np.exp(-np.pi), 1e-6)
    assert whole.multipliers[-1, 0] == pytest.approx(reduced.multipliers[-1, 0], 1e-6)
    assert abs(whole.multipliers[-1, 1]) < 1e-20


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (wave_pinning(spread=lambda u: 0), {}, r"a \+ b is conserved at each node"),
        (wave_pinning(spread=lambda u: u * laplacian(u)), {}, "not conserved where the fields"),
        (wave_pinning(), {"values": {"total_b": 1}}, "no such conserved sum"),
    ],
)
def test_a_sum_that_cannot_be_held_is_named(folder, model, options, message):
    with pytest.raises(InputError, match=message):
        follow(folder, model, "gamma", 1, 3, **options)


def test_a_sum_that_is_conserved_only_at_the_start_is_named(folder):
    model = Model("leak", grid=1)
    a, b, leak = model.field("a"), model.field("b"), model.parameter("leak", 0.0)
    model.equation(a, b - a - leak * a)
    model.equation(b, 2 * (a - b))
    with pytest.raises(InputError, match=r"leave a \+ 0.5\*b unchanged at these values"):
        follow(folder, model, "leak", 0, 1)
    assert follow(folder, model, "leak", 0.1, 1).branches[0].ending == "target"


def test_the_commands_name_the_sum_and_simulate_from_its_total(tmp_path):
    given = ROOT / "examples/wave_pinning.py", "--set", "total_a=2"
    done = run(tmp_path, "-m", "nftpetsc", "continue", *given, "--parameter", "gamma", "--to", 1.1)
    assert "The mean of a + b is conserved, and held at total_a = 2\n" in done.stdout
    run(tmp_path, "-m", "nftpetsc", "simulate", *given, "--time", 1, "--fields", "all")
    recording = nftpetsc.read_recording(tmp_path / "run.h5")
    np.testing.assert_allclose(recording.field("a") + recording.field("b"), 2, 1e-7)
