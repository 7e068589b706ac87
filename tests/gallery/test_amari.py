"""Amari's bumps, against his exact widths and growth rates for a firing rate that is a step."""

import numpy as np
import pytest
from scipy.special import expit, lambertw

from helpers import ROOT
from nftpetsc import read_report
from run_pages import run_page


def width(u):
    rising = slice(u.argmax() - 200, u.argmax() + 1)
    return 2 * 16 / 2048 * (200 - np.interp(0.25, u[rising], np.arange(201)))


def dense_growth(u, steepness):
    """The rightmost eigenvalue but that of the translation."""
    firing = expit(steepness * (u - 0.25))
    root = np.sqrt(steepness * firing * (1 - firing))
    nodes = np.flatnonzero(root > 1e-7)
    d = np.abs(np.subtract.outer(nodes, nodes)) / 128
    values = np.linalg.eigvalsh(np.outer(root[nodes], root[nodes]) * (1 - d) * np.exp(-d) / 128) - 1
    return max(values[-2:], key=abs)


@pytest.mark.long
def test_both_bumps_tend_to_amaris_as_the_sigmoid_steepens(tmp_path):
    run_page(ROOT / "docs/gallery/amari.md", tmp_path)
    for name, root in (("wide", -1), ("narrow", 0)):
        report, a = read_report(tmp_path / f"{name}.h5"), -lambertw(-0.25, root).real
        u, branch = report.state(0, "last", "u")[0], report.branches[0]
        assert width(u) == pytest.approx(a, abs=1e-3)
        steepness, growth = branch.parameter[-2:], branch.eigenvalues[-2:, 0].real
        assert growth[-1] == pytest.approx(dense_growth(u, steepness[-1]), abs=1e-8)
        w, limit = (1 - a) * np.exp(-a), np.polyfit(1 / steepness, growth, 1)[1]
        assert limit == pytest.approx(2 * w / (1 - w), rel=0.02)
