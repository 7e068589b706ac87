"""A term that cannot be compiled is refused by name, and those of parameters alone are right."""

import numpy as np
import pytest
import scipy.special
import sympy as sp

from helpers import run
from nftpetsc import InputError, Model, laplacian
from nftpetsc.codegen.model import ModelEquations

x, f = sp.Symbol("x"), sp.Function("f")


def compile_with(term):
    model = Model("one term")
    u, k = model.field("u"), model.parameter("k", 1)
    model.equation(u, term(u, k) - u)
    return ModelEquations(model)


@pytest.mark.parametrize("of_field", [True, False])
@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda z: sp.Derivative(z, x), r"Derivative cannot be compiled, in Derivative\(., x\)"),
        (lambda z: laplacian(sp.Derivative(z, x)), "Derivative cannot"),
        (lambda z: sp.Integral(sp.exp(-z * x**2), (x, 0, 1)), "Integral cannot"),
        (lambda z: sp.Sum(z**x, (x, 1, 3)), "Sum cannot"),
        (lambda z: sp.Product(z + x, (x, 1, 3)), "Product cannot"),
        (lambda z: sp.tanh(1 + f(z)), "f cannot be compiled.*undefined function"),
        (lambda z: f(1) * z, "f cannot be compiled"),
        (lambda z: sp.Function("exp")(z), "undefined function"),
        (lambda z: sp.DiracDelta(z), "DiracDelta cannot"),
        (lambda z: sp.mathieuc(1, 2, z), "mathieuc cannot"),
        (lambda z: sp.besselj(z, 1), "besselj cannot"),  # which has no derivative by its order
        (lambda z: sp.floor(z), "floor cannot"),
        (lambda z: sp.UnevaluatedExpr(z), "UnevaluatedExpr cannot"),
        (lambda z: sp.Piecewise((z, sp.Contains(z, sp.Integers)), (0, True)), "comparisons"),
        (lambda z: sp.Piecewise((z, f(z) > 0), (0, True)), "f cannot"),
        (lambda z: sp.exp(sp.I * z), "constant I is not real"),
        (lambda z: sp.asin(2) * z, r"asin\(2\) is not real"),
        (lambda z: sp.oo * z, "oo is not real and finite"),
        (lambda z: sp.Float("1e400") * z, "not real and finite"),
        (lambda z: z * x, "uses x"),
        (lambda z: z * sp.Symbol("k"), "uses k.*its declaration"),
    ],
)
def test_a_term_is_refused_by_name(term, message, of_field):
    with pytest.raises(InputError, match=message):
        compile_with(lambda u, k: term(u if of_field else k))


@pytest.mark.parametrize(
    ("function", "exact"),
    [
        (lambda k: sp.besselj(0, k), scipy.special.j0),
        (lambda k: k * sp.sign(sp.sqrt(k) - 1), lambda k: k * np.sign(k - 1)),
        (sp.gamma, scipy.special.gamma),
        (sp.LambertW, lambda k: scipy.special.lambertw(k).real),
        (sp.cot, lambda k: 1 / np.tan(k)),
        (lambda k: k * sp.Heaviside(k - 1), lambda k: k * (k > 1)),
        (lambda k: sp.Max(k, 1) * sp.zeta(3), lambda k: np.maximum(k, 1) * 1.2020569031595942),
        (lambda k: abs(sp.log(k)), lambda k: abs(np.log(k))),
        (lambda k: abs(sp.sqrt(k) - 1), lambda k: abs(np.sqrt(k) - 1)),
    ],
)
def test_special_functions_of_parameters_and_their_derivatives(function, exact):
    compiled = compile_with(lambda u, k: function(k))
    for k in (0.7, np.array([0.4, 1.9])):
        np.testing.assert_allclose(compiled.coefficients({"k": k})[0], exact(k), rtol=1e-13)
        slope = (exact(k + 1e-6) - exact(k - 1e-6)) / 2e-6
        found = compiled.coefficient_changes({"k": k}, {"k": 1.0})[0]
        np.testing.assert_allclose(found, slope, rtol=1e-7)


def test_a_complex_value_of_a_special_function_counts_as_undefined():
    assert compile_with(lambda u, k: sp.LambertW(k)).undefined_parameters({"k": -1.0}) == ["k"]


def test_the_command_names_the_line_and_writes_nothing(tmp_path):
    (tmp_path / "drift.py").write_text(
        "import nftpetsc, sympy\nmodel = nftpetsc.Model('drift', grid=4)\nu = model.field('u')\n"
        "model.equation(u, sympy.Derivative(u, sympy.Symbol('x')) - u)"
    )
    done = run(tmp_path, "-m", "nftpetsc", "simulate", "drift.py", "--time", 1, ranks=2)
    assert done.returncode == 2
    assert done.stderr.count("line 4: in the equation of u, Derivative cannot be compiled") == 1
    assert not list(tmp_path.glob("*.h5*"))
