"""The resolvent against dense solves, with each of its preconditioners."""

import sys
from pathlib import Path

import numpy as np
import pytest

import plain_liley
from continuation.errors import InputError, SolverError
from continuation.parallel import concatenated, summed
from continuation.shells import Owner, default_options
from helpers import WORLD, LileyCase, gathered
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.periodic import PeriodicSheet
from nftpetsc.systems import elliptic
from nftpetsc.systems.condensed import CondensedResolvent
from nftpetsc.systems.decoupling import triangular_form
from nftpetsc.systems.elimination import Elimination
from nftpetsc.systems.node_blocks import NodeBlocks

sys.path.insert(0, str(Path(__file__).parents[1] / "geometry"))
from graph_geometry import Graph

pytestmark = pytest.mark.mpi

SHIFTS = [0.3 + 2j, 0.7 + 0j]


class Linear(Owner):
    """J from nodes × fields × [A, B], in the order of the vectors."""

    def __init__(self, geometry, blocks):
        super().__init__()
        self.geometry, fields = self.own(geometry), geometry.fields
        self.solvers = self.own(elliptic.EllipticSolvers(geometry))
        starts, nodes, weights = geometry.laplacian_entries()
        rows = np.zeros((geometry.local_nodes, geometry.nodes))
        rows[np.repeat(np.arange(len(rows)), np.diff(starts)), nodes] = weights
        self._laplacian, own = concatenated(geometry.comm, rows), nodes[starts[:-1]]
        self._mine, self._blocks = (own[:, None] * fields + np.arange(fields)).ravel(), blocks
        places = np.array(np.nonzero(blocks.any(axis=0)))
        self.blocks = NodeBlocks(geometry, blocks[own][:, places[0], places[1]], places)

    def resolvent(self, shift):
        return self.own(CondensedResolvent(self.solvers, self.blocks, shift))

    def shifted(self, shift):
        local, diffusion = np.split(self._blocks, 2, axis=2)
        jacobian = np.einsum("mn,mij->minj", np.eye(len(local)), local)
        jacobian += np.einsum("mn,mij->minj", self._laplacian, diffusion)
        size = len(local) * self.geometry.fields
        return shift * np.eye(size) - jacobian.reshape(size, size)

    def check(self, shift, resolvent=None):
        matrix = self.shifted(shift)
        real, imaginary = np.random.default_rng(3).normal(size=(2, 3, len(matrix)))
        right_sides = real + [[1j], [0], [1j]] * imaginary
        found = (resolvent or self.resolvent(shift)).solve(right_sides[:, self._mine], 1e-12)
        expected = np.linalg.solve(matrix, right_sides.T).T
        assert np.abs(found - expected[:, self._mine]).max() < 1e-9 * np.abs(expected).max()


def random_blocks(nodes, fields, diffusing, spread=1.0, seed=0):
    random = np.random.default_rng(seed)
    blocks = np.zeros((nodes, fields, 2 * fields))
    blocks[..., :fields] = random.normal(size=(fields, fields))
    blocks[..., :fields] += spread * random.normal(size=(nodes, fields, fields))
    for field in diffusing:
        blocks[:, field, fields + field] = random.uniform(0.5, 2)
    return blocks


def sheet(nx, ny, fields):
    return PeriodicSheet(Grid(nx, ny, 0.8 * nx, 0.7 * ny), fields, WORLD)


@pytest.mark.parametrize("grid", [(8, 6), (2, 3), (9, 1), (1, 6), (3, 2)], ids=str)
@pytest.mark.parametrize("shift", [2 + 84j, 3.0])
def test_lileys_resolvent_inverts_the_action_and_outlasts_the_linearisation(grid, shift):
    case = LileyCase(*grid)
    with case.system as system:
        vector, image = (system.own(system.create_vector()) for _ in range(2))
        expected = np.array([system.noise(k) + 1j * system.noise(k + 5) for k in range(2)])
        right_sides = shift * expected
        for row, right_side in zip(expected, right_sides, strict=True):
            for part, unit in ((row.real, 1), (row.imag, 1j)):
                vector.array_w[:] = part
                system.jacobian_action(vector, image)
                right_side -= unit * image.array_r
        resolvent = system.own(system.resolvent(shift))
        system.linearize(case.vector(0.9 * case.state))
        other = system.own(system.resolvent(shift)).solve(right_sides, 1e-12)
        np.testing.assert_allclose(resolvent.solve(right_sides, 1e-12), expected, atol=1e-8)
        assert summed(WORLD, np.abs(other - expected).sum()) > 1


@pytest.mark.parametrize("shift", SHIFTS)
@pytest.mark.parametrize("diffusing", [(), (1,), (0, 3), (0, 1, 2, 3)], ids=str)
@pytest.mark.parametrize("spread", [0.0, 1.0])
def test_any_fields_may_diffuse_on_unequal_areas(shift, diffusing, spread):
    with Linear(Graph(13, 4), random_blocks(13, 4, diffusing, spread)) as linear:
        linear.check(shift)


@pytest.mark.parametrize("shift", SHIFTS)
def test_one_node(shift):
    with sheet(3, 3, 3) as whole, Linear(whole.one_node(), random_blocks(1, 3, (0, 2))) as linear:
        linear.check(shift)


@pytest.mark.parametrize("shift", SHIFTS)
@pytest.mark.parametrize("kind", ["varied", "patchy", "mean of 0", "rank 1", "crossed", "tiny"])
def test_diffusion_may_vary_and_be_singular(shift, kind):
    blocks, signs = random_blocks(30, 4, (0, 2)), (-1) ** np.arange(30)[:, None, None]
    diffusion = blocks[..., 4:]
    if kind == "rank 1":
        diffusion[:] = np.outer([1, 0, 2, 1], [1, 0, -3, 0])
    elif kind == "crossed":
        diffusion[:] = np.roll(diffusion, 1, axis=1)
    elif kind == "tiny":
        diffusion[:, 0] *= 1e-13
    else:
        diffusion *= {"varied": 2 + signs, "patchy": 1 + signs, "mean of 0": signs}[kind]
    with Linear(sheet(6, 5, 4), blocks) as linear:
        linear.check(shift)


@pytest.mark.parametrize("gap", [0, 1e-13, 1e-8, 1e-4])
@pytest.mark.parametrize("nodes", [slice(4, 5), slice(None)], ids=["one", "all"])
@pytest.mark.parametrize("part", [slice(0, 3), slice(1, 3)], ids=["whole", "eliminated"])
def test_a_nodes_block_may_be_singular_at_the_shift(gap, nodes, part):
    blocks = random_blocks(12, 3, (0,), spread=0.2)
    size = part.stop - part.start
    singular = np.array([[1.0, 2, 3], [4, 6, 8], [5, 8, 11]] if size == 3 else [[1.0, 2], [2, 4]])
    blocks[nodes, part, part] = singular + (0.5 + gap) * np.eye(size)
    if size == 3:  # or the uniform mode would be singular too
        blocks[0, 0, 0] += 1
    with Linear(Graph(12, 3), blocks) as linear:
        linear.check(0.5 + 0j)


def test_the_mean_block_may_be_singular_though_no_node_is():
    blocks = np.zeros((12, 1, 2))
    blocks[:, 0, 0] = 0.5 + (-1) ** np.arange(12)
    with Linear(sheet(4, 3, 1), blocks) as linear:
        linear.check(0.5 + 0j)


def test_a_slow_equation_keeps_its_digits():
    blocks = random_blocks(12, 4, (0,), spread=0.3)
    blocks[:, 3] *= 1e-12
    with Linear(Graph(12, 4), blocks) as linear:
        linear.check(0j)


def test_a_long_history_costs_nothing_at_each_node():
    blocks, random = random_blocks(12, 60, (0,), spread=0.0), np.random.default_rng(1)
    blocks[:, 10:, 2:5] += random.normal(size=(12, 1, 1)) * random.normal(size=(50, 1))
    blocks[:, 1, 10:60] += random.normal(size=(12, 50))
    with Linear(sheet(4, 3, 60), blocks) as linear:
        assert linear.blocks.core.shape[1] == 2
        assert Elimination(linear.blocks, 10 + 2j, WORLD).diffusion is None
        linear.check(10 + 2j)


@pytest.mark.parametrize("shift", SHIFTS)
def test_hidden_triangular_equations_are_solved_one_by_one(shift):
    blocks = random_blocks(20, 3, (), spread=0.1)
    mixing = np.random.default_rng(2).normal(size=(3, 3))
    blocks[..., :3] = mixing @ np.triu(blocks[..., :3]) @ np.linalg.inv(mixing)
    blocks[..., 3:] = np.eye(3)
    with Linear(sheet(5, 4, 3), blocks) as linear:
        local = Elimination(linear.blocks, shift, WORLD).local
        assert list(map(len, triangular_form(linear.geometry, local)[1])) == [1, 1, 1]
        linear.check(shift)


def test_a_faint_coupling_is_kept():
    blocks = random_blocks(20, 2, (0, 1))
    blocks[:, 1, 0] = 0
    blocks[7, 1, 0] = 1e-6
    with Linear(sheet(5, 4, 2), blocks) as linear:
        linear.check(SHIFTS[0])


@pytest.fixture
def used(monkeypatch):
    """The preconditioners that have been tried."""
    tried, take = [], elliptic.EllipticSolvers.take

    def noting(self, method, size):
        tried.append(method)
        return take(self, method, size)

    monkeypatch.setattr(elliptic.EllipticSolvers, "take", noting)
    return tried


METHODS = [elliptic.MODES, elliptic.COPIED_LU, elliptic.MULTIGRID, elliptic.SCHWARZ]
METHODS += [elliptic.MUMPS] * elliptic.HAS_MUMPS + [elliptic.SUPERLU]


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)
@pytest.mark.parametrize("diffusing", [(1,), (0, 1)], ids=str)
def test_each_preconditioner_serves_one_shift_after_another(monkeypatch, method, diffusing):
    monkeypatch.setattr(elliptic.EllipticSolvers, "methods", lambda *_: [method])
    monkeypatch.setitem(elliptic.MULTIGRID.options, "pc_gamg_coarse_eq_limit", "100")
    blocks = random_blocks(144, 3, diffusing, spread=0.05)
    with Linear(sheet(12, 12, 3), blocks) as linear:
        for shift in (3 + 2j, 4 + 0j, 2 - 1j, 5 + 0j):
            resolvent = linear.resolvent(shift)
            linear.check(shift, resolvent)
            resolvent.destroy()
        assert [len(idle) for idle in linear.solvers._idle.values()] == [1, 1]


@pytest.mark.parametrize("spread", [0.01, 3.0])
def test_without_mumps_a_large_sheet_falls_back_only_if_it_is_rough(monkeypatch, used, spread):
    for name, value in {"FEW_UNKNOWNS": 0, "MOST_COPIED": 0, "HAS_MUMPS": False}.items():
        monkeypatch.setattr(elliptic, name, value)
    monkeypatch.setitem(elliptic.MULTIGRID.options, "pc_gamg_coarse_eq_limit", "20")
    with Linear(sheet(14, 14, 2), random_blocks(196, 2, (0, 1), spread)) as linear:
        linear.check(-3 + 0.5j)
    general = [elliptic.LU] if WORLD.size == 1 else [elliptic.MULTIGRID, elliptic.SCHWARZ]
    assert used == [elliptic.MODES, *general * (spread > 1)]


@pytest.mark.parametrize("factored", [False, True])
def test_lileys_map_takes_two_scalar_equations_by_either_path(monkeypatch, used, factored):
    monkeypatch.setattr(elliptic, "FEW_UNKNOWNS", 10**6 * factored)
    case = LileyCase(12, 10)
    with case.system as system:
        system.set_path(plain_liley.DEFAULTS, {})
        system.linearize(case.vector(case.state[0, 0] + 0.01 * case.state))
        expected = system.noise(1)
        image = case.vector(case.state)
        system.jacobian_action(
            case.vector(gathered(system.geometry, expected) * case.scales), image
        )
        right_side = (2 + 84j) * expected - image.array_r
        (found,) = system.own(system.resolvent(2 + 84j)).solve(right_side[None], 1e-12)
        np.testing.assert_allclose(found, expected, atol=1e-8)
        assert [method is elliptic.MODES for method in used] == [not factored] * 2


@pytest.mark.parametrize("tolerance", [1e-2, 1e-6])
def test_the_tolerance_bounds_the_residual_of_the_whole(monkeypatch, tolerance):
    monkeypatch.setattr(elliptic, "FEW_UNKNOWNS", 0)
    blocks = random_blocks(64, 4, (0, 1), spread=0.1)
    blocks[:, 0] *= 1e3
    with Linear(sheet(8, 8, 4), blocks) as linear:
        row = linear.geometry.noise(1)
        (found,) = linear.resolvent(1 + 2j).solve(row[None], tolerance)
        row, found = (concatenated(WORLD, part) for part in (row, found))
        residual = np.linalg.norm(linear.shifted(1 + 2j) @ found - row) / np.linalg.norm(row)
        assert 1e-4 * tolerance < residual < tolerance


@pytest.mark.parametrize("fields", [1, 2])
def test_a_pivot_of_zero_does_no_harm(monkeypatch, fields):
    monkeypatch.setattr(elliptic, "HAS_MUMPS", False)
    blocks = np.zeros((8, fields, 2 * fields))
    blocks[..., :fields], blocks[..., fields:] = 0.5, np.eye(fields)
    blocks[:, :, :fields] += np.eye(fields) * 2
    blocks[0, 0, 0] += 0.3
    blocks[4, 0, 0] += 0.7
    blocks[1, 0, 0] += 0.2
    with Linear(PeriodicSheet(Grid(8, 1, 8.0, 1.0), fields, WORLD), blocks) as linear:
        linear.check(0.5 * fields + 0j)


def test_failures_are_raised_on_all_ranks():
    blocks = np.zeros((16, 1, 2))
    blocks[15, 0, 0] = 0.5
    with Linear(sheet(4, 4, 1), blocks) as linear:
        with pytest.raises(SolverError, match="is an eigenvalue"):
            linear.resolvent(0.5 + 0j)
        row = linear.geometry.noise(1) * (1 if WORLD.rank else np.nan)
        with pytest.raises(SolverError, match="not finite"):
            linear.resolvent(1j).solve(row[None], 1e-6)
    blocks[11, 0, 0] = np.inf
    with Graph(16, 1) as graph, pytest.raises(SolverError, match="Jacobian is not finite"):
        Linear(graph, blocks)


@pytest.mark.parametrize("limit", [{"ksp_max_it": "2"}, {"ksp_type": "preonly"}], ids=str)
def test_options_choose_the_solver_but_cannot_pass_off_a_wrong_answer(limit):
    with Linear(Graph(20, 2), random_blocks(20, 2, (0,))) as linear:
        with default_options("shift_", pc_type="jacobi"):
            linear.check(1j)
            with default_options("shift_", **limit), pytest.raises(SolverError, match="shift 0"):
                linear.check(1j)
        with default_options("shift_", pc_type="unheard"), pytest.raises(InputError):
            linear.check(1j)
        linear.check(1j)
