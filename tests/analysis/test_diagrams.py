"""Normal forms, the branches that leave special points, and points of codimension two."""

from functools import partial

import numpy as np
import pytest

import nftpetsc
from helpers import (
    WORLD,
    brusselator,
    brusselator_rates,
    follow,
    ginzburg_landau,
    liley,
    polynomial_model,
    stored,
)
from networks import example
from nftpetsc import InputError
from nftpetsc.analysis.report_file import ReportFile
from nftpetsc.integral import Connection, Family, Field, Population
from nftpetsc.summary.result import summarize
from plain_surface import rough_sphere
from small_models import fishery, one_node, oxidation

pytestmark = pytest.mark.mpi


@pytest.fixture
def first_points(monkeypatch):
    """Each branch but the first ends at once."""
    trace = ReportFile.trace

    def briefly(report, track, start, points=None):
        return trace(report, track, start, 1 if report.count else points)

    monkeypatch.setattr(ReportFile, "trace", briefly)


def assert_slopes_are_predicted(report, tolerance=0.03):
    """At each branch's first point, which is near the special point that it leaves."""
    assert len(report.branches) > 1
    for branch in report.branches[1:]:
        origin = report.branches[branch.parent].special[branch.origin]
        forms = {
            form.pattern.replace("uniform", "synchronous"): form for form in origin.normal_forms
        }
        form = forms.get(branch.pattern, origin.normal_forms[0])
        amplitude = (branch.maximum[form.field][0] - branch.minimum[form.field][0]) / 2
        distance = branch.parameter[0] - origin.parameter
        assert form.order == 3
        assert distance == pytest.approx(form.slope * amplitude**2, rel=tolerance), branch.pattern
        assert form.direction == (branch.criticality or form.direction)


def test_the_first_lyapunov_coefficient_of_the_normal_form_itself(folder):
    """For A′ = (p + iω)·A + (a + ib)·|A|²·A it is 2a/ω."""
    report = follow(folder, ginzburg_landau(), "p", -0.1, 0.1, values={"a": 0.7})
    (form,) = report.branches[0].special[0].normal_forms
    assert (form.direction, form.lyapunov) == ("subcritical", pytest.approx(0.7 / np.pi))
    assert (form.growth, form.coefficient.real) == pytest.approx((1, 0.7))
    assert "is subcritical, with a first Lyapunov" in summarize(folder / "report.h5")


@pytest.mark.long(from_ranks=2)
def test_each_of_lileys_patterns_starts_as_its_normal_form_says(folder):
    options = {"orbits": True, "orbit_points": 1, "multipliers": 0, "max_step": 0.02}
    report = follow(folder, liley, "r", 1.04, 1.046, grid=8, **options)
    assert len(report.branches) == 6
    assert_slopes_are_predicted(report)


@pytest.mark.parametrize(
    "where", [{"grid": 12}, {"grid": 8, "length": 3.75, "edges": "no-flux"}], ids=["torus", "edges"]
)
def test_turing_patterns_start_as_their_normal_forms_say(folder, first_points, where):
    options = {"switch": True, "max_step": 0.01, "max_special": 1, "eigenvalues": 2}
    assert_slopes_are_predicted(follow(folder, brusselator(), "B", 2.9, 2.94, **options, **where))


def test_a_networks_orbits_start_as_the_normal_form_with_delays_says(folder):
    options = {"orbits": True, "orbit_points": 1, "max_step": 0.01, "normal_forms": True}
    report = follow(folder, example("seizure"), "coupling.9.nu", 0.0019, 0.0021, **options)
    (point,), orbit = report.branches[0].special, report.branches[1]
    (form,), profile = point.normal_forms, stored(folder, "branches/1/profiles/first")[0]
    amplitude = np.ptp(profile[:, 1 + report.fields.index(form.field)]) / 2
    assert form.direction == orbit.criticality == "supercritical"
    assert orbit.parameter[0] - point.parameter == pytest.approx(
        form.slope * amplitude**2, rel=0.02
    )


@pytest.mark.parametrize("surface", [False, True])
def test_a_normal_form_at_all_nodes_predicts_its_orbits(folder, surface):
    ripple = 0.1 * np.sin(np.arange(42.0))
    where = {"surface": rough_sphere(42, 0.3)} if surface else {"grid": (7, 6)}
    values = {
        "a": -1 + ripple.reshape(-1 if surface else (6, 7)),
        "q": 0.5 + 0 * ripple.reshape(-1 if surface else (6, 7)),
    }
    options = {"orbits": True, "orbit_points": 1, "multipliers": 0, "eigenvalues": 2}
    report = follow(folder, ginzburg_landau(), "p", -0.1, 0.1, values=values, **where, **options)
    assert_slopes_are_predicted(report)


def test_a_turing_point_on_a_surface_has_the_slope_of_both_halves(folder, first_points):
    options = {"surface": rough_sphere(42, 1.5), "eigenvalues": 2, "max_special": 1}
    onset = follow(folder, brusselator(), "B", 2.8, 3, **options).branches[0].special[0].parameter
    options |= {"switch": True, "max_step": 0.002}
    report = follow(folder, brusselator(), "B", onset - 1e-5, onset + 1e-3, **options)
    (form,), slopes = report.branches[0].special[0].normal_forms, []
    for index, branch in enumerate(report.branches[1:], 1):
        rest = 2 if form.field == "u" else branch.parameter[0] / 2
        departure = report.state(index, "first", form.field) - rest
        slopes.append((branch.parameter[0] - onset) / departure[np.abs(departure).argmax()])
    assert (form.order, len(slopes)) == (2, 2)
    assert np.mean(slopes) == pytest.approx(form.slope, rel=0.01)  # the cubic term cancels


def test_a_networks_normal_form_at_all_nodes_is_that_of_one_node(folder):
    """Its map is all but uniform."""
    theta = 0.015 * (1 + 1e-9 * np.sin(np.arange(9.0)))
    forms = []
    for values in ({}, {"nodes": 9, "population.1.theta": theta}):
        options = {"values": values, "max_step": 1, "eigenvalues": 2}
        report = follow(folder, example("seizure"), "coupling.9.nu", 0.0019, 0.0021, **options)
        forms += report.branches[0].special[0].normal_forms
    assert forms[1].pattern == "non-uniform"
    assert (forms[1].slope, forms[1].lyapunov) == pytest.approx(
        (forms[0].slope, forms[0].lyapunov), rel=1e-5
    )


def test_an_integral_fields_patterns_start_as_their_normal_forms_say(folder, first_points):
    def field(gain=1.0):
        population = Population(firing=lambda v: np.tanh(gain * v) + 0.1 * v * v)
        connection = Connection(
            kernel=lambda x, y: np.exp(-(x**2 + y**2)) - 0.25 * np.exp(-(x**2 + y**2) / 4),
            speed=3.0,
        )
        return Field(
            grid=12, length=8.0, dt=0.02, populations=[population], connections=[connection]
        )

    options = {"switch": True, "max_special": 1, "eigenvalues": 1}
    onset = (
        follow(folder, Family(field), "gain", 0.5, 0.8, max_step=1).branches[0].special[0].parameter
    )
    report = follow(folder, Family(field), "gain", onset - 2e-3, onset + 2e-3, **options)
    assert_slopes_are_predicted(report)


def test_a_firing_rate_without_exact_derivatives_gets_no_normal_form(folder):
    def field(gain=0.0):
        def firing(v):
            v[v > 50] = 50
            return np.tanh(gain * v)

        population = Population(firing=firing)
        connection = Connection(kernel=0.25)
        return Field(
            grid=4, length=2.0, dt=0.02, populations=[population], connections=[connection]
        )

    (point,) = follow(folder, Family(field), "gain", 0.5, 1.5).branches[0].special
    assert (point.name, point.normal_forms) == ("branch", ())


def test_a_transcritical_points_normal_form_has_the_slope_of_the_other_branch(folder):
    values = {"k": 0, "t": 2, "b": -0.5, "d": -0.1}  # 2p·u − u²/2 − u³/10
    (point,) = (
        follow(folder, polynomial_model(), "p", -1, 1, values=values, equilibrium=0)
        .branches[0]
        .special[:1]
    )
    (form,) = point.normal_forms
    assert (point.name, form.order, form.slope) == ("transcritical", 2, pytest.approx(0.25))


def test_hexagons_solve_the_equations_on_both_sides(folder):
    lengths = (15.0, 15 / 3**0.5)
    report = follow(
        folder, brusselator(), "B", 2.85, 2.95, grid=(20, 12), length=lengths, switch=(2, 0),
        pattern="hexagons", eigenvalues=4, max_special=4, max_step=0.3,
    )  # fmt: skip
    assert [branch.pattern for branch in report.branches[1:]] == ["hexagons"] * 2
    skews = []
    for index, branch in enumerate(report.branches[1:], 1):
        first, state = (
            stored(folder, f"branches/{index}/states/{end}")[0] for end in ("first", "last")
        )
        rates = partial(brusselator_rates, lengths=lengths, B=branch.parameter[-1])
        assert np.abs(rates(state)).max() < 1e-9
        waves = np.abs(np.fft.fft2(first[..., 0]))[[0, 1, -1], [2, 1, 1]]
        assert waves.sum() > 0.95 * 3**0.5 * np.linalg.norm(waves)
        skews.append(np.mean((first[..., 0] - first[..., 0].mean()) ** 3))
    assert np.prod(skews) < 0


def test_depth_lists_a_branch_between_two_points_once(folder):
    """u = 0 has pitchforks at p = 0 and p = 1, which the two halves of u² = p − p² join."""
    values = {"k": 0, "t": 1, "w": -1, "d": -1}
    first, *halves = follow(
        folder, polynomial_model(), "p", -0.5, 1.5, values=values, depth=3
    ).branches
    assert [point.name for point in first.special] == ["pitchfork"] * 2
    assert 1 <= len(halves) <= 2
    for half in halves:
        np.testing.assert_allclose(
            half.maximum["u"] ** 2, half.parameter - half.parameter**2, atol=1e-9
        )
    u = np.concatenate([half.maximum["u"] for half in halves])
    travelled = sum(np.abs(np.diff(half.parameter)).sum() for half in halves)
    assert (u.min(), u.max(), travelled) == pytest.approx((-0.5, 0.5, 2), abs=0.08)


@pytest.mark.long
def test_depth_gives_the_fisherys_whole_diagram(folder):
    model = one_node(fishery, {"quota": 0.0}, prey=0.33, shark=2.0)
    branches = follow(folder, model, "quota", 0, 1, depth=2, max_step=0.2).branches
    found = [(b.kind, b.parent, [point.name for point in b.special]) for b in branches]
    assert found == [
        ("equilibrium", None, ["hopf", "transcritical"]),
        ("periodic", 0, ["homoclinic"]),
        ("equilibrium", 0, ["fold"]),
        ("equilibrium", 0, ["transcritical"]),
        *[("equilibrium", 3, [])] * 2,
    ]
    assert np.abs([b.maximum["prey"][-1] for b in branches[4:]]).max() < 1e-9


def test_a_secondary_branch_of_a_pattern_solves_the_equations(folder):
    options = {
        "grid": (25, 1),
        "length": (15.0, 1.0),
        "edges": "no-flux",
        "eigenvalues": 4,
        "max_step": 0.3,
    }
    report = follow(folder, brusselator(), "B", 2.9, 3.3, switch=(5, 0), **options)
    index = [point.kind for point in report.branches[1].special].index("branch")
    WORLD.Barrier()
    further = nftpetsc.follow_equilibria(
        brusselator(), "B", 2.9, 3.3, at=f"{folder}/report.h5:1,{index}", output=folder / "next.h5",
        eigenvalues=4, max_step=0.3,
    )  # fmt: skip
    state, branch = stored(folder, "branches/0/states/last", "next.h5")[0], further.branches[0]
    mirrored = np.concatenate([state, state[:, ::-1]], axis=1)
    rates = partial(brusselator_rates, lengths=(30.0, 1.0), B=branch.parameter[-1])
    assert np.abs(rates(mirrored)).max() < 1e-9
    waves = np.abs(np.fft.rfft(mirrored[0, :, 0]))
    assert np.delete(waves, np.s_[::5]).max() > 0.05 * waves[5]


def test_what_cannot_start_at_a_stored_point_is_refused(folder):
    model = one_node(oxidation, {"q2": 0.5, "k": 0.4}, x=0.24, y=0.04, s=0.5)
    follow(folder, model, "q2", 0.5, 2)
    for point, options, cause in (
        ("0", {}, "REPORT.h5:B,S"),
        ("1,0", {}, "no branch 1"),
        ("0,9", {}, "no special point 9"),
        ("0,1", {}, "is a fold point"),
        ("0,0", {"values": {"k": 0.5}}, "other settings: k"),
        ("0,0", {"pattern": "rolls"}, "no rolls branch"),
        ("0,0", {"orbits": True}, "--at and --orbits"),
    ):
        with pytest.raises(InputError, match=cause):
            at = f"{folder}/report.h5:{point}"
            nftpetsc.follow_equilibria(
                model, "q2", None, 2, at=at, output=folder / "x.h5", **options
            )
    assert not (folder / "x.h5").exists()


@pytest.mark.long(from_ranks=2)
def test_points_of_codimension_two_in_bykovs_model(folder):
    model = one_node(oxidation, {"q2": 0.5, "k": 0.4}, x=0.24, y=0.04, s=0.5)
    curves = follow(folder, model, "q2", 0.5, 2, curve="k", curve_to=[0.1, 1.2]).branches[1:]
    low, high = (1.161198709, 0.722339073), (1.417627638, 0.971397575)
    expected = [
        [
            ("bautin", (0.9242546, 0.3058790)),
            ("bautin", (0.8913183, 0.2324869)),
            ("bogdanov-takens", low),
        ],
        [("bogdanov-takens", high)],
        [("cusp", (1.00640833, 0.35599127)), ("bogdanov-takens", low)],
        [("bogdanov-takens", high)],
    ]
    for curve, points in zip(curves, expected, strict=True):
        found = [(point.name, (point.parameter, point.second_parameter)) for point in curve.special]
        assert found == [
            (name, pytest.approx(at, abs=1e-6 if name == "bautin" else 1e-8)) for name, at in points
        ]


def test_a_hopf_curve_names_zero_hopf_and_double_hopf_points(folder):
    """The Lyapunov coefficient has a pole at the first, which is no Bautin point."""

    def rates(x, y, z, u, v, p, q):
        growth = p + z - x * x - y * y
        return (
            growth * x - y,
            growth * y + x,
            (q - 1) * z + (x * x + y * y) / 9,
            (q - 2) * u - 3.3 * v,
            (q - 2) * v + 3.3 * u,
        )

    model = one_node(rates, {"p": -1.0, "q": 0.0}, **dict.fromkeys("xyzuv", 0.0))
    _, curve = follow(folder, model, "p", -1, 1, curve="q", curve_to=3).branches
    found = [(point.name, point.second_parameter) for point in curve.special]
    expected = [("bautin", 8 / 9), ("zero-hopf", 1), ("double-hopf", 2)]
    assert found == [(name, pytest.approx(q, abs=1e-8)) for name, q in expected]
