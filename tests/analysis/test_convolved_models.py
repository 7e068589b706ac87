"""Models with convolutions, against dense matrices and against integral fields."""

import numpy as np
import pytest
import scipy.linalg
import sympy

from helpers import ROOT, assert_adds_up, assert_same_values, follow, rightmost_of
from nftpetsc import (
    InputError,
    Model,
    convolve,
    delay,
    distance,
    follow_orbits,
    gradient,
    integral,
    laplacian,
    offset,
    simulate,
)
from nftpetsc.api.model_file import load_model
from plain_mixed import DenseMixed, mixed_model, roots_right_of

pytestmark = pytest.mark.mpi


def state_of(report, where="last"):
    fields = [report.state(0, where, name) for name in ("u", "a")]
    return np.stack(fields, -1).reshape(-1, 2)


def assert_has_dense_roots(report, dense, values):
    state, roots = state_of(report), report.branches[0].eigenvalues[-1]
    state, roots = np.broadcast_to(state, (len(dense.distances), 2)), roots[np.isfinite(roots)]
    rates = dense.rates(lambda lags: state.T[:, None] if np.ndim(lags) else state.T, values)
    assert np.abs(rates).max() < 1e-9
    characteristic = dense.characteristic(state, values)
    for matrix in characteristic(roots):
        assert scipy.linalg.svdvals(matrix)[-1] < 1e-7
    growth = np.unique(roots.real.round(7))
    line = growth[:2].mean() if len(growth) > 1 else growth[0] - 1e-3
    assert roots_right_of(characteristic, line) == np.sum(roots.real > line) > 0
    assert roots_right_of(characteristic, 0.0) == report.branches[0].unstable[-1]


@pytest.mark.parametrize(
    ("where", "has_map", "diffuses"),
    [
        ("periodic", False, True),
        ("ring", False, False),
        pytest.param("periodic", True, False, marks=pytest.mark.long(from_ranks=2)),
        pytest.param("ring", True, True, marks=pytest.mark.long),
        pytest.param("fixed", False, True, marks=pytest.mark.long),
        pytest.param("line", True, False, marks=pytest.mark.long),
        pytest.param("surface", False, True, marks=pytest.mark.long(from_ranks=2)),
    ],
)
def test_states_and_roots_are_those_of_dense_matrices(folder, where, has_map, diffuses):
    dense, drive = DenseMixed.on(where), 1 + 0.5 * np.sin(np.arange(12.0) ** 2)
    values = {"drive": drive.reshape(dense.keywords["grid"][::-1])} if has_map else {}
    model, values["c"] = mixed_model(diffuses), 1.0 if where in ("surface", "line") else 2.0
    report = follow(folder, model, "gain", 3.999, 4, values=values, max_step=1, **dense.keywords)
    expected = {"gain": 4, "c": values["c"], "drive": drive if has_map else 1, "D": 0.05 * diffuses}
    assert_has_dense_roots(report, dense, expected)


def test_a_firing_rate_outside_two_convolutions_has_the_dense_eigenvalues(folder):
    model = Model("outside", grid=(300, 1), length=(15.0, 1.0))
    u, gain = model.field("u"), model.parameter("gain", 1.0)
    near, far = (convolve(sympy.exp(-distance / width), u) for width in (0.5, 1.5))
    stimulus = 2 * sympy.cos(2 * sympy.pi * model.x / 15) ** 3 + 0.3
    model.equation(u, (-u + sympy.tanh(gain * (4 * near - 2 * far) + stimulus)) / 0.01)
    report = follow(folder, model, "gain", 0.5, 0.501, max_step=1)
    d = np.abs((np.subtract.outer(np.arange(300), np.arange(300)) + 150) % 300 - 150) / 20
    weights = 0.501 * (4 * np.exp(-2 * d) - 2 * np.exp(-d / 1.5)) / 20
    slopes = 1 - report.state(0, "last", "u")[0] ** 2
    expected = rightmost_of(100 * (slopes[:, None] * weights - np.eye(300)))
    found = report.branches[0].eigenvalues[-1]
    assert np.isfinite(found).sum() == min(8, np.sum(expected.real > -70)) > 2
    assert_same_values(found[np.isfinite(found)], expected, 1e-7)


def test_the_static_turing_field_has_the_special_points_of_its_original(folder):
    def points(name, *arguments):
        report = follow(folder, load_model(ROOT / "examples" / name), *arguments, grid=16)
        return report.branches[0].special

    ours = points("static_turing_model.py", "gain", 0.25, 1)
    theirs = points("static_turing.py", "l", 45, 90)
    assert len(ours) >= 3
    assert [(p.name, p.mode, p.change) for p in ours] == [
        (p.name, p.mode, p.change) for p in theirs
    ]
    expected = [(point.parameter / 90) ** 2 for point in theirs]
    assert [point.parameter for point in ours] == pytest.approx(expected, rel=1e-9)
    cubic = [found[0].normal_forms[0].coefficient for found in (ours, theirs)]
    assert cubic[0] == pytest.approx(cubic[1], rel=1e-6)


@pytest.mark.parametrize(("stretch", "patterns"), [(1, ["rolls", "squares"]), (1.2, ["rolls"])])
def test_squares_are_followed_only_if_their_waves_cross_together(folder, stretch, patterns):
    model = Model("stretched", grid=6, length=6.0)
    u, gain = model.field("u"), model.parameter("gain", 1.0)
    x, y = (sympy.cos(sympy.pi * along / 3) for along in offset)
    model.equation(u, -u + gain * convolve((stretch * x + y) / 18, sympy.tanh(u)))
    report = follow(folder, model, "gain", 0.8 / stretch, 1.1 / stretch, switch=True, max_step=1)
    assert report.branches[0].special[0].parameter == pytest.approx(1 / stretch, rel=1e-9)
    assert [branch.pattern for branch in report.branches[1:]] == patterns


def test_a_field_that_is_unstable_without_its_convolution_has_its_exact_turing_points(folder):
    """Nonlocal competition. The pointwise Jacobian is 0, and the grid's cells are not square."""
    model = Model("competing", grid=(24, 24), length=(6.0, 7.0))
    u, D = model.field("u", guess=0.5, search=(0.1, 2)), model.parameter("D", 0.01)
    model.equation(u, u * (1 - convolve(sympy.exp(-(distance**6)), u)) + D * laplacian(u))
    branch = follow(folder, model, "D", 0.005, 0.0035).branches[0]
    x, y = np.meshgrid(np.fft.fftfreq(24, 1 / 6), np.fft.fftfreq(24, 1 / 7))
    factors = np.fft.fft2(np.exp(-(np.hypot(x, y) ** 6))).real
    sines = np.sin(np.pi * np.arange(24) / 24) ** 2
    kappa = 4 * np.add.outer(sines * (24 / 7) ** 2, sines * 16)
    critical = -(factors / factors[0, 0]).ravel()[1:] / kappa.ravel()[1:]
    assert_adds_up(branch)
    assert branch.unstable[-1] == np.sum(critical > 0.0035) > 0
    assert branch.special[0].parameter == pytest.approx(critical[critical < 0.005].max(), rel=1e-9)


def lagging(convolves):
    """On one node of area 1, a convolution is its kernel at 0 times its source."""
    model = Model("lagging", grid=1)
    u, gain = model.field("u"), model.parameter("gain", 1.0)
    source = sympy.tanh(delay(u, 1.0) + 0.3 * u**2 + 0.2)
    spread = convolve(2 * sympy.exp(-distance), source) if convolves else 2 * source
    model.equation(u, -u - 0.2 * delay(u, 0.5) - gain * sympy.sin(spread / 2))
    return model


def test_a_delay_within_a_convolution_has_the_hopf_point_of_a_plain_delay(folder):
    ours, theirs = (
        follow(folder, lagging(convolves), "gain", 2, 3, max_step=1).branches[0].special[0]
        for convolves in (True, False)
    )
    assert ours.parameter == pytest.approx(theirs.parameter, rel=1e-8)
    cubic = theirs.normal_forms[0].coefficient
    assert ours.normal_forms[0].coefficient == pytest.approx(cubic, rel=1e-6)


@pytest.mark.long
def test_an_orbit_from_a_recording_is_that_of_a_plain_delay_and_starts_a_run(folder):
    model, run, orbit = lagging(True), folder / "run.h5", folder / "orbit.h5"
    simulate(model, 60, values={"gain": 3}, kicks={(0, 0): 0.5}, dt=0.02, output=run)
    ours = follow_orbits(model, "gain", guess=run, multipliers=0, history=14, output=orbit)
    plain = follow_orbits(lagging(False), "gain", 2, 3, hopf=(0, 0), output=folder / "plain.h5")
    period = plain.branches[0].period[-1]
    assert ours.branches[0].period[-1] == pytest.approx(period, rel=1e-5)
    again = simulate(model, period, initial=orbit, dt=0.005, output=folder / "again.h5").field("u")
    assert again[-1] == pytest.approx(again[0], abs=1e-4)


def second_order(c=1.0, gain=6.0):
    """(0.2·∂t² + ∂t + 1)·V = −gain·K∗S(V), as an integral field."""
    population = integral.Population(firing=lambda v: np.tanh(v + 0.2), eta=0.2)
    kernel = lambda x, y: gain * (0.6 - np.abs(x)) * np.exp(-np.abs(x))  # noqa: E731
    connection = integral.Connection(kernel=kernel, speed=c)
    sheet = {"grid": (12, 1), "length": (6, 1), "dt": 0.01, "time": 1}
    return integral.Field(populations=[population], connections=[connection], **sheet)


def first_order():
    model = Model("restated", grid=(12, 1), length=(6.0, 1.0))
    v, slope = model.field("V"), model.field("U")
    c, gain = model.parameter("c", 1.0), model.parameter("gain", 6.0)
    kernel = gain * (0.6 - distance) * sympy.exp(-distance)
    model.equation(v, slope)
    model.equation(slope, (convolve(kernel, sympy.tanh(v + 0.2), c) - v - slope) / 0.2)
    return model


@pytest.mark.long
def test_patterns_curves_and_normal_forms_are_those_of_an_integral_field(folder):
    def branches(model):
        keywords = {"switch": True, "curve": "c", "curve_to": 1.05, "normal_forms": True}
        keywords |= {"max_step": 0.5}
        return follow(folder, model, "gain", 0.5, 3, **keywords).branches

    ours, theirs = branches(first_order()), branches(integral.Family(second_order))
    assert {"hopf", "branch"} <= {point.kind for point in ours[0].special}
    for mine, other in zip(ours, theirs, strict=True):
        assert mine.parameter[-1] == pytest.approx(other.parameter[-1], rel=1e-7)
        for point, expected in zip(mine.special, other.special, strict=True):
            assert (point.name, point.change) == (expected.name, expected.change)
            assert point.parameter == pytest.approx(expected.parameter, rel=1e-7)
            directions = [[form.direction for form in p.normal_forms] for p in (point, expected)]
            assert directions[0] == directions[1]


@pytest.mark.parametrize(
    ("term", "keywords", "message"),
    [
        (lambda u, k: convolve(1, convolve(1, u)), {}, "a convolution of a convolution"),
        (lambda u, k: convolve(1, u) + gradient(u)[0], {}, "gradient .* beside a convolution"),
        (lambda u, k: convolve(1, delay(u, k)), {"values": {"k": np.add}}, "varies in space"),
        (lambda u, k: convolve(1 / distance, u), {}, "not finite at every distance"),
        (lambda u, k: convolve(offset[0], u), {"sphere": 1}, "cannot use offset"),
    ],
)
def test_what_cannot_be_analysed_is_refused_by_name(folder, term, keywords, message):
    model = Model("refused", grid=4)
    u, k, p = model.field("u"), model.parameter("k", 1.0), model.parameter("p", 0.0)
    model.equation(u, p - u + term(u, k))
    with pytest.raises(InputError, match=message):
        follow(folder, model, "p", 0, 1, **keywords)
