"""Periodic orbits, against published values and models that can be solved exactly."""

import h5py
import numpy as np
import pytest

from helpers import WORLD, ginzburg_landau, stored
from liley.model import model as liley
from nftpetsc import (
    InputError,
    Model,
    SolverError,
    follow_equilibria,
    follow_orbits,
    laplacian,
    simulate,
)
from nftpetsc.geometry.grid import Grid

pytestmark = pytest.mark.mpi


def orbits(folder, model, *arguments, name="report.h5", **keywords):
    return follow_orbits(
        model, *arguments, output=folder / name, overwrite=True, **keywords
    ).branches[0]


def assert_orbit(branch, period, low, high, digits):
    assert 1e3 * branch.period[-1] == pytest.approx(period, abs=1e-6)
    found = branch.minimum["h_e"][-1], branch.maximum["h_e"][-1]
    assert found == pytest.approx((low, high), abs=10.0**-digits)


@pytest.mark.long(from_ranks=2)
@pytest.mark.parametrize(("method", "error"), [("shooting", 1e-8), ("collocation", 2e-7)])
def test_the_uniform_liley_orbit_through_its_fold(folder, method, error):
    settings = {"hopf": (0, 0), "grid": 4, "length": 0.2, "max_special": 0, "orbit_method": method}
    lower = orbits(folder, liley, "r", None, 1.04, **settings)
    assert lower.criticality == "subcritical"
    assert_orbit(lower, 73.359942, -61.028, -57.020, 3)

    whole = orbits(folder, liley, "r", None, 1.2, **settings)
    (fold,) = whole.special
    assert (fold.kind, fold.parameter) == ("fold", pytest.approx(0.115, abs=5e-4))
    assert stored(folder, "branches/0/states/special_0")[1]["period"] == pytest.approx(
        0.0511, abs=1e-4
    )
    assert_orbit(whole, 26.267658, -69.240, -21.313, 3)
    assert (
        whole.neutral_error.max() < 1e-4
        and stored(folder, "branches/0/step_error")[0].max() < error
    )

    larger = orbits(
        folder, liley, "r", guess=folder / "report.h5", grid=16, length=0.8, name="large.h5"
    )
    expected = np.repeat([1.110147, 1.105383, 1.103248], 4)
    np.testing.assert_allclose(larger.multipliers[0, :12], expected, atol=1e-6)
    assert larger.unstable[0] == 255


def test_a_liley_orbit_from_a_simulation(folder):
    simulate(liley, 0.5, grid=4, kicks={(0, 0): 20}, output=folder / "run.h5")
    assert_orbit(
        orbits(folder, liley, "r", guess=folder / "run.h5"), 27.313538, -70.827, -22.369, 3
    )


@pytest.mark.long(from_ranks=2)
def test_liley_standing_squares(folder):
    branch = orbits(
        folder, liley, "r", None, 1.04, hopf=(1, 1), grid=16, multipliers=1, max_step=0.4
    )
    assert (branch.pattern, branch.criticality) == ("standing-squares", "subcritical")
    assert_orbit(branch, 75.286872, -60.4248, -57.8579, 4)
    assert (branch.unstable[-1], branch.multipliers[-1, 0]) == (1, pytest.approx(1.06595, abs=1e-5))
    assert branch.neutral_error.max() < 1e-6


@pytest.mark.parametrize("eigensolver", ["fourier", "slepc"])
@pytest.mark.long(from_ranks=3)
def test_exact_periods_multipliers_and_fold(folder, eigensolver):
    branch = orbits(
        folder,
        ginzburg_landau(),
        "p",
        None,
        0.2,
        hopf=(0, 0),
        values={"a": 1, "c": -1, "D": 1},
        multipliers=1,
        eigensolver=eigensolver,
        max_step=0.3,
    )
    square = branch.maximum["u"] ** 2  # p + s − s² = 0
    np.testing.assert_allclose(branch.parameter, square**2 - square, atol=1e-7)
    np.testing.assert_allclose(branch.period, 2 * np.pi / (2 * np.pi + 0.5 * square), rtol=1e-7)
    np.testing.assert_allclose(
        branch.multipliers[:, 0], np.exp(2 * square * (1 - 2 * square) * branch.period), rtol=1e-6
    )
    assert [(p.kind, p.change) for p in branch.special] == [("fold", -1)]
    assert (branch.special[0].parameter, branch.criticality) == (
        pytest.approx(-0.25, abs=1e-8),
        "subcritical",
    )


def test_period_doubling_and_torus_points(folder):
    """On the circle |A| = 1, z and w see a reflection that turns at half the orbit's speed."""
    model = Model("doubling", grid=3, length=0.01)
    p, (u, v, z, w, x, y) = model.parameter("p", -0.2), map(model.field, "uvzwxy")
    growth, half = p - u**2 - v**2, np.pi
    rates = {u: growth * u - 2 * half * v, v: growth * v + 2 * half * u}
    rates |= {z: -z / 2 - half * w + u * z + v * w, w: -w / 2 + half * z + v * z - u * w}
    rates |= {x: (p - 0.6) * x - y, y: (p - 0.6) * y + x}
    for field, rate in rates.items():
        model.equation(field, rate + 1e-4 * laplacian(field))
    branch = orbits(folder, model, "p", None, 0.8, hopf=(0, 0), max_step=0.2)
    assert branch.criticality == "supercritical"
    assert [(s.kind, s.change) for s in branch.special] == [("period-doubling", 1), ("torus", 2)]
    assert [s.parameter for s in branch.special] == pytest.approx([0.25, 0.6], abs=1e-8)
    assert [s.frequency for s in branch.special] == pytest.approx([0.5, 1 / (2 * np.pi)])
    assert branch.multipliers[-1, 0] == pytest.approx(-np.exp(0.8**0.5 - 0.5))


def test_a_branch_that_returns_to_a_hopf_point_ends_there(folder):
    with pytest.raises(SolverError, match=r"never reaches p = 2: it rejoins.*at 0\.99"):
        orbits(
            folder,
            ginzburg_landau(),
            "p",
            -0.1,
            2,
            hopf=(0, 0),
            values={"q": -1, "D": 1},
            max_step=0.1,
        )


@pytest.mark.parametrize("method", ["rk4", "beuler"])
def test_fourier_blocks_and_slepc_give_the_same_multipliers(folder, method):
    settings = {"hopf": (0, 0), "method": method, "dt": 0.05, "orbit_points": 1, "multipliers": 9}
    fourier, slepc = (
        orbits(folder, ginzburg_landau(), "p", eigensolver=name, **settings)
        for name in ("fourier", "slepc")
    )
    np.testing.assert_allclose(slepc.multipliers, fourier.multipliers, atol=1e-7)
    if method == "beuler":  # |1 − h·λ| = 1 moves the Hopf point
        h = stored(folder, "branches/0/time_step")[0][0]
        assert fourier.parameter[0] == pytest.approx(
            (1 - np.sqrt(1 - (2 * np.pi * h) ** 2)) / h, abs=2e-3
        )


def test_all_patterns_of_the_first_hopf_point(folder):
    """With a real cubic term −|A|²·A the amplitudes follow from the mean of |shape|⁴."""
    model, kappa = ginzburg_landau(), float(Grid(8, 8, 1, 1).kappa(1, 1))
    report = follow_equilibria(
        model, "p", 0.02 * kappa + 0.02, 0.02 * kappa - 0.1, grid=8, length=1,
        values={"a": 1, "b": 0},
        orbits=True, orbit_points=1, multipliers=1, output=folder / "report.h5",
    )  # fmt: skip
    ratios = {"standing-rolls": 3 / 4, "standing-squares": 9 / 16, "alternating-rolls": 5 / 8,
              "travelling-rolls": 1, "travelling-squares": 3 / 4}  # fmt: skip
    assert [branch.pattern for branch in report.branches[1:]] == list(ratios)
    for branch in report.branches[1:]:
        assert (branch.kind, branch.criticality) == ("periodic", "subcritical")
        offset = 0.02 * kappa - branch.parameter[0]
        assert offset == pytest.approx(
            ratios[branch.pattern] * branch.maximum["u"][0] ** 2, rel=2e-3
        )


@pytest.mark.parametrize("pattern", ["travelling-rolls", "travelling-squares"])
@pytest.mark.long(from_ranks=3)
def test_travelling_patterns_by_simulating_a_period(folder, pattern):
    settings = {"grid": (8, 6), "length": (1, 1.5), "multipliers": 1, "max_step": 0.8, "dt": 0.01}
    branch = orbits(
        folder, ginzburg_landau(), "p", None, 1.2, hopf=(1, 1), pattern=pattern, **settings
    )
    period = branch.period[-1]
    frames = simulate(
        ginzburg_landau(),
        period,
        initial=folder / "report.h5",
        dt=period / 800,
        interval=period / 4,
        output=folder / "run.h5",
    ).field("u")
    assert np.ptp(frames[0]) > 0.5
    for quarter in range(1, 5):
        np.testing.assert_allclose(
            frames[quarter], np.roll(frames[0], 2 * quarter, axis=1), atol=1e-5
        )


@pytest.mark.long(from_ranks=3)
def test_a_relative_orbit_from_a_simulation(folder):
    """A wave that travels while a uniform oscillation modulates it repeats only with a shift."""
    model = Model("modulated", grid=(12, 1), length=2 * np.pi)
    p, (u, v, x, y) = model.parameter("p", 2), map(model.field, "uvxy")
    wave, clock = p + 0.5 * x - u**2 - v**2, 1 - x**2 - y**2
    rates = {
        u: wave * u - 1.3 * v,
        v: wave * v + 1.3 * u,
        x: clock * x - 2 * np.pi * y,
        y: clock * y + 2 * np.pi * x,
    }
    for field, rate in rates.items():
        model.equation(field, rate + 0.2 * laplacian(field))
    simulate(model, 1e-3, output=folder / "start.h5")
    if WORLD.rank == 0:
        with h5py.File(folder / "start.h5", "r+") as file:
            wave = np.exp(-1j * np.pi * np.arange(12) / 6)
            file["state"][0] = np.column_stack([wave.real, wave.imag, np.ones(12), np.zeros(12)])
    WORLD.Barrier()
    simulate(model, 5, initial=folder / "start.h5", output=folder / "run.h5")
    branch = orbits(
        folder,
        model,
        "p",
        None,
        2.1,
        guess=folder / "run.h5",
        multipliers=1,
        name="relative.h5",
        max_step=0.5,
    )
    np.testing.assert_allclose(branch.period, 1, atol=1e-8)
    np.testing.assert_allclose(
        stored(folder, "branches/0/shift", "relative.h5")[0],
        [[1.3, 0]] * len(branch.period),
        atol=1e-7,
    )
    assert not branch.unstable.any()


@pytest.mark.long(from_ranks=3)
def test_orbits_of_a_sheet_with_a_map(folder):
    values = {"q": lambda x, y: np.cos(4 * np.pi * x)}
    report = follow_equilibria(
        ginzburg_landau(),
        "p",
        -0.3,
        0.3,
        grid=(5, 3),
        values=values,
        orbits=True,
        multipliers=2,
        max_step=0.3,
        orbit_points=50,
        output=folder / "report.h5",
    )
    branch = report.branches[1]
    assert (branch.pattern, branch.criticality, branch.parameter[-1]) == (
        "non-uniform",
        "supercritical",
        0.3,
    )
    frames = simulate(
        ginzburg_landau(),
        branch.period[-1],
        dt=1e-3,
        initial=folder / "report.h5",
        output=folder / "run.h5",
    ).field("u")
    assert np.ptp(frames[0]) > 1e-3 and np.abs(frames[-1] - frames[0]).max() < 1e-8


def test_an_equilibrium_is_no_guess(folder):
    simulate(liley, 0.01, grid=4, output=folder / "run.h5")
    with pytest.raises(SolverError, match="is an equilibrium"):
        orbits(folder, liley, "r", guess=folder / "run.h5")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({}, "give --hopf or --guess"),
        ({"hopf": (1, 1), "pattern": "traveling-rolls"}, "Did you mean 'travelling-rolls'"),
        ({"hopf": (0, 0), "pattern": "standing-rolls"}, "only uniform"),
        ({"hopf": (1, 0), "pattern": "standing-squares", "length": (1, 2)}, "no standing-squares"),
        ({"hopf": (5, 0)}, "does not fit"),
        ({"hopf": (1, 1), "method": "bdf"}, "unknown method"),
        ({"hopf": (1, 1), "eigensolver": "fourier"}, "uniform orbit"),
    ],
)
def test_bad_requests_write_nothing(folder, changes, message):
    with pytest.raises(InputError, match=message):
        orbits(folder, liley, "r", grid=8, **changes)
    assert not list(folder.iterdir())


def test_implicit_euler_starts_from_its_own_hopf_point(folder):
    branch = orbits(
        folder, liley, "r", hopf=(0, 0), grid=3, method="beuler", dt=1e-3, orbit_points=1
    )
    with h5py.File(folder / "report.h5", locking=False) as file:
        hopf = file["branches/0"].attrs["hopf_parameter"]
    assert hopf - 1.06755175 == pytest.approx(0.035, abs=0.002)  # where Re λ is about ω²·dt/2
    assert branch.criticality == "subcritical" and 0 < hopf - branch.parameter[0] < 1e-3


@pytest.mark.parametrize(
    ("method", "remedy"), [("rk4", "unstable.*Use --dt"), ("beuler", "shorter --dt")]
)
def test_a_step_that_is_far_too_long(folder, method, remedy):
    with pytest.raises(SolverError, match=remedy):
        orbits(folder, liley, "r", hopf=(0, 0), grid=3, method=method, dt=0.05)
