"""Gradients and Laplacians of expressions, against dense matrices from plain NumPy."""

import contextlib
import functools

import numpy as np
import pytest

from continuation.rightmost import rightmost
from helpers import WORLD, assert_same_values, dense_jacobian, rightmost_of
from nftpetsc import Model, gradient, laplacian
from nftpetsc.codegen.model import ModelEquations
from nftpetsc.geometry.domain import geometry_of
from nftpetsc.geometry.grid import Grid
from nftpetsc.pde.fixed_edges import FixedEdges, with_edge_parameters
from nftpetsc.systems.layered import create_system
from nftpetsc.systems.plain_rk4 import PlainRK4Flow
from nftpetsc.systems.rk4_flow import create_flow
from plain_derivatives import PlainSheet
from plain_surface import dense_laplacian, rough_sphere

pytestmark = pytest.mark.mpi
EDGE_U, EDGE_V, SCALES = 0.3, -0.4, np.array([2.0, 0.5])
DOMAINS = {
    "periodic": lambda: Grid.of((13, 11), (12.0, 11.5)),
    "edges": lambda: Grid.of((13, 11), (12.0, 11.5), "fixed,no-flux"),
    "surface": lambda: rough_sphere(162, 3.5),
}


@functools.cache
def stated(has_gradients):
    model = Model("layers")
    a, c = model.parameter("a", 0.5), model.parameter("c", 1.0)
    u, v = model.field("u", scale=2, edge=EDGE_U), model.field("v", scale=0.5, edge=EDGE_V)
    du = a * u - u**3 - v - 2 * laplacian(u) - laplacian(laplacian(u))
    dv = 3 * u - v + laplacian(v + c * v**3 / 4 + laplacian(laplacian(c * v)) / 50)
    if has_gradients:
        du, dv = du + v * gradient(u)[0], dv + gradient(c * u * v)[1] + c * gradient(v)[0]
    model.equation(u, du)
    model.equation(v, dv)
    return model


class Case:
    """A random state, with the parameter `a` as a map. Whole arrays are nodes × scaled fields."""

    def __init__(self, name, roughness=1.0):
        domain, self.random = DOMAINS[name](), np.random.default_rng(5)
        self.plain = PlainSheet(domain) if name != "surface" else dense_laplacian(domain)
        self.has_gradients, geometry = name != "surface", geometry_of(domain, 2, WORLD)
        self.shape, self.mine = geometry.stored_shape, geometry.node_numbers().ravel()
        self.a = 0.5 + roughness * self.random.uniform(-0.3, 0.3, self.shape)
        self.state = 0.2 + roughness * self.random.uniform(-0.3, 0.3, (domain.nodes, 2))
        equations = ModelEquations(with_edge_parameters(stated(self.has_gradients), domain, ()))
        if name == "edges":
            equations = FixedEdges(equations).equations_on(geometry)
        values = {"a": geometry.part_of(self.a).copy(), "c": 1.2}
        self.system = create_system(equations, geometry, values, "c")
        self.system.linearize(self.vector(self.state))

    def rates(self, x, c=1.2):
        u, v = np.moveaxis((x * SCALES).reshape(*x.shape[:-2], *self.shape, 2), -1, 0)
        plain = self.plain
        lap = plain.laplacian if self.has_gradients else lambda q, _=0: q @ plain.T
        du = self.a * u - u**3 - v - 2 * lap(u, EDGE_U) - lap(lap(u, EDGE_U))
        source = v + c * v**3 / 4 + lap(lap(c * v, c * EDGE_V)) / 50
        dv = 3 * u - v + lap(source, EDGE_V + c * EDGE_V**3 / 4)
        if self.has_gradients:
            du = du + v * plain.x(u, EDGE_U)
            dv = dv + plain.y(c * u * v, c * EDGE_U * EDGE_V) + c * plain.x(v, EDGE_V)
        return np.stack([du, dv], -1).reshape(x.shape) / SCALES

    def part(self, whole):
        return whole.reshape(-1, 2)[self.mine].ravel()

    def vector(self, whole):
        vector = self.system.own(self.system.create_vector())
        vector.array_w[:] = self.part(whole)
        return vector

    def assert_gives(self, action, given, expected, tolerance=1e-13):
        action(*map(self.vector, given), image := self.vector(0 * self.state))
        self.assert_close(image.array_r, expected, tolerance)

    def assert_close(self, part, whole, tolerance):
        atol = tolerance * np.abs(whole).max()
        np.testing.assert_allclose(part, self.part(whole), rtol=0, atol=atol)


@contextlib.contextmanager
def case_on(name, roughness=1.0):
    case = Case(name, roughness)
    with case.system:
        yield case, case.system, dense_jacobian(case.rates, case.state)


@pytest.mark.parametrize("name", DOMAINS)
def test_rates_derivatives_and_solves_are_those_of_dense_matrices(name):
    with case_on(name) as (case, system, jacobian):
        state, change = case.state, case.random.normal(size=case.state.size)
        case.assert_gives(system.form_function, [state], case.rates(state))
        case.assert_gives(system.jacobian_action, [change], jacobian @ change)
        for _ in range(2):
            case.assert_gives(system.form_jacobian().mult, [change], jacobian @ change)
        slope = case.rates(state + 0j, 1.2 + 1e-30j).imag / 1e-30
        case.assert_gives(system.parameter_derivative, [], slope)
        for shift in (0.9, 0.4 + 2j):
            resolvent, given = system.own(system.resolvent(shift)), change * (1 + 0.5j)
            expected = np.linalg.solve(shift * np.eye(state.size) - jacobian, given)
            case.assert_close(resolvent.solve(case.part(given)[None], 1e-12)[0], expected, 1e-10)


@pytest.mark.parametrize("name", DOMAINS)
def test_preconditioners_are_exact_for_a_uniform_state(name):
    with case_on(name, roughness=0.0) as (case, system, jacobian):
        given, identity = case.random.normal(size=case.state.size), np.eye(case.state.size)
        case.assert_gives(system.approximate_solve, [given], np.linalg.solve(jacobian, given), 1e-6)
        expected = np.linalg.solve(7 * identity - jacobian, given)
        case.assert_gives(system.shifted_solver(7.0), [given], expected, 1e-7)
        expected = np.linalg.solve((0.4 + 2j) * identity - jacobian, (1 - 2j) * given)
        found = system.mean_resolvent(0.4 + 2j)(case.part((1 - 2j) * given))
        case.assert_close(found, expected, 1e-7)


@pytest.mark.parametrize("roughness", [0.0, 1.0])
@pytest.mark.parametrize("name", DOMAINS)
def test_no_eigenvalue_is_missed(name, roughness, petsc_options):
    petsc_options["stability_transform"] = "shift-invert"
    with case_on(name, roughness) as (case, system, jacobian):
        exact = rightmost_of(jacobian)
        for floor in (-0.01, -0.8):
            boxes = system.root_boxes(floor)
            for value in exact[(exact.real > floor) & (exact.imag >= 0)]:
                assert any(value.real <= b.right and b.bottom <= value.imag <= b.top for b in boxes)
        found = rightmost(system, 6, np.empty((0, 2 * len(case.mine)))).values
        assert len(found) >= max(6, np.sum(exact.real > 0) + 1)
        assert_same_values(found, exact, 1e-8)


def test_the_tangent_is_the_derivative_of_the_steps():
    with case_on("edges") as (case, system, _):
        change, step = case.random.normal(size=case.state.shape), 2e-3
        x, h = case.state + 1e-30j * change, step * (1 + 0.7e-30j)
        for _ in range(5):
            a = case.rates(x)
            b = case.rates(x + h / 2 * a)
            c = case.rates(x + h / 2 * b)
            x = x + h / 6 * (a + 2 * b + 2 * c + case.rates(x + h * c))
        flow = create_flow(system, system, "rk4")
        found = flow.tangent(case.part(case.state), case.part(change), 0.7, step, 5)
        case.assert_close(found, x.imag / 1e-30, 1e-13)
        flow.start(case.part(case.state))
        flow.advance(step, 5)
        case.assert_close(flow.state(), x.real, 1e-13)


@pytest.mark.parametrize("edges", ["periodic", "no-flux"])
def test_fused_steps_with_gradients_are_the_plain_ones(edges):
    model = Model("carried")
    u, v = model.field("u", scale=2), model.field("v")
    model.equation(u, v * gradient(u)[0] + gradient(v)[1] ** 2 + laplacian(u))
    model.equation(v, u * gradient(v)[0] - v)
    geometry = geometry_of(Grid.of((19, 14), (9.0, 5.0), edges), 2, WORLD)
    with create_system(ModelEquations(model), geometry, {}) as system:
        results, (state, change) = [], map(system.noise, (1, 2))
        for flow in (create_flow(system, system, "rk4"), system.own(PlainRK4Flow(system))):
            flow.start(state)
            flow.advance(0.02, 7)
            results.append([flow.state(), flow.tangent(state, change, 0.3, 0.02, 7)])
        np.testing.assert_allclose(*results, atol=1e-13)
        assert (system.for_fused_steps() is None) == (edges != "periodic")


def test_the_bound_reaches_the_waves_of_pure_advection():
    model = Model("carried")
    u = model.field("u")
    model.equation(u, gradient(u)[0] - u / 100)
    geometry = geometry_of(Grid.of((64, 1), 1.0), 1, WORLD)
    with create_system(ModelEquations(model), geometry, {}) as system:
        system.linearize(system.own(system.create_vector()))
        (box,) = system.root_boxes(-0.1)
        assert box.bottom == 0 and 64 < box.top < 200
