"""The main job against published values, and both stability paths against dense solves."""

import numpy as np
import pytest

import plain_liley
from helpers import assert_same_values, dense_jacobian, follow, rightmost_of, stored
from liley.model import model
from nftpetsc.codegen.model import ModelEquations
from nftpetsc.pde.uniform import uniform_equilibria

HOPF_POINTS = [
    ((1, 1), 1.04455190, 13.289919, 4),
    ((1, 0), 1.04883699, 13.125284, 4),
    ((2, 0), 1.05136683, 13.847554, 4),
    ((2, 1), 1.05540360, 14.060959, 8),
    ((2, 2), 1.06399986, 14.454786, 4),
    ((3, 0), 1.06585438, 14.532390, 4),
    ((3, 1), 1.06746187, 14.597887, 8),
    ((0, 0), 1.06755175, 13.510623, 1),
]


def assert_hopf_points(special, expected):
    assert [(p.kind, p.mode, p.multiplicity) for p in special] == [
        ("hopf", mode, multiplicity) for mode, _, _, multiplicity in expected
    ]
    for point, (_, r, frequency, _) in zip(special, expected, strict=True):
        assert point.parameter == pytest.approx(r, abs=1e-8)
        assert point.frequency == pytest.approx(frequency, abs=1e-6)


def dense_spectrum(state, shape, lengths, **changes):
    state = np.broadcast_to(state, (*shape, 14))
    return rightmost_of(dense_jacobian(lambda u: plain_liley.rates(u, lengths, **changes), state))


@pytest.mark.mpi
def test_default_run(folder):
    report = follow(folder, model, "r", 1.0, 1.07)
    (branch,) = report.branches
    assert_hopf_points(branch.special, HOPF_POINTS)
    assert (branch.parameter[0], branch.parameter[-1]) == (1.0, 1.07)
    passed = [sum(2 * m for _, at, _, m in HOPF_POINTS if at < r) for r in branch.parameter]
    assert branch.unstable.tolist() == passed
    for name, value in {"h_e": -59.660320994, "h_i": -53.941976526, "phi_ee": 2245.7555769}.items():
        assert branch.minimum[name][0] == branch.maximum[name][0] == pytest.approx(value, rel=3e-11)

    mode, check = stored(folder, "branches/0/checked_eigenmode")
    assert (check["special"], check["multiplicity"]) == (0, 4)
    wave = np.cos(2 * np.pi * np.arange(64) / 64)
    np.testing.assert_allclose(
        mode / mode[0, 0], np.outer(wave, wave)[..., None] + 0 * mode, atol=1e-8
    )
    state, at = stored(folder, "branches/0/states/special_0")
    real, imaginary = (
        plain_liley.rates(state + 1e-30j * part, (12.8, 12.8), r=at["parameter"]).imag / 1e-30
        for part in (mode.real, mode.imag)
    )
    np.testing.assert_allclose(
        (real + 1j * imaginary)[0, 0], check["eigenvalue"] * mode[0, 0], rtol=1e-7
    )


@pytest.mark.mpi
def test_neutral_curve(folder):
    report = follow(folder, model, "r", 1.0, 1.07, grid=8)
    curve, tip = report.neutral_curve, report.onset
    assert tip["parameter"] == pytest.approx(1.0445303, abs=1e-7)
    assert tip["wavelength"] == pytest.approx(9.240, abs=1e-3)
    assert tip["frequency"] == pytest.approx(13.26837, abs=1e-5)
    assert 0 <= curve["parameter"].min() - tip["parameter"] < 1e-4
    assert curve["parameter"][-1] == pytest.approx(1.06755175, abs=1e-4)  # long waves: uniform
    # Two nodes a side of this length have κ = (2π / wavelength)².
    wavelength, r = curve["wavelength"][5], curve["parameter"][5]
    (branch,) = follow(
        folder, model, "r", 1.0, 1.07, grid=(2, 3), length=(2 * wavelength / np.pi, 0.1)
    ).branches
    assert [p.parameter for p in branch.special if p.mode == (1, 0)] == pytest.approx(
        [r], abs=1e-10
    )


@pytest.mark.mpi
def test_all_crossings_of_one_long_step_backwards(folder):
    (branch,) = follow(folder, model, "r", 1.07, 0.9, max_step=1.0).branches
    assert_hopf_points(branch.special, HOPF_POINTS[::-1])
    assert max(np.bincount([point.after for point in branch.special])) >= 6


@pytest.mark.mpi
def test_pile_up_keeps_the_count_and_locates_the_first(folder):
    few, every = (
        follow(folder, model, "r", 1.0, 1.3, grid=48, max_special=most).branches[0]
        for most in (40, 1000)
    )
    assert few.unstable[-1] == every.unstable[-1] == 2 * 48 * 48
    assert sum(point.change for point in every.special) == 2 * 48 * 48
    assert sum(point.change for point in few.special) + few.unlocated.sum() == 2 * 48 * 48
    assert [point.mode for point in few.special] == [point.mode for point in every.special[:40]]
    assert np.all(np.diff([point.parameter for point in every.special]) > 0)


@pytest.mark.parametrize("eigensolver", ["fourier", "slepc"])
def test_repeated_eigenvalues_are_counted_in_full(folder, eigensolver):
    (branch,) = follow(
        folder,
        model,
        "r",
        1.046,
        1.0461,
        grid=32,
        eigensolver=eigensolver,
        eigenvalues=16,
        max_step=1.0,
    ).branches
    pairs = [[value, np.conj(value)] * 4 for value in (0.1534 + 83.7796j, -0.2876 + 81.8904j)]
    np.testing.assert_allclose(branch.eigenvalues[0], np.ravel(pairs), atol=8e-5)
    assert branch.unstable[0] == 8


@pytest.mark.mpi
def test_the_two_paths_agree_with_each_other_and_with_a_dense_solve(folder):
    settings = {"grid": (6, 6), "values": {"D_i": 0.01}, "max_step": 1.0, "eigenvalues": 12}
    fourier, slepc = (
        follow(folder, model, "r", 1.04, 1.05, eigensolver=name, **settings).branches[0]
        for name in ("fourier", "slepc")
    )
    expected = [(p.mode, p.parameter, p.frequency, p.multiplicity) for p in fourier.special]
    assert len(expected) >= 2
    assert_hopf_points(slepc.special, expected)
    assert slepc.unstable.tolist() == fourier.unstable.tolist()
    dense = dense_spectrum(
        stored(folder, "branches/0/states/last")[0], (6, 6), (12.8, 12.8), r=1.05, D_i=0.01
    )
    for branch in (fourier, slepc):
        assert_same_values(branch.eigenvalues[-1], dense, 1e-7)
        assert branch.unstable[-1] == np.count_nonzero(dense.real > 0)


@pytest.mark.mpi
def test_non_uniform_input_agrees_with_a_dense_solve(folder):
    lengths, shape = (12.8, 9.6), (5, 7)
    p_ee = 2250.6 + np.random.default_rng(5).uniform(-120, 120, shape)
    (branch,) = follow(
        folder, model, "r", 1.025, 1.036, grid=(7, 5), length=lengths, values={"p_ee": p_ee},
        max_step=1.0, eigenvalues=12,
    ).branches  # fmt: skip
    assert np.array_equal(stored(folder, "parameters/p_ee")[0], p_ee)
    state, _ = stored(folder, "branches/0/states/last")
    assert np.abs(plain_liley.rates(state, lengths, r=1.036, p_ee=p_ee) / state).max() < 1e-9
    assert branch.maximum["h_e"][-1] == state[..., 0].max() > state[..., 0].min() + 0.1
    dense = dense_spectrum(state, shape, lengths, r=1.036, p_ee=p_ee)
    assert_same_values(branch.eigenvalues[-1], dense, 1e-7)
    assert branch.unstable[-1] == np.count_nonzero(dense.real > 0) > branch.unstable[0]

    point = branch.special[0]
    state, _ = stored(folder, "branches/0/states/special_0")
    dense = dense_spectrum(state, shape, lengths, r=point.parameter, p_ee=p_ee)
    assert np.abs(dense - 2j * np.pi * point.frequency).min() < 1e-7
    assert (point.kind, point.mode, point.multiplicity) == ("hopf", None, 1)


def test_every_uniform_equilibrium_is_found_for_random_parameters():
    random, compiled, counts = np.random.default_rng(7), ModelEquations(model), set()
    for _ in range(25):
        values = dict(plain_liley.DEFAULTS)
        for name, parameter in model.parameters.items():
            if parameter.usual and not name.startswith("heq_i"):
                values[name] = random.uniform(*parameter.usual)
        values |= {"heq_ie": -88.0, "heq_ii": -87.0, "p_ee": values["p_ee"] / 10}
        expected = plain_liley.uniform_potentials(**values)
        found = uniform_equilibria(compiled, values)[0][:, :2] * compiled.scales[:2]
        np.testing.assert_allclose(found[np.argsort(found[:, 0])], expected, atol=1e-7)
        counts.add(len(expected))
    assert {1, 3} <= counts
