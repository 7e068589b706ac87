"""Canonical eigenvectors, and neutral pairs, of matrices small enough to solve by hand."""

import dataclasses

import numpy as np
import pytest
from mpi4py import MPI

from continuation.ritz import RitzPairs
from toy_systems import WORLD, assert_same_set

pytestmark = pytest.mark.mpi
MINE = np.s_[..., WORLD.rank :: WORLD.size]


def pairs_of(matrix, seed):
    """In a random orthonormal basis."""
    basis = np.linalg.qr(np.random.default_rng(seed).normal(size=np.shape(matrix)))[0]
    pairs = RitzPairs.of_matrix(WORLD, basis @ matrix @ basis.T)
    return dataclasses.replace(pairs, basis=basis[MINE])


@pytest.mark.parametrize("seed", range(3))
def test_a_repeated_values_eigenvector_is_the_probes_projection(seed):
    vector = pairs_of(np.diag([2.0, 2, 5, 7]), seed).eigenvector(2, 2, np.array([3, 4, 1, 9])[MINE])
    np.testing.assert_allclose(vector, np.array([0.6, 0.8, 0, 0])[MINE], atol=1e-13)


def test_the_neutral_value_is_known_by_its_direction_and_not_by_its_size():
    pairs, direction = pairs_of(np.diag([1e-3, 1e-6, -1]), 0), np.eye(3)[:1][MINE]
    remain, values = pairs.set_aside(direction, 0.0, 0.01)
    assert values[~remain] == pytest.approx([1e-3])
    assert pairs.set_aside(direction, 0.0, 1e-4)[0].all()


def test_a_value_that_mixes_with_the_neutral_one_is_recovered():
    """An error of 1e-8 in the symmetry turns the values 0 and 1e-6 into ±1e-4."""
    pairs = pairs_of(np.array([[0, 1, 0], [1e-8, 1e-6, 0], [0, 0, -1]]), 1)
    direction = np.eye(3)[:1][MINE]
    assert np.abs(pairs.values).min() > 9e-5
    remain, values = pairs.set_aside(direction, 0.0, 0.01)
    assert_same_set(values[remain], [1e-6, -1], 1e-10)
    assert_same_set(pairs.modulo(direction).values, [1e-6, -1], 1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_a_neutral_direction_is_found_among_copies_of_its_value_in_any_basis(seed):
    values = np.array([1.002] * 8 + [0.5], complex)
    coordinates = np.eye(9, dtype=complex)
    coordinates[:8, :8] = np.linalg.qr(np.random.default_rng(seed).normal(size=(8, 8)))[0]
    pairs = RitzPairs(
        MPI.COMM_SELF, np.eye(9), np.diag(values.real), values, coordinates, 0 * values
    )
    remain, _ = pairs.set_aside(np.eye(9)[:1], 1.0, 0.1)
    assert values[~remain].tolist() == [1.002]
