"""Time steps of Models with delays, against exact solutions and a plain loop."""

import numpy as np
import pytest
import sympy
from mpi4py import MPI
from scipy.special import lambertw

import nftpetsc
from continuation.parallel import on_root
from helpers import WORLD, stored
from nftpetsc import InputError, InputWarning, Model, SolverError, delay, laplacian
from nftpetsc.systems import adams
from nftpetsc.systems.adams_flow import AdamsFlow

pytestmark = pytest.mark.mpi


def feedback(grid=3):
    """du/dt = p − a·u(t − τ) + D·∇²u."""
    model = Model("feedback", grid=grid, length=3.0, time_unit="")
    defaults = {"p": 0.0, "a": 1.0, "tau": 1.0, "D": 0.0}
    p, a, tau, D = (model.parameter(name, value) for name, value in defaults.items())
    u = model.field("u", scale=2, edge=0)
    model.equation(u, p - a * delay(u, tau) + D * laplacian(u))
    return model


def two_fields():
    """With a source that is no field, and two delays of it."""
    model = Model("two", grid=(5, 3), length=(5, 3), time_unit="")
    p, tau = model.parameter("p", 0.1), model.parameter("tau", 0.73)
    u, v = model.field("u"), model.field("v", scale=4)
    sent = sympy.tanh(2 * u + v)
    model.equation(u, p - u - 2 * delay(sent, tau) + 0.2 * laplacian(u))
    model.equation(v, delay(sent, 0.3) / 2 - v + delay(v, tau / 2) / 4)
    return model


def simulate(folder, model, time, name="run.h5", **options):
    options = {"output": folder / name, "overwrite": "resume" not in options} | options
    return nftpetsc.simulate(model, time, **options)


def eigenmode_error(folder, model, mode, kappa, values, time=3.0, **options):
    """An eigenmode goes as exp(λt), with λ = W(−aτ·exp(Dκτ))/τ − Dκ."""
    run = simulate(folder, model, time, eigenmodes={mode: 1}, values=values, **options)
    tau, damping = values["tau"], values.get("D", 0.0) * kappa
    rate = lambertw(-tau * np.exp(damping * tau)) / tau - damping
    u = run.field("u")
    return np.abs(u - np.multiply.outer(np.exp(rate * run.time).real, u[0]))[1:].max()


@pytest.mark.parametrize("tau", [1.0, 0.7321, 0.004])
def test_steps_have_order_three_with_whole_broken_and_short_delays(folder, tau):
    """The run also ends on part of a step."""
    coarse, fine = (
        eigenmode_error(folder, feedback(), (0, 0), 0, {"tau": tau}, 3.013, dt=dt, interval=0.2)
        for dt in (0.02, 0.01)
    )
    assert np.log2(coarse / fine) == pytest.approx(3, abs=0.15)
    assert fine < 2e-6


@pytest.mark.parametrize(("method", "order"), [("beuler", 1), ("cn", 2)])
def test_the_methods_of_ts_have_their_orders(folder, method, order):
    options = {"method": method, "interval": 0.2}
    coarse, fine = (
        eigenmode_error(
            folder, feedback(), (1, 0), 3, {"tau": 0.6, "D": 0.1}, 1.03, dt=dt, **options
        )
        for dt in (0.04, 0.02)
    )
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.15)


def waves(m, count, dx):
    return (2 * np.sin(np.pi * m / count) / dx) ** 2


@pytest.mark.parametrize(
    ("geometry", "mode", "kappa"),
    [
        ({"grid": 6}, (2, 1), waves(2, 6, 0.5) + waves(1, 6, 0.5)),
        ({"grid": (6, 1)}, (2, 0), waves(2, 6, 0.5)),
        ({"grid": (6, 4)}, (2, 1), waves(2, 6, 0.5) + waves(1, 4, 0.75)),
        ({"grid": 6, "edges": "no-flux"}, (3, 1), waves(3, 12, 0.5) + waves(1, 12, 0.5)),
        ({"grid": 6, "edges": "fixed"}, (3, 1), waves(3, 12, 0.5) + waves(1, 12, 0.5)),
    ],
)
def test_the_default_step_is_accurate_on_any_sheet(folder, geometry, mode, kappa):
    values = {"tau": 0.77, "D": 0.02}
    assert eigenmode_error(folder, feedback(), mode, kappa, values, **geometry) < 1e-4


def test_a_mode_of_a_sphere_decays_at_its_rate(folder):
    """κ = l(l + 1)/R², which this mesh has to 1e-4 for l = 1."""
    values = {"tau": 0.77, "D": 0.05}
    assert eigenmode_error(folder, feedback(), 2, 2.0, values, sphere=1, grid=162) < 2e-4


def test_a_delay_may_stand_beside_and_within_other_derivatives(folder):
    """du/dt = −∇⁴u/50 − (1 − ∇²/10)·u(t − τ), and a drift that only shifts the wave's phase."""
    model = Model("layers", grid=(6, 3), length=(6, 3), time_unit="")
    u, c = model.field("u"), model.parameter("c", 0.0)
    late = delay(u - laplacian(u) / 10, 0.77)
    model.equation(u, -laplacian(laplacian(u)) / 50 - late - c * nftpetsc.gradient(u)[0])
    kappa, slope = waves(2, 6, 1), np.sin(2 * np.pi / 3)
    simulate(folder, model, 30, kicks={(2, 0): 1}, values={"c": 0.3}, interval=1)
    wave = np.fft.fft(nftpetsc.read_recording(folder / "run.h5").field("u")[-3:, 0])[:, 2]
    prompt = kappa**2 / 50 + 0.3j * slope
    rates = lambertw(-0.77 * (1 + kappa / 10) * np.exp(0.77 * prompt), [0, 1]) / 0.77 - prompt
    assert abs(np.poly(np.exp(rates)) @ wave[::-1]) < 1e-4 * abs(wave).max()


def test_the_compiled_steps_are_those_of_the_general_stepper(folder, monkeypatch):
    options = {"kicks": {(1, 1): 0.5}, "dt": 0.02, "noise": {"p": 1}, "noise_interval": 0.1}
    options |= {"values": {"tau": lambda x, y: 0.01 + 0.131 * x}, "edges": "no-flux"}
    compiled = simulate(folder, two_fields(), 2.01, **options).field("u")
    monkeypatch.setattr("nftpetsc.pde.delays.CompiledAdamsFlow", AdamsFlow)
    general = simulate(folder, two_fields(), 2.01, **options).field("u")
    np.testing.assert_allclose(compiled, general, rtol=0, atol=1e-13)


def by_steps(time, tau):
    """du/dt = −u(t − τ) with a past of 1."""
    terms = (
        np.maximum(time - (k - 1) * tau, 0) ** k / float(sympy.factorial(k)) for k in range(1, 30)
    )
    return 1 + sum((-1) ** k * term for k, term in enumerate(terms, 1))


def test_a_delay_may_be_a_map_and_the_past_is_constant(folder):
    taus = np.linspace(0.2, 1.3, 12).reshape(3, 4)
    run = simulate(folder, feedback((4, 3)), 3, kicks={(0, 0): 1}, values={"tau": taus}, dt=0.002)
    np.testing.assert_allclose(run.field("u"), by_steps(run.time[:, None, None], taus), atol=2e-6)


def test_new_values_take_effect_at_their_time():
    """After a step of p at t = 1, u is the integral of the response to a kick."""
    with nftpetsc.Simulation(feedback(), dt=0.005) as run:
        run.advance(1)
        run.set({"p": 1})
        run.advance(1.5)
        np.testing.assert_allclose(run.field("u"), 1 - by_steps(1.5, 1), atol=1e-5)
        run.set({"tau": 0.5, "p": 0})
        run.advance(0.5)
        lost = np.trapezoid if hasattr(np, "trapezoid") else np.trapz
        earlier = np.linspace(1, 1.5, 2001)
        expected = 1 - by_steps(1.5, 1) - lost(1 - by_steps(earlier, 1), earlier)
        np.testing.assert_allclose(run.field("u"), expected, atol=1e-5)
        with pytest.raises(InputError, match="the delay tau would be -1"):
            run.set({"tau": -1})


@pytest.mark.parametrize("held", [0.01, 0.05])
def test_noise_converges_on_its_own_path_at_second_order(folder, held):
    """The draws do not depend on the step, so a finer run is the reference."""
    options = {"noise": {"p": 3}, "noise_interval": held, "interval": 0.1, "fields": ["u"]}
    coarse, fine, finest = (
        simulate(folder, two_fields(), 1.5, dt=dt, **options).field("u")
        for dt in (0.005, 0.0025, 0.0003125)
    )
    errors = [np.abs(u - finest).max() for u in (coarse, fine)]
    assert errors[0] > 3.3 * errors[1]
    assert errors[1] < 3e-4 * np.abs(finest).max()


def test_noise_gives_the_exact_variance(folder):
    """Küchler and Mensch: σ²·(1 + sin aτ)/(2a·cos aτ), where σ² = deviation²·interval."""
    options = {"noise": {"p": 5}, "noise_interval": 0.04, "dt": 0.04, "interval": 1}
    u = simulate(folder, feedback(48), 40, values={"tau": 0.75}, **options).field("u")[10:]
    assert u.var() == pytest.approx((1 + np.sin(0.75)) / (2 * np.cos(0.75)), rel=0.02)


@pytest.mark.parametrize("stop", [0.02, 0.5, 0.87])
@pytest.mark.parametrize("method", [None, "cn"])
def test_a_run_resumes_on_other_ranks_as_if_it_had_not_stopped(folder, stop, method):
    options = {"kicks": {(1, 1): 0.5}, "dt": 0.02, "interval": 0.1, "method": method}
    options |= {"noise": {"p": 1}, "noise_interval": 0.1}
    options["values"] = {"tau": lambda x, y: 0.5 + 0.031 * x}
    whole = simulate(folder, two_fields(), 1.3, "whole.h5", **options)
    on_root(WORLD, lambda: simulate(folder, two_fields(), stop, comm=MPI.COMM_SELF, **options))
    resumed = simulate(folder, two_fields(), 1.3, resume=True, **options)
    np.testing.assert_array_equal(resumed.time, whole.time)
    np.testing.assert_allclose(resumed.field("u"), whole.field("u"), 0, 1e-7 if method else 1e-14)


def test_a_recording_hands_its_past_to_a_run_with_another_step(folder):
    kicks = {(1, 1): 0.5}
    simulate(folder, two_fields(), 3, "whole.h5", kicks=kicks, dt=0.002)
    simulate(folder, two_fields(), 1.5011, "first.h5", kicks=kicks, dt=0.002)
    simulate(folder, two_fields(), 1.4989, initial=folder / "first.h5", dt=0.003)
    found, expected = (stored(folder, "state", name)[0] for name in ("run.h5", "whole.h5"))
    np.testing.assert_allclose(found, expected, atol=2e-6)


@pytest.mark.skipif(WORLD.size > 1, reason="only rank 0 warns")
def test_a_past_that_is_too_short_gets_a_warning(folder):
    simulate(folder, feedback(1), 1, "first.h5", kicks={(0, 0): 1}, dt=0.01)
    with pytest.warns(InputWarning, match=r"holds only 1 of u\.past"):
        run = simulate(
            folder, feedback(), 0.5, initial=folder / "first.h5", values={"tau": 2}, grid=4
        )
    np.testing.assert_allclose(run.field("u")[-1], np.full((4, 4), -0.5), atol=1e-9)


def test_an_unstable_step_is_refused_though_the_delay_hides_it(folder):
    """Without its delay this model would have the rate 0."""
    model = Model("hidden", grid=3, time_unit="")
    u = model.field("u")
    model.equation(u, 50 * (delay(u, 1) - u) - u**3 - u / 10)
    with pytest.raises(SolverError, match=r"0\.01 is unstable for ab3"):
        simulate(folder, model, 1, dt=0.01, kicks={(0, 0): 0.1})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"values": {"tau": -0.1}}, "the delay tau would be -0.1"),
        ({"values": {"tau": lambda x, y: 0.5 - (x > 1)}}, "the delay tau would be -0.5"),
        ({"values": {"tau": 1e300}, "dt": 0.1}, "the delays reach back 1e.301 steps of 0.1"),
        ({"noise": {"tau": 0.1}}, "tau"),
        ({"method": "rk4"}, "rk4 does not step a model with delays"),
    ],
)
def test_what_cannot_be_stepped_is_refused(folder, options, message):
    with pytest.raises(InputError, match=message):
        simulate(folder, feedback(), 1, **options)
    assert not (folder / "run.h5").exists()


def test_the_limits_of_stability_are_those_of_the_characteristic_polynomial():
    for direction in np.exp(1j * np.linspace(np.pi / 2, np.pi, 7)):
        for z in direction * np.linspace(0.05, 1.2, 24):
            roots = np.roots([12, -12 - 23 * z, 16 * z, -5 * z])
            assert adams.amplifies(np.array([2 * z]), 0.5) == (np.abs(roots).max() > 1)
