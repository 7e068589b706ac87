"""Invariant subspaces and leading eigenvalues of matrices whose spectra are known."""

import numpy as np
import pytest
from slepc4py import SLEPc

from continuation.eigensolver import check_eigensolver_options, create_eigensolver
from continuation.eigenspace import eigenspace_near
from continuation.errors import InputError, SolverError
from continuation.leading import LeadingSearch, PoorTransform, Transform
from continuation.point import Point
from continuation.rightmost import rightmost
from continuation.shells import Owner, shell_matrix
from continuation.spectrum import sort_by_growth
from continuation.subspace import InvariantSubspace
from continuation.trail import Trail
from toy_systems import WORLD, Linear, assert_same_set, whole

pytestmark = pytest.mark.mpi
UNSTABLE = [0.5] * 4 + [0.2 + 3j] * 3


def none(system):
    return np.empty((0, system.mine.stop - system.mine.start))


def subspace_of(scope, system):
    like = scope.own(system.create_vector())
    return scope.own(InvariantSubspace(WORLD, like, system.jacobian_action, system.noise))


def test_a_subspace_grows_until_it_has_every_copy():
    system = Linear([3] * 4 + [2j] * 2 + [*np.linspace(-0.5, 0.5, 40)])
    with Owner() as scope:
        subspace, moduli = subspace_of(scope, system), []
        while modulus := subspace.extend(system.jacobian_action, 1, 8, 1e-12, lambda m: m > 1):
            moduli.append(modulus)
        pairs = subspace.ritz_pairs()
    assert moduli[0] == pytest.approx(3)
    assert_same_set(pairs.values[np.abs(pairs.values) > 1], [3] * 4 + [2j, -2j] * 2, 1e-9)
    basis = whole(pairs.basis)
    np.testing.assert_allclose(basis @ basis.T, np.eye(len(basis)), atol=1e-13)
    assert pairs.residuals.max() < 1e-9


def test_residuals_tell_a_subspace_that_is_not_invariant():
    system = Linear([1, 3, 7], skew=0)
    with Owner() as scope:
        subspace = subspace_of(scope, system)
        subspace.basis = np.array([[1, 1, 0]])[:, system.mine] / 2**0.5
        pairs = subspace.ritz_pairs()
    assert (*pairs.values, *pairs.residuals) == pytest.approx((2, 1))


def test_an_operator_that_is_not_finite_is_an_error():
    system = Linear(np.arange(20.0))
    with Owner() as scope, pytest.raises(SolverError, match="DIVERGED_BREAKDOWN"):
        spoilt = system.action(np.full((20, 20), np.nan))
        subspace_of(scope, system).extend(spoilt, 1, 8, 1e-9, lambda m: True)


@pytest.fixture(params=["shift-invert", "exponential"])
def transform(request, petsc_options):
    petsc_options["stability_transform"] = request.param


@pytest.mark.parametrize("bulk", [30, 270], ids=["densely", "by-slepc"])
def test_rightmost_finds_all_unstable_copies_though_one_is_asked_for(bulk, transform):
    system = Linear([*UNSTABLE, -0.1, *np.linspace(-9, -2, bulk)])
    found = rightmost(system, 1, none(system))
    assert_same_set(found.values[:11], [*UNSTABLE, *[0.2 - 3j] * 3, -0.1], 1e-8)
    assert np.all(np.diff(found.values.real) <= 0)
    vector = whole(found.eigenvector(0.2 + 3j, 0.2 + 3j, 3, system.noise(0)))
    np.testing.assert_allclose(system.jacobian @ vector, (0.2 + 3j) * vector, atol=1e-8)


def test_rightmost_sets_neutral_values_aside_and_stops_at_the_floor(transform):
    system = Linear([1e-9, 0.3, -0.2, -0.2, *np.linspace(-9, -2, 270)])
    direction = system.axes[:, :1].T / np.linalg.norm(system.axes[:, 0])
    found = rightmost(system, 6, direction[:, system.mine], floor=-1)
    assert_same_set(found.values, [0.3, -0.2, -0.2], 1e-8)
    assert found.neutral == pytest.approx([1e-9], abs=1e-11)


def test_the_exponential_takes_over_where_no_bound_is_found(petsc_options, recwarn):
    def unbounded(floor):
        raise SolverError("no bound")

    system = Linear([0.3, -0.2, *np.linspace(-9, -2, 270)])
    system.root_boxes = unbounded
    trail = Trail(WORLD, 1.0, 1)
    for _ in range(2):
        found = rightmost(system, 1, none(system), trail=trail)
        assert found.values[:2] == pytest.approx([0.3, -0.2])
    notes = [str(note.message) for note in recwarn if "slower method" in str(note.message)]
    assert len(notes) == (WORLD.rank == 0)
    assert all("no bound" in note for note in notes)
    petsc_options["stability_transform"] = "shift-invert"
    with pytest.raises(SolverError, match="no bound"):
        rightmost(system, 1, none(system))
    petsc_options["stability_transform"] = "cayley"
    with pytest.raises(InputError, match="auto, shift-invert or exponential"):
        check_eigensolver_options(WORLD)


@pytest.mark.parametrize("skew", [0, 0.6])
def test_an_eigenvalue_that_the_carried_subspace_lacks_is_found(skew, petsc_options):
    """It comes from far left, at a far higher frequency, and ends barely unstable."""
    petsc_options["stability_transform"] = "shift-invert"
    trail = Trail(WORLD, 1.0, 2)
    for step, growth in enumerate([-8, -7.9, 1e-5]):
        system = Linear([-0.1 + 1j, growth + 300j, growth + 300j, *np.linspace(-9, -2, 270)], skew)
        trail.point = Point(np.zeros(1), step)
        found = rightmost(system, 2, none(system), trail=trail).values
    assert_same_set(found[found.real > 0], [1e-5 + 300j, 1e-5 - 300j] * 2, 1e-8)


def test_a_subspace_that_would_not_fit_in_memory_is_refused():
    system = Linear([*np.linspace(1, 2, 30), *np.linspace(-9, -2, 270)])
    with pytest.raises(SolverError, match="would not fit in memory"):
        rightmost(system, 1, none(system), trail=Trail(WORLD, 1.0, 1, room=8 * 300 * 12 * 20))


def test_a_transform_with_other_eigenvectors_is_found_out():
    system, other = (Linear([1, 0.5, *np.linspace(-3, -2, 98)], skew) for skew in (0.2, 0.5))
    shifted = other.action(other.jacobian + 4 * np.eye(100))
    transform = Transform(shifted, lambda modulus: modulus - 4, 1e-8, 1e-10, 1e-7)
    with Owner() as scope, pytest.raises(PoorTransform):
        subspace = subspace_of(scope, system)
        LeadingSearch(subspace, 2, 1e-12, none(system), 0, 0, sort_by_growth).run(transform)


@pytest.mark.parametrize("bulk", [10, 56, 57, 60])
def test_eigenspace_has_the_multiplicity(bulk):
    """The least is solved densely. With some of the others, a short Krylov basis stalls."""
    system, offset = Linear([1 + 2j] * 3 + [1 + 2.1j, *np.linspace(-5, 5, bulk)]), 1e-5
    resolvent = np.linalg.inv(system.jacobian - (1 + 2j + offset) * np.eye(system.size)).real
    pairs = eigenspace_near(system, system.action(resolvent), offset, most=8)
    assert np.sum(np.abs(pairs.values - (1 + 2j)) < 1e-8) == 3


def test_options_change_the_solver_but_not_which_values_it_seeks(petsc_options):
    petsc_options["eps_ncv"], petsc_options["eps_smallest_real"] = 31, True
    with Owner() as scope:
        solver = scope.own(create_eigensolver(WORLD, 2, 9, 1e-7))
        assert solver.getDimensions()[:2] == (2, 31)
        assert solver.getWhichEigenpairs() == SLEPc.EPS.Which.LARGEST_MAGNITUDE
    petsc_options["eps_type"] = "no-such-type"
    with pytest.raises(InputError, match="rejects an option"):
        check_eigensolver_options(WORLD)


def test_all_ranks_get_the_first_ones_error_estimates():
    """They decide how many pairs have converged, and SLEPc lets each rank compute its own."""
    system = Linear(np.linspace(1, 2, 30))
    with Owner() as scope:
        solver = scope.own(create_eigensolver(WORLD, 2, 8, 1e-9))
        like = scope.own(system.create_vector())
        solver.setOperators(scope.own(shell_matrix(like, system.jacobian_action)))
        solver.solve()
        errors = [solver.getErrorEstimate(k) for k in range(2)]
        assert errors == pytest.approx([solver.computeError(k) for k in range(2)], abs=1e-10)
        assert 0 < max(errors) < 1e-9
        is_shared = (
            solver.getDS().getParallel() == SLEPc.DS.ParallelType.SYNCHRONIZED,
            solver.getConvergenceTest() == SLEPc.EPS.Conv.USER,
        )
    assert is_shared == (WORLD.size > 1,) * 2
