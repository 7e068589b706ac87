"""Generated routines on small problems with known answers."""

import platform

import numpy as np
import pytest
import scipy.special

from helpers import WORLD, gathered, run
from nftpetsc.codegen import loader
from nftpetsc.codegen.dual import Dual
from nftpetsc.codegen.formula import Tape
from nftpetsc.codegen.generators import counter_normals
from nftpetsc.codegen.graph import Graph
from nftpetsc.codegen.kernels import Kernels
from nftpetsc.codegen.loader import compiled
from nftpetsc.codegen.ring_sum import ring_sum
from nftpetsc.codegen.rk4 import rk4
from nftpetsc.codegen.rows import Coefficients, box
from nftpetsc.codegen.sweep import sweep
from nftpetsc.codegen.trace import IN_C_LIBRARY
from nftpetsc.equations.form import Equations
from nftpetsc.geometry.blocks import SheetBlocks
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.machine import Machine
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.systems.nodes import Nodes


def formula_of(function, fields, coefficients=0):
    tape = Tape()
    x, laplacians = (tape.inputs(kind, fields) for kind in ("field", "laplacian"))
    return tape.formula(fields, function(x, laplacians, tape.coefficients(coefficients)))


def at_nodes(kernel, x, results):
    found = np.empty((len(x), results))
    kernel(x, None, found, box(1, len(x)), *Coefficients.pack([]))
    return found


def test_a_formula_notes_a_repeated_term_once_and_knows_what_it_needs():
    def function(x, laplacians, _):
        np.sin(x[1]) + laplacians[0]  # not among the results
        return [np.exp(np.cos(x[0])) * np.exp(np.cos(x[0])), np.tanh(laplacians[1])]

    formula = formula_of(function, 2)
    assert [name for name, *_ in formula.instructions].count("exp") == 1
    assert [formula.instructions[k][0] for k in formula.slow_terms()] == ["exp"]
    assert formula.diffusing() == [1]


def test_every_function_and_its_derivative():
    names = (*IN_C_LIBRARY, "exp", "sqrt")
    functions = [getattr(np, name, None) or getattr(scipy.special, name) for name in names]
    functions += [lambda x, p=p: x**p for p in (3, -2.0, 1.5, -0.5, 0.3)] + [lambda x: x**x]

    def function(x, *_):
        duals = [f(Dual(value, {0: 1.0})) for f, value in zip(functions, x, strict=True)]
        return [d.value for d in duals] + [d.slopes[0] for d in duals]

    def plain(x):
        return np.transpose([f(column) for f, column in zip(functions, x.T, strict=True)])

    x = np.random.default_rng(0).uniform(0.1, 0.9, (11, len(functions)))
    x[:, names.index("arccosh")] += 1
    kernel = compiled(sweep, formula_of(function, len(functions)))
    values, slopes = np.hsplit(at_nodes(kernel, x, 2 * len(functions)), 2)
    np.testing.assert_allclose(values, plain(x), rtol=1e-14)
    np.testing.assert_allclose(slopes, plain(x + 1e-20j).imag / 1e-20, rtol=1e-12)


@pytest.mark.parametrize("fields", [1, 8, 11])
@pytest.mark.parametrize("shape", [(1, 1), (3, 8), (2, 13), (170, 17)])
def test_a_sweep_with_a_map_and_a_halo_stays_within_its_result(fields, shape):
    def function(x, laplacians, c):
        return [c[0] * laplacians[k] + c[1] * np.exp(x[k - 1]) for k in range(fields)]

    random, (ny, nx) = np.random.default_rng(1), shape
    u, weight = random.normal(size=(ny + 2, nx + 2, fields)), random.normal(size=shape)
    x, sides = u[1:-1, 1:-1].copy(), (u[0, 1:-1], u[-1, 1:-1], u[1:-1, 0], u[1:-1, -1])
    result, kernel = np.full(x.size + 99, 7.0), compiled(sweep, formula_of(function, fields, 2))
    kernel(
        x,
        np.concatenate(sides),
        result,
        box(ny, nx, 2, 3),
        *Coefficients.pack([0.5, weight], (ny, nx)),
    )
    curvature = 2 * np.diff(u[1:-1], 2, axis=1) + 3 * np.diff(u[:, 1:-1], 2, axis=0)
    expected = 0.5 * curvature + weight[..., None] * np.exp(np.roll(x, 1, axis=2))
    np.testing.assert_allclose(result[: x.size], expected.ravel(), rtol=0, atol=1e-13)
    assert (result[x.size :] == 7).all()


@pytest.mark.mpi
@pytest.mark.parametrize("shape", [(3, 1), (5, 11), (4, 16)])
def test_runge_kutta_steps_multiply_a_mode_by_the_method_s_polynomial(shape):
    """u′ = v, v′ = c·∇²u, from u = cos(k·x), whose Laplacian is −κ·u."""
    (ny, nx), step, steps = shape, 0.01, 20
    grid = Grid(nx, ny, 2.0, 3.0)
    wave = np.cos(2 * np.pi * np.add.outer(np.arange(ny) / ny, 2 * np.arange(nx) / nx) + 0.3)
    z = step * np.array([[0, 1], [-0.7 * grid.kappa(2, 1), 0]])
    factor = sum(np.linalg.matrix_power(z, k) / scipy.special.factorial(k) for k in range(5))
    kernel = compiled(rk4, formula_of(lambda x, laplacians, c: [x[1], c[0] * laplacians[0]], 2, 1))
    with Sheet(grid, 2, WORLD) as sheet, SheetBlocks(sheet, 2, (0,)) as blocks:
        blocks.write((wave[..., None] * [1, 0])[sheet.box])
        blocks.advance(kernel, grid.weights, Coefficients.pack([0.7]), step, steps)
        found = gathered(sheet, blocks.read(slice(None)))
    expected = wave[..., None] * np.linalg.matrix_power(factor, steps)[:, 0]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-13)


@pytest.mark.mpi
@pytest.mark.parametrize("reach", ["five-point", "nine-point"])
def test_a_graph_steps_a_delayed_diffusion(reach):
    """uₙ₊₁ = uₙ + dx²·∇²uₙ / 10 − uₙ₋₂ / 5."""
    past = [np.random.default_rng(2).normal(size=(6, 11))] * 3
    with Sheet(Grid(11, 6, 1, 1), 1, WORLD) as sheet:
        graph, first = Graph(), past[0][sheet.box].ravel()
        u, history = graph.shared("u", first, reach), graph.history("past", first, first, 2)
        history.push(now := u.get())
        u.set(now + 0.1 * u.from_others() - 0.2 * history.ago(2))
        with Machine(graph, sheet, False, 7) as machine:
            machine.advance(7, 8, 1)
            found = gathered(sheet, machine.read("u"))[..., 0]
    sides, corners = ((0, 1), (0, -1), (1, 0), (-1, 0)), ((1, 1), (1, -1), (-1, 1), (-1, -1))
    for _ in range(7):
        near, far = (sum(np.roll(past[-1], k, (0, 1)) for k in ring) for ring in (sides, corners))
        curvature = (
            near - 4 * past[-1] if reach == "five-point" else near / 2 + far / 4 - 3 * past[-1]
        )
        past.append(past[-1] + 0.1 * curvature - 0.2 * past[-3])
    np.testing.assert_allclose(found, past[-1], rtol=0, atol=1e-14)


def test_values_and_maps_change_a_traced_formula_without_compiling_it_again(monkeypatch):
    class Line(Equations):
        fields, outputs, scales = {"x": ""}, {}, np.ones(1)

        def __init__(self, factor, shift):
            self.factor, self.shift = factor, shift

        def coefficients(self, values):
            return {"b": self.shift}

        def evaluate(self, x, inputs, c):
            return [self.factor * x[0] + c["b"]], {}

    x = np.arange(10.0)[:, None]
    for factor, shift in ((2.0, 1.0), (3.0, np.arange(10.0))):
        line = Nodes(Kernels(Line(factor, shift)), {})
        assert np.array_equal(line.rhs(x)[:, 0], factor * x[:, 0] + shift)
        monkeypatch.setattr(loader, "cached", None)


def test_counter_normals_are_box_muller_on_splitmix():
    def uniform(state):
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            state = (state ^ state >> shift) * factor % 2**64
        return (((state ^ state >> 31) >> 12) + 0.5) / 2**52

    start, found = 2**63 + 5, np.empty((3, 16))
    compiled(counter_normals)(np.arange(16), 2, start, 16, 3, found)
    draws = [uniform((start + k * 0x9E3779B97F4A7C15) % 2**64) for k in range(96)]
    u, v = np.reshape(draws, (48, 2)).T
    expected = np.sqrt(-2 * np.log(u)) * np.sin(np.pi * (v - 0.5))
    np.testing.assert_allclose(found.ravel(), expected, rtol=1e-13)


@pytest.mark.parametrize("is_imaginary", [False, True])
def test_a_ring_sum_is_a_convolution_in_time(is_imaginary):
    random, modes = np.random.default_rng(3), 4 * 131
    rings = random.normal(size=(6, modes))
    past, starts, sums = (random.normal(size=(n, 2 * modes)).view(complex) for n in (7, 2, 2))
    tables = [np.array([row.ctypes.data for row in rows]) for rows in (rings, past, starts, sums)]
    compiled(ring_sum, 2, 3, is_imaginary)(*tables, 2, modes // 4)
    totals = np.array([(rings * past[1 - s :][:6]).sum(axis=0) for s in range(2)])
    np.testing.assert_allclose(sums, starts + 1j**is_imaginary * totals, rtol=0, atol=1e-13)


def test_llvm_loads_the_same_code_where_ours_cannot(monkeypatch):
    formula = formula_of(lambda x, *_: [np.tanh(x[0]) + np.exp(x[0])], 1)
    x = np.linspace(-2, 2, 9)[:, None]
    ours = at_nodes(compiled(sweep, formula), x, 1)
    monkeypatch.setattr(loader, "place", lambda *_: None)
    by_llvm = at_nodes(loader.load("a test of LLVM's loader", lambda: sweep(formula)), x, 1)
    assert np.array_equal(ours, by_llvm)
    np.testing.assert_allclose(ours, np.tanh(x) + np.exp(x), rtol=1e-14)


@pytest.mark.skipif(
    (platform.system(), platform.machine()) != ("Linux", "x86_64"), reason="LLVM loads the code"
)
def test_a_warm_analysis_leaves_the_heavy_libraries_alone(tmp_path):
    script = """if True:
        import sys, nftpetsc
        from liley.model import model
        nftpetsc.follow_equilibria(model, "r", 1, 1.001, grid=2, output="r.h5", overwrite=True)
        print(*{"llvmlite.binding", "pint", "scipy.signal", "scipy.stats"} & set(sys.modules))
    """
    _, warm = (run(tmp_path, "-c", script) for _ in range(2))
    assert (warm.returncode, warm.stdout.strip()) == (0, ""), warm.stderr
