"""Estimated and predicted spectra, against exact ones and against each other."""

import numpy as np
import pytest

import nftpetsc
from networks import chain, example
from nftpetsc import InputError, SolverError, spectrum
from nftpetsc.results.estimate import segment_densities
from nftpetsc.robinson import propagators, stimuli


def simulated(folder, network, name="run.h5"):
    return nftpetsc.simulate(network, output=folder / name, overwrite=True)


def assert_within_sampling_error(estimate, network, low, high, **keywords):
    band = (estimate.frequency >= low) & (estimate.frequency <= high)
    linear = spectrum(network, frequency=estimate.frequency[band], **keywords).power
    ratio, error = estimate.power[band] / linear, np.mean(estimate.error[band] / linear)
    assert abs(ratio.mean() - 1) < 4 * error / np.sqrt(band.sum() / 2) + 0.005
    assert 0.6 * error < ratio.std() < 1.4 * error


def test_a_sine_has_its_variance(folder):
    network = chain(stimuli.Sine(amplitude=3, frequency=20), time=2, interval=2e-3)
    for name in ("run.h5", "run.output"):
        found = spectrum(simulated(folder, network, name).path, field="Pop.1.Q")
        assert found.frequency[found.power.argmax()] == pytest.approx(20)
        assert found.power.sum() * found.frequency[0] == pytest.approx(4.5, rel=1e-6)
        assert found.unit == "1/s"


def test_a_slow_oscillation_gets_long_segments(folder):
    slow = chain(stimuli.Sine(amplitude=1, frequency=0.1234), time=200, deltat=0.005, interval=1)
    found = spectrum(run := simulated(folder, slow), field="Pop.1.Q")
    assert found.frequency[found.power.argmax()] == pytest.approx(0.12)
    assert found.power.sum() * found.frequency[0] == pytest.approx(0.5, rel=1e-3)
    with pytest.raises(InputError, match="is constant"):
        spectrum(run, field="Coupling.1.nu")


def test_linear_spectrum_of_filtered_noise_is_exact():
    wave = propagators.Wave(range=0.2, gamma=100, tau=0.01)
    network = chain(stimuli.White(mean=0, stddev=2), wave, nodes=12, longside_nodes=4)
    found = spectrum(network, field="Pop.2.V", k0=20.0)
    s, expected = 2j * np.pi * found.frequency, 0
    for m, n in np.ndindex(4, 3):
        kappa = 400 * (np.sin(np.pi * m / 4) ** 2 + np.sin(np.pi * n / 3) ** 2)
        k = 2 * np.pi * np.hypot(min(m, 4 - m) / 0.4, min(n, 3 - n) / 0.3)
        divisor = ((1 + s / 100) ** 2 + 0.04 * kappa) * (1 + s / 80) * (1 + s / 320)
        expected += np.exp(-((k / 20) ** 2)) * 2 * 4 * 1e-4 / 12 / np.abs(divisor) ** 2
    np.testing.assert_allclose(found.power, expected, rtol=1e-10)


@pytest.mark.filterwarnings("ignore::nftpetsc.InputWarning")
def test_waking_spectrum_matches_the_linear_one(folder):
    network = example("waking", nodes=36, time=130, deltat=2**-12)
    network = network.with_values({"integration": "SecondOrder"})
    run = simulated(folder, network)
    for k0 in (None, np.inf):
        assert_within_sampling_error(spectrum(run, k0=k0), network, 1, 45, k0=k0)


@pytest.mark.parametrize(
    "noise",
    [
        stimuli.WhiteCoherent(mean=0, stddev=1),
        stimuli.White(mean=0, asd=1e-3, cutoff=60, node=[1, 2]),
        stimuli.White(mean=0, stddev=1, cutoff=60),
    ],
)
def test_other_noise_matches_too(folder, noise):
    network = chain(noise, nodes=4, time=60, deltat=5e-4, interval=1e-3)
    estimate = spectrum(simulated(folder, network), field="Pop.2.V", segment=1)
    assert_within_sampling_error(estimate, network, 3, 57, field="Pop.2.V")


def test_refusals(folder):
    with pytest.raises(InputError, match="no White"):
        spectrum(chain())
    with pytest.raises(SolverError, match="1 unstable"):
        spectrum(example("waking", nodes=1), equilibrium=1)
    with pytest.raises(InputError, match="only some nodes"):
        spectrum(simulated(folder, chain(nodes=4).with_values({"output.node": 1})), k0=10)
    with pytest.raises(InputError, match="a spectrum needs 8"):
        spectrum(simulated(folder, chain(interval=0.01)))


@pytest.mark.parametrize("length", [16, 17])
def test_the_highest_bin_counts_once(length):
    """Parseval's theorem, for ±3 at alternate frames: the variance is 9."""
    signals = 3.0 * (-1) ** np.arange(64)[:, None]
    densities = segment_densities(signals, length, 0.01, length // 2)
    np.testing.assert_allclose(densities.sum(axis=1) / (length * 0.01), 9, rtol=5e-3)


def test_white_noise_has_the_linear_density_and_half_of_it_in_the_highest_bin(folder):
    network = chain(stimuli.White(mean=0, stddev=2), nodes=16, time=8, deltat=1e-3, interval=1e-3)
    estimate = spectrum(simulated(folder, network), field="Pop.1.Q", k0=np.inf, segment=0.016)
    linear = spectrum(network, field="Pop.1.Q", k0=np.inf, frequency=estimate.frequency)
    np.testing.assert_allclose(linear.power, 2 * 2**2 * 1e-3)
    np.testing.assert_allclose((estimate.power / linear.power)[1:], [1] * 6 + [0.5], rtol=0.04)
