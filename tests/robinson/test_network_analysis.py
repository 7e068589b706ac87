"""Networks' steady states, roots and orbits, against published values, a determinant and runs."""

import numpy as np
import pytest

import nftpetsc
from helpers import WORLD, assert_same_values, datasets, follow
from networks import chain, example, frames, largest_error
from nftpetsc import InputError, InputWarning
from nftpetsc.robinson import (
    Connection,
    Network,
    Output,
    Population,
    couplings,
    dendrites,
    firing,
    propagators,
    stimuli,
)

NU = "coupling.9.nu"
QUIET = {"population.5.asd": 0}


def determinant(network, rates, kappa=0.0):
    """det(1 − G(λ)) of the populations' transfer matrix, written out from the paper."""
    populations = network.populations[:4]

    def at(rate):
        matrix = np.tile(np.eye(4, dtype=complex), (*np.shape(rate), 1, 1))
        for c in (c for c in network.connections if c.source <= 4):
            response, q, wave = populations[c.target - 1].firing, rates[c.target - 1], c.propagator
            gain = q * (1 - q / response.qmax) / response.sigma * c.coupling.nu
            gain /= (1 + rate / c.dendrite.alpha) * (1 + rate / c.dendrite.beta)
            if wave.name == "Wave":
                gain /= (1 + rate / wave.gamma) ** 2 + kappa * wave.range**2
            matrix[..., c.target - 1, c.source - 1] -= gain * np.exp(-rate * wave.tau)
        return np.linalg.det(matrix)

    return at


def rates_at(branch, index):
    return [branch.minimum[f"Pop.{k}.Q"][index] for k in (1, 2, 3, 4)]


@pytest.mark.mpi
def test_waking_state_roots_and_fold(folder):
    network = example("waking")
    (branch,) = follow(folder, network, NU, None, 0.0035, max_special=1, max_step=0.5).branches
    expected = [5.248361501, 5.248361501, 15.396019758, 8.789733377]
    np.testing.assert_allclose(rates_at(branch, 0), expected, rtol=1e-9)
    roots = [-1.25378188, -4.34024349 + 55.9714275j, -8.90023885 + 62.4307887j]
    counts = [np.sum(np.abs(branch.eigenvalues[0] - root) < 1e-7) for root in roots]
    assert counts == [1, 1, 4]
    assert np.abs(branch.eigenvalues[0] - (-10.4045308 + 113.714999j)).min() < 1e-6
    assert branch.special[0].kind == "fold"
    assert branch.special[0].parameter == pytest.approx(0.00346908290, abs=1e-11)


def test_seizure_hopf_point_and_its_curve_in_a_delay(folder):
    network, delay = example("seizure"), "propagator.3.tau"
    steady, curve = follow(
        folder, network, NU, 0.0017, 0.0021, curve=delay, curve_to=[0.03], max_step=0.3
    ).branches
    assert steady.eigenvalues[0, 0] == pytest.approx(-0.59370938 + 18.5929493j, abs=1e-7)
    (hopf,) = steady.special
    assert hopf.parameter == pytest.approx(0.00197704989, abs=1e-11)
    assert hopf.frequency == pytest.approx(2.9690772, abs=1e-7)
    assert (curve.kind, curve.curve_of, curve.second_parameter[-1]) == ("curve", "hopf", 0.03)
    for k, (nu, tau) in enumerate(zip(curve.parameter, curve.second_parameter, strict=True)):
        at = determinant(network.with_values({NU: nu, delay: tau}), rates_at(curve, k))
        assert abs(at(2j * np.pi * curve.frequency[k])) < 1e-7
    moved = network.with_values({NU: curve.parameter[-1]})
    (back,) = follow(folder, moved, delay, 0.035, 0.025, max_step=0.5).branches[0].special
    assert back.parameter == pytest.approx(0.03, rel=1e-7)
    with pytest.raises(InputError, match="other than the first"):
        follow(folder, network, NU, None, 0.0021, curve="Couple.9.Nu", curve_to=[0.003])


def test_a_report_holds_nothing_from_the_jacobian_without_delays(folder):
    report = follow(folder, example("seizure"), NU, 0.0019, 0.003, max_step=1)
    assert report.branches[0].special[0].kind == "hopf"
    assert not report.neutral_curve
    assert not [name for name in datasets(report.path) if "checked_eigenmode" in name]


@pytest.mark.parametrize("seed", range(4))
def test_no_root_is_missed(folder, seed):
    """The argument principle counts the determinant's zeros right of a line."""
    random = np.random.default_rng(seed)
    values = {f"propagator.{k}.tau": random.uniform(0, 0.15) for k in (2, 3, 6, 7, 9)}
    network = example("waking", nodes=1, **values)
    (branch,) = follow(
        folder, network, NU, None, 0.00345, max_step=1, eigenvalues=60, equilibrium=seed % 3
    ).branches
    roots, line = branch.eigenvalues[0], -12.0
    assert np.nanmin(roots.real) < line
    at = determinant(network, rates_at(branch, 0))
    turns = np.unwrap(np.angle(at(line + 1j * np.linspace(0, 4000, 200_001))))
    assert np.sum(roots.real > line) == round((turns[0] - turns[-1]) / np.pi) > 2
    assert np.abs(at(roots[roots.real > line])).max() < 1e-6


@pytest.mark.mpi
def test_slepc_agrees_with_fourier_modes(folder):
    network = example("waking", nodes=12, longside_nodes=4)
    options = {"eigenvalues": 7, "max_step": 1, "equilibrium": 1}
    fourier, slepc = (
        follow(folder, network, NU, None, 0.003448, eigensolver=name, **options).branches[0]
        for name in ("fourier", "slepc")
    )
    assert_same_values(slepc.eigenvalues[-1, :5], fourier.eigenvalues[-1], 1e-6)
    assert slepc.unstable[-1] == fourier.unstable[-1] == 1


@pytest.mark.mpi
def test_state_under_a_map_is_where_a_run_settles_and_at_that_rate(folder):
    nu = 1.522e-3 + 4e-5 * np.cos(np.arange(12.0))
    values = {"nodes": 12, "longside_nodes": 4, "coupling.1.nu": nu, "output.start": 0}
    network = example("waking", **values | QUIET, integration="SecondOrder", time=8)
    phi = frames(folder, network)["Propagator.1.phi"]
    still = frames(folder, network, time=0.5, steady=True)["Propagator.1.phi"]
    assert np.ptp(still, axis=0).max() < 1e-5 < 0.1 < np.ptp(still)
    distances = np.abs(phi - still[-1]).max(axis=(1, 2))
    assert distances[-1] < 1e-5
    (branch,) = follow(folder, network, NU, None, 0.003447, eigenvalues=1, max_step=1).branches
    assert branch.maximum["Propagator.1.phi"][0] == pytest.approx(still.max(), rel=1e-6)
    steps = np.abs(np.diff(phi.mean(axis=(1, 2))))
    rate = np.log(steps[6 * 256] / steps[5 * 256])
    assert branch.eigenvalues[0, 0] == pytest.approx(rate, rel=5e-3)


def pulsed(**values):
    shape = {"nodes": 24, "longside_nodes": 6, "output.start": 0, "output.interval": 2**-6}
    start = 5.25 + np.cos(np.arange(24.0))
    return example("waking", **{"time": 0.125, "propagator.1.phi": start} | shape | QUIET | values)


def test_ts_methods_converge_to_the_fast_steppers_limit(folder):
    limit = frames(folder, pulsed(), method="second-order", dt=2**-16)
    for method, power, ratio in (("beuler", 11, 2), ("cn", 9, 4)):
        coarse, fine = (
            largest_error(frames(folder, pulsed(), method=method, dt=2.0**-k), limit)
            for k in (power, power + 1)
        )
        assert coarse / fine == pytest.approx(ratio, rel=0.2)


@pytest.mark.mpi
def test_implicit_euler_is_stable_beyond_the_courant_limit(folder):
    network = pulsed(deltat=2**-6, time=3)
    with pytest.raises(InputError, match="largest step that works"):
        frames(folder, network)
    phi = frames(folder, network, method="beuler")["Propagator.1.phi"]
    np.testing.assert_allclose(phi[-1], 5.2483615, rtol=2e-3)


def test_implicit_run_resumes_with_its_history_and_noise(folder):
    network = example("waking", nodes=1, deltat=2**-10, **{"output.start": 0})
    whole = frames(folder, network, method="beuler", time=0.125)
    settings = {"output": folder / "parts.h5", "method": "beuler", "resume": True}
    nftpetsc.simulate(network, 0.0625, **settings)
    phi = nftpetsc.simulate(network, 0.125, **settings).field("Propagator.1.phi")
    assert np.abs(phi - whole["Propagator.1.phi"]).max() < 1e-6 * np.ptp(phi)


def test_seizure_orbit_and_its_multiplier(folder):
    network, keywords = example("seizure", **{NU: 0.0025}), {"max_step": 1, "overwrite": True}
    (branch,) = nftpetsc.follow_orbits(
        network, NU, 0.0017, 0.0025, hopf=(0, 0), output=folder / "orbit.h5", **keywords
    ).branches
    assert branch.period[-1] == pytest.approx(0.341835, abs=1e-6)
    extremes = [end["Propagator.1.phi"][-1] for end in (branch.minimum, branch.maximum)]
    np.testing.assert_allclose(extremes, [1.9328, 5.7401], atol=1e-4)
    assert branch.criticality == "supercritical"

    run = frames(folder, network, time=12, interval=2**-13)
    phi, time = run["Propagator.1.phi"].ravel(), run["time"]
    k = np.flatnonzero((phi[:-1] < 4) & (phi[1:] >= 4))
    lags = np.diff(time[k] + (4 - phi[k]) / (phi[k + 1] - phi[k]) * 2**-13)
    errors = np.abs(lags - lags[-1])
    late = np.flatnonzero(errors > 1e-6)[-1]
    assert errors[late] / errors[late - 1] == pytest.approx(branch.multipliers[-1, 0].real, 0.02)

    for guess in ("run.h5", "orbit.h5"):
        (again,) = nftpetsc.follow_orbits(
            network, NU, 0.0025, guess=folder / guess, output=folder / "again.h5", **keywords
        ).branches
        assert again.period[0] == pytest.approx(branch.period[-1], rel=1e-7)


class Expansive(firing.Function):
    def fire(self, v):
        u = v / 0.008
        return 16 * np.tanh(u + u**3)


def test_subcritical_orbits_fold_where_runs_stop_oscillating(folder):
    link = Connection(
        source=1,
        target=1,
        propagator=propagators.Map(tau=2**-6),
        coupling=couplings.Map(nu=-1e-3),
        dendrite=dendrites.Standard(alpha=50, beta=200),
    )
    network = Network(
        time=8, deltat=2**-13, nodes=1, integration="SecondOrder", output=Output(population=[1]),
        populations=[Population(length=0.5, q=8, firing=Expansive())], connections=[link],
    )  # fmt: skip
    (branch,) = nftpetsc.follow_orbits(
        network, "coupling.1.nu", -1e-3, -1.5e-3, hopf=(0, 0), max_step=1, history=14,
        output=folder / "orbit.h5",
    ).branches  # fmt: skip
    (fold,) = branch.special
    assert (branch.criticality, fold.kind, fold.change) == ("subcritical", "fold", -1)

    def swing(nu):
        return frames(folder, network, values={"coupling.1.nu": nu})["Pop.1.V"][-2000:].max()

    assert swing(0.998 * fold.parameter) < 1e-6 < 1e-3 < swing(1.002 * fold.parameter)
    assert swing(-1.5e-3) == pytest.approx(branch.maximum["Pop.1.V"][-1], rel=2e-4)


def test_a_guess_does_not_override_the_network(folder):
    frames(folder, example("seizure", time=8))
    network = example("seizure", **{"population.1.qmax": 200, "population.2.qmax": 200})
    (branch,) = nftpetsc.follow_orbits(
        network, NU, guess=folder / "run.h5", history=20, output=folder / "orbit.h5"
    ).branches
    phi = frames(folder, network, time=8, interval=2**-13)["Propagator.1.phi"][-8000:]
    assert branch.maximum["Propagator.1.phi"][0] == pytest.approx(phi.max(), rel=1e-4)


def test_a_length_of_0_does_not_matter_on_one_node(folder):
    network = example(
        "seizure", **{f"population.{k}.length": 0 for k in range(1, 6)}, **{NU: 0.0017}
    )
    phi = frames(folder, network, steady=True, time=0.125, method="beuler")["Propagator.1.phi"]
    np.testing.assert_allclose(phi, 3.087897487, rtol=1e-9)


def test_what_has_no_steady_state_is_named(folder):
    pulses = stimuli.PulseRect(amplitude=3, width=0.01)
    network = chain(pulses, coupling=couplings.Ramp(nu=[1, 2], timepoints=[0, 1]))
    with pytest.warns(InputWarning) as notes:
        follow(folder, network, "population.2.b", 0, 1, max_step=1)
    text = " ".join(str(note.message) for note in notes)
    assert "(PulseRect) has no steady state, so it counts as 0" in text
    assert "(Ramp) changes in time, so it is held as it is at time 0" in text


class Step(firing.Function):
    def fire(self, v):
        return np.where(v > 0.01, 100.0, 0.0)


@pytest.mark.parametrize(
    ("parts", "name", "cause"),
    [
        ({"response": Step()}, "coupling.1.nu", "has a step at V = 0.01"),
        ({"nodes": 4, "coupling": couplings.Matrix(nu=np.eye(4))}, "population.2.b", "all pairs"),
        (
            {"nodes": 4, "propagator": propagators.WaveLegacy(range=0.5, gamma=9)},
            "coupling.1.nu",
            "nine-point",
        ),
        ({}, "propagator.1.gamma", "no steady state or orbit depends"),
        ({}, "deltat", "no steady state or orbit depends"),
        ({}, "coupling.1.mu", "Did you mean"),
    ],
)
def test_refusals_give_the_reason(folder, parts, name, cause):
    with pytest.raises(InputError, match=cause):
        follow(folder, chain(**parts), name, 1, 2)
    assert WORLD.size > 1 or not list(folder.iterdir())
