"""The three noise streams."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy import signal, stats

from networks import chain, frames
from nftpetsc.robinson import noise, stimuli

SHEET = {"nodes": 60, "longside_nodes": 10}


def drawn(folder, comm=MPI.COMM_WORLD, kind=stimuli.White, cutoff=None, asd=None, **settings):
    white = kind(mean=0, stddev=None if asd else 1, asd=asd, cutoff=cutoff)
    network = chain(white, **settings).with_values(
        {"output.population": 1, "output.propagator": "", "output.coupling": ""}
    )
    return frames(folder, network, comm)["Pop.1.Q"]


@pytest.mark.mpi
@pytest.mark.parametrize("batch", [7, 25, 1 << 16])
def test_the_default_stream_is_that_of_libstdcxx(folder, monkeypatch, batch):
    """The numbers are from std::normal_distribution on std::mt19937_64(1), by GCC 12."""
    monkeypatch.setattr(noise, "_BATCH", batch)
    numbers = drawn(folder, time=0.17, **SHEET).ravel()
    expected = [
        -0.38683176162103994,
        -0.039399956754155308,
        -0.91867936384679594,
        0.30586990100435724,
    ]
    np.testing.assert_allclose(numbers[[0, 1, 25_000, 100_000]], expected, rtol=1e-14)


def test_counter_noise_is_normal_and_independent(folder):
    numbers = drawn(folder, noise="Counter", time=0.5, **SHEET)
    assert stats.kstest(numbers.ravel(), "norm").pvalue > 0.01
    for axis in range(3):
        assert abs(np.mean(numbers * np.roll(numbers, 1, axis))) < 4 / np.sqrt(numbers.size)
    other = drawn(folder, noise="Counter", time=0.5, seed=2, **SHEET)
    assert abs(np.mean(numbers * other)) < 4 / np.sqrt(numbers.size)


@pytest.mark.mpi
@pytest.mark.parametrize("kind", [stimuli.White, stimuli.WhiteCoherent])
@pytest.mark.parametrize("cutoff", [None, 300])
def test_counter_noise_does_not_depend_on_the_ranks(folder, kind, cutoff):
    settings = {"noise": "Counter", "kind": kind, "cutoff": cutoff, **SHEET}
    together, alone = (drawn(folder, comm, **settings) for comm in (MPI.COMM_WORLD, MPI.COMM_SELF))
    np.testing.assert_allclose(together, alone, rtol=0, atol=1e-14 if cutoff else 0)
    assert (np.ptp(together[-1]) < 1e-14) == (kind is stimuli.WhiteCoherent)


def test_band_limited_noise_keeps_the_density_below_its_cutoff_and_has_none_above(folder):
    settings = {"deltat": 1e-3, "time": 30, "noise": "Counter", "asd": 1e-4, **SHEET}
    spectra = []
    for cutoff in (None, 40):
        frequency, power = signal.welch(
            drawn(folder, cutoff=cutoff, **settings), 1000, "blackmanharris", 1000, axis=0
        )
        spectra.append(power.mean(axis=(1, 2)))
    ratio = spectra[1] / spectra[0].mean()
    np.testing.assert_allclose(ratio[(frequency > 2) & (frequency <= 36)], 1, atol=0.08)
    assert ratio[frequency > 45].max() < 1e-6
    limited = drawn(folder, cutoff=40, deltat=1e-3, time=30, **SHEET)
    assert limited.std() == pytest.approx(1, abs=0.01)


def test_cell_scaling_gives_a_rectangle_the_noise_of_a_square_with_the_same_cells(folder):
    square = drawn(folder, asd=1e-4, nodes=64).ravel()
    kept, corrected = (
        drawn(folder, asd=1e-4, nodes=16, longside_nodes=8, noise_scaling=scaling).ravel()
        for scaling in ("NFTsim", "Cell")
    )
    np.testing.assert_allclose(corrected, square[: corrected.size], rtol=1e-14)
    np.testing.assert_allclose(kept, corrected / 2, rtol=1e-14)
