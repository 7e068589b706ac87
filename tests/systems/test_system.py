"""FormFunction and the Jacobians, against plain NumPy and finite differences."""

import numpy as np
import pytest

import plain_liley
from helpers import LileyCase, dense_jacobian

pytestmark = pytest.mark.mpi

GRIDS = [(16, 8), (7, 5), (19, 4), (3, 17), (2, 3), (9, 1), (1, 6), (3, 2)]


@pytest.fixture(params=GRIDS, ids=str)
def case(request):
    case = LileyCase(*request.param)
    yield case
    case.system.destroy()


def test_form_function_matches_plain_numpy(case):
    case.assert_close(
        case.apply(case.system.form_function, case.state), case.plain(case.state), 1e-14
    )


def test_both_jacobians_match_finite_differences(case):
    direction, step = case.random.normal(size=case.shape) * case.scales, 1e-5
    ahead, behind = (
        case.apply(case.system.form_function, case.state + s * direction) for s in (step, -step)
    )
    for action in (case.system.jacobian_action, case.system.form_jacobian().mult):
        case.assert_close(case.apply(action, direction), (ahead - behind) / (2 * step), 1e-8)


def test_matrix_is_preallocated_exactly(case):
    case.system.form_jacobian()
    info = case.system.form_jacobian().getInfo()
    nonzeros = np.count_nonzero(dense_jacobian(case.plain, case.state))
    assert (info["nz_allocated"], info["nz_used"], info["mallocs"]) == (nonzeros, nonzeros, 0)


def test_derivative_by_every_parameter():
    case = LileyCase(5, 3)
    with case.system:
        for name, value in case.values.items():
            if np.ndim(value) == 0:
                case.system.vary(case.values, name)
                case.system.set_parameter(value)
                step = 1e-6 * abs(value) or 1e-3
                ahead, behind = (case.plain(case.state, **{name: value + s}) for s in (step, -step))
                found = case.apply(case.system.parameter_derivative)
                case.assert_close(found, (ahead - behind) / (2 * step), 1e-6)


def test_fourier_solve_inverts_the_jacobian_of_a_uniform_state(case):
    case.system.set_path(plain_liley.DEFAULTS | {"D_i": 0.05}, {})
    case.system.linearize(case.vector(np.broadcast_to(case.state[0, 0], case.shape)))
    solution = case.random.normal(size=case.shape) * case.scales
    right_side = case.apply(case.system.jacobian_action, solution)
    case.assert_close(case.apply(case.system.approximate_solve, right_side), solution, 1e-8)
