"""Hand-written equations with convolutions, against dense matrices."""

import numpy as np
import pytest
import scipy.linalg
from mpi4py import MPI
from petsc4py import PETSc

from continuation.corrector import Corrector
from continuation.equilibrium import EquilibriumProblem
from continuation.errors import SolverError
from continuation.point import Point
from nftpetsc.analysis.kernel_stability import KernelStability, WaveClasses
from nftpetsc.equations.form import Convolution, ConvolutionKernel, Equations
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.periodic import PeriodicSheet
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.systems.convolution_roots import RootSearch
from nftpetsc.systems.convolution_system import ConvolutionSystem
from nftpetsc.systems.convolution_uniform import UniformConvolutionSystem

GRID, ETA, GAMMA = Grid(3, 4, 2.0, 3.0), np.array([0.0, 0.2]), np.array([1.0, 1.5])
PROMPT = -0.02
"""A second kernel, which is flat and has no delay."""


def kernel(x, y=0.0):
    return np.exp(-((x - 0.2) ** 2) - 2 * y**2)


def pointwise(u, a, integral, drive):
    """Unlike an integral field's, these meet at a node, and do not just add the integral."""
    return [-u - 0.5 * a - 0.1 * u**3 + np.tanh(drive - 4 * integral), u - a + 0.3 * u * integral]


def sent(u, a):
    return np.sin(u) + 0.4 * a


class Adapting(Equations):
    fields, outputs, scales = {"u": "", "a": ""}, {"q": ""}, np.ones(2)
    convolutions = (Convolution("q"), Convolution("q"))

    def __init__(self, drive, speed):
        self.drive, self.speed = drive, speed

    def coefficients(self, values):
        return {"drive": values["p"] * self.drive}

    def convolution_kernels(self, values):
        return [ConvolutionKernel(PROMPT), ConvolutionKernel(kernel, self.speed)]

    def time_derivatives(self, values):
        return ETA, GAMMA

    def evaluate(self, x, inputs, c):
        integral = inputs.convolved(0, lambda: sent(*x)) + inputs.convolved(1, lambda: sent(*x))
        return pointwise(*x, integral, c["drive"]), {"q": sent(*x)}


class UnevenLine(Geometry):
    """Six nodes on one rank, with ends, unequal areas, no transform and no symmetry."""

    comm, nodes, local_nodes, mean_area = MPI.COMM_SELF, 6, 6, 0.4
    areas = np.array([0.5, 1.2, 1.6, 0.7, 1.1, 0.9])

    def __init__(self, fields):
        self.fields, self.shape = fields, (6, fields)

    def with_fields(self, fields):
        return UnevenLine(fields)

    def create_vector(self):
        return PETSc.Vec().createSeq(6 * self.fields, comm=self.comm)

    def node_numbers(self):
        return np.arange(6)

    def offsets(self):
        centres = self.mean_area * (np.cumsum(self.areas) - self.areas / 2)
        return (np.subtract.outer(centres, centres),)

    def convolution(self, weights):
        stacked = weights.reshape(6, 6, -1)
        return lambda values: np.einsum("mnj,n,nj->m", stacked, self.areas, values.reshape(6, -1))


class Dense:
    """The same model, from matrices over all pairs of nodes."""

    def __init__(self, geometry, speed):
        if isinstance(geometry, UnevenLine):
            offsets, areas = geometry.offsets(), geometry.mean_area * geometry.areas
        else:
            j, i = np.divmod(np.arange(12), 3)
            offsets = [
                ((np.subtract.outer(k, k) + n // 2) % n - n // 2) * side / n
                for k, n, side in ((i, 3, 2.0), (j, 4, 3.0))
            ]
            areas = 0.5
        self.weights, self.prompt = kernel(*offsets) * areas, PROMPT * areas
        self.delays = np.linalg.norm(offsets, axis=0) / speed
        self.drive = 1 + 0.2 * np.cos(np.arange(geometry.nodes))

    def rhs(self, x, integral=None):
        u, a = x.reshape(-1, 2).T
        integral = (self.weights + self.prompt) @ sent(u, a) if integral is None else integral
        return np.column_stack(pointwise(u, a, integral, self.drive)).ravel()

    def characteristic(self, x):
        """Δ as a function of λ. Each derivative is by a complex step."""

        def derivative(function, at):
            return np.array([function(at + 1e-30j * e).imag * 1e30 for e in np.eye(len(at))]).T

        integral = (self.weights + self.prompt) @ sent(*x.reshape(-1, 2).T)
        local = derivative(lambda y: self.rhs(y, integral), x)
        targets = derivative(lambda c: self.rhs(x, c), integral)
        sources = derivative(lambda y: sent(*y.reshape(-1, 2).T), x)

        def matrix(z):
            inertia = np.diag(np.tile(ETA * z**2 + GAMMA * z, len(integral)))
            kernels = self.weights * np.exp(-z * self.delays) + self.prompt
            return inertia - local - targets @ kernels @ sources

        return matrix

    def roots_right_of(self, x, line):
        """Their number, by the argument principle."""
        corners = [line - 12j, 12 - 12j, 12 + 12j, line + 12j, line - 12j]
        steps = np.concatenate([np.linspace(0, 3, 200), np.linspace(3, 4, 1500)])
        path = np.interp(steps, range(5), corners)
        phases = np.angle(np.linalg.slogdet(list(map(self.characteristic(x), path)))[0])
        return round(np.diff(np.unwrap(phases)).sum() / (2 * np.pi))


def linearize(system, state):
    vector = system.own(system.create_vector())
    vector.array_w[:] = state
    system.linearize(vector)


def steady(system):
    with EquilibriumProblem(system) as problem, Corrector(problem, 1.0) as corrector:
        guess = Point(np.zeros(2 * system.geometry.local_nodes), 1.0)
        state = corrector.from_rough_guess(guess).unknown
    linearize(system, state)
    return state


@pytest.fixture(params=["line", pytest.param("sheet", marks=pytest.mark.mpi)])
def geometry(request):
    if request.param == "line":
        yield UnevenLine(2)
    else:
        with PeriodicSheet(GRID, 2, MPI.COMM_WORLD, in_rows=True) as sheet:
            yield sheet


@pytest.mark.long(from_ranks=3)
def test_steady_state_and_delayed_roots_are_those_of_dense_matrices(geometry):
    dense, mine = Dense(geometry, 0.7), geometry.node_numbers()
    with ConvolutionSystem(Adapting(dense.drive[mine], 0.7), geometry, {"p": 1.0}, "p") as system:
        x = np.concatenate(geometry.comm.allgather(steady(system)))
        assert np.abs(dense.rhs(x)).max() < 1e-12

        v, z = np.exp(1j * np.arange(len(x)) ** 2).reshape(-1, 2), 0.3 + 2j
        expected = (dense.characteristic(x)(z) @ v.ravel()).reshape(-1, 2)[mine].ravel()
        np.testing.assert_allclose(system.characteristic_action(z, v[mine].ravel()), expected)

        found = RootSearch(geometry).rightmost(system.linear, 2, np.empty((0, 2 * mine.size)))
    roots = found.values[found.values.real > found.floor]
    assert len(roots) >= 2
    for root in roots:
        assert scipy.linalg.svdvals(dense.characteristic(x)(root))[-1] < 1e-7
    assert dense.roots_right_of(x, roots.real.min() - 0.005) == len(roots)


def test_roots_by_modes_are_those_of_dense_matrices():
    with (
        PeriodicSheet(GRID, 2, MPI.COMM_SELF) as sheet,
        UniformConvolutionSystem(Adapting(1.0, 2.0), sheet, {"p": 1.0}, "p") as node,
    ):
        dense, point = Dense(sheet, 2.0), Point(steady(node), 1.0)
        dense.drive, x = 1.0, np.tile(point.unknown, 12)
        classes = WaveClasses.of(GRID, node.kernels({"p": 1.0}))
        stability = KernelStability(node, lambda _: None, classes, MPI.COMM_SELF)
        floor, _, rows = stability.roots(point, np.arange(len(classes.m)))
    assert np.abs(dense.rhs(x)).max() < 1e-12
    for root in np.concatenate(rows):
        assert scipy.linalg.svdvals(dense.characteristic(x)(root))[-1] < 1e-7
    assert dense.roots_right_of(x, floor) == classes.sizes @ list(map(len, rows)) > 0


def test_what_cannot_be_analysed_is_refused():
    equations, line = Adapting(1.0, 2.0), UnevenLine(2)
    equations.evaluate = lambda x, inputs, c: (
        [x[0] + inputs.convolved(0, lambda: x[1]), -x[1]],
        {},
    )
    with ConvolutionSystem(equations, line, {"p": 1.0}, "p") as system:
        linearize(system, np.zeros(12))
        with pytest.raises(SolverError, match="not stable without its convolutions"):
            RootSearch(line).rightmost(system.linear, 1, np.empty((0, 12)))
