"""A polynomial past, against exponentials and Lambert's function."""

import numpy as np
import pytest
from scipy.special import lambertw

from continuation.errors import SolverError
from continuation.history import History


def test_polynomials_are_interpolated_and_transported_exactly():
    history, past = History(6, 0.3), np.polynomial.Polynomial([1, -2, 3, 5, -7, 11, 13])
    delays, samples = np.array([0, 0.01, 0.17, 0.3]), past(history.lags)
    np.testing.assert_allclose(history.weights(delays) @ samples, past(delays), atol=1e-13)
    slopes = past.deriv()(history.lags[1:])
    np.testing.assert_allclose(history.transport @ samples, -slopes, atol=1e-11)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-9])
def test_a_sufficient_history_delays_every_rate_within_its_radius(tolerance):
    delays, rates = np.array([0.02, 0.1]), 80 * np.exp(1j * np.linspace(0, np.pi / 2, 30))
    history = History.sufficient(delays, 0.0, 80, tolerance)
    found = history.response(rates) @ history.weights(delays).T
    assert np.abs(found - np.exp(-np.outer(rates, delays))).max() < 2 * tolerance
    assert history.points < 30


def test_roots_of_a_delayed_decay_are_lamberts():
    """q′ = −2·q(t − 1) has λ = W(−2)."""
    history = History.sufficient(np.ones(1), -2.5, 15, 1e-10)
    values = np.linalg.eigvals(np.vstack([-2 * history.weights(1.0), history.transport]))
    for branch in range(3):
        assert np.abs(values - lambertw(-2, branch)).min() < 1e-8


def test_a_delay_too_long_to_resolve_is_refused():
    with pytest.raises(SolverError, match="too long to resolve"):
        History.sufficient(np.ones(1), 0.0, 1e4, 1e-8)
