"""The Jansen–Rit field, against its equilibria in closed form and its characteristic polynomial."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from scipy.optimize import brentq

from helpers import ROOT, follow
from nftpetsc import read_recording, read_report
from nftpetsc.api.model_file import load_model
from run_pages import run_page

A, a, B, b, C = 3.25, 100, 22, 50, 135


def rate(v):
    return 5 / (1 + np.exp(0.56 * (6 - v)))


def slope(v):
    return 0.56 * rate(v) * (1 - rate(v) / 5)


def input_at(y, K=0):
    y0 = A / a * rate(y)
    return a / A * (y + B / b * C / 4 * rate(C / 4 * y0)) - 0.8 * C * rate(C * y0) - K * rate(y)


def characteristic(y, lateral=0):
    """`lateral` is the gain through other columns, which is constant only at λ = 0."""
    y0, fast, slow = A / a * rate(y), Polynomial([1, 1 / a]) ** 2, Polynomial([1, 1 / b]) ** 2
    excitation = A / a * 0.8 * C**2 * slope(C * y0) * slow
    inhibition = B / b * (C / 4) ** 2 * slope(C / 4 * y0) * fast
    return fast**2 * slow - A / a * slope(y) * (excitation - inhibition + lateral * fast * slow)


def zeros(function):
    y = np.linspace(0, 10, 201)
    changes = np.flatnonzero(np.diff(np.sign([function(value) for value in y])))
    return np.array([brentq(function, y[k], y[k + 1], xtol=1e-14) for k in changes])


@pytest.mark.long
def test_the_column_has_its_published_and_exact_special_points(tmp_path):
    run_page(ROOT / "docs/gallery/jansen-rit.md", tmp_path)
    report = read_report(tmp_path / "column.h5")
    found = [point.parameter for point in report.branches[0].special]
    assert found[:3] == pytest.approx([113.586, -41.3014, -12.1475], rel=5e-6)
    folds = zeros(lambda y: characteristic(y)(0))
    crossings = zeros(lambda y: characteristic(y).roots().real.max())
    assert found == pytest.approx(input_at(np.array([*folds, *crossings[-3:]])), rel=1e-8)
    last = read_recording(tmp_path / "focus.h5").field("y0", -1)
    assert last[32, 12:53].min() > 0.05 > 0.02 > last[0, 0]  # the front has gone 5 cm, but not 11


def test_the_sheet_has_its_exact_fold_and_turing_point(tmp_path):
    model = load_model(ROOT / "examples/jansen_rit.py")
    fold, turing = follow(tmp_path, model, "p", 70, 80, grid=(2, 1)).branches[0].special[:2]
    assert (fold.kind, turing.name, turing.mode) == ("fold", "turing", (1, 0))
    for point, kappa in ((fold, 0), (turing, 4 / 8**2)):
        y = zeros(lambda y, kappa=kappa: characteristic(y, 60 / (1 + kappa))(0))[0]
        assert point.parameter == pytest.approx(input_at(y, 60), rel=1e-8)


def test_uncoupled_columns_have_a_flat_neutral_curve_with_no_tip(tmp_path):
    model = load_model(ROOT / "examples/jansen_rit.py")
    report = follow(tmp_path, model, "p", -60, 400, grid=1, values={"K": 0})
    assert report.neutral_curve["parameter"] == pytest.approx(113.586273)
    assert not report.onset
