"""Shift and invert against dense solves, on random linear models with maps."""

import functools
import itertools
import sys
from pathlib import Path

import numpy as np
import pytest

import nftpetsc
from continuation import subspace
from continuation.point import Point
from continuation.rightmost import rightmost
from continuation.shells import Owner
from continuation.trail import Trail
from helpers import WORLD
from nftpetsc.codegen.model import ModelEquations
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.periodic import PeriodicSheet
from nftpetsc.systems.local import LocalSystem

sys.path.insert(0, str(Path(__file__).parents[1] / "geometry"))
from graph_geometry import Graph

pytestmark = pytest.mark.mpi
FIELDS = 4
PLACES = list(itertools.product(range(FIELDS), repeat=2))
SIDE = 9


@pytest.fixture(autouse=True)
def without_the_fallback(petsc_options):
    petsc_options["stability_transform"] = "shift-invert"


@functools.cache
def equations(diffusing):
    """du/dt = A·u + B·∇²u, in which B has only the columns `diffusing`."""
    model = nftpetsc.Model("linear", grid=1, length=1.0)
    u = [model.field(f"u{k}", guess=1.0, scale=1.0) for k in range(FIELDS)]
    for i in range(FIELDS):
        local = sum(model.parameter(f"a{i}{j}", 0.0) * u[j] for j in range(FIELDS))
        spread = sum(model.parameter(f"b{i}{j}", 0.0) * nftpetsc.laplacian(u[j]) for j in diffusing)
        model.equation(u[i], local + spread)
    return ModelEquations(model)


def oscillator(growth, frequency):
    return np.array([[growth, frequency], [-frequency, growth]])


def pairs_of(first, second):
    return np.block([[first, np.zeros((2, 2))], [np.zeros((2, 2)), second]])


def generic(rng):
    return rng.normal(size=(4, 4)) - np.eye(4), np.diag(10 ** rng.uniform(-1.5, 0.5, 4))


def skewed(rng):
    """Its eigenvectors are far from orthogonal."""
    scales = 10 ** rng.uniform(-1, 1, 4)
    local, diffusion = generic(rng)
    return local * scales / scales[:, None], diffusion


def far_apart(rng):
    """Two oscillations near the axis, one a few hundred times as fast as the other."""
    local = pairs_of(oscillator(0.1, 1), oscillator(0.12, rng.uniform(100, 400)))
    return local + 0.02 * rng.normal(size=(4, 4)), np.diag(rng.uniform(0.05, 0.2, 4))


def crowded(rng):
    """A wave drives an oscillator that does not diffuse, so the short waves crowd at its roots."""
    local = pairs_of(oscillator(rng.uniform(-0.3, -0.1), 5), np.array([[-3, 1], [0, -3]]))
    local[3, 0], local[1, 2] = rng.uniform(3, 8), rng.uniform(-6, 6)
    return local, np.outer(np.eye(4)[3], np.eye(4)[2]) * rng.uniform(5, 30)


def turing(rng):
    local = pairs_of(np.array([[rng.uniform(1.6, 2), 4], [-3, -4]]), oscillator(-1, 2))
    return local + 0.05 * rng.normal(size=(4, 4)), np.diag([0.3, 6, 0.5, 0.5])


KINDS = [generic, skewed, far_apart, crowded, turing]


class Case(Owner):
    """A(p) = A + p·(the identity and a little more), with maps of some entries of A and of B."""

    def __init__(self, kind, seed, variation, on_graph=False, side=SIDE):
        super().__init__()
        rng = np.random.default_rng([seed, KINDS.index(kind)])
        local, diffusion = kind(rng)
        self.geometry = geometry = (
            Graph(side**2, FIELDS) if on_graph else PeriodicSheet(Grid(side, side, 9, 9), 4, WORLD)
        )
        x, y = np.divmod(np.arange(side**2), side) * np.array(2 * np.pi / side)

        def varied(matrix):
            smooth = np.cos(x + rng.uniform(0, 6)) * np.sin(y + rng.uniform(0, 6))
            shape = smooth if seed % 2 else rng.uniform(-1, 1, side**2)
            depths = rng.uniform(-1, 1, (4, 4)) * (rng.random((4, 4)) < 0.5)
            return matrix + variation * shape[:, None, None] * depths * matrix.clip(-2, 2)

        self._local, self._diffusion = varied(local), varied(diffusion)
        self._change = np.eye(4) + 0.2 * rng.normal(size=(4, 4))
        self._diffusing = tuple(np.flatnonzero(diffusion.any(axis=0)).tolist())
        self._laplacian = geometry.matrix if on_graph else five_points(side, 9 / side)
        self.system = self.own(LocalSystem(equations(self._diffusing), geometry, self._values(0)))
        self._state = self.own(self.system.create_vector())

    def dense(self, p):
        blocks = np.einsum("mn,mij->minj", np.eye(len(self._local)), self._local + p * self._change)
        blocks += np.einsum("mn,mij->minj", self._laplacian, self._diffusion)
        values = np.linalg.eigvals(blocks.reshape(4 * len(blocks), -1))
        return values[np.argsort(-values.real)]

    def rightmost(self, p, count, trail=None):
        self.system.vary(self._values(p), None)
        self.system.linearize(self._state)
        if trail:
            trail.point = Point(np.array(self._state.array_r), p)
        return rightmost(self.system, count, np.empty((0, self._state.getLocalSize())), trail=trail)

    def check(self, p, count, trail=None):
        found, expected = self.rightmost(p, count, trail).values, self.dense(p)
        assert len(found) >= max(count, np.sum(expected.real > 0) + 1)
        assert found.real == pytest.approx(expected.real[: len(found)], abs=1e-8)
        assert np.abs(found[:, None] - expected).min(axis=1).max() < 1e-8
        return found

    def _values(self, p):
        def part(values):
            return self.geometry.part_of(values.reshape(self.geometry.stored_shape))

        local = self._local + p * self._change
        values = {f"a{i}{j}": part(local[:, i, j]) for i, j in PLACES}
        spread = [(i, j) for i, j in PLACES if j in self._diffusing]
        return values | {f"b{i}{j}": part(self._diffusion[:, i, j]) for i, j in spread}


def five_points(side, spacing):
    ring = np.roll(np.eye(side), 1, 0) + np.roll(np.eye(side), -1, 0) - 2 * np.eye(side)
    return (np.kron(ring, np.eye(side)) + np.kron(np.eye(side), ring)) / spacing**2


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("seed", "variation", "on_graph", "count"),
    [
        (0, 0.5, False, 8),
        (1, 0.05, True, 1),
        pytest.param(2, 0.0, False, 32, marks=pytest.mark.long),
        pytest.param(3, 1e-6, False, 1, marks=pytest.mark.long),
    ],
    ids=["rough", "smooth-on-a-graph", "repeated", "nearly-repeated"],
)
def test_a_branch_of_random_models_misses_nothing(kind, seed, variation, on_graph, count):
    with Case(kind, seed, variation, on_graph) as case:
        trail = Trail(WORLD, 1.0, count)
        for p in (0, 0.01, 0.05):
            case.check(p, count, trail)
        trail.is_probe = True
        case.check(0.03, 1, trail)


@pytest.mark.long
def test_more_than_400_unstable_directions_are_counted():
    with Case(crowded, 1, 0.5, side=15) as case:
        assert np.sum(case.check(0.9, 1).real > 0) > 400


def test_the_two_transforms_agree(petsc_options):
    with Case(turing, 1, 0.05) as case:
        first = case.check(-0.3, 8)
        petsc_options["stability_transform"] = "exponential"
        assert case.rightmost(-0.3, 8).values[:8] == pytest.approx(first[:8], abs=1e-8)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("variation", [0, 0.05, 0.9])
def test_the_boxes_hold_every_eigenvalue_right_of_the_floor(kind, variation):
    with Case(kind, 4, variation, side=5) as case:
        values = case.dense(0)
        case.rightmost(0, 1)
        for floor in values.real[[0, 10, 40]] - 1e-3:
            boxes = case.system.root_boxes(floor)
            for value in values[(values.real > floor) & (values.imag >= 0)]:
                assert any(value.real <= b.right and b.bottom <= value.imag <= b.top for b in boxes)


def test_slepc_starts_again_where_lapack_cannot_reorder(monkeypatch):
    failures, solve = ["Error in LAPACK subroutine trexc"], subspace._dense_failure
    monkeypatch.setattr(
        subspace, "_dense_failure", lambda solver: failures.pop() if failures else solve(solver)
    )
    with Case(skewed, 2, 0.0, False) as case:
        case.check(0, 32)
    assert not failures
