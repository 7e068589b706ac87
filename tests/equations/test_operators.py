"""Delays, convolutions and derivatives reach the common form with their meaning, or are refused."""

import numpy as np
import pytest
import sympy as sp

from nftpetsc import InputError, Model, convolve, delay, distance, gradient, laplacian
from nftpetsc.codegen.model import ModelEquations
from nftpetsc.equations.form import Inputs
from nftpetsc.equations.model import equations_of, undelayed_parameters


def stated(term):
    model = Model("one term")
    u, k = model.field("u", scale=4), model.parameter("k", 0.5)
    model.equation(u, term(u, k))
    return model


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda u, k: delay(u, 1 + u**2), "a delay cannot depend on the state"),
        (lambda u, k: delay(u, Model.t), "a delay cannot depend on time"),
        (lambda u, k: delay(u, -1), "cannot be negative"),
        (lambda u, k: delay(u, "1 ms"), "a delay must be a SymPy expression"),
        (lambda u, k: delay(laplacian(u), Model.x), "cannot depend on position"),
        (lambda u, k: convolve(u * distance, u), "a kernel cannot depend on the state"),
        (lambda u, k: convolve(Model.x, u), "a kernel cannot depend on position"),
        (lambda u, k: convolve(1, u, u), "a speed cannot depend on the state"),
        (lambda u, k: convolve(1, u, 0), "must be positive"),
        (lambda u, k: convolve(1, u * distance), "distance may stand only"),
        (lambda u, k: distance * convolve(1, u), "distance may stand only"),
        (lambda u, k: convolve(1, sp.Heaviside(u)), "no derivative by u"),
        (lambda u, k: laplacian(sp.Piecewise((1, u > 0), (0, True))), "jumps"),
        (lambda u, k: laplacian(gradient(u)), "must be a SymPy expression"),
        (lambda u, k: sp.besselj(0, delay(u, 1)), "besselj cannot"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(term, message):
    with pytest.raises(InputError, match=message):
        ModelEquations(stated(term))


@pytest.mark.parametrize(
    ("term", "same"),
    [
        (lambda u, k: delay(delay(u, k), 2), lambda u, k: delay(u, k + 2)),
        (lambda u, k: delay(u * delay(u, 1), k), lambda u, k: delay(u, k) * delay(u, k + 1)),
        (lambda u, k: delay(laplacian(u), k), lambda u, k: laplacian(delay(u, k))),
        (lambda u, k: u + delay(sp.sin(Model.t), k), lambda u, k: u + sp.sin(Model.t - k)),
        (lambda u, k: gradient(3 * u + 1)[1] + delay(u, 0), lambda u, k: 3 * gradient(u)[1] + u),
    ],
)
def test_equal_terms_have_one_form(term, same):
    assert equations_of(stated(term)) == equations_of(stated(same))


def test_a_parameter_that_leaves_a_delay_is_remembered():
    assert undelayed_parameters(stated(lambda u, k: delay(k * laplacian(u), 1))) == {"k"}
    assert not undelayed_parameters(stated(lambda u, k: delay(k * u, 1)))


def test_nested_inputs_are_supplied_in_the_model_s_units():
    def term(u, k):
        spread = convolve(sp.exp(-distance / k), sp.tanh(u), speed=2 * k)
        return laplacian(u**2 + k * laplacian(u)) + delay(spread, 3) * gradient(delay(u, 2 * k))[0]

    equations = ModelEquations(stated(term))
    factors = [{"laplacian": 5, "x": 7}[d.operator] for d in equations.derivatives]
    inputs = Inputs(
        laplacian=lambda field: 0.1,
        delayed=lambda k, source: 2 * source(),
        convolved=lambda k, source: 3 * source(),
        derived=lambda k, source: factors[k] * source(),
    )
    (rate,), _ = equations.evaluate([0.3], inputs, equations.coefficients({}))
    assert 4 * rate == pytest.approx(5 * (1.2**2 + 0.5 * 0.4) + 3 * np.tanh(1.2) * 7 * 2 * 1.2)
    assert equations.delay_times({"k": 0.7}) == [1.4]
    assert equations.delays[0].scale == 4
    (kernel,) = equations.convolution_kernels({"k": 2.0})
    assert (kernel.speed, kernel.delay) == (4, 3)
    assert kernel.profile(np.array([3.0]), np.array([4.0])) == pytest.approx(np.exp(-2.5))
