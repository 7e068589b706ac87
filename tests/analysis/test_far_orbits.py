"""Shooting far from onset, and the orbits of networks and integral fields beside long runs."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy.integrate import solve_ivp

import nftpetsc
from helpers import WORLD, follow, ginzburg_landau, stored
from networks import frames
from nftpetsc import Model, laplacian, plots, robinson
from nftpetsc.integral import Connection, Family, Field, Population
from nftpetsc.robinson import couplings, dendrites, firing, propagators
from nftpetsc.summary.result import summarize
from nftpetsc.summary.sweep import tabulate
from plain_liley import laplacian as plain_laplacian

pytestmark = pytest.mark.mpi


def orbits(folder, model, *arguments, name="report.h5", **options):
    return nftpetsc.follow_orbits(
        model, *arguments, output=folder / name, overwrite=True, **options
    ).branches


def dispersive(grid, length):
    """A′ = (p + 2πi)·A + (a − 2i)·|A|²·A + (1 − 2i)·∇²A, whose uniform orbit long waves upset."""
    model = Model("dispersive", grid=grid, length=length)
    p, a, u, v = (
        model.parameter("p", -0.1),
        model.parameter("a", -1.0),
        model.field("u"),
        model.field("v"),
    )
    growth, turning = p + a * (u**2 + v**2), 2 * np.pi - 2 * (u**2 + v**2)
    model.equation(u, growth * u - turning * v + laplacian(u) + 2 * laplacian(v))
    model.equation(v, growth * v + turning * u + laplacian(v) - 2 * laplacian(u))
    return model


def closing_error(folder, name, lengths, a=-1.0, file_name="report.h5"):
    state, attributes = stored(folder, name, file_name)
    start, p = state @ [1, 1j], attributes["parameter"]

    def rate(_, flat):
        z = flat.reshape(start.shape)
        local = (p + 2j * np.pi + (a - 2j) * np.abs(z) ** 2) * z
        return (local + (1 - 2j) * plain_laplacian(z, lengths)).ravel()

    run = solve_ivp(
        rate, (0, attributes["period"]), start.ravel(), "DOP853", rtol=1e-12, atol=1e-13
    )
    return np.abs(run.y[:, -1] - start.ravel()).max(), np.ptp(np.abs(start))


@pytest.mark.parametrize("pattern", ["standing-squares", "alternating-rolls", "travelling-rolls"])
def test_multipliers_by_symmetry_type_are_those_of_slepc(folder, pattern):
    options = {"hopf": (1, 1), "pattern": pattern, "grid": 12, "length": 2.0, "max_step": 1}
    options |= {"orbit_points": 2, "multipliers": 10, "max_special": 0}
    found, expected = (
        orbits(folder, ginzburg_landau(), "p", 0.3, eigensolver=solver, **options)[0]
        for solver in ("auto", "slepc")
    )
    assert (found.eigensolver, expected.eigensolver) == ("arnoldi", "slepc")
    assert found.unstable.tolist() == expected.unstable.tolist()
    np.testing.assert_allclose(np.abs(found.multipliers), np.abs(expected.multipliers), atol=1e-7)


def test_a_modulated_orbit_is_born_from_the_uniform_one(folder):
    lengths = 8.0, 1.0
    uniform, born = orbits(
        folder,
        dispersive((8, 1), lengths),
        "p",
        -0.1,
        0.7,
        hopf=(0, 0),
        depth=1,
        max_step=0.3,
        multipliers=3,
    )
    kappa = 4 * np.sin(np.pi / 8) ** 2  # the wave is neutral where 5κ = 6p
    assert (uniform.special[0].kind, uniform.special[0].mode) == ("branch", (1, 0))
    assert uniform.special[0].parameter == pytest.approx(5 * kappa / 6, abs=1e-7)
    assert (born.pattern, born.parent, born.origin) == ("standing-rolls", 0, 0)
    error, ripple = closing_error(folder, "branches/1/states/last", lengths)
    assert error < 1e-6 and ripple > 0.05


@pytest.mark.long
def test_a_very_unstable_orbit_is_cut_into_segments(folder, monkeypatch):
    """Subcritical, so that a change of its amplitude grows by about exp(2·|p|·T) in a period."""
    from nftpetsc.analysis import orbit_track

    counts, divide = [], orbit_track.OrbitTrack._divide
    monkeypatch.setattr(
        orbit_track.OrbitTrack, "_divide", lambda t, n: counts.append(n) or divide(t, n)
    )
    model = ginzburg_landau()
    options = {"values": {"a": 1, "b": 0}, "multipliers": 1, "max_special": 0}
    if not WORLD.rank:  # four nodes would spend their time on messages
        start = {"hopf": (1, 0), "pattern": "travelling-rolls", "grid": (4, 1), "max_step": 0.3}
        orbits(folder, model, "p", 0, -3, comm=MPI.COMM_SELF, **start, **options)
        assert max(counts) > 2
    WORLD.Barrier()
    counts.clear()
    again = orbits(folder, model, "p", guess=folder / "report.h5", name="next.h5", **options)
    assert max(counts) > 2
    for branch in (*nftpetsc.read_report(folder / "report.h5").branches, *again):
        growth = branch.parameter - 0.02 * 128  # of the wave, whose modulus is even
        np.testing.assert_allclose(branch.maximum["u"] ** 2, -growth, rtol=1e-4)
        np.testing.assert_allclose(branch.period, 1, atol=1e-8)
        assert np.abs(branch.multipliers[-1, 0]) > np.exp(-2 * growth[-1]) * (1 - 1e-4) > 5e4


def test_orbits_without_multipliers_keep_their_folds_and_claim_no_stability(folder, capfd):
    options = {"hopf": (1, 0), "pattern": "travelling-rolls", "grid": (4, 1), "max_step": 0.3}
    options["verbose"] = True
    (branch,) = orbits(
        folder, ginzburg_landau(), "p", 2, 3, values={"a": 1, "c": -1}, multipliers=0, **options
    )
    assert [(p.kind, p.parameter) for p in branch.special] == [
        ("fold", pytest.approx(2.31, abs=1e-8))
    ]
    progress = "".join(capfd.readouterr())
    assert "unstable" not in progress and (WORLD.rank or "p = 3" in progress)
    assert set(branch.unstable) == {-1} and np.isnan(branch.multipliers).all()
    assert "stability was not computed" in summarize(folder / "report.h5")
    assert "not computed" in str(
        plots.overview(folder / "report.h5").axes[0].get_legend_handles_labels()[1]
    )
    assert tabulate([folder / "report.h5"])[0].endswith("not computed\n")
    assert plots.eigenvalues(folder / "report.h5").axes[0].get_title().endswith("not computed")


def cycle_of(time, signal, repeats):
    """The time for so many upward passes through the mean, at the end of a run."""
    signal = signal - signal[len(signal) // 2 :].mean()
    k = np.flatnonzero((signal[:-1] < 0) & (signal[1:] >= 0))
    passes = time[k] - signal[k] / (signal[k + 1] - signal[k]) * (time[1] - time[0])
    return passes[-1] - passes[-1 - repeats]


class Hump(firing.Function):
    """Mackey and Glass's feedback."""

    def fire(self, v):
        return 1000 * v / (1 + (v / 0.01) ** 10)


@pytest.mark.long(from_ranks=2)
def test_a_networks_doubled_orbit_is_where_a_long_run_settles(folder):
    link = robinson.Connection(
        source=1, target=1, propagator=propagators.Map(tau=2**-5),
        coupling=couplings.Map(nu=1.2e-3), dendrite=dendrites.Standard(alpha=50, beta=1000),
    )  # fmt: skip
    network = robinson.Network(
        time=20, deltat=2**-15, nodes=1, integration="SecondOrder", connections=[link],
        populations=[robinson.Population(length=0.5, q=8.0, firing=Hump())],
        output=robinson.Output(start=19, population=["1.V"]),
    )  # fmt: skip
    nu, stop = "coupling.1.nu", 1.7e-3
    report = follow(folder, network, nu, None, stop, depth=2, max_step=0.2, multipliers=2)
    _, first, doubled = report.branches
    assert (first.special[0].kind, doubled.parent, doubled.unstable[-1]) == (
        "period-doubling",
        1,
        0,
    )
    run = frames(folder, network, values={nu: stop})
    v = run["Pop.1.V"].ravel()
    assert cycle_of(run["time"], v, 2) == pytest.approx(doubled.period[-1], rel=1e-4)
    assert doubled.period[-1] == pytest.approx(2 * first.period[-1], rel=0.02)
    extremes = [end["Pop.1.V"][-1] for end in (doubled.minimum, doubled.maximum)]
    assert extremes == pytest.approx([v.min(), v.max()], rel=1e-4)


def driven_bump(gain=2.0):
    """An input holds it up, and late inhibition makes it breathe."""
    population = Population(
        firing=lambda v: 1 / (1 + np.exp(2 - 2 * v)),
        input=lambda x, y: 4 * np.exp(-(x**2 + y**2) / 2),
    )
    link = Connection(kernel=lambda x, y: -gain * np.exp(-(x**2 + y**2)), speed=5.0, delay=0.8)
    return Field(grid=8, length=6.0, dt=0.01, populations=[population], connections=[link])


@pytest.mark.long
def test_a_breathing_bump_is_where_a_long_run_settles(folder):
    field, gain = Family(driven_bump), 2.7
    options = {"depth": 1, "multipliers": 1, "max_step": 1, "eigenvalues": 2}
    steady, branch = follow(folder, field, "gain", gain - 0.5, gain, **options).branches
    assert steady.special[0].normal_forms[0].direction == branch.criticality == "supercritical"
    assert (branch.parameter[-1], branch.unstable[-1]) == (gain, 0)
    options = {"values": {"gain": gain}, "method": "heun", "nodes": [(4, 4)], "interval": 0.01}
    run = frames(folder, field, time=400, **options)
    v = run["V"].ravel()
    assert cycle_of(run["time"], v, 1) == pytest.approx(branch.period[-1], rel=2e-4)
    assert v[-500:].max() == pytest.approx(branch.maximum["V"][-1], abs=0.01 * np.ptp(v[-500:]))
    (again,) = orbits(
        folder, field, "gain", gain, guess=folder / "run.h5", multipliers=0, name="next.h5"
    )
    assert again.period[0] == pytest.approx(branch.period[-1], rel=1e-5)
