"""Small systems with known answers. Vectors are shared out, but each rank computes with all."""

from types import SimpleNamespace

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy.linalg import block_diag
from scipy.optimize import linear_sum_assignment

from continuation.flow import rk4_amplifies
from continuation.region import Box
from continuation.system import Magnitudes, SpectrumEstimate

WORLD = MPI.COMM_WORLD


def whole(part):
    return np.concatenate(WORLD.allgather(np.array(part)), axis=-1)


def assert_same_set(found, expected, tolerance):
    """Each value as often as it is repeated."""
    assert len(found) == len(expected)
    distances = np.abs(np.subtract.outer(found, expected))
    assert distances[linear_sum_assignment(distances)].max() < tolerance


class Toy:
    """dx/dt = rates(x, p), which takes rows of states, and is analytic in both."""

    comm, weights = WORLD, None

    def __init__(self, rates, size):
        self.rates, self.size, self.parameter = rates, size, 0.0
        self.mine = slice(size * WORLD.rank // WORLD.size, size * (WORLD.rank + 1) // WORLD.size)
        self.jacobian = np.zeros((size, size))

    def create_vector(self):
        return PETSc.Vec().createMPI((self.mine.stop - self.mine.start, self.size), comm=WORLD)

    def set_parameter(self, value):
        self.parameter = value

    def form_function(self, state, rates):
        rates.array_w[:] = self.rates(whole(state.array_r), self.parameter)[self.mine]

    def linearize(self, state):
        states = whole(state.array_r) + 1e-30j * np.eye(self.size)
        self.jacobian = self.rates(states, self.parameter).imag.T / 1e-30

    def jacobian_action(self, direction, image):
        self.action(self.jacobian)(direction, image)

    def shifted_solver(self, shift):
        return self.action(np.linalg.inv(shift * np.eye(self.size) - self.jacobian))

    def magnitudes(self):
        return Magnitudes(*[np.abs(self.jacobian).sum(axis=1).max()] * 3)

    def noise(self, seed):
        return np.random.default_rng(seed).uniform(-1, 1, self.size)[self.mine]

    def action(self, matrix):
        return lambda vector, image: np.copyto(
            image.array_w, matrix[self.mine] @ whole(vector.array_r)
        )


class Linear(Toy):
    """With these eigenvalues and their conjugates. The columns of `axes` span their eigenspaces."""

    def __init__(self, values, skew=0.2):
        values = np.asarray(values, complex)
        blocks = block_diag(
            *([[z.real, z.imag], [-z.imag, z.real]] if z.imag else z.real for z in values)
        )
        size = len(blocks)
        super().__init__(lambda x, p: x @ self.jacobian.T, size)
        self.values = np.append(values, values[values.imag != 0].conj())
        mixing = np.random.default_rng(size).normal(size=(size, size)) / size**0.5
        self.axes = np.eye(size) + skew * mixing
        self.jacobian = WORLD.bcast(self.axes @ blocks @ np.linalg.inv(self.axes))

    def estimate_spectrum(self, count):
        return SpectrumEstimate(self.values, np.sort(self.values.real)[::-1][:count])

    def resolvent(self, shift):
        inverse = np.linalg.inv(
            (shift if shift.imag else shift.real) * np.eye(self.size) - self.jacobian
        )
        return SimpleNamespace(
            solve=lambda rows, tolerance: whole(rows) @ inverse[self.mine].T, destroy=lambda: None
        )

    def root_boxes(self, floor):
        return [Box(self.values.real.max() + 1, 0.0, self.values.imag.max() + 1)]


def stuart_landau(nodes):
    """A′ = (p + 2πi)·A − (1 − i)·|A|²·A on a ring, whose wave k is also damped by `damping(k)`.

    The state is Re A and Im A, node by node. The uniform orbit has |A|² = p, and turns at 2π + p.
    """
    waves = np.fft.fftfreq(nodes, 1 / nodes)
    coupling = np.fft.ifft(-damping(waves) * np.fft.fft(np.eye(nodes))).real

    def rates(x, p):
        u, v = x[..., ::2], x[..., 1::2]
        growth, turning = p - u * u - v * v, 2 * np.pi + u * u + v * v
        pair = growth * u - turning * v + u @ coupling, growth * v + turning * u + v @ coupling
        return np.stack(pair, axis=-1).reshape(x.shape)

    return Toy(rates, 2 * nodes)


def damping(waves):
    return 0.3 * np.minimum(np.abs(waves), 8)


class RungeKutta:
    """The part of a `Flow` that shooting uses. Its tangent is by a complex step."""

    method, order, is_explicit, failure = "rk4", 4, True, ""
    amplifies = staticmethod(rk4_amplifies)

    def __init__(self, system):
        self._system = system

    def start(self, state):
        self._x = whole(state)

    def advance(self, step, count):
        rates, p, x = self._system.rates, self._system.parameter, self._x
        for _ in range(count):
            b = rates(x + step / 2 * (a := rates(x, p)), p)
            d = rates(x + step * (c := rates(x + step / 2 * b, p)), p)
            x = x + step / 6 * (a + 2 * b + 2 * c + d)
        self._x = x

    def state(self):
        return self._x[self._system.mine]

    def tangent(self, state, change, stretch, step, count):
        self.start(state + 1e-30j * change)
        self.advance(step * (1 + 1e-30j * stretch), count)
        return self.state().imag / 1e-30


class Ring:
    """The `Space` of `stuart_landau`: one translation, by an angle, and no preconditioner."""

    generators, weights = 1, None

    def __init__(self, system):
        self._mine, nodes = system.mine, system.size // 2
        self._waves = np.fft.fftfreq(nodes, 1 / nodes)[:, None]

    def _filtered(self, state, factors):
        modes = np.fft.fft(whole(state).reshape(-1, 2), axis=0)
        return np.fft.ifft(modes * factors, axis=0).real.ravel()[self._mine]

    def shift(self, state, distance):
        return self._filtered(state, np.exp(-1j * self._waves * distance[0]))

    def slopes(self, state):
        return np.array([self._filtered(state, 1j * self._waves)])

    def prepare_inverse(self, state, period, distance):
        pass

    def approximate_inverse(self, right_side):
        return -right_side
