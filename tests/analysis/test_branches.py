"""Continuation on models whose special points are known exactly."""

import numpy as np
import pytest

from helpers import brusselator, follow, polynomial_model, stored
from nftpetsc import Model, SolverError, laplacian, read_report
from nftpetsc.geometry.grid import Grid

pytestmark = pytest.mark.mpi

S_CURVE = {"s": 1, "d": -1}  # p + u − u³
FOLD = 2 / 27**0.5


def kinds_and_values(branch):
    return [p.kind for p in branch.special], [p.parameter for p in branch.special]


@pytest.mark.parametrize("eigensolver", ["fourier", "slepc"])
@pytest.mark.parametrize("direction", [1, -1])
def test_through_two_folds(folder, eigensolver, direction):
    (branch,) = follow(
        folder,
        polynomial_model(),
        "p",
        -direction,
        direction,
        values=S_CURVE,
        eigensolver=eigensolver,
    ).branches
    kinds, values = kinds_and_values(branch)
    assert kinds == ["fold", "fold"]
    assert values == pytest.approx([direction * FOLD, -direction * FOLD], abs=1e-12)
    assert [(p.mode, p.change) for p in branch.special] == [((0, 0), 1), ((0, 0), -1)]
    u = branch.minimum["u"]
    np.testing.assert_allclose(u**3 - u, branch.parameter, atol=1e-13)
    np.testing.assert_allclose(branch.eigenvalues[:, 0], 1 - 3 * u**2, atol=1e-9)
    assert branch.unstable.tolist() == (3 * u**2 < 1).tolist()
    assert branch.parameter[-1] == direction


def test_folds_are_located_whatever_the_budget(folder):
    (branch,) = follow(
        folder, polynomial_model(), "p", -1, 1, values=S_CURVE, max_special=0
    ).branches
    assert [(p.kind, p.change) for p in branch.special] == [("fold", 1), ("fold", -1)]
    assert kinds_and_values(branch)[1] == pytest.approx([FOLD, -FOLD], abs=1e-12)
    assert not branch.unlocated.any()


def test_two_folds_closer_than_a_step(folder):
    (branch,) = follow(
        folder, polynomial_model(), "p", -1, 1.3, values={"s": 1e-4, "d": -1}
    ).branches
    assert kinds_and_values(branch) == (
        ["fold"] * 2,
        pytest.approx([1e-6 * FOLD, -1e-6 * FOLD], abs=1e-13),
    )


@pytest.mark.parametrize(("margin", "folds"), [(-1e-7, 0), (1e-7, 2)])
def test_the_end_is_where_the_value_is_first_reached(folder, margin, folds):
    (branch,) = follow(folder, polynomial_model(), "p", -1, FOLD + margin, values=S_CURVE).branches
    assert (len(branch.special), branch.parameter[-1]) == (folds, FOLD + margin)
    assert (branch.minimum["u"][-1] > 0) == bool(folds)


def test_several_equilibria_are_listed_and_can_be_chosen(folder):
    (branch,) = follow(
        folder, polynomial_model(), "p", 0, 0.1, values=S_CURVE, equilibrium=2
    ).branches
    assert stored(folder, "uniform_equilibria/states")[0].ravel() == pytest.approx([-1, 0, 1])
    assert stored(folder, "uniform_equilibria/unstable")[0].tolist() == [0, 1, 0]
    assert branch.minimum["u"][0] == pytest.approx(1)


@pytest.mark.parametrize("eigensolver", ["fourier", "slepc"])
def test_a_brief_instability_within_one_step(folder, eigensolver):
    values = {"k": 0, "s": 1e-6, "w": -1}  # λ = 10⁻⁶ − p² on u = 0
    (branch,) = follow(
        folder, polynomial_model(), "p", -1, 1.37, values=values, eigensolver=eigensolver
    ).branches
    assert kinds_and_values(branch) == (["branch"] * 2, pytest.approx([-1e-3, 1e-3], abs=1e-8))


def test_a_transcritical_point_is_no_fold(folder):
    values = {"k": 0, "t": 1, "b": -1}  # p·u − u² on u = p
    (branch,) = follow(folder, polynomial_model(), "p", -1, 0.9, values=values).branches
    assert kinds_and_values(branch) == (["branch"], pytest.approx([0], abs=1e-8))
    assert branch.minimum["u"][-1] == pytest.approx(0.9)


@pytest.mark.parametrize(
    ("values", "ending", "folds"),
    [
        ({"k": 0, "c": 1, "q": -1, "b": -1}, "loop", [1, -1]),
        ({"k": -1, "c": 1, "b": -1}, "far", [1]),
    ],
)
def test_a_branch_that_never_arrives_says_so_and_is_kept(folder, values, ending, folds):
    with pytest.raises(SolverError, match="never reaches p = 2"):
        follow(folder, polynomial_model(), "p", 0, 2, values=values)
    report = read_report(folder / "report.h5")
    assert (report.status, report.branches[0].ending) == ("failed", ending)
    assert kinds_and_values(report.branches[0]) == (
        ["fold"] * len(folds),
        pytest.approx(folds, abs=1e-12),
    )


def test_no_equilibrium_leaves_no_file(folder):
    with pytest.raises(SolverError, match="no isolated uniform equilibrium"):
        follow(folder, polynomial_model(), "p", 1, 2, values={"b": 1})
    assert not list(folder.iterdir())


def test_turing_and_hopf_points_of_the_brusselator(folder):
    grid = Grid(15, 11, 13.0, 9.0)
    (branch,) = follow(
        folder, brusselator(), "B", 2.5, 5.2, grid=(15, 11), length=(13.0, 9.0)
    ).branches
    expected = [(5.0, "hopf", (0, 0), 1)]
    for m, n in list(np.ndindex(8, 6))[1:]:
        kappa = float(grid.kappa(m, n))
        threshold = 1 + kappa + 4 / 8 + 4 / (8 * kappa)  # det = 0, with A = 2, Du = 1, Dv = 8
        expected += [(threshold, "branch", (m, n), 4 if m and n else 2)] * (threshold < 5.2)
    expected.sort()
    assert [(p.kind, p.mode, p.multiplicity) for p in branch.special] == [e[1:] for e in expected]
    assert kinds_and_values(branch)[1] == pytest.approx([e[0] for e in expected], abs=1e-10)
    assert [p.frequency for p in branch.special if p.kind == "hopf"] == pytest.approx([1 / np.pi])


def test_the_assembled_jacobian_can_precondition(folder, petsc_options):
    values = {"A": lambda x, y: 2 + 0.3 * np.sin(2 * np.pi * x / 7.5)}
    settings = {"grid": (9, 6), "values": values, "max_step": 1.0}
    expected = follow(folder, brusselator(), "B", 1, 2, **settings).branches[0].maximum["u"]
    petsc_options["pc_type"] = "bjacobi"
    found = follow(folder, brusselator(), "B", 1, 2, **settings).branches[0].maximum["u"]
    np.testing.assert_allclose(found[[0, -1]], expected[[0, -1]], rtol=1e-10)


def test_a_loose_tolerance_cannot_pass_off_an_unconverged_point(folder, petsc_options):
    petsc_options["snes_rtol"] = 0.1
    (branch,) = follow(folder, polynomial_model(), "p", -1, -0.99, values=S_CURVE).branches
    u = branch.minimum["u"]
    np.testing.assert_allclose(u**3 - u, branch.parameter, atol=1e-8)


@pytest.mark.parametrize("imperfection", [1e-4, 3e-5, 1e-6])
def test_an_imperfect_pitchfork_is_not_jumped(folder, imperfection):
    values = {"k": 0, "t": 1, "d": -1, "c": imperfection}  # p·u − u³ + c is stable throughout
    (branch,) = follow(folder, polynomial_model(), "p", -1, 1, values=values).branches
    assert not branch.special and not branch.unstable.any()
    assert branch.maximum["u"][-1] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("eigensolver", ["fourier", "slepc"])
def test_all_modes_cross_at_a_fold_without_diffusion(folder, eigensolver):
    values = S_CURVE | {"D": 0}
    (branch,) = follow(
        folder, polynomial_model(), "p", -1, 1, values=values, eigensolver=eigensolver
    ).branches
    assert [p.parameter for p in branch.special if p.kind == "fold"] == pytest.approx([FOLD, -FOLD])
    assert sum(abs(point.change) for point in branch.special) == 2 * 9


def test_crossings_in_both_directions_within_one_step(folder):
    model = Model("opposite", grid=3, length=0.01)
    p, (x, y, z) = model.parameter("p", 0), map(model.field, "xyz")
    model.equation(x, (p - 0.002) * x - y + laplacian(x))
    model.equation(y, (p - 0.002) * y + x + laplacian(y))
    model.equation(z, (0.004 - p) * z + laplacian(z))
    (branch,) = follow(folder, model, "p", 0, 1).branches
    assert kinds_and_values(branch) == (["hopf", "branch"], pytest.approx([0.002, 0.004]))
    assert [point.change for point in branch.special] == [2, -1]
