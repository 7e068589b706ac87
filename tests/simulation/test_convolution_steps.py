"""The general stepper, for any mix of convolutions, delays and derivatives."""

import numpy as np
import pytest
import scipy.optimize
import sympy
from mpi4py import MPI
from scipy.integrate import solve_ivp

from helpers import WORLD
from nftpetsc import (
    InputError,
    Model,
    Simulation,
    SolverError,
    convolve,
    delay,
    distance,
    gradient,
    laplacian,
    offset,
    read_recording,
    simulate,
)
from plain_mixed import DenseMixed, mixed_model

pytestmark = pytest.mark.mpi


def run(folder, model, time, name="run.h5", **keywords):
    keywords = {"fields": "all", "overwrite": "resume" not in keywords} | keywords
    return simulate(model, time, output=folder / name, **keywords)


def frame(recording, index=-1):
    values = np.stack([recording.field(name, index).ravel() for name in recording.fields], -1)
    WORLD.Barrier()
    return values


@pytest.mark.parametrize("where", ["periodic", "ring", "line", "fixed", "surface"])
def test_a_run_is_that_of_dense_matrices(folder, where):
    dense, kick = (
        DenseMixed.on(where),
        {2 if where == "surface" else (1, int(where == "fixed")): 0.5},
    )
    recording = run(folder, mixed_model(), 1.5037, dt=0.005, kicks=kick, **dense.keywords)
    first = frame(recording, 0)
    expected = dense.run(first, 1.5037, 1.5037 / 600, {})
    assert np.abs(expected - first).max() > 0.1
    assert np.abs(frame(recording) - expected).max() < 2e-5


def test_nested_convolutions_and_derivatives_converge_at_third_order(folder):
    model = Model("nested", grid=(12, 1), length=(6.0, 2.0))
    u = model.field("u")
    lopsided = convolve(sympy.exp(-((offset[0] - 0.5) ** 2)), sympy.tanh(u))
    outer = convolve(sympy.exp(-distance), lopsided * gradient(u)[0])
    model.equation(u, -u - lopsided + outer + 0.02 * laplacian(u**2 - laplacian(u)))

    gaps = ((np.subtract.outer(np.arange(12), np.arange(12)) + 6) % 12 - 6) / 2
    slope, curvature = (
        1.0 * (gaps == -0.5) - (gaps == 0.5),
        4.0 * (abs(gaps) == 0.5) - 8 * np.eye(12),
    )

    def rates(_, v):
        inner = np.exp(-((gaps - 0.5) ** 2)) @ np.tanh(v)
        spread = 0.02 * curvature @ (v**2 - curvature @ v)
        return -v - inner + np.exp(-abs(gaps)) @ (inner * (slope @ v)) + spread

    errors = []
    for dt in (0.02, 0.01):
        recording = run(folder, model, 1, dt=dt, kicks={(1, 0): 1})
        exact = solve_ivp(
            rates, (0, 1), frame(recording, 0)[:, 0], "DOP853", rtol=1e-12, atol=1e-12
        )
        errors.append(np.abs(frame(recording)[:, 0] - exact.y[:, -1]).max())
    assert errors[0] / errors[1] == pytest.approx(8, rel=0.1)


def test_an_eigenmode_follows_its_root_at_third_order(folder):
    model = Model("linear", grid=(8, 1), length=(4.0, 2.0))
    u = model.field("u")
    model.equation(u, -u - 0.4 * delay(u, 0.37) - 3 * convolve(sympy.exp(-distance), u, speed=1.3))
    d = np.abs(np.arange(-4, 4)) / 2

    def characteristic(z):
        return (
            z + 1 + 0.4 * np.exp(-0.37 * z) + 3 * np.exp(-d - z * d / 1.3) @ np.cos(np.pi * d / 2)
        )

    root, errors = scipy.optimize.newton(characteristic, -0.5 + 3j, tol=1e-13), []
    for dt in (0.01, 0.005):
        recording = run(folder, model, 2, dt=dt, eigenmodes={(1, 0): 1})
        errors.append(abs(frame(recording)[0, 0] - np.exp(2 * root).real))
    assert errors[0] / errors[1] == pytest.approx(8, rel=0.15)


def test_noise_within_a_convolution_gives_the_exact_variance(folder):
    model = Model("filtered", grid=(64, 64), length=64.0)
    u, drive = model.field("u"), model.parameter("drive", 0.0)
    model.equation(u, -u + convolve(sympy.exp(-(distance**2)), drive + u / 10))
    keywords = {"noise": {"drive": 1}, "noise_interval": 0.1, "dt": 0.05, "interval": 1}
    variance = run(folder, model, 20, **keywords).field("u", slice(5, None)).var()
    factors = np.fft.fft(np.exp(-(np.fft.fftfreq(64, 1 / 64) ** 2))).real
    factors = np.outer(factors, factors)
    rate = 1 - factors / 10
    assert variance == pytest.approx(
        np.mean((factors / rate) ** 2 * np.tanh(0.05 * rate)), rel=0.04
    )


@pytest.mark.parametrize("where", ["periodic", "surface"])
def test_a_noisy_run_resumes_on_one_rank_as_if_never_stopped(folder, where):
    keywords = {"dt": 0.01, "interval": 0.1, "noise": {"drive": 0.5}, "noise_interval": 0.03}
    keywords |= DenseMixed.on(where).keywords
    whole = frame(run(folder, mixed_model(), 1.5, "whole.h5", **keywords))
    run(folder, mixed_model(), 0.905, **keywords)
    if not WORLD.rank:
        run(folder, mixed_model(), 1.5, resume=True, comm=MPI.COMM_SELF, **keywords)
    WORLD.Barrier()
    assert frame(read_recording(folder / "run.h5")) == pytest.approx(whole, abs=1e-12)


def test_a_new_speed_keeps_the_past_by_hand_as_from_a_recording(folder):
    keywords = {"dt": 0.01, "kicks": {(1, 0): 0.5}}
    run(folder, mixed_model(), 1.5, "first.h5", **keywords)
    later = run(folder, mixed_model(), 1, initial=folder / "first.h5", dt=0.01, values={"c": 3})
    with Simulation(mixed_model(), **keywords) as simulation:
        simulation.advance(1.5)
        simulation.set({"c": 3})
        simulation.advance(1)
        found = simulation.field("u").ravel()
        with pytest.raises(InputError, match="speed is not positive"):
            simulation.set({"c": -1})
    assert found == pytest.approx(frame(later)[:, 0], abs=1e-5)


def test_a_drive_that_changes_within_a_convolution_keeps_third_order(folder):
    """du/dt = −u + sin 2t, since the kernel's sum is 1."""
    model = Model("driven", grid=(4, 1), length=1.0)
    u, drive = model.field("u"), model.parameter("drive", 0.0)
    model.equation(u, -u + convolve(1, drive * sympy.cos(model.t)))
    values, exact = (
        {"drive": lambda t: 2 * np.sin(t)},
        (np.sin(4) - 2 * np.cos(4) + 2 / np.e**2) / 5,
    )
    errors = [frame(run(folder, model, 2, dt=dt, values=values)) - exact for dt in (0.02, 0.01)]
    assert errors[0] / errors[1] == pytest.approx(8, rel=0.1)


def test_a_step_that_the_convolution_makes_unstable_is_refused(folder):
    model = Model("stiff", grid=(16, 1), length=(8.0, 1.0))
    u = model.field("u")
    model.equation(u, -u - 25 * convolve(sympy.cos(sympy.pi * distance / 2), u))
    with pytest.raises(SolverError, match=r"unstable for ab3.*or less\."):
        run(folder, model, 1, dt=0.0056)  # λ = −101, and the limit is 6/11
    assert abs(frame(run(folder, model, 2.6, dt=0.0052, kicks={(2, 0): 1}))).max() < 1e-3


def test_a_lopsided_kernel_has_no_standing_eigenmode(folder):
    model = Model("lopsided", grid=(8, 1), length=4.0)
    u = model.field("u")
    model.equation(u, -u + convolve(0.1 * sympy.exp(-((offset[0] - 0.5) ** 2)), u))
    with pytest.raises(InputError, match="mirror images"):
        run(folder, model, 1, eigenmodes={(1, 0): 1})


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"values": {"c": 0}}, "speed is not positive"),
        ({"values": {"c": -2}}, "speed is not positive"),
        ({"values": {"c": lambda x, y: 1 + x}}, "c cannot be a map"),
        ({"noise": {"c": 0.1}}, "c cannot change in time"),
        ({"method": "beuler"}, "only ab3"),
        ({"cutoff": 1}, "--cutoff is only of use"),
    ],
)
def test_what_cannot_be_stepped_is_refused(folder, keywords, message):
    with pytest.raises(InputError, match=message):
        run(folder, mixed_model(), 1, **keywords)
