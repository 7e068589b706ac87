"""Steps that are taken together, on large sheets, equal steps taken one by one."""

import numpy as np
import pytest

from networks import example, frames
from nftpetsc.codegen import wavefront
from nftpetsc.geometry.grid import Grid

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


def test_tall_parts_keep_whole_rows():
    assert [Grid(256, 256, 1, 1).split(ranks) for ranks in (4, 16)] == [(1, 4), (4, 4)]
