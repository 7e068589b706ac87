"""The linear spectra of `Model`s, against closed forms, dense solves and simulations."""

import numpy as np
import pytest
import sympy

import nftpetsc
from helpers import ROOT, run
from liley.model import model as liley
from nftpetsc import (
    InputError,
    Model,
    SolverError,
    convolve,
    delay,
    distance,
    gradient,
    laplacian,
    spectrum,
)
from nftpetsc.robinson import read_conf
from plain_edges import laplacian_matrix

FREQUENCY = np.array([0.0, 0.03, 0.2, 0.9, 4.0])
RATE = 2j * np.pi * FREQUENCY
SHAPE, LENGTH = (3, 5), (4.0, 2.5)
NOISE = {"noise": {"p": 0.5}, "noise_interval": 0.1, "frequency": FREQUENCY}
DENSITY = 2 * 0.5**2 * 0.1 * np.sinc(0.1 * FREQUENCY) ** 2
KX, KY = np.meshgrid(*(2 * np.pi * np.fft.fftfreq(n, side / n) for n, side in ((5, 4.0), (3, 2.5))))
KAPPA = (2 * np.sin(KX * 0.4) / 0.8) ** 2 + (2 * np.sin(KY * 2.5 / 6) / (2.5 / 3)) ** 2
BUMP = np.random.default_rng(0).uniform(0.5, 2, SHAPE)


def relaxing(more=lambda u, p: p, **declared):
    """du/dt = −k·u + 0.3·∇²u + more(u, p). By default it is Ornstein and Uhlenbeck's process."""
    model = Model("relaxing", grid=SHAPE[::-1], length=LENGTH, time_unit="")
    p, k = model.parameter("p", 0.0), model.parameter("k", 1.0)
    u = model.field("u", scale=4, edge=declared.get("edge", lambda p: 0)(p))
    model.equation(u, -k * u + 0.3 * laplacian(u) + more(u, p))
    return model


def test_ornstein_and_uhlenbecks_process_on_one_node():
    frequency = np.linspace(0, 100, 1601)
    found = spectrum(relaxing(), grid=1, noise={"p": 3}, frequency=frequency)
    exact = 2 * 9e-3 * np.sinc(frequency * 1e-3) ** 2 / (1 + (2 * np.pi * frequency) ** 2)
    np.testing.assert_allclose(found.power, exact, rtol=1e-13)
    variance = (found.power.sum() - found.power[0] / 2) * frequency[1]
    assert variance == pytest.approx(9e-3 / 2, rel=2e-3)


def lagged(tau):
    return np.exp(-RATE * tau)[:, None, None]


DISTANCE = np.hypot(*np.meshgrid(np.fft.fftfreq(5) * 4.0, np.fft.fftfreq(3) * 2.5))
KERNEL = np.fft.fft2(np.exp(-DISTANCE * (1 + RATE[:, None, None] / 2))) * 10 / 15


def spread(source):
    return convolve(sympy.exp(-distance), source, speed=2)


TERMS = {
    "convolution": (lambda u, p: spread(p - sympy.tanh(u) / 4), -KERNEL / 4, KERNEL),
    "both": (
        lambda u, p: p - spread(u) / 4 - delay(u, 0.3) / 5,
        -KERNEL / 4 - lagged(0.3) / 5,
        1,
    ),
    "diffusion": (lambda u, p: p, 0, 1),
    "delay": (lambda u, p: p - 0.7 * delay(u, 0.8), -0.7 * lagged(0.8), 1),
    "delayed noise": (
        lambda u, p: p + delay(sympy.tanh(2 * p - u / 2), 1.5),
        -lagged(1.5) / 2,
        1 + 2 * lagged(1.5),
    ),
    "gradient": (lambda u, p: p + 2 * gradient(u)[0], 2j * np.sin(KX * 0.8) / 0.8, 1),
    "∇⁴": (lambda u, p: p - laplacian(laplacian(u) + p * (1 + u)), -(KAPPA**2), 1 + KAPPA),
}


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("k0", [np.inf, 2.0])
def test_each_term_has_its_closed_form_in_modes_and_at_nodes(term, k0):
    more, feedback, forcing = TERMS[term]
    transfer = forcing / (RATE[:, None, None] + 1 + 0.3 * KAPPA - feedback)
    exact = DENSITY * np.mean(np.exp(-(KX**2 + KY**2) / k0**2) * np.abs(transfer) ** 2, (1, 2))
    np.testing.assert_allclose(spectrum(relaxing(more), k0=k0, **NOISE).power, exact, rtol=1e-10)
    if k0 < np.inf:
        found = spectrum(relaxing(more), k0=k0, values={"k": np.ones(SHAPE)}, **NOISE)
        np.testing.assert_allclose(found.power, exact, rtol=1e-10)


def by_dense_solves(jacobian, forcing):
    transfers = (np.linalg.solve(rate * np.eye(len(jacobian)) - jacobian, forcing) for rate in RATE)
    return DENSITY * [np.sum(np.abs(transfer) ** 2) / len(jacobian) for transfer in transfers]


@pytest.mark.parametrize("edges", [("no-flux", "periodic"), ("fixed", "no-flux"), ("fixed",) * 2])
def test_between_edges(edges):
    matrix = laplacian_matrix(SHAPE[::-1], LENGTH, edges)
    jacobian, one = 0.3 * matrix - np.eye(15), np.eye(15)
    found = spectrum(relaxing(), edges=edges, **NOISE)
    np.testing.assert_allclose(found.power, by_dense_solves(jacobian, one), rtol=1e-10)
    found = spectrum(relaxing(edge=lambda p: p), edges=edges, **NOISE)
    forcing = one - 0.3 * np.diag(matrix.sum(axis=1))
    np.testing.assert_allclose(found.power, by_dense_solves(jacobian, forcing), rtol=1e-10)


def test_about_an_equilibrium_that_is_not_uniform(folder):
    model, values = relaxing(lambda u, p: (1 + p) * (2 - u**3)), {"k": BUMP}
    u = (
        nftpetsc.simulate(model, 0.01, values=values, output=folder / "run.h5")
        .field("u", 0)
        .ravel()
    )
    jacobian = 0.3 * laplacian_matrix(SHAPE[::-1], LENGTH, ("periodic",) * 2)
    jacobian -= np.diag(BUMP.ravel() + 3 * u**2)
    exact = by_dense_solves(jacobian, np.diag(2 - u**3))
    np.testing.assert_allclose(spectrum(model, values=values, **NOISE).power, exact, rtol=1e-8)


@pytest.mark.long
def test_on_a_sphere_modes_nodes_and_a_simulation_agree(folder):
    place = {"sphere": 1.0, "grid": 42}
    for k0 in (np.inf, 1.5):
        found = spectrum(relaxing(), k0=k0, **NOISE, **place)
        at_nodes = spectrum(relaxing(), k0=k0, values={"k": np.ones(42)}, **NOISE, **place)
        np.testing.assert_allclose(at_nodes.power, found.power, rtol=1e-9)
    options = {"noise": {"p": 0.5}, "noise_interval": 0.1} | place
    recording = nftpetsc.simulate(
        relaxing(), 300, dt=0.025, interval=0.025, output=folder / "run.h5", **options
    )
    estimate = spectrum(recording, start=5, segment=25)
    band = (estimate.frequency > 0.1) & (estimate.frequency < 2)
    linear = spectrum(relaxing(), frequency=estimate.frequency[band], **options)
    assert np.mean(estimate.power[band] / linear.power) == pytest.approx(1, abs=0.02)


def test_lileys_spectrum_is_that_of_a_run_with_weak_noise(folder):
    options = {"grid": 6, "noise": {"p_ee": 1, "p_ei": 2}}
    recording = nftpetsc.simulate(
        liley, 14, dt=2.5e-4, interval=1e-3, output=folder / "run.h5", **options
    )
    estimate = spectrum(recording, start=2, segment=4, k0=np.inf)
    band = (estimate.frequency >= 1) & (estimate.frequency <= 60)
    linear = spectrum(liley, frequency=estimate.frequency[band], k0=np.inf, **options)
    ratio = estimate.power[band] / linear.power
    assert np.mean(ratio) == pytest.approx(1, abs=0.025)
    assert np.std(ratio) < 0.15


@pytest.mark.long
def test_the_command_takes_lileys_model_and_a_geometry(tmp_path):
    words = "--noise p_ee=10 --grid 4x3 --length 6cm --edges no-flux --set r=1.01 --highest 0.05kHz"
    done = run(tmp_path, "-m", "liley.spectrum", *words.split(), "--points", 100, "-o", "p.csv")
    assert done.returncode == 0, done.stderr
    assert "Power of h_e, with volume conduction, k0 = 0.1/cm, in steps of 0.5 Hz" in done.stdout
    frequency, power, _ = np.loadtxt(
        tmp_path / "p.csv", skiprows=1, delimiter=",", encoding="utf-8"
    ).T
    place = {"grid": (4, 3), "length": 6, "edges": "no-flux", "values": {"r": 1.01}}
    usual = spectrum(liley, noise={"p_ee": 10}, **place)
    assert usual.frequency[-1] == 60
    np.testing.assert_allclose(
        power, np.interp(frequency, usual.frequency, usual.power), rtol=1e-12
    )


@pytest.mark.parametrize(
    ("error", "options", "cause"),
    [
        (SolverError, {"values": {"k": -0.1}}, "has 1 unstable directions"),
        (SolverError, {"values": {"k": BUMP - 1.5}}, "has 1 unstable directions"),
        (InputError, {"noise": None}, "give --noise NAME=SD"),
        (InputError, {"noise": {"P": 1}}, "Did you mean 'p'"),
        (InputError, {"noise": {"idle": 1}}, "no equation depends on idle"),
        (InputError, {"field": "w"}, "unknown field 'w'"),
        (InputError, {"values": {"k": lambda t: 1 + t}}, "k is a function of time"),
        (InputError, {"highest": 3}, "either the frequencies"),
        (InputError, {"frequency": None, "highest": "3 Hz"}, "highest has no unit"),
    ],
)
def test_what_has_no_linear_spectrum_is_refused(error, options, cause):
    (model := relaxing()).parameter("idle", 0.0)
    with pytest.raises(error, match=cause):
        spectrum(model, **NOISE | options)


def test_noise_that_keeps_a_sum_conserved():
    """u and v exchange at the rate 1 + p, and diffuse alike."""
    model = Model("exchange", grid=SHAPE[::-1], length=LENGTH, time_unit="")
    p, u, v = model.parameter("p", 0.0), model.field("u", guess=1), model.field("v", guess=1)
    model.equation(u, (1 + p) * v - u + laplacian(u))
    model.equation(v, u - (1 + p) * v + laplacian(v))
    found = spectrum(model, **NOISE | {"frequency": FREQUENCY[1:]})
    exact = DENSITY * np.mean(np.abs(RATE[:, None, None] + 2 + KAPPA) ** -2.0, (1, 2))
    np.testing.assert_allclose(found.power, exact[1:], rtol=1e-9)


def test_a_network_takes_a_geometry_too():
    """Edges that let nothing out leave the uniform mode as it is, and add longer waves."""
    network = read_conf(ROOT / "examples/waking.conf")
    options = {"frequency": [2, 9], "k0": 1e-3}
    periodic, mirrored = (spectrum(network, edges=e, **options) for e in ("periodic", "no-flux"))
    np.testing.assert_allclose(mirrored.power, periodic.power, rtol=1e-10)
    periodic, mirrored = (
        spectrum(network, edges=e, frequency=[2]) for e in ("periodic", "no-flux")
    )
    assert mirrored.power > 1.1 * periodic.power


def test_noise_is_an_option_of_models_alone():
    with pytest.raises(InputError, match="noise can be given only for a Model"):
        spectrum(ROOT / "tests/format-1/recording.h5", noise={"p_ee": 1})
