"""Wilson and Cowan's model with a delay, against its Hopf points in closed form."""

import numpy as np
import pytest
from scipy.optimize import fsolve
from scipy.special import expit

from helpers import ROOT
from nftpetsc import read_report
from run_pages import run_page


def hopf_points(weights, inputs, beta, guess):
    """Pairs of τ and the frequency, from (1 + iω)·exp(iωτ) = μ."""
    weights = beta * np.array(weights)
    rest = fsolve(lambda u: expit(weights @ u + beta * np.array(inputs)) - u, guess, xtol=1e-13)
    gains = np.linalg.eigvals((rest * (1 - rest))[:, None] * weights) + 0j
    gains = gains[gains.imag >= 0]
    omega = np.sqrt(np.abs(gains) ** 2 - 1)
    return sorted(zip((np.angle(gains) - np.arctan(omega)) / omega, omega / 2 / np.pi, strict=True))


@pytest.mark.long
def test_both_sets_have_their_exact_and_published_hopf_points(tmp_path):
    run_page(ROOT / "docs/gallery/wilson-cowan.md", tmp_path)
    cases = {
        "delay.h5": (hopf_points([[10, -10], [10, 2]], [-2, -4], 1, [0.2, 0.1]), 0.108),
        "steep.h5": (hopf_points([[-6, 2.5], [2.5, -6]], [0.2, 0.2], 60, [0.07, 0.07]), 0.0486),
    }
    for name, (exact, published) in cases.items():
        special = read_report(tmp_path / name).branches[0].special
        np.testing.assert_allclose([(p.parameter, p.frequency) for p in special], exact, 1e-8)
        assert float(f"{special[0].parameter:.3g}") == published
