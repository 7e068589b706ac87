"""The Montbrió–Pazó–Roxin field, against its steady states in closed form."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

from helpers import ROOT
from nftpetsc import read_report
from run_pages import run_page


def input_for(r):
    return (np.pi * r) ** 2 - 1 / (2 * np.pi * r) ** 2


def critical_rates(coupling):
    roots = np.roots([2 * np.pi**2, -coupling, 0, 0, 1 / (2 * np.pi**2)])
    return np.sort(roots[np.isreal(roots)].real)


def eta_of_bump(moment):
    """Of the bump on the continuous ring whose mean of r·cos x is `moment`."""
    wave = np.cos(np.linspace(0, 2 * np.pi, 512, endpoint=False))

    def excess(eta):
        drive = eta + 20 * moment * wave
        return np.mean(np.sqrt((drive + np.hypot(drive, 1)) / 2) / np.pi * wave) - moment

    return brentq(excess, 1.8, 4, xtol=1e-14)


@pytest.mark.long
def test_the_folds_and_the_turing_point_are_the_exact_ones(tmp_path):
    run_page(ROOT / "docs/gallery/montbrio-pazo-roxin.md", tmp_path)
    (population,) = read_report(tmp_path / "population.h5").branches
    rates = critical_rates(15)
    folds = [point.parameter for point in population.special]
    assert folds == pytest.approx(input_for(rates) - 15 * rates, abs=1e-8)
    uniform, bumps = read_report(tmp_path / "ring.h5").branches
    assert uniform.special[0].parameter == pytest.approx(input_for(critical_rates(10)[1]), abs=1e-8)
    fold = minimize_scalar(lambda m: -eta_of_bump(m), bounds=(0.05, 0.12), options={"xatol": 1e-9})
    assert bumps.special[0].parameter == pytest.approx(-fold.fun, abs=5e-9)
