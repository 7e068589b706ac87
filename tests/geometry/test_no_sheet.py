"""The general path on a graph, against dense linear algebra."""

import contextlib

import h5py
import numpy as np
import pytest
from graph_geometry import Graph
from mpi4py import MPI
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import nftpetsc
from continuation.corrector import Corrector
from continuation.equilibrium import EquilibriumProblem
from continuation.errors import InputError
from continuation.formats import REPORT
from continuation.orbit import Orbit, OrbitProblem
from continuation.point import Point
from continuation.rightmost import rightmost
from continuation.shells import Owner
from continuation.ts_flow import TSFlow
from nftpetsc.codegen.model import ModelEquations
from nftpetsc.inputs.destination import check_destination
from nftpetsc.results.provenance import Subject
from nftpetsc.results.result_file import ResultFile
from nftpetsc.systems.local import LocalSystem
from nftpetsc.systems.space import ShootingSpace

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD


def test_means_weigh_by_area_and_nothing_slides():
    graph = Graph(11, 2)
    values = np.random.default_rng(0).normal(size=(11, 2))
    part = graph.part_of(values)
    assert graph.mean(part) == pytest.approx(np.average(values, 0, graph.all_areas))
    assert np.array_equal(graph.extremes(part), [values.min(axis=0), values.max(axis=0)])
    assert graph.count_sliding(part.ravel()) == 0
    assert graph.sliding_directions(part.ravel(), 2).shape == (0, part.size)
    assert graph.modes.dominant_kappa(graph.modes.standing_wave((3, 0), 1.0) + 0j) == pytest.approx(
        np.sort(-np.linalg.eigvals(graph.matrix).real)[3]
    )


def test_a_result_holds_its_states_and_maps_and_knows_when_one_changes(tmp_path):
    graph, path = Graph(11, 2), WORLD.bcast(tmp_path) / "report.h5"
    values = np.arange(22.0).reshape(11, 2)

    @contextlib.contextmanager
    def opened(drive, resume):
        given = {"drive": graph.part_of(drive)}, {"drive": ""}, ["drive"]
        subject = Subject("toy", ["none"], {"u": "", "v": ""}, np.ones(2), "m", *given)
        destination = check_destination({"output": path, "resume": resume}, "")
        with Owner() as scope:
            yield scope.own(ResultFile(destination, subject, graph, REPORT, {}))

    with opened(values[:, 0], False) as file, file.saving_on_exit(lambda: True):
        file.write_fields("state", graph.part_of(values), False)
    with h5py.File(path, locking=False) as stored:
        assert np.array_equal(stored["state"], values)
        assert np.array_equal(stored["parameters/drive"], values[:, 0])
    with opened(values[:, 0], True) as file:
        assert np.array_equal(file.read_fields("state", False)[0], graph.part_of(values))
    with pytest.raises(InputError, match="drive"), opened(values[:, 1], True):
        pass


def brusselator(graph, feed, b):
    """As a system on the graph, and as a plain function of all its unknowns."""
    model = nftpetsc.Model("brusselator", grid=1, length=1.0)
    A, B = model.parameter("A", 1.0), model.parameter("B", b)
    u, v = model.field("u", guess=1.0), model.field("v", guess=1.0)
    model.equation(u, A - (B + 1) * u + u**2 * v + 0.5 * nftpetsc.laplacian(u))
    model.equation(v, B * u - u**2 * v + 0.8 * nftpetsc.laplacian(v))
    equations = ModelEquations(model)

    def rhs(x):
        u, v = (x.reshape(-1, 2) * equations.scales).T
        du = feed - (b + 1) * u + u**2 * v + 0.5 * graph.matrix @ u
        dv = b * u - u**2 * v + 0.8 * graph.matrix @ v
        return (np.column_stack([du, dv]) / equations.scales).ravel()

    return LocalSystem(equations, graph, {"A": graph.part_of(feed), "B": b}, "B"), rhs


@pytest.mark.parametrize(
    "nodes", [11, pytest.param(140, marks=pytest.mark.long)], ids=["densely", "by-slepc"]
)
def test_a_models_equilibrium_and_its_stability_with_a_map(nodes):
    graph = Graph(nodes, 2)
    system, rhs = brusselator(graph, 1 + 0.2 * np.sin(np.arange(nodes)), 2.05)
    guess = np.tile([1, 2.05] / system.equations.scales, (nodes, 1))
    with system, EquilibriumProblem(system) as problem, Corrector(problem, 1.0) as corrector:
        point = corrector.from_rough_guess(Point(graph.part_of(guess).ravel(), 2.05))
        (state := system.own(system.create_vector())).array_w[:] = point.unknown
        system.linearize(state)
        leading = rightmost(system, 6, np.empty((0, len(point.unknown)))).values[:6]
        assembled = system.form_jacobian()[slice(*state.getOwnershipRange()), :]
    expected = fsolve(rhs, guess.ravel(), xtol=1e-12)
    assert graph.whole(point.unknown).ravel() == pytest.approx(expected, abs=1e-9)
    jacobian = np.array([rhs(expected + 1e-30j * e).imag / 1e-30 for e in np.eye(2 * nodes)]).T
    assert np.vstack(WORLD.allgather(assembled)) == pytest.approx(jacobian, abs=1e-8)
    values = np.linalg.eigvals(jacobian)
    assert leading.real == pytest.approx(np.sort(values.real)[::-1][:6], abs=1e-8)
    assert np.abs(leading[:, None] - values).min(axis=1).max() < 1e-8


@pytest.mark.long
def test_a_models_orbit_returns_after_its_period():
    graph = Graph(7, 2, MPI.COMM_SELF)
    system, rhs = brusselator(graph, 1 + 0.05 * np.sin(np.arange(7)), 2.3)

    def after(state, time):
        return solve_ivp(lambda _, x: rhs(x), (0, time), state, rtol=1e-10, atol=1e-10).y[:, -1]

    start = after(np.ones(14), 60).reshape(7, 2)
    with system, TSFlow(system, "rk", "flow_", is_exact=True) as flow:
        problem = system.own(OrbitProblem(system, flow, system.own(ShootingSpace(system)), 1.0))
        problem.steps = 200
        problem.anchor(
            guess := problem.point(Orbit(graph.part_of(start).ravel(), 6.4, np.empty(0), 2.3))
        )
        orbit = problem.orbit(system.own(Corrector(problem, 1.0)).from_rough_guess(guess))
    state = graph.whole(orbit.state).ravel()
    assert after(state, orbit.period) == pytest.approx(state, abs=1e-4)
    assert np.abs(after(state, orbit.period / 2) - state).max() > 0.1
