"""Time steppers and their tangent flows."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import plain_liley
from helpers import LileyCase, gathered
from nftpetsc.systems.rk4_flow import create_flow

pytestmark = pytest.mark.mpi


@pytest.fixture
def case(request):
    case = LileyCase(*getattr(request, "param", (11, 5)))
    yield case
    case.system.destroy()


def local(case, whole):
    return np.array(case.vector(whole).array_r)


def stepped(case, flow, state, step, count):
    flow.start(local(case, state))
    flow.advance(step, count)
    return gathered(case.system.geometry, flow.state()) * case.scales


@pytest.mark.parametrize(
    "case", [(16, 4), (11, 5), (26, 3), (2, 3), (9, 1), (1, 6)], indirect=True, ids=str
)
def test_fused_steps_are_classical_runge_kutta(case):
    state, h = case.state, 5e-5
    for _ in range(3):
        k1 = case.plain(state)
        k2 = case.plain(state + h / 2 * k1)
        k3 = case.plain(state + h / 2 * k2)
        state = state + h / 6 * (k1 + 2 * k2 + 2 * k3 + case.plain(state + h * k3))
    flow = create_flow(case.system, case.system, "rk4")
    case.assert_close(stepped(case, flow, case.state, h, 3), state, 1e-14)


@pytest.mark.parametrize(
    ("method", "order"), [("rk4", 4), ("beuler", 1), ("cn", 2), ("bdf", 2), ("rk", 3), ("rosw", 3)]
)
def test_order_of_convergence(case, method, order):
    exact = solve_ivp(
        lambda _, u: case.plain(u.reshape(case.shape)).ravel(),
        (0, 1e-3), case.state.ravel(), "DOP853", rtol=1e-13, atol=1e-12,
    ).y[:, -1].reshape(case.shape)  # fmt: skip
    flow = create_flow(case.system, case.system, method, for_orbits=True)
    coarse, fine = (
        np.linalg.norm((stepped(case, flow, case.state, 1e-3 / n, n) - exact) / case.scales)
        for n in (20, 40)
    )
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("method", ["rk4", "beuler"])
def test_tangent_flow_is_the_derivative_of_the_discrete_steps(case, method):
    flow = create_flow(case.system, case.system, method, for_orbits=True)
    change, stretch, h, size = case.random.normal(size=case.shape) * case.scales, 0.7, 2e-4, 1e-5
    ahead, behind = (
        stepped(case, flow, case.state + s * change, h * (1 + s * stretch), 10)
        for s in (size, -size)
    )
    tangent = flow.tangent(local(case, case.state), local(case, change), stretch, h, 10)
    case.assert_close(
        gathered(case.system.geometry, tangent) * case.scales, (ahead - behind) / (2 * size), 1e-8
    )


def test_the_structured_preconditioner_and_ilu_give_the_same_step(case, petsc_options):
    ours = stepped(case, create_flow(case.system, case.system, "beuler"), case.state, 1e-3, 1)
    case.assert_close(ours - 1e-3 * case.plain(ours), case.state, 1e-7)
    petsc_options["pc_type"] = "bjacobi"
    baseline = stepped(case, create_flow(case.system, case.system, "beuler"), case.state, 1e-3, 1)
    case.assert_close(baseline, ours, 1e-7)


def test_the_structured_preconditioner_is_exact_for_a_uniform_state(case):
    system = case.system
    system.set_path(plain_liley.DEFAULTS | {"D_i": 0.05}, {})
    system.linearize(case.vector(np.broadcast_to(case.state[0, 0], case.shape)))
    solution = case.random.normal(size=case.shape) * case.scales
    right_side = 500 * solution - case.apply(system.jacobian_action, solution)
    case.assert_close(case.apply(system.shifted_solver(500), right_side), solution, 1e-11)
