"""The two schemes against exact solutions, and where NFTsim is wrong."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import welch

import nftpetsc
from networks import EXAMPLES, chain, example, frames, largest_error
from nftpetsc.api.model_file import load_model
from nftpetsc.robinson import couplings, dendrites, firing, propagators, stimuli
from nftpetsc.robinson.scheme import Scheme
from random_networks import random_network

ORDERS = [("FirstOrder", 1), ("SecondOrder", 2)]


def step_response(t, alpha=80, beta=320):
    t = np.maximum(t, 0)
    return 1 - (beta * np.exp(-alpha * t) - alpha * np.exp(-beta * t)) / (beta - alpha)


def order_of(steps, errors):
    return np.polyfit(np.log(steps), np.log(errors), 1)[0]


@pytest.mark.parametrize(("method", "order"), ORDERS)
@pytest.mark.parametrize("dendrite", [dendrites.Standard, dendrites.Integral])
@pytest.mark.parametrize("onset", [0, 0.00317])
def test_a_delayed_pulse_off_the_grid_converges_at_the_schemes_order(
    folder, method, order, dendrite, onset
):
    pulse = stimuli.PulseRect(onset=onset, amplitude=3, width=0.00413)
    steps, errors = 1e-3 / np.array([4, 8, 16, 32, 64, 128]), []
    for dt in steps:
        parts = propagators.Map(tau=0.00731), None, dendrite(alpha=80, beta=320)
        found = frames(folder, chain(pulse, *parts, deltat=dt, interval=1e-3, integration=method))
        t = found["time"] - onset - 0.00731
        exact = 3 * (step_response(t) - step_response(t - 0.00413))
        errors.append(np.abs(found["Pop.2.V"].ravel() - exact).max())
    assert order_of(steps, errors) == pytest.approx(order, abs=0.25)
    assert errors[1] < (0.05, 5e-4)[order - 1]


@pytest.mark.mpi
@pytest.mark.parametrize("kind", [propagators.Wave, propagators.WaveLegacy])
@pytest.mark.parametrize(("method", "order"), ORDERS)
def test_a_standing_wave_on_a_rectangle(folder, kind, method, order):
    """φ = exp(−γt)·(cos ωt + γ/ω·sin ωt), with ω = γ·r·√κ for the stencil's κ."""
    nx, ny, dx, gamma, reach = 13, 7, 0.4 / 13, 60, 0.1
    kx, ky = 2 * np.pi * 2 / nx, 2 * np.pi / ny
    mode = np.cos(kx * np.arange(nx) + ky * np.arange(ny)[:, None] + 0.3)
    kappa = 4 - 2 * np.cos(kx) - 2 * np.cos(ky)
    if kind is propagators.WaveLegacy:
        kappa = kappa / 2 + 1 - np.cos(kx) * np.cos(ky)
    omega, steps, errors = gamma * reach * np.sqrt(kappa) / dx, [4e-4, 2e-4, 1e-4], []
    for dt in steps:
        sheet = {"nodes": nx * ny, "longside_nodes": nx, "interval": 4e-3, "time": 0.024}
        wave = kind(phi=mode, range=reach, gamma=gamma)
        found = frames(folder, chain(None, wave, deltat=dt, integration=method, **sheet))
        t = found["time"][:, None, None]
        exact = np.exp(-gamma * t) * (np.cos(omega * t) + gamma / omega * np.sin(omega * t)) * mode
        errors.append(np.abs(found["Propagator.1.phi"] - exact).max())
    assert order_of(steps, errors) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 5, 7, 8, 10])
def test_both_schemes_approach_one_limit_with_any_kinds(folder, seed):
    network = random_network(seed)
    quiet = {
        f"{path}.stddev": 0 for path, part in network.parts() if isinstance(part, stimuli.White)
    }
    network = network.with_values(
        quiet | {"output.interval": 0.01, "output.start": 0, "time": 1.01}
    )

    def potentials(method, dt):
        found = frames(folder, network, method=method, dt=dt)
        return {name: values for name, values in found.items() if name.endswith(".V")}

    limit = potentials("SecondOrder", 1e-5)
    coarse, fine = (largest_error(potentials("SecondOrder", dt), limit) for dt in (4e-4, 5e-5))
    assert fine < coarse / 35
    coarse, fine = (largest_error(potentials("FirstOrder", dt), limit) for dt in (4e-4, 1e-5))
    assert fine < coarse / 10


@pytest.mark.mpi
def test_a_pulse_on_a_rectangle_spreads_alike_along_both_sides(folder):
    changes = {"nodes": 64 * 32, "longside_nodes": 64, "population.2.node": 16 * 64 + 33}
    phi = frames(folder, example("evoked-response", time=0.015625, **changes))["Propagator.1.phi"][
        -1
    ]
    phi -= phi[0, 0]
    assert phi[16, 32:41].min() > 1e-4
    np.testing.assert_allclose(phi[16, 24:41], phi[8:25, 32], rtol=1e-7)


@pytest.mark.mpi
@pytest.mark.parametrize("kind", [propagators.Wave, propagators.WaveLegacy])
def test_sphere_joins_top_and_bottom_in_mirror_image(folder, kind):
    """So it is half of a torus of twice the height, whose other half is its mirror image."""
    phi = np.random.default_rng(1).normal(size=(5, 9))

    def spread(start, topology):
        sheet = {"nodes": start.size, "longside_nodes": 9, "time": 0.01, "interval": 0.01}
        network = chain(None, kind(phi=start, range=0.1, gamma=99), topology=topology, **sheet)
        return frames(folder, network)["Propagator.1.phi"][-1]

    doubled = spread(np.vstack([phi, phi[:, ::-1]]), "Torus")
    np.testing.assert_allclose(spread(phi, "Sphere"), doubled[:5], atol=1e-12)


@pytest.mark.mpi
@pytest.mark.parametrize("lags", [1, [0, 1, 2, 3, 9, 5, 4, 1, 7]])
def test_each_node_gets_its_own_delay_even_of_one_step(folder, lags):
    delayed = propagators.Map(tau=np.array(lags) * 2.0**-10)
    found = frames(
        folder,
        chain(stimuli.White(mean=0, stddev=1), delayed, nodes=9, deltat=2.0**-10, time=0.125),
    )
    sent, received = (found[name].reshape(-1, 9) for name in ("Pop.1.Q", "Propagator.1.phi"))
    for node, lag in enumerate(np.broadcast_to(lags, 9)):
        np.testing.assert_array_equal(
            received[:, node], np.pad(sent[:, node], (lag, 0))[: len(sent)]
        )


@pytest.mark.mpi
@pytest.mark.parametrize("kind", [dendrites.Standard, dendrites.Integral])
def test_each_node_gets_its_own_rates_and_starting_potential(folder, kind):
    alpha, beta, v = np.random.default_rng(2).uniform([40, 200, -1], [90, 700, 1], (15, 3)).T
    dendrite = kind(alpha=alpha, beta=beta, v=v)
    network = chain(
        None, None, None, dendrite, nodes=15, longside_nodes=5, integration="SecondOrder"
    )
    found = frames(folder, network)
    exact = v * (1 - step_response(found["time"][:, None], alpha, beta))
    np.testing.assert_allclose(found["Pop.2.V"].reshape(-1, 15), exact, atol=1e-7)


def test_each_node_keeps_its_own_plastic_strength(folder):
    tms = example("tms-plasticity", time=2, **{"coupling.2.z": 3, "coupling.2.x": 5})
    driven, resting = (frames(folder, tms, values={"population.1.amplitude": a}) for a in (9, 0))
    values = {
        "nodes": 4,
        "population.1.amplitude": 9,
        "population.1.node": 3,
        "coupling.1.nu": [0.047] * 4,
    }
    sheet = frames(folder, tms, values=values)
    assert abs(driven["Coupling.2.nu"][-1] / resting["Coupling.2.nu"][-1] - 1) > 0.1
    for name in ("Pop.2.Q", "Coupling.2.nu"):
        np.testing.assert_allclose(sheet[name][:, 1, 0], driven[name].ravel(), rtol=1e-12)
        np.testing.assert_allclose(sheet[name][:, 0, 0], resting[name].ravel(), rtol=1e-12)


def test_gh_follows_its_own_times(folder):
    values = {
        "sigma": 0.003,
        "qmax": 80,
        "htilde": 0.2,
        "xtilde": 0.06,
        "gx": 4,
        "gh": 9,
        "ic": 0.2,
    }
    values |= {"taux": 0.15, "tauh": 0.6, "ax": 0.003, "mu": 16, "gh2": 5}
    bursting = firing.Bursting(**values, th1=0.01, th2=0.02, th3=0.03, th4=0.04)
    found = frames(folder, chain(response=bursting))
    exact = np.interp(found["time"], [0.01, 0.02, 0.03, 0.04], [9, 5, 5, 9])
    np.testing.assert_allclose(found["Pop.2.gH"].ravel(), exact)


def test_changing_values_never_changes_the_compiled_program():
    random = np.random.default_rng(3)
    for seed in range(10):
        network, values = random_network(seed), {}
        for path, part in network.parts():
            for name, value in part.values.items():
                if isinstance(value, float) and path:
                    values[f"{path}.{name}"] = value * random.uniform(0.5, 2) or 0.01
        values |= {"time": 7, "deltat": 3e-5, "output.node": 1, "output.population": "1.Q"}
        nodes = np.arange(network.nodes)
        programs = [Scheme(n, nodes).graph.program for n in (network, network.with_values(values))]
        assert programs[0] == programs[1]


def test_the_example_kinds_solve_their_equations(folder):
    found = frames(folder, load_model(EXAMPLES / "own_kinds.py"), method="second-order", time=1)

    def rates(t, y):
        phi, x, v = y
        drive = 10 * (1 + np.sin(8 * np.pi * (t - 0.01) ** 2)) * (t > 0.01)
        return [120 * (drive - phi), (1 - x) / 0.4 - 0.3 * x * phi, 90 * (1e-3 * x * phi - v)]

    _, x, v = solve_ivp(rates, (0, 1.01), [0, 1, 0], t_eval=found["time"], rtol=1e-10, atol=1e-13).y
    exact = {"Coupling.1.x": x, "Pop.2.Q": 7 * np.log1p(np.exp(v / 0.004))}
    assert largest_error({name: values.ravel() for name, values in found.items()}, exact) < 5e-5


def test_a_slip_in_a_users_kind_is_named(folder):
    class Branching(couplings.Map, is_base=True):
        def outputs(self, y, u):
            return {"nu": self.nu if u.phi > 1 else 0}

    with pytest.raises(nftpetsc.InputError, match=r"Coupling 1: `if` cannot .* np.where"):
        frames(folder, chain(coupling=Branching(nu=1)))


def test_the_waking_example_has_its_alpha_peak(folder):
    found = frames(folder, example("waking"))
    frequency, power = welch(found["Propagator.1.phi"].mean(axis=(1, 2)), 256, nperseg=512)
    assert 8 <= frequency[frequency > 6][power[frequency > 6].argmax()] <= 10


def test_the_seizure_example_has_the_period_that_nftsim_extrapolates_to(folder):
    found = frames(folder, example("seizure"))
    t, phi = found["time"][-2000:], found["Propagator.1.phi"].ravel()[-2000:]
    rises = np.flatnonzero((phi[:-1] < 12) & (phi[1:] >= 12))
    times = [np.interp(12, phi[k : k + 2], t[k : k + 2]) for k in rises]
    assert np.diff(times).mean() == pytest.approx(0.357609, abs=1e-5)
    assert (phi.min(), phi.max()) == pytest.approx((1.7555, 17.637), abs=2e-3)


def test_the_tms_example_depresses_when_continuous_and_potentiates_when_intermittent(folder):
    intermittent = {"population.1.off": 8, "population.1.duration": 200}
    low, high = (
        frames(folder, example("tms-plasticity", **v))["Coupling.2.nu"][-1]
        for v in ({}, intermittent)
    )
    assert low < 1.3e-5 < high
