"""Swift–Hohenberg's rolls, against the amplitude equation and against dense matrices."""

import numpy as np
import pytest
from scipy.optimize import brentq

from helpers import ROOT
from nftpetsc import read_recording, read_report
from run_pages import run_page

NODES, STEP = 128, 16 * np.pi / 128
ONSETS = (1 - (2 / STEP * np.sin(np.pi * np.arange(16) / NODES)) ** 2) ** 2


def sideband_growth(r, j):
    """Rolls of nine waves by Newton's method, and their fastest change in the modes 9·k ± j."""
    unit, phase = np.eye(NODES), 2 * np.pi * np.arange(NODES) / NODES
    once = unit + (np.roll(unit, 1, 0) - 2 * unit + np.roll(unit, -1, 0)) / STEP**2
    linear, u = r * unit - once @ once, np.sqrt(4 / 3 * (r - ONSETS[9])) * np.cos(9 * phase)
    for _ in range(6):
        u = u - np.linalg.lstsq(linear - np.diag(3 * u**2), linear @ u - u**3, rcond=1e-11)[0]
    values, vectors = np.linalg.eigh(linear - np.diag(3 * u**2))
    return values[np.abs(np.fft.rfft(vectors, axis=0)).argmax(axis=0) == 9 - j].max()


@pytest.mark.long
def test_the_page(tmp_path):
    run_page(ROOT / "docs/gallery/swift-hohenberg.md", tmp_path)
    uniform, rolls = read_report(tmp_path / "rolls.h5").branches
    np.testing.assert_allclose(
        [p.parameter for p in uniform.special], ONSETS[[8, 7, 9]], atol=1e-10
    )
    assert uniform.special[2].normal_forms[0].coefficient == pytest.approx(-3 / 4, rel=1e-9)
    assert rolls.maximum["u"][-1] == pytest.approx(np.sqrt(4 / 3 * (0.19 - ONSETS[9])), rel=1e-3)
    assert rolls.unstable[[0, -1]].tolist() == [4, 0]
    for point, j in zip(rolls.special, (2, 1), strict=True):
        above, below = ONSETS[9] - ONSETS[[9 + j, 9 - j]]
        rough = ONSETS[9] + above * below / (above + below)
        exact = brentq(sideband_growth, 0.99 * rough, 1.01 * rough, (j,), 1e-12)
        assert point.parameter == pytest.approx(exact, abs=1e-8)
    power = np.abs(np.fft.fft2(read_recording(tmp_path / "maze.h5").field("u", -1))) ** 2
    waves = np.hypot(*np.meshgrid(*[np.fft.fftfreq(96, 1 / 96)] * 2))
    assert np.average(waves, weights=power) == pytest.approx(8, abs=0.3)
