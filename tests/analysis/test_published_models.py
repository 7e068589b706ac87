"""Small models from the literature, against AUTO-07p's values; and how their branches end."""

import contextlib

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp

import nftpetsc
from helpers import assert_adds_up, follow, polynomial_model, stored
from nftpetsc import InputError, Model, SolverError, Stopped, laplacian, read_report
from nftpetsc.robinson import parse_conf
from nftpetsc.summary.result import summarize
from small_models import fishery, one_node

pytestmark = pytest.mark.mpi


def orbits(folder, model, *arguments, **options):
    output = folder / "orbits.h5"
    return nftpetsc.follow_orbits(model, *arguments, output=output, **options).branches[0]


def freire(x, y, z, nu):
    link = 0.5 * (y - x) + 0.933578 * (y - x) ** 3
    return (link - nu * x - 0.328578 * x**3) / 0.6, 0.6 * y - z - link, y


def reactor(c, t, da, b):
    burn = da * (1 - c) * sympy.exp(t)
    return burn - c, b * burn - 1.74 * t


def two_reactions(a, b, t, d):
    k = d * sympy.exp(t)
    return k * (1 - a) - a, k * (1 - a - 0.04 * b) - b, 8 * k * (1 - a + 0.04 * b) - 2.55 * t


def axon(v, m, h, n, current, exp=sympy.exp):
    def ramp(s):
        return s / (exp(s) - 1)

    return (
        current - 120 * m**3 * h * (v - 115) - 36 * n**4 * (v + 12) - 0.3 * (v - 10.599),
        ramp((25 - v) / 10) * (1 - m) - 4 * exp(-v / 18) * m,
        0.07 * exp(-v / 20) * (1 - h) - h / (exp((30 - v) / 10) + 1),
        0.1 * ramp((10 - v) / 10) * (1 - n) - 0.125 * exp(-v / 80) * n,
    )


@pytest.mark.parametrize("stop", [0, pytest.param(-0.9, marks=pytest.mark.long)])
def test_a_pitchfork_beside_a_fold_of_orbits(folder, stop):
    model = one_node(freire, {"nu": -0.9}, x=0.0, y=0.0, z=0.0)
    branch = orbits(folder, model, "nu", -0.6, stop, hopf=(0, 0), orbit_points=36)
    found = [(point.kind, point.change) for point in branch.special]
    assert found[:4] == [("fold", 1), ("branch", -1), ("fold", -1), ("branch", 1)]
    values = [point.parameter for point in branch.special[1:4]]
    assert values == pytest.approx([-0.587028974, -0.8325141454, -0.8324379313], abs=5e-9)
    assert_adds_up(branch)


@pytest.mark.long
def test_a_symmetric_orbit_stays_so_up_to_its_homoclinic_limit(folder):
    """Its monodromy is a square, so it cannot double (Swift and Wiesenfeld, 1984)."""
    model = one_node(freire, {"nu": -0.9}, x=0.0, y=0.0, z=0.0)
    with pytest.raises(SolverError, match="ends in a homoclinic orbit"):
        orbits(folder, model, "nu", -0.6, 0, hopf=(0, 0))
    (branch,) = read_report(folder / "orbits.h5").branches
    *pairs, last = (point.name for point in branch.special)
    assert len(pairs) >= 12
    assert all(
        {*pair} == {"fold", "pitchfork"} for pair in zip(pairs[::2], pairs[1::2], strict=True)
    )
    assert last == "homoclinic"
    assert branch.multipliers[:, 0].real.min() > 0
    np.testing.assert_allclose(branch.minimum["x"], -branch.maximum["x"], atol=1e-10)


@pytest.mark.long
@pytest.mark.parametrize("step", [0.05, 0.3])
def test_a_stiff_orbit_does_not_seem_to_shrink_to_a_point(folder, step):
    """Nor does its branch turn back where the stored state rounds the orbit's sharp bend."""
    model = one_node(two_reactions, {"D": 0.0}, a=0.0, b=0.0, T=0.0)
    branch = orbits(folder, model, "D", 0.204, 0.345, hopf=(0, 0), max_step=step)
    values = [point.parameter for point in branch.special]
    assert values == pytest.approx([0.2136973692, 0.2119032771], abs=2e-9)
    assert (branch.ending, branch.period[-1]) == ("target", pytest.approx(2.93311341, abs=1e-7))


def test_a_spiking_orbit_is_found_from_its_quiet_phase(folder):
    model = Model("axon", grid=1, length=1.0)
    fields = [model.field("V", guess=0.0, scale=20, search=(-20, 60))]
    fields += [model.field(name, guess=0.3, scale=1, search=(0, 1)) for name in "mhn"]
    for field, rate in zip(fields, axon(*fields, model.parameter("Iapp", 12.0)), strict=True):
        model.equation(field, rate)
    nftpetsc.simulate(model, 200, dt=0.01, kicks={(0, 0): 10}, output=folder / "run.h5")
    branch = orbits(folder, model, "Iapp", guess=folder / "run.h5")
    spikes = solve_ivp(
        lambda _, y: axon(*y, 12.0, np.exp),
        (0, 120),
        [20, 0.05, 0.6, 0.3],
        "DOP853",
        events=lambda _, y: y[0] - 50,
        rtol=1e-10,
        atol=1e-10,
    ).t_events[0]
    assert branch.period[0] == pytest.approx(spikes[-1] - spikes[-3], abs=1e-6)


def test_a_period_that_grows_without_bound_ends_its_branch(folder):
    """On the unit circle θ′ = p − sin θ, whose period is 2π / √(p² − 1)."""

    def rates(x, y, p):
        return x * (1 - x**2 - y**2) - y * (p - y), y * (1 - x**2 - y**2) + x * (p - y)

    model = one_node(rates, {"p": 1.5}, x=0.0, y=0.0)
    nftpetsc.simulate(model, 30, kicks={(0, 0): 1}, output=folder / "run.h5")
    with pytest.raises(SolverError, match="period keeps growing"):
        orbits(folder, model, "p", None, -10, guess=folder / "run.h5", max_step=0.3)
    (branch,) = read_report(folder / "orbits.h5").branches
    np.testing.assert_allclose(branch.parameter**2 - 1, (2 * np.pi / branch.period) ** 2, atol=1e-7)
    assert branch.ending == "period" and 1 < branch.parameter[-1] < 1.002


@pytest.mark.long(from_ranks=2)
def test_a_curve_that_stalls_ends_and_the_next_ones_run(folder):
    model = one_node(reactor, {"Da": 0.1, "B": 7.06}, c=0.4, T=0.4)
    curves = follow(folder, model, "Da", None, 0.2, curve="B", curve_to=[9.8, 5]).branches[1:]
    assert sorted(curve.curve_of for curve in curves) == ["fold", "fold", "hopf", "hopf"]
    assert "stalled" in [curve.ending for curve in curves]
    for curve in curves:
        assert len(curve.parameter) < 400
        c, b = curve.minimum["c"], curve.second_parameter
        trace, determinant = b * c - 1.74 - 1 / (1 - c), 1.74 / (1 - c) - b * c
        np.testing.assert_allclose(trace if curve.curve_of == "hopf" else determinant, 0, atol=1e-6)


def test_switching_at_a_transcritical_point(folder):
    model = one_node(fishery, {"quota": 0.0}, prey=0.33, shark=2.0)
    first, up, down = follow(folder, model, "quota", 0, 1, switch=(0, 0), max_step=0.2).branches
    assert first.special[1].parameter == pytest.approx(2 / 3 / (1 - np.exp(-5 / 3)), abs=1e-10)
    assert [(p.kind, p.parameter) for p in up.special + down.special] == [
        ("fold", pytest.approx(0.8329293222, abs=1e-9)),
        ("branch", pytest.approx(0.6, abs=1e-8)),
    ]
    assert (up.ending, down.ending) == ("far", "unbounded")
    assert np.abs(np.append(up.maximum["shark"], down.maximum["shark"])).max() < 1e-9


@pytest.mark.parametrize(
    ("values", "name"), [({"d": -1}, "pitchfork"), ({"b": -1, "d": -0.1}, "transcritical")]
)
def test_a_uniform_branch_point_is_named_and_left_both_ways(folder, values, name):
    options = {"values": {"k": 0, "t": 1} | values, "switch": (0, 0), "max_step": 0.3}
    _, *halves = follow(folder, polynomial_model(), "p", -3, 1, **options).branches
    assert [np.sign(half.maximum["u"][0]) for half in halves] == [1, -1]
    for half in halves:
        u = half.maximum["u"]
        expected = -values.get("b", 0) * u - values["d"] * u**2
        np.testing.assert_allclose(half.parameter, expected, atol=1e-10)
    assert summarize(folder / "report.h5").count(f"from the {name} point") == 2


@pytest.mark.parametrize(
    ("rates", "guess"),
    [
        (lambda x, y, p: (y, p * (1 - x * x) * y - x), 0.0),
        (lambda x, y, p: (x * (1 - y) + p * x * (x - 1), y * (x - 1)), 1.0),
    ],
)
def test_the_orbits_around_a_centre_have_no_special_point(folder, rates, guess):
    model = one_node(rates, {"p": -0.5}, x=guess, y=guess)
    branch = orbits(folder, model, "p", None, 1, hopf=(0, 0), orbit_points=20)
    assert np.abs(branch.parameter).max() < 1e-8 < 0.3 < np.ptp(branch.maximum["x"])
    assert not (branch.special or branch.missed or branch.criticality or branch.unstable.any())


@pytest.mark.parametrize(
    ("rate", "stop", "folds"),
    [
        (lambda u, p: 1e-4 + (p - 1) * u - u**3, 2, []),
        (lambda u, p: -u + 0.5 * sympy.Max(u - 1, 0) + p, 2, []),
        (lambda u, p: -u + p * (14 - u) * sympy.exp(u), 0.1, 7 + 35**0.5 * np.array([-1, 1])),
    ],
)
def test_the_neutral_curve_follows_wherever_the_branch_went(folder, rate, stop, folds):
    model = one_node(lambda u, p: [rate(u, p)], {"p": 0.0}, u=0.0)
    report = follow(folder, model, "p", 0, stop)
    expected = [u * np.exp(-u) / (14 - u) for u in folds]
    assert [point.parameter for point in report.branches[0].special] == pytest.approx(expected)
    assert report.status == "complete" and not report.branches[0].missed


def test_equilibria_are_listed_once_at_a_cusp_and_in_full_beside_a_vast_field(folder):
    def sigmoid(u, p):
        return [p - u + 1 / (1 + sympy.exp(2 - 4 * u))]

    follow(folder, one_node(sigmoid, {"p": 0.0}, u=0.0), "p", 0, 1)
    assert stored(folder, "uniform_equilibria/states")[0].ravel() == pytest.approx([0.5], abs=1e-4)
    model = one_node(lambda n, u, p: (1e8 - n, p + u - u**3), {"p": 0.0}, n=0.0, u=0.0)
    follow(folder, model, "p", 0, 0.1)
    assert sorted(stored(folder, "uniform_equilibria/states")[0][:, 1]) == pytest.approx([-1, 0, 1])


def walled():
    """It has two folds and a Hopf point, and is not defined beyond q = 1."""
    model = Model("walled", grid=1, length=1.0)
    p, q = model.parameter("p", -1.0), model.parameter("q", 0.0)
    u, x, y = model.field("u", guess=-1.0, search=(-3, 3)), model.field("x"), model.field("y")
    model.equation(u, p + ((1 - q + x) ** 1.5 - 1) / 10 + u - u**3)
    model.equation(x, (u - 0.9) * x - y)
    model.equation(y, (u - 0.9) * y + x)
    return model


def test_a_failed_branch_lets_the_next_ones_run_also_when_resumed(folder):
    options = {"curve": "q", "curve_to": [2, -1], "curve_of": [0], "max_step": 1, "resume": True}
    options["output"], model = folder / "report.h5", walled()
    with pytest.raises(SolverError, match=r"gave up at q = (1|0\.99).* not finite"):
        for _ in range(200):  # each goes one point further
            with contextlib.suppress(Stopped):
                nftpetsc.follow_equilibria(model, "p", -1, 1, walltime=1e-9, **options)
                break
    report = read_report(options["output"])
    assert [branch.ending for branch in report.branches] == ["target", "failed", "target"]
    assert (report.status, report.branches[2].second_parameter[-1]) == ("failed", -1)


def test_advice_names_the_budget_only_when_it_was_spent(folder):
    with pytest.raises(SolverError, match=r"no Hopf point.*raise --max-special"):
        follow(folder, walled(), "p", -1, 1, orbits=True, max_special=0)
    with pytest.raises(SolverError, match=r"no Hopf point.*only these: fold"):
        follow(folder, polynomial_model(), "p", -1, 1, values={"s": 1, "d": -1}, orbits=True)


def test_a_curved_family_of_equilibria_is_not_blamed_on_the_guess(folder):
    model = one_node(
        lambda x, y, p: (x**2 + y**2 - p, x * (x**2 + y**2 - p)), {"p": 0.5}, x=1.0, y=1.0
    )
    with pytest.raises(InputError, match="not isolated"):
        follow(folder, model, "p", 0.5, 1)


@pytest.mark.parametrize("slowness", [1e-7, 1e-11, 1e-14])
@pytest.mark.parametrize("offset", [0.0, np.linspace(0, 0.3, 6).reshape(2, 3)])
def test_a_slow_equation_is_solved_as_well_as_a_fast_one(folder, slowness, offset):
    model = Model("slow", grid=(3, 2), length=1.0)
    p, c, rate = (model.parameter(name, 0.0) for name in ("p", "c", "rate"))
    u, w = model.field("u", guess=1.0), model.field("w", guess=1.0)
    model.equation(u, 100 * (w - u) + laplacian(u))
    model.equation(w, rate * (p + c - w - w**3))
    options = {"values": {"c": offset, "rate": slowness}, "max_step": 0.5, "eigenvalues": 1}
    (branch,) = follow(folder, model, "p", 1, 2, **options).branches
    w = branch.minimum["w"]
    np.testing.assert_allclose(w + w**3, branch.parameter, atol=1e-8)
    assert len(stored(folder, "uniform_equilibria/states")[0]) == 1


def plastic_loop():
    """Cortex and thalamus on one node, with ten synapses that follow their calcium."""
    lines = ["Time: 2 Deltat: 0.000244140625 Nodes: 1", "Connection matrix:", "From: 1 2 3 4 5"]
    rows = [[1, 2, 0, 3, 0], [4, 5, 0, 6, 0], [7, 0, 0, 8, 0], [9, 0, 10, 0, 11], [0] * 5]
    lines += [f"To {k}: {' '.join(map(str, row))}" for k, row in enumerate(rows, 1)]
    for k, rate in enumerate([3, 4.7, 12.6, 3.9], 1):
        lines += [
            f"Population {k}:\nLength: 0.5 Q: {rate}",
            "Firing: GlutamateResponse - Lambda: 150e-6 tGlu: 30e-3",
            "Function: Sigmoid Theta: 0.013 Sigma: 0.0038 Qmax: 340",
            *(f"Dendrite {n}: alpha: 80 beta: 750" for n in rows[k - 1] if n),
        ]
    lines += ["Population 5:\nLength: 0.5", "Stimulus: Const - Mean: 1"]
    for n in range(1, 12):
        kind = "Harmonic - gamma: 116" if n in (1, 4, 7, 9) else "Map -"
        lines += [f"Propagator {n}: {kind} Tau: {0.0390625 * (n in (3, 6, 7, 9))}"]
    for n, nu in enumerate([130, -950, 950, 150, -950, 950, 15, 6, 110, -120], 1):
        most = np.sign(nu) * (0.1 if abs(nu) > 900 else 0.01)
        lines += [
            f"Coupling {n}: CaDP - nu: {nu}e-5 nu_max: {most}",
            "Dth: .25e-6 Pth: .45e-6 xyth: 1e-4 x: 2.3e-2 y: 2e-2 B: 30e3 glu_0: 200e-6",
        ]
    lines += ["Coupling 11: Map - nu: 0.008", "Output: Node: 1", "Population: 1.Q"]
    return parse_conf("\n".join([*lines, "Dendrite:", "Propagator:", "Coupling:"]))


def test_glutamate_held_at_zero_is_no_steady_state(folder):
    report = follow(folder, plastic_loop(), "coupling.11.nu", None, 0.009, max_step=1)
    rates = stored(folder, "uniform_equilibria/quantities")[0][
        :, report.quantities.index("Pop.1.Q")
    ]
    assert rates == pytest.approx([4.255295055, 16.53527482, 17.96764967], abs=1e-8)
    assert report.branches[0].ending == "target"
