"""Seeded random linear equations with delayed convolutions, against dense matrices."""

from itertools import product

import numpy as np
import pytest
from mpi4py import MPI

from continuation.errors import SolverError
from continuation.history import History
from continuation.point import Point
from continuation.shells import default_options
from continuation.trail import Trail
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.periodic import PeriodicSheet
from nftpetsc.systems.convolution_bound import RootBound
from nftpetsc.systems.convolution_condensed import condensed_solver
from nftpetsc.systems.convolution_linear import Linearisation
from nftpetsc.systems.convolution_links import Link, SampledKernel
from nftpetsc.systems.convolution_roots import ConvolutionsWithHistory, RootSearch
from nftpetsc.systems.convolution_waves import Waves

pytestmark = pytest.mark.mpi
KINDS = ["one loop", "falling", "steep", "mixed slopes", "two fields"]


class RandomField:
    """Kernels that are not even, and slopes that differ at every node."""

    def __init__(self, kind, seed, nx=4, ny=5):
        rng, shape = np.random.default_rng([seed, KINDS.index(kind)]), (ny, nx)
        self.grid, self.fields = Grid(nx, ny, nx, ny), 1 + (kind == "two fields")
        self.eta = rng.choice([0, 0.15], self.fields)
        self.gamma = rng.uniform(0.8, 1.3, self.fields)
        distances = np.hypot(*np.meshgrid(np.fft.fftfreq(nx) * nx, np.fft.fftfreq(ny) * ny))
        slope = {
            "falling": -rng.uniform(0.2, 1, shape),
            "steep": 8 * (np.argsort(rng.random(nx * ny)).reshape(shape) < 4),
            "mixed slopes": rng.uniform(-1, 1.5, shape),
        }.get(kind, rng.uniform(0.2, 1, shape))
        ends = [(0, 0, 1.0), (0, 0, 1.0)]
        if kind == "two fields":
            ends = [(0, 0, 1.0), (0, 1, rng.uniform(0.5, 1.5, shape)), (1, 0, 1.0)]
        self.links = []
        for k, (source, target, weight) in enumerate(ends):
            size, width = (-1.5, 2.0) if k % 2 else (1.2 / self.fields**1.5, 1.0)
            weights = size * np.exp(-distances / width) * rng.uniform(0.5, 1.5, shape)
            delays = min(k, 1) * (distances / rng.uniform(2, 4) + rng.uniform(0, 0.3))
            self.links.append((weights, delays, source, slope, target, np.full(shape, weight)))

    def sheet(self):
        return PeriodicSheet(self.grid, self.fields, MPI.COMM_WORLD, in_rows=True)

    def linear(self, sheet, slowness=1.0):
        mine = sheet.part_of
        links = [
            Link(SampledKernel(mine(k), slowness * mine(delays)), {a: mine(s)}, {b: mine(t)})
            for k, delays, a, s, b, t in self.links
        ]
        return Linearisation(sheet.comm, self.eta, self.gamma, np.ones(self.fields), {}, links)

    def system(self, sheet):
        linear = self.linear(sheet)
        history = History(6, linear.longest_delay)
        return ConvolutionsWithHistory(linear, sheet, RootBound(linear, sheet), history)

    def characteristic(self, z, slowness=1.0):
        """Δ(z), with each field's nodes together."""
        grid, n = self.grid, self.grid.nodes
        j, i = np.divmod(np.arange(n), grid.nx)
        offsets = np.subtract.outer(j, j) % grid.ny, np.subtract.outer(i, i) % grid.nx
        matrix = np.diag(np.repeat(self.eta * z**2 + self.gamma * z + 1 + 0j, n))
        for weights, delays, a, s, b, t in self.links:
            kernel = (weights * np.exp(-z * slowness * delays))[offsets]
            matrix[b * n :, a * n :][:n, :n] -= t.reshape(-1, 1) * kernel * s.ravel()
        return matrix

    def roots_within(self, left, right, top, slowness=1.0):
        """Their number, by the argument principle on the upper half of the rectangle."""

        def phase(z):
            return np.linalg.slogdet(self.characteristic(z, slowness))[0]

        def turn(a, b, at_a, at_b):
            at_middle = phase(middle := (a + b) / 2)
            first, second = np.angle([at_middle / at_a, at_b / at_middle])
            if abs(first) + abs(second) < 1.5:
                return first + second
            return turn(a, middle, at_a, at_middle) + turn(middle, b, at_middle, at_b)

        corners = [right, right + 1j * top, left + 1j * top, left]
        steps = np.append(np.linspace(0, 2, 40), 3 - np.linspace(1, 0, 100)[1:] ** 2)
        path = np.interp(steps, range(4), corners)
        phases = list(map(phase, path))
        return round(sum(map(turn, path, path[1:], phases, phases[1:])) / np.pi)


def cases(always, on_one_rank):
    """Every kind with four seeds. Those not named are left to the long run."""
    marks = dict.fromkeys(on_one_rank, pytest.mark.long(from_ranks=2)) | dict.fromkeys(always, ())
    pairs = product(KINDS, range(4))
    return [pytest.param(*pair, marks=marks.get(pair, pytest.mark.long)) for pair in pairs]


def apply(system, row):
    given, image = (system.own(system.create_vector()) for _ in range(2))
    parts = []
    for part in (row.real, row.imag):
        given.array_w[:] = part
        system.jacobian_action(given, image)
        parts.append(image.array_r.copy())
    return parts[0] + 1j * parts[1]


def norm(part):
    return MPI.COMM_WORLD.allreduce(np.vdot(part, part).real) ** 0.5


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("sides", [(4, 5), (14, 11)])
def test_resolvent_inverts_the_shifted_jacobian(kind, sides):
    field = RandomField(kind, 0, *sides)
    with field.sheet() as sheet, field.system(sheet) as system:
        real = np.array([system.noise(0), 1e-9 * system.noise(1), 0 * system.noise(0)])
        for shift, rows in [(0.4 + 0j, real), (0.1 + 2j, real), (-0.3 - 1j, real + 1j * real**2)]:
            solutions = system.own(system.resolvent(shift)).solve(rows, 1e-9)
            assert np.iscomplexobj(solutions) == bool(shift.imag)
            for row, solution in zip(rows, solutions, strict=True):
                assert norm(shift * solution - apply(system, solution) - row) <= 1.1e-9 * norm(row)


def test_solve_that_does_not_converge_is_an_error():
    field = RandomField("one loop", 0, 14, 11)
    with (
        field.sheet() as sheet,
        field.system(sheet) as system,
        default_options("shift_", ksp_max_it="1"),
        pytest.raises(SolverError, match=r"DIVERGED_(ITS|MAX_IT)"),
    ):
        system.own(system.resolvent(1j)).solve(system.noise(0)[None], 1e-12)


@pytest.mark.parametrize("kind", ["steep", "two fields"])
def test_condensed_solver_is_exact_for_few_nodes_or_few_waves(kind):
    field, z = RandomField(kind, 1, 12, 9), 0.2 + 1.5j
    if kind == "two fields":
        y, x = 2 * np.pi * np.mgrid[:9, :12] / [[[9]], [[12]]]
        field.links = [
            (0.05 * np.cos(k * x + y + 1) + 0.02 * np.cos(6 * x), 0 * x + k, *rest)
            for k, (_, _, *rest) in enumerate(field.links)
        ]
    b = np.exp(1j * np.arange(108 * field.fields) ** 2)
    with field.sheet() as sheet:
        linear = field.linear(sheet)
        kernels = [link.kernel.at(z) for link in linear.links]
        terms, diagonal = list(zip(linear.links, kernels, strict=True)), linear.uncoupled(z)
        solve = condensed_solver(terms, Waves(sheet), lambda b: b / diagonal, len(diagonal))
        mine, expected = (
            np.stack([whole[sheet.box] for whole in v.reshape(-1, 9, 12)], -1)
            for v in (b, np.linalg.solve(field.characteristic(z), b))
        )
        np.testing.assert_allclose(solve(mine[None])[0], expected, atol=1e-10)


@pytest.mark.parametrize(("kind", "seed"), cases([(kind, 0) for kind in KINDS], []))
def test_box_holds_every_root(kind, seed):
    field = RandomField(kind, seed)
    with field.sheet() as sheet:
        bound = RootBound(linear := field.linear(sheet), sheet)
        for floor in (linear.floor, 0.05):
            box, far = bound.box(floor), 1.5 * bound.radius
            assert box.top * box.right < 0.9 * bound.radius**2
            within = field.roots_within(floor, box.right, box.top)
            assert within == field.roots_within(floor, far, far)
            assert within > 0 or floor > 0


@pytest.mark.parametrize(
    ("kind", "seed"), cases([("falling", 0)], [("steep", 0), ("mixed slopes", 0)])
)
def test_roots_are_exact_and_none_is_missed(kind, seed):
    field = RandomField(kind, seed)
    with field.sheet() as sheet, default_options("stability_", transform="shift-invert"):
        nothing = np.empty((0, np.prod(sheet.shape)))
        search, trail, widths = RootSearch(sheet), Trail(sheet.comm, 1.0, 4), []
        for slowness in (0.5, 0.51, 1.0):
            trail.point = Point(np.zeros(1), slowness)
            found = search.rightmost(field.linear(sheet, slowness), 4, nothing, trail)
            roots = found.values
            for root in roots:
                assert np.linalg.norm(field.characteristic(root, slowness), -2) < 1e-9
            needed = max(4, np.sum(roots.real > 0) + 1)
            left = roots[needed - 1].real + 1e-5 if len(roots) >= needed else found.floor
            assert field.roots_within(left, 60, 60, slowness) == np.sum(roots.real > left)
            widths.append(found.pairs.basis.shape[1])
        assert widths[0] == widths[1]


@pytest.mark.long(from_ranks=3)
def test_probe_lengthens_a_history_that_is_too_short():
    field = RandomField("steep", 0)
    with field.sheet() as sheet:
        nothing = np.empty((0, np.prod(sheet.shape)))
        search, trail = RootSearch(sheet), Trail(sheet.comm, 1.0, 2)
        search.rightmost(field.linear(sheet, 0.01), 2, nothing, trail)
        trail.point, trail.is_probe = Point(np.zeros(1), 1.0), True
        roots = search.rightmost(field.linear(sheet), 2, nothing, trail).values
    assert max(np.linalg.norm(field.characteristic(root), -2) for root in roots) < 1e-9
    assert field.roots_within(0, 60, 60) == np.sum(roots.real > 0) > 0


@pytest.mark.long(from_ranks=2)
def test_exponential_transform_finds_the_same_roots():
    field, found = RandomField("falling", 2), []
    with field.sheet() as sheet:
        for name in ("shift-invert", "exponential"):
            with default_options("stability_", transform=name):
                nothing = np.empty((0, np.prod(sheet.shape)))
                found.append(RootSearch(sheet).rightmost(field.linear(sheet), 2, nothing).values)
    np.testing.assert_allclose(found[0][:2], found[1][:2], atol=1e-8)
