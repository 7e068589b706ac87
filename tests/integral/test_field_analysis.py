"""Integral fields' steady states and roots, against the dispersion relation and against runs."""

import numpy as np
import pytest
from scipy.optimize import fsolve

import nftpetsc
from helpers import assert_same_values, follow
from networks import EXAMPLES, frames
from nftpetsc import InputError
from nftpetsc.integral import Connection, Family, Field, Population, read_field

SIDE, NODES = 12.0, 16


def hat(x, y):
    return np.exp(-(x**2 + y**2)) - 0.25 * np.exp(-(x**2 + y**2) / 4)


def turing(gain=1.0, c=3.0, eta=0.0, skew=0.0, firing=None, patch=0.0):
    """V = 0 is steady, with the slope `gain`."""
    population = Population(
        firing=firing or (lambda v: np.tanh(gain * v)),
        eta=eta,
        input=lambda x, y: patch * np.exp(-(x**2 + y**2) / 2),
    )
    connection = Connection(kernel=lambda x, y: hat(x - skew, y), speed=c)
    return Field(
        grid=NODES, length=SIDE, dt=0.02, populations=[population], connections=[connection]
    )


def dispersion(mode, gain, c=3.0, eta=0.0, skew=0.0):
    x, y = np.meshgrid(*2 * [(np.arange(NODES) - NODES // 2) * SIDE / NODES])
    waves = hat(x - skew, y) * np.exp(-2j * np.pi * (mode[0] * x + mode[1] * y) / SIDE)
    waves *= (SIDE / NODES) ** 2
    return lambda z: eta * z * z + z + 1 - gain * np.sum(waves * np.exp(-z * np.hypot(x, y) / c))


@pytest.mark.mpi
def test_turing_threshold_and_growth_rates_of_runs(folder):
    (branch,) = follow(folder, Family(turing), "gain", 0.5, 0.8, max_step=0.5).branches
    point = branch.special[0]
    assert (point.kind, point.mode, point.multiplicity) == ("branch", (2, 2), 4)
    assert abs(dispersion(point.mode, point.parameter)(0)) < 1e-9
    rates = []
    for gain in point.parameter * np.array([0.98, 1.02]):
        run = frames(folder, turing(gain), time=20, method="heun", kicks={point.mode: 1e-6})
        rates.append(np.log(run["V"][100, 0, 0] / run["V"][50, 0, 0]) / 10)
        assert abs(dispersion(point.mode, gain)(rates[-1])) < 1e-5
    assert rates[0] < 0 < rates[1]


@pytest.mark.parametrize(
    "values", [pytest.param({"eta": 0.3, "c": 90}, marks=pytest.mark.mpi), {"skew": 0.3}]
)
@pytest.mark.long(from_ranks=3)
def test_slepc_agrees_with_fourier_modes(folder, values):
    options = {
        "values": {"c": 9} | values,
        "max_step": 1,
        "grid": (6, 5),
        "length": (5, 4),
        "eigenvalues": 5,
    }
    fourier, slepc = (
        follow(folder, Family(turing), "gain", 0.6, 0.6001, eigensolver=name, **options).branches[0]
        for name in ("fourier", "slepc")
    )
    assert_same_values(slepc.eigenvalues[-1, :3], fourier.eigenvalues[-1], 1e-6)


def test_travelling_waves_of_a_skew_kernel_and_their_curve(folder):
    steady, curve = follow(
        folder, Family(turing), "gain", 0.5, 0.8, values={"skew": 0.3}, max_step=0.5,
        curve="c", curve_to=[6], max_special=1,
    ).branches  # fmt: skip
    m, n = steady.special[0].mode

    def residual(unknown):
        value = dispersion((m, n), unknown[0], c=6, skew=0.3)(1j * unknown[1])
        return [value.real, value.imag]

    gain, omega = fsolve(residual, [0.7, 0.0], xtol=1e-13)
    assert curve.parameter[-1] == pytest.approx(gain, rel=1e-8)
    assert curve.frequency[-1] == pytest.approx(abs(omega) / (2 * np.pi), rel=1e-7)


def test_eigenmode_points_along_a_slanted_kernel(folder):
    def slanted(gain=0.5, delay=0.3, eta=0.01):
        link = Connection(kernel=lambda x, y: hat(x + 0.2 * y, y), delay=delay)
        population = Population(firing=lambda v: np.tanh(gain * v), eta=eta)
        return Field(grid=NODES, length=SIDE, dt=0.02, populations=[population], connections=[link])

    report = follow(
        folder,
        Family(slanted),
        "gain",
        0.5,
        0.8,
        max_step=0.5,
        max_special=1,
        curve="delay",
        curve_to=[0],
        curve_of=[0],
    )
    mode, point = report.eigenmode(0, 0, "V"), report.branches[0].special[0]
    x, y = np.meshgrid(*2 * [np.fft.fftfreq(NODES) * SIDE])
    image = np.fft.ifft2(np.fft.fft2(hat(x + 0.2 * y, y)) * np.fft.fft2(mode)) * (SIDE / NODES) ** 2
    np.testing.assert_allclose(point.parameter * image, mode, atol=1e-4)
    assert report.branches[1].second_parameter[-1] == 0
    np.testing.assert_allclose(report.branches[1].parameter, point.parameter, rtol=1e-8)


@pytest.mark.mpi
def test_state_under_an_input_is_where_a_run_settles(folder):
    field = turing(gain=0.4, c=np.inf, patch=2.0)
    settled = frames(folder, field, time=60, dt=0.2)["V"][-1]
    assert np.abs(frames(folder, field, time=1, steady=True)["V"] - settled).max() < 1e-9


def test_free_bump_is_pinned_and_its_roots_are_those_of_a_dense_matrix(folder):
    model = read_field(EXAMPLES / "bump.py")
    options = {"values": {"c": np.inf}, "eigenvalues": 3, "max_step": 1}
    (branch,) = follow(folder, model, "inhibition", 14, 14.01, **options).branches
    field = model(c=np.inf, inhibition=14.01)
    v = frames(folder, field, time=0.02, initial=folder / "report.h5")["V"]
    assert np.abs(v[1] - v[0]).max() < 1e-10 < 3 < v.max()
    offsets = (np.subtract.outer(*2 * [np.arange(32)]) + 16) % 32 / 4 - 4
    x, y = offsets[None, :, None, :], offsets[:, None, :, None]
    kernel = sum(c.kernel(x, y) for c in field.connections).reshape(1024, 1024) / 16
    rate = field.populations[0].firing(v[0].ravel())
    root = np.sqrt(3 * rate * (1 - rate))
    values = np.linalg.eigvalsh(root[:, None] * kernel * root)[::-1] - 1
    neutral = np.argsort(np.abs(values))[:2]
    assert branch.neutral_error[-1] == pytest.approx(np.abs(values[neutral]).max(), abs=1e-7)
    np.testing.assert_allclose(branch.eigenvalues[-1], np.delete(values, neutral)[:3], atol=1e-7)


@pytest.mark.parametrize(
    ("values", "keywords", "cause"),
    [
        ({"firing": lambda v: 1.0 * (v > 0.25)}, {}, "has a step at V = 0.25"),
        ({"firing": lambda v: v - v.mean()}, {}, "may depend on other nodes"),
        ({"patch": 1.0}, {"switch": True}, "on uniform branches"),
        ({}, {"curve": "c"}, "needs both"),
    ],
)
def test_refusals_give_the_reason(folder, values, keywords, cause):
    with pytest.raises(InputError, match=cause):
        follow(folder, Family(turing), "gain", 0.5, 0.8, values=values, **keywords)
    with pytest.raises(InputError, match="no number called 'gian'"):
        nftpetsc.follow_equilibria(Family(turing), "gian", 0, 1, output=folder / "other.h5")


@pytest.mark.mpi
@pytest.mark.long(from_ranks=2)
def test_steep_threshold_loses_stability_where_its_dense_matrix_is_singular(folder):
    """Only a few nodes have a slope, and they ring at some 70 times the field's own rate."""

    def firing(v):
        return (1 + np.tanh(200 * (v - 0.05))) / 2

    def steep(c=49.0):
        population = Population(firing=firing, input=lambda x, y: np.exp(-(x**2 + y**2) / 16))
        link = Connection(kernel=lambda x, y: -0.4 * np.exp(-np.hypot(x, y) / 2), speed=c)
        return Field(grid=8, length=8, dt=0.01, populations=[population], connections=[link])

    (branch,) = follow(folder, Family(steep), "c", 49, 46, max_step=1).branches
    v = frames(folder, steep(), time=0.01, steady=True)["V"][0].ravel()
    slope = 400 * firing(v) * (1 - firing(v))
    offsets = (np.subtract.outer(*2 * [np.arange(8)]) + 4) % 8 - 4
    distances = np.hypot(offsets[None, :, None, :], offsets[:, None, :, None]).reshape(64, 64)

    def least_singular_value(z, c):
        kernel = -0.4 * np.exp(-distances * (0.5 + z / c))
        return np.linalg.norm((z + 1) * np.eye(64) - kernel * slope, -2)

    hopf = branch.special[0]
    assert (hopf.kind, hopf.multiplicity) == ("hopf", 2)
    assert least_singular_value(2j * np.pi * hopf.frequency, hopf.parameter) < 1e-7
    for c, roots in zip(branch.parameter, branch.eigenvalues, strict=True):
        for root in roots[np.isfinite(roots)]:
            assert least_singular_value(root, c) < 1e-8
