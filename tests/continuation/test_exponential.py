import numpy as np
import pytest
from petsc4py import PETSc

from continuation.exponential import design_exponential
from continuation.shells import Owner


@pytest.mark.parametrize(
    ("depth", "height", "most_products"),
    [(1, 1, 20), (30, 250, 600), (1e4, 0, 900), (1e3, 60, 1500), (1e6, 2, 20000)],
)
def test_series_matches_the_exponential(depth, height, most_products):
    random = np.random.default_rng(0)
    values = 0.5 - depth * random.uniform(0, 1, 200) ** 6 + 1j * height * random.uniform(0, 1, 200)
    exponential = design_exponential(values, 1.0, 0.5)

    def multiply(vector, image):
        image.array_w[:] = (values * vector.array_r.view(complex)).view(float)

    with Owner() as scope:
        vector, image, *work = (scope.own(PETSc.Vec().createSeq(400)) for _ in range(5))
        vector.array_w[:] = np.ones(200, complex).view(float)
        exponential.apply(multiply, vector, image, work)
        np.testing.assert_allclose(image.array_r.view(complex), np.exp(values - 0.5), atol=3e-8)
    assert exponential.repeats * (len(exponential.weights) - 1) < most_products
