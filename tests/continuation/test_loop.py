"""The corrector, the arclength steps and the search for crossings, on exactly known branches."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from continuation.arclength import ArclengthStepper, ParameterRange
from continuation.branch import Continuation
from continuation.corrector import Corrector
from continuation.equilibrium import EquilibriumProblem
from continuation.errors import SolverError
from continuation.headway import Headway
from continuation.point import Point
from continuation.relaxation import equilibrium_near
from continuation.shells import Owner
from continuation.spectrum import (
    Crossing,
    Spectrum,
    Uncountable,
    describe_eigenvalue,
    sort_by_growth,
)
from continuation.switching import leave_bifurcation
from toy_systems import WORLD, Linear, Toy, whole

pytestmark = pytest.mark.mpi

FOLD = 2 / 27**0.5


class Steady(Toy):
    """The first unknown obeys `first(x, p)`, and two more follow it."""

    def __init__(self, first):
        def rates(x, p):
            return np.stack([first(x[..., 0], p), x[..., 0] - x[..., 1], -3 * x[..., 2]], axis=-1)

        super().__init__(rates, 3)

    def linearize(self, state):
        super().linearize(state)
        self._at = whole(state.array_r)

    def parameter_derivative(self, derivative):
        rates = self.rates(self._at + 0j, self.parameter + 1e-30j)
        derivative.array_w[:] = rates.imag[self.mine] / 1e-30

    def approximate_solve(self, right_side, solution):
        solution.array_w[:] = -right_side.array_r

    def point(self, x, p):
        return Point(np.array([x, x, 0.0])[self.mine], p)


class Prescribed:
    """A stability method whose eigenvalues, or logarithms of multipliers, are `values(x, p)`."""

    def __init__(self, values, is_logarithmic=False):
        self._values, self._is_logarithmic = values, is_logarithmic

    def block(self, point, block, at_least):
        return sort_by_growth(self._values(whole(point.unknown)[0], point.parameter))

    def spectrum(self, point):
        values, neutral = self.block(point, 0, 1), np.empty(0, complex)
        return Spectrum.of_one_block(WORLD, values, 1e-13, neutral, self._is_logarithmic)

    def describe(self, point, block, value, repeats):
        return Crossing(*describe_eigenvalue(value), repeats)


@pytest.fixture
def scope():
    with Owner() as owner:
        yield owner


def corrector_for(scope, system, span=2.0):
    return scope.own(Corrector(scope.own(EquilibriumProblem(system)), span))


def stepper_for(scope, first, x, start, stop):
    system = Steady(first)
    corrector = corrector_for(scope, system, abs(stop - start))
    point = corrector.at_parameter(system.point(x, start))
    return ArclengthStepper.from_solution(corrector, ParameterRange(start, stop), point)


def s_curve(x, p):
    return p + x - x**3


def test_the_corrector_is_regular_at_a_fold(scope):
    system = Steady(s_curve)
    corrector, x = corrector_for(scope, system), -(3**-0.5)
    across = corrector.metric.unit(system.point(1.0, 0.0))
    point = corrector.correct(system.point(x, 0.3), across)
    assert point.parameter == pytest.approx(FOLD, abs=1e-13)
    assert corrector.metric.norm(corrector.tangent(point, across) - across) < 1e-7


@pytest.mark.parametrize("slowness", [1.0, 1e-9, 1e-18])
def test_a_small_residual_is_not_taken_for_a_solution(scope, slowness):
    system = Steady(lambda x, p: slowness * (p - x - x**3))
    point = corrector_for(scope, system).at_parameter(system.point(1.1, 2.0))
    assert whole(point.unknown) == pytest.approx([1, 1, 0], abs=1e-9)
    with pytest.raises(SolverError):
        system = Steady(lambda x, p: slowness * (p + x * x))
        corrector_for(scope, system).at_parameter(system.point(1.1, 2.0))


def test_relaxation_reaches_what_newtons_method_misses(scope):
    system = Steady(lambda x, p: -np.arctan(x - p))
    corrector, guess = corrector_for(scope, system), system.point(9.0, 1.0)
    with pytest.raises(SolverError):
        corrector.from_rough_guess(guess)
    assert whole(equilibrium_near(system, corrector, guess).unknown) == pytest.approx([1, 1, 0])


def test_folds_and_a_repeated_pair_are_located_in_order(scope):
    stability = Prescribed(lambda x, p: [1 - 3 * x * x, *[x - 0.2 + 3j, x - 0.2 - 3j] * 2, -1])
    loop = Continuation(stepper_for(scope, s_curve, -1.3, -1, 1), stability, 10)
    steps = list(loop)
    special = [point for step in steps for point in step.special]
    found = [(p.crossing.kind, p.crossing.multiplicity, p.change) for p in special]
    assert found == [("fold", 1, 1), ("hopf", 2, 4), ("fold", 1, -1)]
    assert [p.point.parameter for p in special] == pytest.approx([FOLD, -0.192, -FOLD], abs=1e-11)
    assert (loop.ending, steps[-1].point.parameter) == ("target", 1)


def test_a_jump_is_no_special_point_but_is_accounted_for(scope):
    stability = Prescribed(lambda x, p: [1.0 if p > 0.123 else -1.0, -2])
    steps = list(Continuation(stepper_for(scope, lambda x, p: p - x, -1, -1, 1), stability, 10))
    assert not any(step.special for step in steps)
    assert [(s.unlocated, s.missed) for s in steps if s.missed] == [(1, {"jump": 1})]


def test_a_turn_of_orbits_is_a_branch_point_only_with_a_multiplier_at_one(scope):
    def special(values):
        stepper = stepper_for(scope, lambda x, p: -p - x * x, -1, -1, 1)
        steps = Continuation(stepper, Prescribed(values, is_logarithmic=True), 10)
        return [(p.crossing.kind, p.point.parameter) for step in steps for p in step.special]

    assert special(lambda x, p: [-x * x]) == [("branch", pytest.approx(0, abs=1e-10))]
    with pytest.raises(SolverError, match="no multiplier is near 1"):
        special(lambda x, p: [-0.05])


def test_gmres_does_not_stagnate_on_an_ill_conditioned_system(scope):
    system = Linear(-np.geomspace(1e-6, 1, 60), skew=0.5)
    system.linearize, system.approximate_solve = lambda state: None, lambda b, x: b.copy(x)
    system.parameter_derivative = lambda column: np.copyto(column.array_w, system.noise(0))
    corrector = corrector_for(scope, system)
    tangent = corrector.tangent(Point(0 * system.noise(0), 0.0), corrector.parameter_axis)
    exact = -np.linalg.solve(system.jacobian, whole(system.noise(0)))
    slope = whole(tangent.unknown) / tangent.parameter
    assert np.abs(slope - exact).max() < 1e-5 * np.abs(exact).max()


def test_a_branch_outlives_its_stability_method_also_from_a_bookmark(scope):
    def values(x, p):
        if 0 < x < 0.4:
            raise Uncountable
        return [1 - 3 * x * x, -1]

    first = Continuation(stepper_for(scope, s_curve, -1.3, -1, 1), Prescribed(values), 10)
    steps = []
    for step in first:
        steps.append(step)
        assert step.is_uncountable == (whole(step.point.unknown)[0] > 0) != step.spectrum.is_known
    folds = [(p.crossing.kind, p.point.parameter, p.change) for s in steps for p in s.special]
    assert folds == [("fold", pytest.approx(FOLD), 1), ("fold", pytest.approx(-FOLD), 0)]
    assert not any(step.unlocated or step.missed for step in steps)
    stepper = replace(first.stepper, parameter_range=ParameterRange(-1, 2))
    second = Continuation(stepper, Prescribed(values), 10)
    second.resume(first.bookmark())
    assert {step.spectrum.is_known for step in second} == {False}


def test_a_bookmark_goes_on_as_the_unbroken_branch_does(scope):
    stability = Prescribed(lambda x, p: [1 - 3 * x * x, -1])
    first = Continuation(stepper_for(scope, s_curve, -1.3, -1, 1), stability, 10)
    steps = iter(first)
    for _ in itertools.islice(steps, 15):
        mark = first.bookmark()
    point, tangent, step = mark.points["point"], mark.points["tangent"], mark.numbers["step"]
    corrector, parameter_range = first.stepper.corrector, first.stepper.parameter_range
    second = Continuation(
        ArclengthStepper(corrector, parameter_range, point, tangent, step), stability, 0
    )
    second.resume(mark)
    assert [s.point.parameter for s in second] == [s.point.parameter for s in steps]


@pytest.mark.parametrize(
    ("first", "x", "ending"),
    [
        (lambda x, p: 1 - p * p - x * x, -1, "loop"),
        (lambda x, p: 1 - p - x * x, -1, "far"),
        (lambda x, p: 1 - np.exp(-x) - p, 0, "unbounded"),
    ],
)
def test_a_branch_that_never_arrives_names_its_ending(scope, first, x, ending):
    loop = Continuation(stepper_for(scope, first, x, 0, 2), Prescribed(lambda x, p: [-1]), 0)
    assert len(list(loop)) < 300 and loop.ending == ending


def test_minute_steps_stall_a_branch_unless_it_is_turning():
    point = Point(np.zeros(1), 0.0)
    for length, is_straight, ending in [
        (1e-6, True, "stalled"),
        (1e-6, False, None),
        (1e-4, True, None),
    ]:
        headway = Headway()
        for _ in range(100):
            headway = Headway(dict(headway.memory))
            headway.add(point, length, is_straight)
        assert headway.ending == ending


def test_the_first_point_off_a_pitchfork_is_on_its_parabola(scope):
    system = Steady(lambda x, p: p * x - x**3)
    corrector = corrector_for(scope, system)
    direction = corrector.metric.unit(system.point(1.0, 0.0))
    origin = system.point(0.0, 0.0)
    point, tangent, _ = leave_bifurcation(corrector, ParameterRange(-1, 1), origin, direction)
    x = whole(point.unknown)[0]
    assert x > 1e-4 and point.parameter == pytest.approx(x * x, rel=1e-9)
    assert tangent.parameter / whole(tangent.unknown)[0] == pytest.approx(2 * x, rel=1e-6)
