"""Compiled Laplacians and Runge–Kutta steps over links, against SciPy's sparse products."""

import numpy as np
import pytest
import scipy.sparse
from mpi4py import MPI
from petsc4py import PETSc

import nftpetsc
from continuation.shells import Owner
from helpers import WORLD
from nftpetsc.codegen.model import ModelEquations
from nftpetsc.geometry.links import LinkedLaplacian
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.systems.local import LocalSystem
from nftpetsc.systems.rk4_flow import RK4Flow

pytestmark = pytest.mark.mpi
STEP, STEPS = 0.02, 7
SIZES = [3, 13, 150, 300, 1500]


class Web(Owner, Geometry):
    """Nodes along a line, with random links of either sign to those nearby. Every seventh also has
    one to a fixed edge. Files list them in a shuffled order."""

    def __init__(self, nodes, fields, comm):
        super().__init__()
        self.nodes, self.fields, self.comm, self.areas = nodes, fields, comm, None
        random = np.random.default_rng(nodes)
        line = random.permutation(nodes)
        i = random.integers(nodes, size=3 * nodes)
        j = (i + random.integers(1, min(nodes, 40), size=len(i))) % nodes
        weights = random.uniform(-0.2, 1, len(i))
        links = scipy.sparse.csr_matrix((weights, (line[i], line[j])), (nodes, nodes))
        self.links = scipy.sparse.diags(random.uniform(0.5, 2, nodes)) @ (links + links.T)
        self.diagonal = -(self.links @ np.ones(nodes)) - 1.5 * (np.arange(nodes) % 7 == 0)
        self.matrix = self.links + scipy.sparse.diags(self.diagonal)
        self.mine, self.places = np.array_split(line, comm.size)[comm.rank], np.argsort(line)
        self.local_nodes, self.shape = len(self.mine), (len(self.mine), fields)

    def create_vector(self):
        return PETSc.Vec().createMPI((self.local_nodes * self.fields, None), comm=self.comm)

    def node_numbers(self):
        return self.mine

    def laplacian_entries(self):
        rows = self.links[self.mine]
        return (
            rows.indptr + np.arange(len(rows.indptr)),
            self.places[np.insert(rows.indices, rows.indptr[:-1], self.mine)],
            np.insert(rows.data, rows.indptr[:-1], self.diagonal[self.mine]),
        )


def equations():
    model = nftpetsc.Model("waves", grid=1, length=1.0)
    drive, speed, spread = (model.parameter(name, 1.0) for name in ("drive", "speed", "spread"))
    u, v, w = (model.field(name, guess=1.0) for name in "uvw")
    model.equation(u, v)
    model.equation(v, speed * nftpetsc.laplacian(u) - v + drive / (1 + w**2))
    model.equation(w, spread * nftpetsc.laplacian(w) + u - w)
    return ModelEquations(model)


def rates(web, x, drive, spread):
    u, v, w = x.T
    wave = 0.7 * (web.matrix @ u) - v + drive / (1 + w**2)
    return np.column_stack([v, wave, spread * (web.matrix @ w) + u - w])


def plain_steps(f, x):
    for _ in range(STEPS):
        k1 = f(x)
        k2 = f(x + STEP / 2 * k1)
        k3 = f(x + STEP / 2 * k2)
        x = x + STEP / 6 * (k1 + 2 * k2 + 2 * k3 + f(x + STEP * k3))
    return x


def compiled(web, x, change, drive, spread):
    """F, J·change, the state after the steps and the change after them, at the rank's nodes."""
    values = {"drive": drive[web.mine], "speed": 0.7, "spread": spread}
    with LocalSystem(equations(), web, values) as system, RK4Flow(system) as flow:
        scales = system.equations.scales
        state, direction, rhs, image = (system.own(web.create_vector()) for _ in range(4))
        state.array_w[:], direction.array_w[:] = (
            (a[web.mine] / scales).ravel() for a in (x, change)
        )
        system.form_function(state, rhs)
        system.linearize(state)
        system.jacobian_action(direction, image)
        flow.start(state.array_r)
        for count in (2, STEPS - 2):
            flow.advance(STEP, count)
        tangent = flow.tangent(state.array_r, direction.array_r, 0.0, STEP, STEPS)
        found = rhs.array_r, image.array_r, flow.state(), tangent
        return np.reshape(found, (4, -1, 3)) * scales


@pytest.mark.parametrize("spread", [0.0, 0.6])
@pytest.mark.parametrize("nodes", SIZES)
def test_rates_steps_and_tangents_are_the_same_bit_for_bit_on_any_ranks(nodes, spread):
    random, web, alone = (
        np.random.default_rng(1),
        Web(nodes, 3, WORLD),
        Web(nodes, 3, MPI.COMM_SELF),
    )
    (x, change), drive = random.normal(size=(2, nodes, 3)), random.uniform(0.5, 2, nodes)
    moved = x + 1e-30j * change
    rhs, stepped = (
        rates(web, moved, drive, spread),
        plain_steps(lambda y: rates(web, y, drive, spread), moved),
    )
    expected = np.array([rhs.real, rhs.imag / 1e-30, stepped.real, stepped.imag / 1e-30])
    found = compiled(web, x, change, drive, spread)
    np.testing.assert_allclose(found, expected[:, web.mine], rtol=0, atol=1e-13)
    assert np.array_equal(found, compiled(alone, x, change, drive, spread)[:, web.places[web.mine]])


@pytest.mark.parametrize("fields", [(2,), (0, 4), (0, 1, 3), (0, 1, 2, 3, 4)], ids=str)
def test_the_laplacian_of_some_fields_is_exactly_0_where_they_are_uniform(fields):
    web, x = Web(150, 5, WORLD), np.random.default_rng(2).normal(size=(150, 5))
    with web, LinkedLaplacian(web, fields) as laplacian:
        (vector := web.own(web.create_vector())).array_w[:] = x[web.mine].ravel()
        expected = (web.matrix @ x[:, fields])[web.mine]
        np.testing.assert_allclose(laplacian(vector), expected, rtol=0, atol=1e-13)
        vector.set(0.37)
        assert not laplacian(vector)[web.mine % 7 != 0].any()
