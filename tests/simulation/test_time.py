"""Parameters that are functions of time, and equations that hold time, against exact solutions."""

import contextlib
import math
import warnings
from argparse import Namespace
from pathlib import Path

import h5py
import numpy as np
import pytest
import sympy

import nftpetsc
from helpers import WORLD
from nftpetsc import InputError, InputWarning, Model, Simulation, SolverError, laplacian
from nftpetsc.cli.solving import values_of
from nftpetsc.geometry import blocks
from nftpetsc.inputs.parameter_file import read_parameter_file

t, x = Model.t, Model.x
GRID = (6, 3)
WAVE = np.cos(np.arange(6) * np.pi / 3) * np.ones((3, 1))
"""On a sheet of length 6 it has κ = 1."""


def leak(drive=0, unit="s", spreading=laplacian):
    """du/dt = p − k·u + D·∇²u + drive."""
    model = Model("leak", grid=GRID, length=6.0, time_unit=unit)
    p, k = model.parameter("p", 0.0), model.parameter("k", 1.0, sign="positive")
    diffusion, u = model.parameter("D", 0.5), model.field("u", edge=0)
    model.equation(u, p - k * u + diffusion * spreading(u) + drive)
    return model


def run(folder, model, time=2, name="run.h5", **options):
    options = {"output": folder / name, "overwrite": "resume" not in options} | options
    return nftpetsc.simulate(model, time, **options)


def last(*arguments, **options):
    return run(*arguments, **options).field("u", -1)


def after_sine(time, rate=1.0):
    """du/dt = sin(3t) − rate·u, from 0."""
    return (rate * np.sin(3 * time) - 3 * np.cos(3 * time) + 3 * np.exp(-rate * time)) / (
        9 + rate**2
    )


def after_pulse(time, onset, width, rate=1.0):
    return np.exp(-rate * (time - onset)) * np.expm1(rate * width) / rate


def order(error, step=0.1):
    return math.log2(error(step) / error(step / 4)) / 2


SINES = {
    "text": ({}, f"sine(amplitude=1, frequency={3 / math.tau!r} Hz)", 1.0),
    "function": ({}, lambda t: math.sin(3 * t), 1.0),
    "formula": ({}, sympy.sin(3 * t), 1.0),
    "equation": ({"drive": sympy.sin(3 * t)}, 0, 1.0),
    "map": ({}, {"kind": "sine", "amplitude": WAVE, "frequency": 3 / math.tau}, WAVE),
    "function of place": ({}, lambda x, y, t: np.cos(x * np.pi / 3) * np.sin(3 * t), WAVE),
    "formula of place": ({}, sympy.cos(x * sympy.pi / 3) * sympy.sin(3 * t), WAVE),
    "equation of place": ({"drive": sympy.cos(x * sympy.pi / 3) * sympy.sin(3 * t)}, 0, WAVE),
    "beside ∇⁴": ({"spreading": lambda u: -laplacian(laplacian(u))}, sympy.sin(3 * t), 1.0),
}


@pytest.mark.parametrize("form", SINES)
def test_runge_kutta_keeps_its_order(form, folder):
    terms, p, shape = SINES[form]

    def error(dt):
        found = run(folder, leak(**terms), 2.01, dt=dt, interval=0.2, values={"p": p})
        exact = shape * after_sine(found.time[:, None, None], 1.5 if shape is WAVE else 1.0)
        return np.abs(found.field("u") - exact).max()

    assert order(error) == pytest.approx(4, abs=0.2)


@pytest.mark.long
@pytest.mark.parametrize(
    ("method", "expected"),
    [("beuler", 1), ("cn", 2), ("bdf", 2), ("rk", 3), ("arkimex", 3), ("rosw", 3)],
)
def test_petscs_methods_keep_their_order_through_a_pulse(method, expected, folder):
    p = sympy.sin(3 * t) + sympy.Piecewise((2, (t > 0.4) & (t < 1.0125)), (0, True))
    exact = after_sine(1.6) + 2 * after_pulse(1.6, 0.4, 0.6125)

    def error(dt):
        found = last(folder, leak(), 1.6, dt=dt, method=method, values={"p": p})
        return np.abs(found - exact).max()

    assert order(error, 0.04) > expected - 0.3


@pytest.mark.parametrize(
    ("drive", "p", "width"),
    [
        (0, "pulse(onset=0.5234, width=1 us, amplitude=1e6)", 1e-6),
        (0, sympy.Piecewise((1e6, abs(t - 0.5234005) < 5e-7), (0, True)), 1e-6),
        (1e6 * (sympy.Heaviside(t - 0.5234) - sympy.Heaviside(t - 0.523401)), 0, 1e-6),
        (sympy.exp(-(((t - 0.5234005) / 1e-5) ** 2)) / (1e-5 * math.sqrt(math.pi)), 0, 1e-6),
        (0, lambda t: 250 if 0.5234 <= t < 0.5274 else 0, 0.004),
    ],
)
def test_a_pulse_far_shorter_than_a_step_has_its_whole_effect(drive, p, width, folder):
    found = last(folder, leak(drive), 1, dt=0.1, values={"p": p})
    np.testing.assert_allclose(found, after_pulse(1, 0.5234, width) / width, rtol=1e-4)


def test_a_short_gate_on_a_field_is_followed_or_warned_of(folder):
    def gated(u):
        return sympy.Piecewise((-200 * u, (t > 0.523) & (t < 0.5235)), (0, True))

    found = last(folder, leak(spreading=gated), 1, dt=0.01, kicks={(0, 0): 1})
    np.testing.assert_allclose(found, math.exp(-1.05), rtol=1e-8)
    delayed = leak(spreading=lambda u: gated(nftpetsc.delay(u, 0.1)))
    with pytest.warns(InputWarning, match=r"model.t changes within a step near t = 0.52"):
        run(folder, delayed, 1, dt=0.01)


def test_an_input_from_time_0_disturbs_the_equilibrium_before_it(folder):
    for drive, p in ((0, "pulse(width=5, amplitude=1)"), (sympy.Heaviside(t), 0)):
        found = run(folder, leak(drive), 1, dt=0.01, values={"p": p})
        np.testing.assert_allclose(found.field("u")[:, 1, 2], 1 - np.exp(-found.time), atol=1e-9)


@pytest.mark.mpi
@pytest.mark.parametrize("edges", ["periodic", "no-flux"])
def test_several_steps_in_one_pass_each_have_their_own_times(edges, folder, monkeypatch):
    values = {"p": lambda x, y, t: np.sin(x + 3 * t), "D": "ramp(values=[0, 1], timepoints=[0, 2])"}
    options = {"dt": 0.01, "interval": 0.11, "values": values, "grid": (6, 48), "edges": edges}
    single = last(folder, leak(), 0.3, length=(6, 48), **options)
    monkeypatch.setattr(blocks, "steps_together", lambda *_: 3)
    np.testing.assert_array_equal(last(folder, leak(), 0.3, length=(6, 48), **options), single)


def test_a_diffusion_that_ramps_up_from_0_sets_the_default_step(folder):
    values = {"D": "ramp(values=[0, 40], timepoints=[0, 0.5])"}
    found = last(folder, leak(), 0.5, values=values, kicks={(1, 0): 1})
    np.testing.assert_allclose(found, WAVE * math.exp(-0.5 - 10), atol=1e-7)


@pytest.mark.long
@pytest.mark.mpi
def test_a_surface_and_a_moving_edge(folder):
    options = {"dt": 0.002, "sphere": 2.0, "grid": 12}
    found = last(
        folder, leak(), 0.5, values={"p": lambda x, y, z, t: np.sin(3 * t) + 0 * z}, **options
    )
    np.testing.assert_allclose(found, after_sine(0.5), atol=1e-10)
    # The slope of u is t, and every node follows the edges without a lag.
    model = Model("rod", grid=(6, 1), length=6.0)
    edge, u = model.parameter("g", 0.0), model.field("u", edge=t**2 / 2)
    model.equation(u, laplacian(u) + edge)
    options = {"edges": ("fixed", "periodic"), "values": {"g": t}, "dt": 0.01}
    np.testing.assert_allclose(last(folder, model, 1, **options), 0.5, atol=1e-8)


def test_trains_and_waveforms_from_a_parameter_file(folder):
    if not WORLD.rank:
        np.save(folder / "spot.npy", WAVE)
        (folder / "wave.csv").write_text("time (s),value\n0,0\n0.0003,3\n0.0011,-1\n")
        (folder / "bare.csv").write_text("time,value\n0,0\n0.3,3\n1.1,-1\n")
        (folder / "held.txt").write_text("2\n0\n-1\n")
        (folder / "all.toml").write_text(
            'train = "pulse(amplitude=spot.npy, onset=0.13, width=0.05, period=0.3, pulses=3)"\n'
            'wave = { kind = "Waveform", file = "wave.csv", onset = "100 us", base = 1 }\n'
            "bare = \"waveform(file='bare.csv', onset=0.1, base=1)\"\n"
            'held = "waveform(file=held.txt, interval=0.25, interpolation=hold, amplitude=2)"\n'
        )
    WORLD.barrier()
    fine = (np.arange(200_000) + 0.5) * 1e-5
    wave = 1 + np.interp(fine - 0.1, [0, 0.3, 1.1], [0, 3, -1], 0, 0) @ np.exp(fine - 2) * 1e-5
    exact = {
        "train": WAVE * sum(after_pulse(2, 0.13 + 0.3 * k, 0.05, 1.5) for k in range(3)),
        "wave": wave,
        "bare": wave,
        "held": 4 * after_pulse(2, 0, 0.25) - 2 * after_pulse(2, 0.5, 0.25),
    }
    for name, p in read_parameter_file(folder / "all.toml").items():
        found = last(folder, leak(unit="ms"), dt=0.02, values={"p": p})
        np.testing.assert_allclose(found, exact[name], atol=2e-8, err_msg=name)


def test_a_pulse_after_the_end_gets_a_warning(folder):
    with pytest.warns(InputWarning, match="p starts to change at 50 s, after the run's end"):
        run(folder, leak(), 0.1, values={"p": "pulse(onset=50, width=5, amplitude=1)"})


def test_a_pulse_stands_on_the_value_that_was_set_before(folder):
    values = values_of(Namespace(params=[], set=["p=3", "p=pulse(width=1, amplitude=2)"]))
    found = last(folder, leak(), dt=0.01, values=values)
    np.testing.assert_allclose(found, 3 + 2 * after_pulse(2, 0, 1), atol=1e-9)


@pytest.mark.mpi
def test_a_resumed_run_is_the_unbroken_one_and_the_file_has_the_functions(folder):
    pulse = {"kind": "pulse", "amplitude": WAVE, "onset": 0.333, "width": 0.4}
    values = {"p": pulse, "k": lambda t: 1 + (t > 0.777) * t}
    options = {"dt": 0.01, "values": values, "noise": {"p": 0.3}, "noise_interval": 0.02}
    options["interval"] = 0.05
    whole = run(folder, leak(), 1, **options)
    for time in (0.355, 0.8, 1):
        parts = run(folder, leak(), time, "parts.h5", resume=True, **options)
    np.testing.assert_array_equal(parts.field("u"), whole.field("u"))
    with h5py.File(parts.path, "r", locking=False) as file:
        np.testing.assert_array_equal(file["courses/k/values"], values["k"](parts.time))
        np.testing.assert_array_equal(file["parameters/p.amplitude"], WAVE)
        assert "lambda t: 1 + (t > 0.777) * t" in file["courses/k"].attrs["source"]
        text = "pulse(base=0.0, onset=0.333, amplitude=a map, width=0.4)"
        assert file["courses/p"].attrs["function"] == text
    for change, cause in (
        ({"k": lambda t: 1 + (t > 0.5) * t}, "the function for k now has other values"),
        ({"k": 1}, "functions-of-time was k = a Python function; p = pulse"),
        ({"p": pulse | {"width": 0.5}}, "width=0.4.*is now.*width=0.5"),
        ({"p": pulse | {"amplitude": -WAVE}}, "p.amplitude has changed"),
    ):
        with pytest.raises(InputError, match=cause):
            run(folder, leak(), 2, "parts.h5", resume=True, **options | {"values": values | change})


@pytest.mark.mpi
def test_implicit_steps_follow_a_local_pulse_and_an_unused_function_is_harmless(folder):
    pulse = {"kind": "pulse", "amplitude": WAVE, "onset": 0.11, "width": 0.2}
    found = last(folder, leak(), 0.5, dt=0.025, method="cn", values={"p": pulse})
    np.testing.assert_allclose(found, WAVE * after_pulse(0.5, 0.11, 0.2, 1.5), atol=2e-5)
    (model := leak()).parameter("unused", 0.0)
    assert not last(folder, model, 0.1, method="cn", values={"unused": t}).any()


def test_noise_adds_to_a_function(folder):
    options = {"dt": 0.01, "noise": {"p": 0.3}, "noise_interval": 0.03}
    both = last(folder, leak(), values={"p": sympy.sin(3 * t)}, **options)
    np.testing.assert_allclose(both - last(folder, leak(), **options), after_sine(2), atol=1e-9)


def test_a_run_from_a_recording_keeps_the_last_value_and_starts_its_clock_again(folder):
    ramp = {"p": "ramp(values=[0, 4], timepoints=[0, 2])"}
    first = run(folder, leak(), 1, "first.h5", dt=0.01, values=ramp)
    start, options = 2 / math.e, {"dt": 0.01, "initial": first.path}
    np.testing.assert_allclose(first.field("u", -1), start, atol=1e-9)
    held = 2 + (start - 2) / math.e
    np.testing.assert_allclose(last(folder, leak(), 1, **options), held, atol=1e-9)
    found = last(folder, leak(), 1, values={"p": "pulse(width=0.5, amplitude=1)"}, **options)
    np.testing.assert_allclose(found, held + after_pulse(1, 0, 0.5), atol=1e-9)


def test_a_simulation_by_hand_takes_and_drops_functions():
    with Simulation(leak(sympy.sin(3 * t)), dt=0.01) as simulation:
        simulation.advance(0.5)
        simulation.set({"p": "pulse(onset=0.605, width=9, amplitude=2)"})
        simulation.advance(0.25)
        with pytest.raises(InputError, match=r"k would be -0.75 at t = 0.75"):
            simulation.set({"k": lambda t: 1 if t < 0.5 else -t})
        simulation.advance(0.25)
        simulation.set({"p": 0})
        simulation.advance(1)
        exact = after_sine(2) + 2 * after_pulse(2, 0.605, 0.395)
        np.testing.assert_allclose(simulation.field("u"), exact, atol=1e-9)


@pytest.mark.mpi
def test_what_is_not_resolved_is_not_passed_over(folder):
    with pytest.raises(SolverError, match="not resolved by 4096 pieces"):
        run(folder, leak(), 0.1, dt=0.1, values={"p": lambda t: np.sin(1e9 * t)})
    warns = pytest.warns(InputWarning, match="p changes within 1/64 of a step near t = 0.33")
    with contextlib.nullcontext() if WORLD.rank else warns:
        run(folder, leak(), 0.5, dt=0.1, values={"p": lambda x, y, t: (x > 0) * (x < 3 * t)})


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("step(onset=1)", "unknown function of time 'step'. Known: ramp, pulse, sine, waveform"),
        ("pulse(1, 2)", "cannot be read from '1, 2' on"),
        ("pulse(width=0,5, amplitude=1)", "cannot be read from"),
        ("pulse(widht=1, amplitude=1)", "no entry 'widht'. Did you mean 'width'"),
        ("pulse(width=1)", "the pulse of k needs an entry amplitude"),
        ("pulse(width=1 mV, amplitude=1)", "width in the pulse of k is in s"),
        ("pulse(width=1, width=2)", "has width twice"),
        ("pulse(width=1, amplitude=1, period=0.5)", "longer than the width"),
        ("pulse(width=1, amplitude=1, pulses=2)", "needs a period"),
        ("pulse(width=1e-14, amplitude=1)", "too short to time"),
        ("pulse(onset=1.5, width=1e-4, amplitude=-3)", "k would be -2 at t = 1.5"),
        ("ramp(values=[1, 2], timepoints=[0])", "2 values and 1 timepoints"),
        ("ramp(values=[1, 2], timepoints=[1, 0])", "must increase"),
        ("ramp(values=1, timepoints=0)", "must be a list"),
        ("waveform(file=missing.csv)", "missing.csv"),
        (lambda t: 1 / math.floor(t), "the function for k fails at t = 0: .*division by zero"),
        (lambda t: 1j, "must give real numbers"),
        (t + sympy.Symbol("a"), "may hold only model.t"),
    ],
)
def test_a_bad_function_is_refused_before_any_result(value, cause, folder):
    with pytest.raises(InputError, match=cause):
        run(folder, leak(), values={"k": value})
    assert not list(Path(folder).iterdir())


def test_a_model_that_depends_on_time_is_not_continued(folder):
    run(folder, leak(), 0.1)
    for analysis, more in (
        (nftpetsc.follow_orbits, {"guess": folder / "run.h5"}),
        (nftpetsc.follow_equilibria, {}),
        (nftpetsc.follow_orbits, {"hopf": (0, 0)}),
    ):
        more["output"] = folder / "report.h5"
        with pytest.raises(InputError, match=r"the equations hold model.t, and a model that"):
            analysis(leak(sympy.sin(t)), "k", 1, 2, **more)
        with pytest.raises(InputError, match="p is a function of time, and a model that"):
            analysis(leak(), "k", 1, 2, values={"p": lambda t: t}, **more)


def test_a_model_with_a_convolution_follows_a_function(folder):
    def gathering(u):
        return nftpetsc.convolve(sympy.S.One / 36, u, speed=50) - u

    options = {"dt": 0.005, "values": {"p": "sine(amplitude=1, frequency=0.5)", "D": 0}}
    exact = (math.pi * (math.exp(-2) - 1)) / (1 + math.pi**2)
    np.testing.assert_allclose(last(folder, leak(spreading=gathering), **options), exact, atol=1e-5)


def echo(of_p=False):
    """du/dt = p − u, and dv/dt = u(t − τ) − v; or with p(t − τ)·u(t − τ) in its place."""
    model = Model("echo", grid=GRID, length=6.0)
    p, tau = model.parameter("p", 0.0), model.parameter("tau", 0.4)
    u, v = model.field("u"), model.field("v")
    model.equation(u, p - u)
    model.equation(v, nftpetsc.delay(p * (1 + u) - p * u if of_p else u, tau) - v)
    return model


@pytest.mark.long
@pytest.mark.parametrize(("method", "expected"), [("ab3", 3), ("cn", 2)])
def test_a_delay_reads_a_parameter_as_it_was(method, expected, folder):
    """sin³ starts smoothly, and is a sum of sines."""

    def error(dt):
        options = {"dt": dt, "method": method, "fields": ["v"], "interval": 0.2}
        found = run(folder, echo(of_p=True), 1.6, values={"p": sympy.sin(3 * t) ** 3}, **options)
        since = np.maximum(found.time - 0.4, 0)
        exact = (3 * after_sine(since) - after_sine(3 * since, 1 / 3) / 3) / 4
        return np.abs(found.field("v")[:, 0, 0] - exact).max()

    assert order(error, 0.02) > expected - 0.2


@pytest.mark.mpi
def test_adams_bashforth_keeps_a_pulses_area_and_resumes(folder):
    warns = pytest.warns(InputWarning, match=r"p changes within a step near t = 0.5")
    with contextlib.nullcontext() if WORLD.rank else warns:
        found = last(
            folder, echo(), dt=0.01, values={"p": "pulse(onset=0.523, width=1e-4, amplitude=1e4)"}
        )
    np.testing.assert_allclose(found, 1e4 * after_pulse(2, 0.523, 1e-4), rtol=0.005)
    gate = 1e4 * sympy.Heaviside(t - 0.523) * sympy.Heaviside(0.5231 - t)
    with warnings.catch_warnings(action="ignore"):
        stated = last(folder, leak(gate, spreading=lambda u: 1e-12 * nftpetsc.delay(u, 1)), dt=0.01)
    np.testing.assert_allclose(stated, found, rtol=1e-8)
    pulse = {"kind": "pulse", "onset": 0.123, "width": 0.5, "amplitude": WAVE}
    options = {"dt": 0.01, "interval": 0.05, "fields": "all", "values": {"p": pulse}}
    found = last(folder, echo(), **options)
    np.testing.assert_allclose(found, WAVE * after_pulse(2, 0.123, 0.5), atol=1e-5)
    options |= {"noise": {"p": 0.1}, "noise_interval": 0.03, "values": {"p": sympy.sin(3 * t + x)}}
    whole = run(folder, echo(), 1, **options)
    for time in (0.355, 0.6, 0.8, 1):
        parts = run(folder, echo(), time, "parts.h5", resume=True, **options)
    np.testing.assert_array_equal(parts.field("v"), whole.field("v"))
    with pytest.raises(InputError, match="tau cannot change in time, since a delay depends on it"):
        run(folder, echo(), values={"tau": 1 + t})
