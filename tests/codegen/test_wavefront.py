"""Steps that are taken together, on large sheets, equal steps taken one by one."""

import warnings

import numpy as np
import pytest
from mpi4py import MPI

import nftpetsc
from networks import example, frames
from nftpetsc.codegen import wavefront
from nftpetsc.geometry.grid import Grid
from nftpetsc.robinson import compiled_steps

NX, NY = 11, 330
WAVES = (1, 4, 7, 9)
VARIANTS = {
    "plain": {},
    "second order": {
        "integration": "SecondOrder",
        "propagator.3.tau": 1e-3 * (2 + np.sin(np.arange(NX * NY))),
    },
    "nine points": {"topology": "Sphere"} | {f"propagator.{k}.kind": "WaveLegacy" for k in WAVES},
    "no waves": {f"propagator.{k}.kind": "Harmonic" for k in WAVES},
}


@pytest.mark.mpi
@pytest.mark.parametrize("variant", VARIANTS)
def test_frames_are_the_same_bit_for_bit(folder, monkeypatch, variant):
    values = {"nodes": NX * NY, "longside_nodes": NX, "deltat": 2**-12, "time": 2**-5}
    values |= {"output.start": 0, "output.interval": 19 * 2**-12, "output.node": "All"}
    values |= {f"propagator.{k}.tau": 2**-9 for k in (3, 6, 7, 9)}
    network = example("waking", **values | VARIANTS[variant])
    monkeypatch.setattr(wavefront, "CACHE", np.inf)
    expected = frames(folder, network)["Propagator.1.phi"]

    depths, passes = [], wavefront.passes
    monkeypatch.setattr(wavefront, "CACHE", 250_000)
    monkeypatch.setattr(wavefront, "_STRIDE", 5)
    monkeypatch.setattr(wavefront, "passes", lambda *a: depths.append(a[2]) or passes(*a))
    assert np.array_equal(frames(folder, network)["Propagator.1.phi"], expected)
    assert max(depths) > 4 and np.ptp(expected) > 0


def boxed(folder, monkeypatch, network, depth, **keywords):
    """Split along x on any count of ranks, and on four along y too. A `depth` of 0 is no halo."""
    monkeypatch.setattr(Grid, "split", lambda _, ranks: (2, 2) if ranks == 4 else (ranks, 1))
    monkeypatch.setattr(compiled_steps, "halo_depth", lambda *_: depth)
    monkeypatch.setattr(wavefront, "CACHE", 100_000 if depth else np.inf)
    monkeypatch.setattr(wavefront, "_STRIDE", 5)
    return frames(folder, network, **keywords)


def small_network(variant, **values):
    nx, ny = 13, 62
    values |= {"nodes": nx * ny, "longside_nodes": nx, "deltat": 2**-12, "time": 2**-6}
    values |= {"output.start": 0, "output.interval": 7 * 2**-12, "output.node": "All"}
    values |= {f"propagator.{k}.tau": 2**-9 for k in (3, 6, 7, 9)} | VARIANTS[variant]
    values["population.1.firing.theta"] = 0.0129 + 1e-4 * np.cos(np.arange(nx * ny))
    if variant == "second order":
        values["propagator.3.tau"] = 1e-3 * (2 + np.sin(np.arange(nx * ny)))
        values["noise"] = "Counter"
    return example("waking", **values)


@pytest.mark.mpi
@pytest.mark.parametrize("variant", ["plain", "second order", "nine points"])
def test_boxes_behind_a_deep_halo_give_the_same_frames(folder, monkeypatch, variant):
    """The deeper halo reaches past the next rank."""
    network = small_network(variant)
    expected = boxed(folder, monkeypatch, network, 0, comm=MPI.COMM_SELF)
    for depth in (3, 9):
        found = boxed(folder, monkeypatch, network, depth)
        assert all(np.array_equal(found[name], values) for name, values in expected.items())
    assert np.ptp(expected["Propagator.1.phi"][-1]) > 0


@pytest.mark.mpi
def test_boxes_behind_a_deep_halo_resume_from_a_checkpoint(folder, monkeypatch):
    network = small_network("plain")
    expected = boxed(folder, monkeypatch, network, 0, comm=MPI.COMM_SELF)
    boxed(folder, monkeypatch, network.with_values({"time": 23 * 2**-12}), 5)
    with warnings.catch_warnings(action="ignore", category=nftpetsc.InputWarning):
        run = nftpetsc.simulate(network, output=folder / "run.h5", resume=True)
    assert np.array_equal(run.field("Propagator.1.phi"), expected["Propagator.1.phi"])


@pytest.mark.mpi
def test_boxes_behind_a_deep_halo_start_from_a_steady_state(folder, monkeypatch):
    network = small_network("plain")
    expected, found = (boxed(folder, monkeypatch, network, depth, steady=True) for depth in (0, 4))
    assert np.array_equal(found["Propagator.1.phi"], expected["Propagator.1.phi"])


def test_tall_parts_keep_whole_rows():
    assert [Grid(256, 256, 1, 1).split(ranks) for ranks in (4, 16)] == [(1, 4), (4, 4)]
