"""The orbit of a ring of Stuart–Landau oscillators, and its multipliers."""

import numpy as np
import pytest

from continuation import floquet
from continuation.corrector import Corrector
from continuation.orbit import Orbit, OrbitProblem
from continuation.orbit_steps import InexactCorrector
from continuation.shells import Owner
from toy_systems import Ring, RungeKutta, assert_same_set, damping, stuart_landau, whole

pytestmark = pytest.mark.mpi
P = 0.4
PERIOD = 2 * np.pi / (2 * np.pi + P)


def problem_on(nodes, steps):
    system = stuart_landau(nodes)
    problem = OrbitProblem(system, RungeKutta(system), Ring(system), 1.0)
    problem.steps = steps
    return problem


def orbit_of(problem, amplitudes, period=PERIOD, shift=0.0):
    state = (np.zeros(problem.size // 2, complex) + amplitudes).view(float)
    return Orbit(state[problem.system.mine], period, np.array([shift]), P)


def test_newton_finds_the_radius_the_period_and_their_slopes():
    with problem_on(3, 100) as problem, Corrector(problem, 1.0) as corrector:
        problem.anchor(guess := problem.point(orbit_of(problem, [0.7, 0.65, 0.6], 1.0)))
        orbit = problem.orbit(point := corrector.from_rough_guess(guess))
        problem.anchor(point)
        tangent = corrector.tangent(point, corrector.parameter_axis)
        stretch = problem.parts(tangent.unknown)[1][0] / tangent.parameter
    np.testing.assert_allclose(np.abs(whole(orbit.state).view(complex)) ** 2, P, atol=1e-5)
    assert orbit.period == pytest.approx(PERIOD, abs=1e-6)
    assert stretch == pytest.approx(-1 / (2 * np.pi + P), abs=1e-5)


def test_a_jacobian_from_fewer_steps_leaves_the_solution_and_the_tangent():
    with problem_on(3, 200) as problem, InexactCorrector(problem, 1.0) as corrector:
        problem.anchor(guess := problem.point(orbit_of(problem, [0.64, 0.63, 0.62])))
        counts, tangent = set(), problem.flow.tangent
        problem.flow.tangent = lambda *given: counts.add(given[-1]) or tangent(*given)
        points = []
        for offered, taken in ((10, 200), (100, 100)):
            corrector.try_fewer_steps(problem.orbit(guess), offered)
            counts.clear()
            points.append(corrector.at_parameter(guess))
            assert counts == {taken}
        counts.clear()
        corrector.tangent(points[1], corrector.parameter_axis)
        assert counts == {200} and corrector.metric.norm(points[1] - points[0]) < 1e-11


def test_without_a_symmetry_the_phase_condition_weighs_the_components():
    system = stuart_landau(3)
    weights, space = np.repeat([0.2, 1.0, 1.8], 2), Ring(system)
    space.generators, space.weights = 0, weights[system.mine]
    space.shift, space.slopes = lambda x, _: x, lambda x: np.empty((0, len(x)))
    start = (np.array([0.7, 0.65, 0.6]) * np.exp([0.3j, 0j, -0.3j])).view(float)
    with OrbitProblem(system, RungeKutta(system), space, 1.0) as problem:
        problem.steps = 100
        problem.anchor(guess := problem.point(Orbit(start[system.mine], 1.0, np.empty(0), P)))
        assert len(whole(guess.unknown)) == 7
        with Corrector(problem, 1.0) as corrector:
            orbit = problem.orbit(corrector.from_rough_guess(guess))
    assert orbit.period == pytest.approx(PERIOD, abs=1e-6)
    moved = system.rates(start, P) * (whole(orbit.state) - start)
    assert abs(weights @ moved) < 1e-8 < 0.01 < abs(moved.sum())


def test_a_travelling_wave_returns_with_a_shift_at_any_time():
    square = P - damping(1)
    wave = square**0.5 * np.exp(-2j * np.pi * np.arange(5) / 5)
    with problem_on(5, 40) as problem:
        orbit = orbit_of(problem, wave, 0.2, shift=0.2 * (2 * np.pi + square))
        np.testing.assert_allclose(problem.shoot(orbit, 40), orbit.state, atol=1e-7)
        assert problem.count_translations(orbit, 1e-6) == 0
        assert problem.count_translations(orbit_of(problem, wave.real), 1e-6) == 1
        problem.translations = 1
        rows = whole(problem.neutral_directions(orbit_of(problem, wave.real)))
    np.testing.assert_allclose(rows @ rows.T, np.eye(2), atol=1e-12)


def test_a_standing_wave_is_found_when_each_rank_holds_an_equal_part_of_it():
    """Sums over it, such as the phase conditions, cancel any change that repeats on each rank."""
    wave = 0.36 * np.cos(2 * np.pi * np.arange(12) / 12)
    with problem_on(12, 40) as problem, Corrector(problem, 1.0) as corrector:
        problem.translations = 1
        problem.anchor(guess := problem.point(orbit_of(problem, wave, 0.98)))
        orbit = problem.orbit(corrector.from_rough_guess(guess))
        end = whole(problem.shoot(orbit, 40))
    np.testing.assert_allclose(end, whole(orbit.state), atol=1e-11)
    assert np.abs(end).max() > 0.3


def test_the_jacobian_is_the_residuals_derivative():
    with problem_on(5, 20) as problem, Owner() as scope:
        x, v, image, ahead, behind = (scope.own(problem.create_vector()) for _ in range(5))
        problem.translations, noise = 1, problem.system.noise
        problem.anchor(point := problem.point(Orbit(0.5 * noise(1), 0.9, np.array([0.3]), P)))
        v.array_w[:] = problem.direction(noise(2), [0.4, -0.7], 0.0).unknown
        for side, residual in ((1e-6, ahead), (-1e-6, behind), (0, image)):
            x.array_w[:] = point.unknown + side * v.array_r
            problem.residual(x, P, residual)
        problem.linearize(x, P)
        problem.jacobian_action(v, image)
        slope = (ahead.array_r - behind.array_r) / 2e-6
        np.testing.assert_allclose(image.array_r, slope, atol=1e-7)


@pytest.mark.parametrize("nodes", [7, 131], ids=["densely", "by-slepc"])
def test_multipliers_come_in_twos_and_without_the_neutral_one(nodes):
    """Wave k has the exponents −damping(k) in its phase, and 2p less in its amplitude."""
    with problem_on(nodes, 40) as problem:
        found = floquet.multipliers(problem, orbit_of(problem, P**0.5), 6)
    exponents = np.array([-0.3, -0.3, -0.6, -0.6, -2 * P, -0.9])
    assert_same_set(found.values[:6], PERIOD * exponents, 1e-3)
    assert found.neutral == pytest.approx([0], abs=1e-3)


def test_the_parameters_derivative_holds_however_sensitive_the_orbit():
    slopes = []
    for gain in (1.0, 1e6):
        with problem_on(3, 20) as problem, Owner() as scope:
            rates = problem.system.rates
            problem.system.rates = lambda x, p, f=rates, gain=gain: f(x, P + gain * (p - P))
            x, slope = (scope.own(problem.create_vector()) for _ in range(2))
            x.array_w[:] = problem.point(orbit_of(problem, P**0.5)).unknown
            problem.linearize(x, P)
            problem.parameter_derivative(slope)
            slopes.append(whole(slope.array_r) / gain)
    assert np.abs(slopes[0]).max() > 0.1
    np.testing.assert_allclose(*slopes, atol=1e-5)
