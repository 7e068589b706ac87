"""PETSc's steppers as flows: their orders, tangents, limits of stability and failures."""

import numpy as np
import pytest

from continuation.errors import InputError
from continuation.flow import largest_stable_step
from continuation.ts_flow import TSFlow
from toy_systems import RungeKutta, Toy, whole

pytestmark = pytest.mark.mpi
START = np.array([0.1, 0.4, 0.7, 1.5])


def logistic():
    return Toy(lambda x, p: x * (1 - x), len(START))


def end_of(flow, start, step, count):
    flow.start(start[logistic().mine])
    flow.advance(step, count)
    return whole(flow.state())


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("beuler", 1), ("cn", 2), ("rk", 3)])
def test_order_of_convergence(method, order):
    exact = 1 / (1 + (1 / START - 1) / np.e)
    with TSFlow(logistic(), method) as flow:
        coarse, fine = (np.abs(end_of(flow, START, 1 / n, n) - exact).max() for n in (16, 32))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.15)


def test_tangent_of_implicit_euler_is_the_derivative_of_its_steps():
    system, change = logistic(), np.array([1.0, -2, 0.5, 3])
    with TSFlow(system, "beuler", is_exact=True) as flow:
        ahead, behind = (
            end_of(flow, START + s * change, 0.2 * (1 + 0.7 * s), 4) for s in (1e-5, -1e-5)
        )
        tangent = flow.tangent(START[system.mine], change[system.mine], 0.7, 0.2, 4)
    np.testing.assert_allclose(whole(tangent), (ahead - behind) / 2e-5, atol=1e-7)


def test_limits_of_stability():
    rk4, decay = RungeKutta(None), np.array([-10 + 0j])
    assert largest_stable_step(rk4, decay, 1) == pytest.approx(0.27853, rel=1e-4)
    assert largest_stable_step(rk4, np.array([5 + 1j]), 9) == pytest.approx(8**0.5, rel=1e-4)
    for method, limit in (("euler", 0.2), ("beuler", 1)):
        with TSFlow(logistic(), method) as flow:
            assert largest_stable_step(flow, decay, 1) == pytest.approx(limit, rel=1e-4)


def test_a_failed_step_leaves_nan_and_a_cause_until_the_next_start():
    """x = 1.5 + x² has no real solution."""
    with TSFlow(Toy(lambda x, p: x * x, len(START)), "beuler") as flow:
        assert np.isnan(end_of(flow, START, 1.0, 1)).all()
        assert "DIVERGED_NONLINEAR_SOLVE" in flow.failure
        np.testing.assert_allclose(end_of(flow, 0 * START - 2, 1.0, 1), -1, atol=1e-7)
        assert not flow.failure


def test_an_unknown_method_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'beuler'"):
        TSFlow(logistic(), "beuller")
