"""A component that weighs twice as much acts as two equal ones."""

import numpy as np
import pytest

from continuation.corrector import Corrector
from continuation.equilibrium import EquilibriumProblem
from continuation.point import Point
from toy_systems import Toy, whole

pytestmark = pytest.mark.mpi
SLOPES, COPIES = np.array([1.0, -2.0, 0.5]), np.array([1, 4, 2])


def step_along_branch(slopes, weights):
    """Of x + x³ = slope·p, from the origin."""
    system = Toy(lambda x, p: slopes * p - x - x**3, len(slopes))
    system.weights = None if weights is None else weights[system.mine]
    system.approximate_solve = lambda vector, image: vector.copy(image)
    system.parameter_derivative = lambda vector: np.copyto(vector.array_w, slopes[system.mine])
    with EquilibriumProblem(system) as problem, Corrector(problem, 2.0) as corrector:
        origin = Point(0 * slopes[system.mine], 0.0)
        tangent = corrector.tangent(origin, corrector.parameter_axis)
        point = corrector.correct(tangent * 0.5, tangent)
    return whole(point.unknown), point.parameter


def test_a_step_ends_where_it_would_with_copies_in_place_of_weights():
    state, parameter = step_along_branch(SLOPES, COPIES / COPIES.mean())
    copied, expected = step_along_branch(np.repeat(SLOPES, COPIES), None)
    assert parameter == pytest.approx(expected, abs=1e-9)
    assert np.repeat(state, COPIES) == pytest.approx(copied, abs=1e-9)
    assert abs(parameter - step_along_branch(SLOPES, None)[1]) > 0.01
