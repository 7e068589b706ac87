"""Orbits whose short waves are slow or unstable: the solver, and multipliers beyond counting."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import nftpetsc
from continuation.orbit import Orbit
from helpers import LileyCase, gathered, ginzburg_landau
from nftpetsc import plots
from nftpetsc.analysis import orbit_track
from nftpetsc.display.diagram import line_of
from nftpetsc.summary.result import summarize
from nftpetsc.systems.rk4_flow import RK4Flow
from nftpetsc.systems.short_waves import inverse_by_node
from nftpetsc.systems.space import DAMPING
from small_models import one_node, van_der_pol

pytestmark = pytest.mark.mpi


def follow(folder, model, *arguments, **options):
    return nftpetsc.follow_orbits(
        model, *arguments, output=folder / "report.h5", overwrite=True, **options
    ).branches[0]


def test_a_node_without_neighbours_is_preconditioned_by_its_own_monodromy():
    """With v = 0 nothing travels, so one run of SciPy gives every node's response at once."""
    case, period = LileyCase(4, 3), 0.004
    with case.system as system:
        alone = {"v": 0.0, "D_e": 0.0, "D_i": 0.0}
        system.set_path(case.values | alone, {})
        change = case.random.normal(size=case.shape) * case.scales

        def end(start):
            def rates(_, u):
                return case.plain(u.reshape(case.shape), **alone).ravel()

            run = solve_ivp(rates, (0, period), start.ravel(), "DOP853", rtol=1e-12, atol=1e-12)
            return run.y[:, -1].reshape(case.shape)

        image = (end(case.state + 1e-5 * change) - end(case.state - 1e-5 * change)) / 2e-5
        state, right_side = (case.vector(v).array_r for v in (case.state, DAMPING * image - change))
        flow, orbit = system.own(RK4Flow(system)), Orbit(state, period, np.zeros(2), 0.0)
        solved = inverse_by_node(system, flow, orbit, 200)(right_side)
        case.assert_close(gathered(system.geometry, solved) * case.scales, change, 1e-3)
        moving = Orbit(state, period, np.array([0.1, 0.0]), 0.0)
        assert inverse_by_node(system, flow, moving, 200) is None


@pytest.mark.long
def test_the_count_of_multipliers_stops_at_a_crowd_and_the_branch_goes_on(folder, monkeypatch):
    """A subcritical wave has 9 unstable multipliers, then 11, and a fold at p = κD − a²/4|c|."""
    monkeypatch.setattr(orbit_track, "_MOST_UNSTABLE", 10)
    options = {"hopf": (1, 0), "pattern": "travelling-rolls", "grid": 12, "length": 2.0}
    options |= {"values": {"a": 1, "c": -1}, "max_step": 0.3, "max_special": 0}
    insisted = follow(
        folder, ginzburg_landau(), "p", 0, 0.5, multipliers=1, orbit_points=12, **options
    )
    assert insisted.unstable.tolist() == [9] * 10 + [11] * 2
    branch = follow(folder, ginzburg_landau(), "p", 0, 0.5, **options)
    assert (branch.ending, set(branch.unstable[:10]), set(branch.unstable[10:])) == (
        "target",
        {9},
        {-1},
    )
    assert np.isfinite(branch.multipliers[:10]).all() and np.isnan(branch.multipliers[10:]).all()
    kappa = 144 * np.sin(np.pi / 12) ** 2
    (fold,) = branch.special
    assert (fold.kind, fold.parameter) == ("fold", pytest.approx(0.02 * kappa - 0.25, abs=1e-8))
    assert not line_of(branch, branch.period).is_stable.any() and not branch.unlocated.any()
    text = summarize(folder / "report.h5")
    assert f"9 at p = {branch.parameter[9]:.10g}\n  From there to p = 0.5 the multipliers" in text
    assert "nan" not in text
    titles = [axes.get_title() for axes in plots.overview(folder / "report.h5").axes]
    assert "stability not computed" in " ".join(titles)

    monkeypatch.setattr(orbit_track, "_MOST_UNSTABLE", 3)
    first = follow(folder, ginzburg_landau(), "p", 0, 0.5, orbit_points=1, **options)
    assert not first.has_stability and "too many to count" in summarize(folder / "report.h5")


def test_collocation_without_multipliers_keeps_its_fold(folder):
    options = {"hopf": (0, 0), "values": {"a": 1, "c": -1}, "max_step": 0.3, "multipliers": 0}
    branch = follow(folder, ginzburg_landau(), "p", 0, 0.5, **options)
    assert set(branch.unstable) == {-1} and branch.eigensolver == "none"
    (fold,) = branch.special
    assert (fold.kind, fold.parameter) == ("fold", pytest.approx(-0.25, abs=1e-9))


@pytest.mark.long
def test_canards_without_multipliers_have_no_false_fold(folder):
    model = one_node(van_der_pol, {"a": 1.05}, x=1.0, y=-0.7)
    branch = follow(folder, model, "a", 1, 0.9, hopf=(0, 0), multipliers=0)
    assert not branch.special and branch.period[-1] == pytest.approx(286.5290707, abs=1e-6)
