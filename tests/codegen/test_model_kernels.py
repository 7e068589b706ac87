"""Models of any shape compile to the right numbers, and the cache is safe."""

import numpy as np
import pytest
import sympy

from helpers import BRUSSELATOR, WORLD, run
from nftpetsc import InputError, Model, laplacian
from nftpetsc.codegen.kernels import Kernels
from nftpetsc.codegen.model import ModelEquations
from nftpetsc.equations.terms import FUNCTIONS
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.periodic import PeriodicSheet
from nftpetsc.systems.local import LocalSystem
from plain_liley import laplacian as plain_laplacian


def evaluate(model, state, direction):
    values = {name: parameter.default for name, parameter in model.parameters.items()}
    sheet = PeriodicSheet(Grid(len(state), 1, 5, 1), len(model.fields), WORLD)
    with LocalSystem(ModelEquations(model), sheet, values) as system:
        x, v, rates, image = (system.own(system.create_vector()) for _ in range(4))
        x.array_w[:], v.array_w[:] = state.ravel(), direction.ravel()
        system.form_function(x, rates)
        system.linearize(x)
        system.jacobian_action(v, image)
        return rates.array.reshape(state.shape).copy(), image.array.reshape(state.shape).copy()


def test_exponential_is_accurate_to_round_off_and_sigmoids_never_overflow():
    model = Model("exponentials")
    a, b = model.field("a"), model.field("b")
    model.equation(a, sympy.exp(a))
    model.equation(b, 1 / (1 + sympy.exp(-b)))
    special = [0, -1e9, -746, -745, -720, 709.7, 709.9, 1e9, np.inf, -np.inf, np.nan]
    x = np.concatenate([np.random.default_rng(0).uniform(-700, 700, 5000), special])
    rates, slopes = evaluate(model, np.column_stack([x, x]), np.ones((len(x), 2)))
    with np.errstate(over="ignore"):
        np.testing.assert_allclose(rates[:, 0], np.exp(x), rtol=5e-16, atol=1e-323)
        np.testing.assert_allclose(rates[:, 1], 1 / (1 + np.exp(-x)), rtol=8e-16, atol=1e-300)
    assert np.isfinite(slopes[:-1, 1]).all()


def test_functions_and_nonlinear_diffusion():
    model = Model("functions")
    k = model.parameter("lambda_", 0.1234567890123456)
    u = [model.field(f"u{index}") for index in range(9)]
    formulas = [
        sympy.tanh(k * u[0]) * sympy.erf(u[1]) + sympy.Rational(1, 3) * sympy.pi,
        sympy.sqrt(u[1]) + u[2] ** -3 + u[0] ** 1.7 + u[3] ** k + 2 ** u[4],
        sympy.Max(u[2], u[3], 1.2) - sympy.Min(u[0], k) + abs(u[4] - 1),
        sympy.Piecewise((u[3] ** 2, (u[3] > 0.8) & (u[0] < 1.5)), (k, u[1] > 1), (-u[0], True)),
        sympy.log(u[4]) * sympy.sin(u[5]) / sympy.cosh(u[6]),
        1 / (1 + sympy.exp(-1 / k)) - u[5] / sympy.exp(k),
        sympy.Integer(4),
        -u[7],
    ]
    for field, formula in zip(u, formulas, strict=False):
        model.equation(field, formula)
    model.equation(u[8], u[7] * laplacian(u[8] - 2 * u[0]) ** 2)

    def expected(state):
        points = [dict(zip([*u, k], [*row, 0.1234567890123456], strict=True)) for row in state]
        first = [[float(formula.subs(point)) for formula in formulas] for point in points]
        curvature = plain_laplacian((state[:, 8] - 2 * state[:, 0])[None], (5, 1))[0]
        return np.column_stack([first, state[:, 7] * curvature**2])

    state, direction = np.random.default_rng(2).uniform(0.3, 2, (2, 11, 9))
    rates, image = evaluate(model, state, direction)
    np.testing.assert_allclose(rates, expected(state), rtol=1e-12)
    difference = (expected(state + 1e-6 * direction) - expected(state - 1e-6 * direction)) / 2e-6
    np.testing.assert_allclose(image, difference, rtol=1e-6, atol=1e-8)


def test_each_function_that_the_docs_name_and_its_derivative():
    model, names = Model("all"), [n for n in FUNCTIONS if n not in ("Max", "Min", "Piecewise")]
    u = [model.field(name) for name in names]
    rates = [getattr(sympy, name)(field) for name, field in zip(names, u, strict=True)]
    rates[names.index("Abs")] = abs(sympy.sqrt(u[0]) - 2)  # SymPy cannot tell that this is real
    for field, rate in zip(u, rates, strict=True):
        model.equation(field, rate)
    state = np.where(np.array(names) == "acosh", 1.4, 0.4)[None]

    def expected(x):
        return np.array([[float(rate.subs(zip(u, x[0], strict=True))) for rate in rates]])

    found, slopes = evaluate(model, state, np.ones_like(state))
    np.testing.assert_allclose(found, expected(state), rtol=1e-14)
    np.testing.assert_allclose(slopes, (expected(state + 1e-6) - expected(state - 1e-6)) / 2e-6)


def test_the_slope_at_a_kink_is_the_mean_of_its_sides_and_conditions_combine():
    model = Model("kinks")
    a, b, c, d = (model.field(name) for name in "abcd")
    either = sympy.Piecewise((2 * d, sympy.Xor(a > 1, b > 1) | ~(c < 1)), (3 * d, True))
    for field, rate in ((a, abs(a)), (b, sympy.Max(b, 0)), (c, sympy.Min(3 * c, c)), (d, either)):
        model.equation(field, rate)
    state = np.array([[0, 0, 0, 1], [2, -1, -1, 1], [2, 2, 0.5, 1], [-2, 0, 2, 1]])
    expected = [[0, 0.5, 2, 3], [1, 0, 3, 2], [1, 1, 1, 3], [-1, 0.5, 1, 2]]
    assert evaluate(model, state, np.ones_like(state))[1].tolist() == expected


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        (lambda u, k: sympy.Heaviside(u) - u, "no derivative by u"),
        (lambda u, k: sympy.Piecewise((1, u > k), (0, True)) - u, "jumps"),
        (lambda u, k: sympy.besselj(0, u), "besselj cannot be compiled"),
        (lambda u, k: u * sympy.Symbol("z"), "uses z"),
        (lambda u, k: sympy.I * u, "not real"),
        (lambda u, k: "u + 1", "SymPy expression"),
        (lambda u, k: k, "depends on a field"),
    ],
)
def test_a_model_that_cannot_be_analysed_says_why(rate, message):
    model = Model("bad")
    u, k = model.field("u"), model.parameter("k", 1)
    with pytest.raises(InputError, match=message):
        model.equation(u, rate(u, k))
        Kernels(ModelEquations(model)).rhs  # noqa: B018


def test_models_compiled_by_separate_processes_do_not_mix(tmp_path):
    script = """if True:
        import sys, nftpetsc
        from nftpetsc.pde.uniform import uniform_equilibria
        from nftpetsc.codegen.model import ModelEquations
        for value in sys.argv[1:]:
            model = nftpetsc.Model("m")
            u = model.field("u")
            model.equation(u, int(value) - u)
            print(uniform_equilibria(ModelEquations(model), {})[0].item())
    """
    cache = {"NFTPETSC_CACHE": str(tmp_path)}
    for values in ([1], [2], [1, 2]):
        printed = run(tmp_path, "-c", script, *values, environment=cache).stdout
        assert list(map(float, printed.split())) == values


def test_ranks_share_a_cold_cache_and_a_damaged_one_heals(tmp_path):
    script = (
        "from pathlib import Path; from nftpetsc.api.model_file import load_model;"
        "from nftpetsc.codegen.model import ModelEquations;"
        "from nftpetsc.codegen import loader; built, build = [], loader._build;"
        "loader._build = lambda routine: built.append(routine) or build(routine);"
        "from nftpetsc.codegen.kernels import Kernels;"
        f"Kernels(ModelEquations(load_model(Path({str(BRUSSELATOR)!r})))).rhs;"
        "print('compiled' if built else 'loaded')"
    )
    cache = tmp_path / "cache"

    def outcomes(ranks):
        done = run(tmp_path, "-c", script, ranks=ranks, environment={"NFTPETSC_CACHE": str(cache)})
        assert done.returncode == 0, done.stderr
        return done.stdout.count("compiled"), done.stdout.count("loaded")

    assert outcomes(3) == (1, 2)
    for code in cache.iterdir():
        code.write_bytes(code.read_bytes()[:100])
    assert outcomes(2) == (1, 1)
