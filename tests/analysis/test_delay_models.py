"""Models with delays, against exact roots, harmonic balance and the network that one restates."""

import numpy as np
import pytest
from scipy.special import lambertw

import nftpetsc
from continuation.spectrum import sort_by_growth
from helpers import ROOT, assert_same_values, follow
from networks import example
from nftpetsc import InputError, Model, SolverError, delay, gradient, laplacian
from nftpetsc.api.model_file import load_model

HOPF = np.arccos(-1 / 4) / 15**0.5


def mackey_glass():
    return load_model(ROOT / "examples/mackey_glass.py")


def orbits(folder, model, *arguments, name="orbits.h5", **options):
    options |= {"output": folder / name, "overwrite": True}
    return nftpetsc.follow_orbits(model, "tau", *arguments, **options).branches[0]


def balanced(tau, rough_period, points):
    """Mackey–Glass's stable orbit by harmonic balance: its period, and the least singular value of
    the linearised equation on functions that change sign in a period."""
    lag, u = 200, [1.1] * 201
    for _ in range(150 * lag):
        late = (u[-1 - lag] + u[-lag]) / 2
        u.append(u[-1] + (2 * late / (1 + late**10) - u[-1]) / (lag / tau + 0.5))
    times = np.arange(points) / points
    u = np.interp(times * rough_period, np.arange(3000) * tau / lag, u[-3000:])

    def operators(period, offset=0.0):
        harmonics = np.arange(points) - points // 2 + offset
        waves, rates = np.exp(2j * np.pi * np.outer(times, harmonics)), 2j * np.pi * harmonics
        factors = 1 + rates / period, np.exp(-rates * tau / period)
        return [waves * factor @ waves.conj().T / points for factor in factors]

    def linearised(period, offset=0.0):
        late = operators(period)[1].real @ u
        prompt, delayed = operators(period, offset)
        return prompt - (2 * (1 - 9 * late**10) / (1 + late**10) ** 2)[:, None] * delayed

    def residual(period):
        prompt, late = (each.real @ u for each in operators(period))
        return prompt - 2 * late / (1 + late**10)

    period = rough_period
    for _ in range(6):
        by_period = (residual(period + 1e-7) - (now := residual(period))) / 1e-7
        matrix = np.block([[linearised(period).real, by_period[:, None]], [np.gradient(u), 0]])
        step = np.linalg.solve(matrix, -np.append(now, 0))
        u, period = u + step[:-1], period + step[-1]
    assert np.abs(step).max() < 1e-10
    return period, np.linalg.svd(linearised(period, 0.5), compute_uv=False)[-1]


@pytest.mark.parametrize("start", [0, 0.4])
def test_mackey_glass_has_its_exact_hopf_point(folder, start):
    (branch,) = follow(folder, mackey_glass(), "tau", start, 0.6, max_step=0.5).branches
    (hopf,) = branch.special
    assert hopf.parameter == pytest.approx(HOPF, abs=1e-10)
    assert hopf.frequency == pytest.approx(15**0.5 / 2 / np.pi, rel=1e-9)
    assert branch.eigenvalues[0, 0].real == pytest.approx(
        (lambertw(-4 * start * np.exp(start)) / start).real - 1 if start else -5
    )


@pytest.mark.long
def test_mackey_glass_doubles_where_harmonic_balance_does(folder):
    _, first, doubled, again = follow(folder, mackey_glass(), "tau", 0, 1.6, depth=3).branches
    for branch, rough_period, points in ((first, 3.92, 161), (doubled, 9.49, 401)):
        (point,) = branch.special
        period, least = balanced(point.parameter, rough_period, points)
        assert point.kind == "period-doubling"
        assert 0.5 / point.frequency == pytest.approx(period, rel=1e-8)
        assert least < 1e-7 < 1e-5 < balanced(point.parameter - 1e-3, rough_period, points)[1]
    assert (again.parameter[-1], again.unstable[-1]) == (1.6, 0)
    assert again.period[-1] == pytest.approx(balanced(1.6, 19.16, 801)[0], rel=1e-8)


def test_a_recording_gives_the_doubled_orbit_which_starts_a_run(folder):
    model, run = mackey_glass(), folder / "run.h5"
    nftpetsc.simulate(model, 200.003, values={"tau": 1.5}, kicks={(0, 0): 0.1}, output=run)
    branch = orbits(folder, model, None, None, guess=run)
    (period,) = branch.period
    assert period == pytest.approx(balanced(1.5, 8.99, 401)[0], rel=1e-8)
    assert branch.unstable[0] == 0
    again = nftpetsc.simulate(model, period, initial=folder / "orbits.h5", output=folder / "b.h5")
    assert again.field("u", -1) == pytest.approx(again.field("u", 0), abs=2e-5)


@pytest.mark.long
@pytest.mark.mpi
def test_shooting_agrees_with_collocation_in_every_mode(folder):
    model = Model("ring", grid=(3, 1), length=3.0, time_unit="")
    u, tau = model.field("u", guess=1, search=(0.1, 3)), model.parameter("tau", 0.45)
    model.equation(u, delay(2 * u / (1 + u**10), tau) - u + 0.1 * laplacian(u))
    options = {"hopf": (0, 0), "max_step": 1, "multipliers": 3}
    first, second = (
        orbits(folder, model, None, 0.5, orbit_method=method, **options)
        for method in ("collocation", "shooting")
    )
    assert second.period[-1] == pytest.approx(first.period[-1], rel=1e-7)
    np.testing.assert_allclose(second.multipliers[-1], first.multipliers[-1], atol=1e-5)


@pytest.mark.long
@pytest.mark.mpi
def test_orbits_are_born_between_edges_that_hold_another_value(folder):
    model = Model("held", grid=(3, 1), length=3.0, time_unit="")
    u, tau = model.field("u", guess=1, search=(0.1, 3), edge=0.9), model.parameter("tau", 0.45)
    model.equation(u, delay(2 * u / (1 + u**10), tau) - u + 0.05 * laplacian(u))
    options = {"edges": "fixed", "orbits": True, "orbit_points": 1, "eigenvalues": 4}
    steady, born = follow(folder, model, "tau", 0.45, 0.48, max_step=1, **options).branches
    assert steady.pattern == "non-uniform"
    assert born.period[0] == pytest.approx(1 / steady.special[0].frequency, rel=5e-3)


@pytest.mark.mpi
def test_the_seizure_network_restated_has_the_same_special_points(folder):
    options = {"max_step": 0.3, "eigenvalues": 4}
    model, network = load_model(ROOT / "examples/seizure.py"), example("seizure", nodes=9)
    ours = follow(folder, model, "nu_se", 0.0017, 0.004, grid=3, **options).branches[0]
    theirs = follow(folder, network, "coupling.9.nu", 0.0017, 0.004, **options).branches[0]
    assert len(ours.special) == len(theirs.special) > 2
    for found, expected in zip(ours.special, theirs.special, strict=True):
        assert (found.kind, found.mode, found.change) == (
            expected.kind,
            expected.mode,
            expected.change,
        )
        assert found.parameter == pytest.approx(expected.parameter, rel=1e-9)
        assert found.frequency == pytest.approx(expected.frequency, rel=1e-9)


def lambert_roots(prompt, gain, tau):
    """Of λ = −prompt − gain·exp(−λτ), for arrays of each."""
    branches = np.arange(-6, 6)[:, None]
    roots = lambertw(-gain * tau * np.exp(prompt * tau), branches, 1e-14) / tau - prompt
    return sort_by_growth(roots.ravel())


@pytest.mark.mpi
def test_a_delay_that_is_a_map_gives_each_node_its_own_roots(folder):
    model = Model("apart", grid=(3, 2), time_unit="")
    u, a, tau = model.field("u"), model.parameter("a", 1.0), model.parameter("tau", 1.0)
    model.equation(u, -a * delay(u, tau) - u**3)
    taus = np.array([[1.0, 0.5, 0.8], [0.3, 1.1, 0.6]])
    options = {"values": {"tau": taus}, "eigenvalues": 6, "max_step": 1}
    (branch,) = follow(folder, model, "a", 1.3, 1.7, **options).branches
    assert [p.parameter for p in branch.special] == pytest.approx(np.pi / 2 / np.array([1.1, 1]))
    assert_same_values(branch.eigenvalues[-1], lambert_roots(0, 1.7, taus.ravel()), 1e-6)


def layered():
    """Swift and Hohenberg's equation, with feedback that is delayed and spreads."""
    model = Model("layered", grid=(6, 1), length=6.0, time_unit="")
    u, tau = model.field("u", search=(-0.1, 0.1), edge=0), model.parameter("tau", 0.5)
    a, lap = model.parameter("a", 2.0), laplacian(u)
    feedback = a * delay(u - lap / 10, tau)
    model.equation(u, -(u + 2 * lap + laplacian(lap)) / 4 - feedback - u**3)
    return model


@pytest.mark.mpi
@pytest.mark.parametrize("eigensolver", ["fourier", "slepc"])
@pytest.mark.parametrize("edges", ["periodic", "fixed"])
def test_delays_beside_higher_derivatives_have_their_exact_roots(folder, eigensolver, edges):
    angles = np.arange(6) / 6 if edges == "periodic" else np.arange(1, 7) / 12
    kappa = 4 * np.sin(np.pi * angles) ** 2
    prompt, gain = (1 - kappa) ** 2 / 4, 2 + kappa / 5
    options = {"eigensolver": eigensolver, "edges": edges, "eigenvalues": 6, "max_step": 1}
    (branch,) = follow(folder, layered(), "tau", 0.6, 0.73, **options).branches
    crossings = np.arccos(-prompt / gain) / np.sqrt(gain**2 - prompt**2)
    expected = np.unique(crossings[crossings < 0.73].round(12))
    assert [point.parameter for point in branch.special] == pytest.approx(expected, rel=1e-7)
    assert len(expected)
    assert_same_values(branch.eigenvalues[-1], lambert_roots(prompt, gain, 0.73), 1e-6)


@pytest.mark.parametrize(
    "job",
    [
        {"normal_forms": True},
        pytest.param({"orbits": True, "orbit_points": 2}, marks=pytest.mark.long),
        pytest.param(
            {"values": {"b": lambda x, y: 2 + x / 30}, "curve": "D", "curve_to": [0.12]},
            marks=pytest.mark.long,
        ),
    ],
)
def test_a_factor_within_the_laplacian_changes_no_result(folder, job):
    """Only ∇²(D·u) is the Laplacian of an expression, which takes other code."""
    reports = []
    for is_within in (False, True):
        model = Model("ring", grid=(3, 1), length=3.0, time_unit="")
        u, tau = model.field("u", guess=1, search=(0.1, 3)), model.parameter("tau", 0.45)
        b, D = model.parameter("b", 2.0), model.parameter("D", 0.1)
        spread = laplacian(D * u) if is_within else D * laplacian(u)
        model.equation(u, delay(b * u / (1 + u**10), tau) - u + spread)
        reports.append(follow(folder, model, "tau", 0.44, 0.52, eigenvalues=4, max_step=1, **job))
    for found, expected in zip(*(report.branches for report in reports), strict=True):
        np.testing.assert_allclose(found.parameter[-1], expected.parameter[-1], 1e-6)
        np.testing.assert_allclose(found.leading[-1, :3], expected.leading[-1, :3], 0, 1e-5)
        for ours, theirs in zip(found.special, expected.special, strict=True):
            assert ours.parameter == pytest.approx(theirs.parameter, rel=1e-7)
            cubics = ([form.coefficient for form in point.normal_forms] for point in (ours, theirs))
            np.testing.assert_allclose(*cubics, 1e-5)
    assert reports[0].branches[0].special[0].normal_forms


def test_short_waves_that_ring_are_resolved_by_the_history(folder):
    """Their roots lie far beyond those of the uniform mode, and the delay makes them grow."""
    model = Model("ringing", grid=(4, 1), length=0.4, time_unit="")
    u, v, tau = model.field("u"), model.field("v", scale=16), model.parameter("tau", 1.0)
    model.equation(u, v)
    model.equation(v, laplacian(u) - u - v / 20 - delay(u, tau))
    fourier, slepc = (
        follow(
            folder, model, "tau", 1, 1.001, eigensolver=name, eigenvalues=8, max_step=1
        ).branches[0]
        for name in ("fourier", "slepc")
    )
    assert np.abs(fourier.eigenvalues[0]).max() > 19
    assert_same_values(slepc.eigenvalues[0], fourier.eigenvalues[0], 1e-6)


def test_a_hopf_curve_ends_where_it_should(folder):
    """At the equilibrium the delayed term has the slope −(9 − 10/β)."""
    options = {"curve": "beta", "curve_to": [3], "max_step": 0.5}
    curve = follow(folder, mackey_glass(), "tau", 0.4, 0.5, **options).branches[1]
    gain = 9 - 10 / curve.second_parameter
    np.testing.assert_allclose(curve.parameter, np.arccos(-1 / gain) / np.sqrt(gain**2 - 1), 1e-8)
    assert curve.second_parameter[-1] == 3


def test_what_cannot_be_analysed_is_refused(folder):
    model = Model("gap", grid=4, time_unit="")
    u, tau = model.field("u"), model.parameter("tau", 0.5)
    model.equation(u, -delay(u, 1 - tau) - gradient(u)[0])
    with pytest.raises(InputError, match="the delay 1 - tau would be -1"):
        follow(folder, model, "tau", 0.5, 2)
    with pytest.raises(InputError, match="both a delay and a gradient"):
        follow(folder, model, "tau", 0.5, 0.6)
    with pytest.raises(InputError, match="need a delay above 0"):
        orbits(folder, mackey_glass(), 0, None, hopf=(0, 0))
    with pytest.raises(SolverError, match="longest delay from --from to --to"):
        orbits(folder, mackey_glass(), 0.2, None, hopf=(0, 0))
    assert not list(folder.iterdir())
