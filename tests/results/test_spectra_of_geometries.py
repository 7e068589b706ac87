"""Spectra of recordings with edges, surfaces and sensors, against dense eigenfunctions."""

import dataclasses

import numpy as np
import pytest
import scipy.linalg
import scipy.signal

import plain_surface
from nftpetsc import InputError, read_recording, spectrum
from stored_geometries import STORED

TIME = np.arange(128) / 64


def with_frames(frames, **changes):
    recording = read_recording(STORED / "edges-recording.h5")
    return dataclasses.replace(recording, time=TIME, sensor_count=0, _held={"u": frames}, **changes)


def variance(found):
    return found.power.sum() * found.frequency[0]


@pytest.mark.parametrize(("edge", "wave"), [("no-flux", np.cos), ("fixed", np.sin)])
def test_a_wave_between_edges_is_filtered_by_its_wave_number(edge, wave):
    x, y = (np.arange(6) + 0.5) * 7 / 6, np.arange(4)[:, None] * 5 / 4
    kx, ky = 3 * np.pi / 7, 2 * np.pi / 5
    frames = wave(kx * x) * np.cos(ky * y - 2 * np.pi * 8 * TIME[:, None, None])
    found = spectrum(with_frames(frames, edges=(edge, "periodic")), k0=1.5)
    assert variance(found) == pytest.approx(np.exp(-(kx**2 + ky**2) / 1.5**2) / 4, 1e-9)


@pytest.mark.parametrize("k0", [1e-3, 0.7, 50.0, np.inf])
def test_a_surface_is_filtered_by_its_heat_kernel_and_weighed_by_area(k0):
    mesh = plain_surface.twice(plain_surface.with_rim(plain_surface.rough_sphere(42)))
    shape = np.where(mesh.mask, np.random.default_rng(0).normal(size=len(mesh.mask)), np.nan)
    frames = np.outer(np.sin(2 * np.pi * 8 * TIME), shape)
    smooth = scipy.linalg.expm(plain_surface.dense_laplacian(mesh) / (2 * k0**2)) @ shape[mesh.used]
    expected = np.average(smooth**2, weights=plain_surface.stiffness_and_areas(mesh)[1]) / 2
    found = spectrum(with_frames(frames, surface=mesh), k0=k0)
    assert variance(found) == pytest.approx(expected, 1e-7)


@pytest.mark.filterwarnings("ignore:the spectrum holds only")
def test_a_recording_with_sensors_gives_their_spectrum():
    recording = read_recording(STORED / "surface-recording.h5")
    densities = scipy.signal.welch(recording.sensors["v"], 20, nperseg=16, axis=0)[1][1:]
    for chosen in ([], [2]):
        found = spectrum(recording, field="v", segment=0.8, sensors=chosen)
        np.testing.assert_allclose(found.power, densities[:, chosen or ...].mean(axis=1), 1e-9)
    assert found.filtering == "density at sensor 2"
    assert spectrum(recording, k0=np.inf).filtering == "mean density at a node"
    for keywords, cause in (({"sensors": [3]}, "0 to 2"), ({"sensors": [0], "k0": 1}, "out k0")):
        with pytest.raises(InputError, match=cause):
            spectrum(recording, **keywords)
