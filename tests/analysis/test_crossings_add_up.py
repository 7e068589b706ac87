"""Every crossing of seeded random systems is located, and the changes add up."""

import numpy as np
import pytest
import sympy

from helpers import assert_adds_up, follow, polynomial_model, run
from nftpetsc import Model

SIZE = 7


def mixed_model():
    """dx/dt = (A + s·B + s²·C)·x beside ds/dt = p + k·s − s³ or p − s, so with or without folds."""
    model = Model("mixed", grid=1, length=1.0)
    p, k, cubic = (model.parameter(name, 0.0) for name in ("p", "k", "cubic"))
    s = model.field("s", guess=-1.0, search=(-3, 3))
    x = sympy.Matrix([model.field(f"x{i}", guess=0.0) for i in range(SIZE)])
    model.equation(s, p + k * s - cubic * s**3)
    matrices = (
        sympy.Matrix(SIZE, SIZE, lambda i, j, n=n: model.parameter(f"m{n}_{i}_{j}", 0.0))
        for n in range(3)
    )
    rates = sum((s**n * matrix * x for n, matrix in enumerate(matrices)), sympy.zeros(SIZE, 1))
    for field, rate in zip(x, rates, strict=True):
        model.equation(field, rate)
    return model


def random_case(seed, centre):
    """Three real eigenvalues and two pairs, whose real parts are ±c·(s − a) or ±c·(s − a)(s − b).

    Their zeros crowd around `centre`, from 1e-6 to 0.1 apart.
    """
    random = np.random.default_rng(seed)
    blocks, crossings = np.zeros((3, SIZE, SIZE)), []
    for rows in ([0], [1], [2], [3, 4], [5, 6]):
        zeros = centre + random.choice([-1, 1], 2) * 10 ** random.uniform([-6, -3.5], -1)
        growth = np.polynomial.Polynomial.fromroots(zeros[: random.integers(1, 3)])
        growth *= random.choice([-1, 1]) * 10 ** random.uniform(-0.5, 1)
        for power, coefficient in enumerate(growth.coef):
            blocks[power, rows, rows] = coefficient
        if len(rows) == 2:
            blocks[0, rows, rows[::-1]] = np.array([1, -1]) * random.uniform(0.5, 5)
        kind = "hopf" if len(rows) == 2 else "branch"
        crossings += [(s, kind, len(rows) * np.sign(growth.deriv()(s))) for s in growth.roots()]
    mixing = np.linalg.qr(random.normal(size=(SIZE, SIZE)))[0] * random.uniform(0.5, 2, SIZE)
    matrices = mixing @ blocks @ np.linalg.inv(mixing)
    return {"m{}_{}_{}".format(*at): matrices[at] for at in np.ndindex(matrices.shape)}, crossings


@pytest.fixture(scope="module")
def model():
    return mixed_model()


@pytest.mark.parametrize("has_folds", [False, True])
@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(0, marks=pytest.mark.mpi),
        *range(1, 4),
        *(pytest.param(seed, marks=pytest.mark.long) for seed in range(4, 16)),
    ],
)
def test_all_crossings_of_a_random_system_are_located(folder, model, seed, has_folds):
    fold = 3**-0.5
    values, crossings = random_case(seed, -fold if has_folds else 0.123)
    values |= {"k": 1, "cubic": 1} if has_folds else {"k": -1}
    crossings += [(-fold, "fold", 1), (fold, "fold", -1)] * has_folds
    step = (0.05, 0.3, 1)[seed % 3]
    (branch,) = follow(folder, model, "p", -1, 1, values=values, max_step=step).branches
    crossings.sort()
    assert [(p.kind, p.change) for p in branch.special] == [c[1:] for c in crossings]
    expected = [s**3 - s if has_folds else s for s, _, _ in crossings]
    assert [p.parameter for p in branch.special] == pytest.approx(expected, abs=1e-8)
    assert not branch.unlocated.any() and not branch.missed
    assert_adds_up(branch)


def test_what_the_budget_leaves_out_is_a_net_change_with_its_cause(folder, model):
    values, crossings = random_case(1, 0.123)
    options = {"values": values | {"k": -1}, "max_special": 1}
    for start in (-1, 1):
        (branch,) = follow(folder, model, "p", start, -start, **options).branches
        assert_adds_up(branch)
        net = -start * sum(change for _, _, change in crossings)
        assert branch.special[0].change + branch.unlocated.sum() == net
        assert list(branch.missed) == ["budget"]


def two_rates(first, second):
    model = Model("two", grid=1, length=1.0)
    p, x, y = model.parameter("p", 0.0), model.field("x"), model.field("y")
    model.equation(x, first(p) * x)
    model.equation(y, second(p) * y)
    return model


def test_an_excursion_behind_a_slower_eigenvalue_is_found(folder):
    model = two_rates(lambda p: 1e-5 - (p - 0.317) ** 2, lambda p: -1e-6 + 0 * p)
    (branch,) = follow(folder, model, "p", -1, 1).branches
    assert [p.parameter for p in branch.special] == pytest.approx(0.317 + 10**-2.5 * np.r_[-1, 1])


def test_opposite_crossings_within_the_very_first_step_are_found(folder):
    model = two_rates(lambda p: p - 0.05, lambda p: 0.06 - p)
    (branch,) = follow(folder, model, "p", 0, 1, max_step=1).branches
    assert [(round(p.parameter, 10), p.change) for p in branch.special] == [(0.05, 1), (0.06, -1)]


def test_opposite_crossings_at_one_value_do_not_cancel_in_silence(folder):
    model = two_rates(lambda p: p - 0.317, lambda p: 0.317 - p)
    (branch,) = follow(folder, model, "p", 0, 1).branches
    ((after, count),) = branch.missed["unresolved"]
    assert count == 2 and branch.parameter[after] < 0.317 < branch.parameter[after + 1]
    assert (
        "Caution: 2 more eigenvalues" in run(folder, "-m", "nftpetsc", "show", "report.h5").stdout
    )


def test_an_eigenvalue_that_only_touches_the_axis_is_no_crossing(folder):
    values = {"k": 0, "w": -1}  # λ = −p² on u = 0
    (branch,) = follow(folder, polynomial_model(), "p", -1, 1.37, values=values).branches
    assert not branch.special and not branch.missed


def test_two_oscillators_that_swap_sides_without_a_bend_are_found(folder):
    def growth(p, sin=sympy.sin):
        return -2.356 + 1.4 * p - 0.8 * sin(4 * p), 0.9 - 0.5 * p + 0.8 * sin(4 * p)

    model = Model("swap", grid=1, length=1.0)
    (a, b), (x, y, u, v) = growth(model.parameter("p", 0.0)), map(model.field, "xyuv")
    for field, rate in {x: a * x - y, y: x + a * y, u: b * u - 2 * v, v: 2 * u + b * v}.items():
        model.equation(field, rate)
    (branch,) = follow(folder, model, "p", -2, 2).branches
    p = np.linspace(-2, 2, 400_001)
    zeros = np.sort(p[np.nonzero(np.diff(np.array(growth(p, np.sin)) > 0))[1]])
    assert [point.parameter for point in branch.special] == pytest.approx(zeros, abs=1e-5)
