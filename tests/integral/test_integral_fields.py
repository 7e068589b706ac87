"""Integral fields against the simulator's output, a direct sum in space, and exact solutions."""

import dataclasses
import itertools

import numpy as np
import pytest
from mpi4py import MPI
from scipy.optimize import newton

import nftpetsc
from helpers import WORLD
from networks import EXAMPLES, frames
from nftpetsc.integral import Connection, Field, Population, read_field


def sigmoid(v):
    return 1 / (1 + np.exp(-3 * v))


def lopsided(x, y):
    return 1.5 * np.exp(-((x - 0.4) ** 2) - 2 * (y + 0.3) ** 2) - 0.3 * np.sin(x + 0.5)


def bump(x, y):
    return np.exp(-((x - 1) ** 2) - (y + 0.5) ** 2)


def one_population(grid=(10, 8), speed=9.0, kernel=lopsided, **population):
    return Field(
        grid=grid,
        length=(5.0, 3.2),
        dt=0.02,
        time=1.2,
        populations=[Population(**{"firing": sigmoid, "start": bump} | population)],
        connections=[Connection(kernel=kernel, speed=speed)],
    )


def positions(grid):
    return np.meshgrid(
        *((np.arange(n) - n // 2) * s / n for n, s in ((grid.nx, grid.lx), (grid.ny, grid.ly)))
    )


def direct_sum(field):
    """The simulator's scheme, offset by offset in real space."""
    grid, dt, (x, y) = field.geometry, field.dt, positions(field.geometry)

    def at(profile, t=0.0):
        if not callable(profile):
            return np.broadcast_to(1.0 if profile is None else profile, x.shape)
        return profile(x, y, t) if profile.__code__.co_argcount == 3 else profile(x, y)

    v = {p.name: [at(p.start)] for p in field.populations}
    u = {p.name: at(p.slope) for p in field.populations}
    for step in range(round(field.time / dt)):
        total = {p.name: at(p.input, (step + 1) * dt) for p in field.populations}
        for connection in field.connections:
            source, target = (field.populations[end] for end in field.ends(connection))
            kernel = at(connection.kernel, step * dt) * grid.lx * grid.ly / grid.nodes
            for j, i in itertools.product(range(grid.ny), range(grid.nx)):
                delay = np.hypot(x[j, i], y[j, i]) / connection.speed + connection.delay
                then = step - int(delay / dt)
                past = v[source.name][then] if then >= 0 else at(source.start, then * dt)
                sent = source.firing(past) * at(connection.at_source)
                moved = np.roll(sent, (j - grid.ny // 2, i - grid.nx // 2), (0, 1))
                total[target.name] = (
                    total[target.name] + at(connection.at_target) * kernel[j, i] * moved
                )
        for p in field.populations:
            now, drive = v[p.name][-1], total[p.name]
            v[p.name].append(now + dt * (u[p.name] if p.eta else (drive - now) / p.gamma))
            u[p.name] = u[p.name] + dt / (p.eta or 1) * (
                drive - v[p.name][-1] - p.gamma * u[p.name]
            )
    return {name: values[-1] for name, values in v.items()}


TWO_POPULATIONS = Field(
    grid=(7, 9),
    length=(3.0, 4.0),
    dt=0.02,
    time=0.8,
    populations=[
        Population(name="E", firing=sigmoid, start=bump, input=lambda x, y, t: np.sin(9 * t + x)),
        Population(name="I", firing=np.tanh, gamma=0.4, eta=0.1, slope=bump, input=0.3),
    ],
    connections=[
        Connection(source="E", target="E", kernel=lopsided, speed=7.1, at_source=bump),
        Connection(source="E", target="I", kernel=bump, delay=0.131),
        Connection(source="I", target="E", kernel=-0.2, speed=3.3, delay=0.05, at_target=lopsided),
        Connection(
            source="I", target="I", kernel=lambda x, y: np.exp(-x * x) * (y == 0), speed=20.3
        ),
    ],
)
CASES = {
    "asymmetric kernel, off-centre history": one_population(speed=9.1),
    "c dt far below dx": one_population(speed=1.13, eta=0.3, slope=0.2),
    "infinite speed on an odd grid": one_population((9, 5), np.inf),
    "history and kernel in time": one_population(
        speed=6.1,
        kernel=lambda x, y, t: lopsided(x, y) * (1 + (t > 0.29) * np.sin(5 * t + y)),
        start=lambda x, y, t: bump(x + 3 * t, y),
    ),
    "arrays": one_population(
        (6, 4), 4.1, *np.random.default_rng(0).normal(size=(1, 4, 6)), start=np.eye(4, 6)
    ),
    "a rate that mixes nodes": one_population(speed=9.1, firing=lambda v: v - v.mean()),
    "two populations": TWO_POPULATIONS,
}


@pytest.mark.mpi
@pytest.mark.parametrize("case", ["first-order", "second-order"])
def test_reference_case(reference, folder, case):
    found = frames(folder, read_field(reference / "integral" / f"{case}.py"))
    expected = np.load(reference / "integral" / f"{case}.npy")
    np.testing.assert_allclose(found["V"][-1], expected, rtol=0, atol=1e-13)


@pytest.mark.mpi
@pytest.mark.parametrize("case", CASES)
def test_a_direct_sum_gives_the_same(folder, case):
    found = frames(folder, CASES[case])
    for name, expected in direct_sum(CASES[case]).items():
        np.testing.assert_allclose(found[name][-1], expected, rtol=0, atol=1e-12)


def root(field, mode, slope, guess):
    """Of η·λ² + γ·λ + 1 = S'·Σ K·exp(−i·k·x − λ·τ)·dx·dy."""
    (p,), (c,), grid = field.populations, field.connections, field.geometry
    x, y = positions(grid)
    kernel = c.kernel(x, y) if not hasattr(c.kernel, "first") else c.kernel.first
    terms = slope * kernel * np.exp(-2j * np.pi * (mode[0] * x / grid.lx + mode[1] * y / grid.ly))
    tau, area = np.hypot(x, y) / c.speed + c.delay, grid.lx * grid.ly / grid.nodes
    return newton(
        lambda z: p.eta * z**2 + p.gamma * z + 1 - area * np.sum(terms * np.exp(-z * tau)),
        guess + 0j,
    )


@pytest.mark.parametrize("eta", [0, 0.2])
@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("heun", 2)])
def test_a_linear_wave_converges_at_the_methods_order(folder, eta, method, order):
    field = one_population(firing=lambda v: v, eta=eta)
    rate = root(field, (1, -1), 1, -0.5)

    def wave(x, y, t, factor=1):
        return (factor * np.exp(rate * t + 2j * np.pi * (x / 5 - y / 3.2))).real

    field = one_population(
        firing=lambda v: v, eta=eta, start=wave, slope=lambda x, y: wave(x, y, 0, rate)
    )
    steps, exact = [0.02, 0.01, 0.005, 0.0025], wave(*positions(field.geometry), 1.2)
    errors = [
        np.abs(frames(folder, field, dt=dt, method=method)["V"][-1] - exact).max() for dt in steps
    ]
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(order, abs=0.2)


def test_heun_keeps_its_order_with_everything_in_time(folder):
    coarse, fine, limit = (
        frames(folder, TWO_POPULATIONS, dt=dt, method="heun")["E"][-1]
        for dt in (0.02, 0.005, 0.0005)
    )
    assert 11 < np.abs(coarse - limit).max() / np.abs(fine - limit).max() < 24


@pytest.mark.mpi
@pytest.mark.parametrize("length", [0, 0.4])
@pytest.mark.parametrize("method", ["euler", "heun"])
def test_noise_is_seeded_and_the_same_on_any_ranks(folder, length, method):
    field = dataclasses.replace(one_population(noise=bump, noise_length=length), time=0.2)
    together, alone = (
        frames(folder, field, comm, method=method)["V"] for comm in (WORLD, MPI.COMM_SELF)
    )
    np.testing.assert_allclose(together, alone, rtol=0, atol=1e-13)
    assert np.abs(frames(folder, field, method=method, seed=1)["V"] - alone).max() > 1


@pytest.mark.parametrize(("method", "variance"), [("euler", 4 / 3), ("heun", 12 / 13)])
def test_noise_has_its_variance_and_correlation(folder, method, variance):
    """With dt = γ/2 and no kernel, V⁺ = V/2 + ξ by Euler's method, and 5V/8 + 3ξ/4 by Heun's."""
    population = Population(firing=sigmoid, noise=1.0, noise_length=0.3)
    field = Field(
        grid=(40, 60), length=(4, 3), dt=0.5, time=400, populations=[population], connections=[]
    )
    v = frames(folder, field, method=method, interval=1)["V"][5:]
    assert v.var() == pytest.approx(variance, rel=0.03)
    for axis, shift in ((2, 3), (1, 6)):
        assert np.mean(v * np.roll(v, shift, axis)) / v.var() == pytest.approx(
            np.exp(-0.5), abs=0.02
        )


def example(folder, name, grid, **keywords):
    family = read_field(EXAMPLES / f"{name}.py")
    return frames(folder, family, grid=grid, **keywords), family


def test_the_breather_oscillates_because_of_its_delays(folder):
    def swing(c):
        found, _ = example(folder, "breather", 64, interval=0.002, values={"c": c, "noiseVcont": 0})
        centre = found["V"][-500:, 32, 32] - found["V"][-500:, 32, 32].mean()
        return np.ptp(centre), np.sum((centre[:-1] < 0) & (centre[1:] >= 0))

    (delayed, cycles), (instant, _) = swing(500), swing(np.inf)
    assert delayed > 5 * instant
    assert delayed > 5e-4
    assert cycles > 20


def strongest_mode(v):
    power = np.abs(np.fft.rfft2(v - v.mean()))
    n, m = np.unravel_index(power.argmax(), power.shape)
    return m, min(n, len(v) - n)


def test_the_static_pattern_has_the_wavelength_and_growth_of_the_dispersion_relation(folder):
    found, family = example(folder, "static_turing", 32, method="heun")
    rates = [root(family(n=32), (0, n), 0.62, 0).real for n in range(16)]
    assert strongest_mode(found["V"][-1]) == (0, np.argmax(rates)) == (0, 3)
    amplitude = np.abs(np.fft.fft2(found["V"])[:, 3, 0])
    assert np.log(amplitude[10] / amplitude[5]) / 0.5 == pytest.approx(max(rates), rel=0.02)
    assert np.abs(found["V"][-1] - found["V"][-11]).max() < 0.02 * np.ptp(found["V"][-1])


def test_the_dynamic_pattern_has_a_wavelength_and_frequency_of_the_dispersion_relation(folder):
    found, family = example(folder, "dynamic_turing", 32, dt=0.02, interval=0.1, method="heun")
    rates = np.array([root(family(n=32), (0, n), 1.375, 2j) for n in range(8)])
    assert np.flatnonzero(rates.real > 0).tolist() == [3, 4]
    m, n = strongest_mode(found["V"][-1])
    assert (m, n in (3, 4)) == (0, True)
    signs = np.sign(np.fft.fft2(found["V"][10:80])[:, n, 0].real)
    half_period = 0.1 * np.diff(np.flatnonzero(np.diff(signs))).mean()
    assert np.pi / half_period == pytest.approx(rates[n].imag, rel=0.05)
    assert found["V"][-30:].std() > 0.3


@pytest.mark.parametrize("c", [3.0, 10.0])
def test_the_spreading_front_never_outruns_c(folder, c):
    """What a kick at one node changes stays within c·t of it, and reaches most of that way."""
    field = read_field(EXAMPLES / "spreading.py")(c=c)
    kicked = dataclasses.replace(
        field.populations[0], start=lambda x, y, t: 2 + (t == 0) * (x == 0) * (y == 0)
    )
    plain, changed = (
        frames(folder, dataclasses.replace(field, populations=[p]), grid=48, time=0.4)
        for p in (field.populations[0], kicked)
    )
    distance = np.hypot(*positions(dataclasses.replace(field, grid=48).geometry))
    for t, difference in zip(plain["time"], changed["V"] - plain["V"], strict=True):
        reach = distance[np.abs(difference) > 1e-13].max()
        assert c * t - 0.4 < reach <= c * t


def test_a_run_that_diverges_stops_and_keeps_only_numbers(folder):
    with pytest.raises(nftpetsc.SolverError, match="diverges"):
        frames(folder, one_population(kernel=9.0, firing=lambda v: v**3))
    assert np.isfinite(nftpetsc.read_recording(folder / "run.h5").field("V")).all()
