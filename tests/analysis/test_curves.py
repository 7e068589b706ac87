"""Folds and Hopf points in two parameters, against exact curves and dense Jacobians."""

import contextlib
import csv

import numpy as np
import pytest

import nftpetsc
from helpers import (
    WORLD,
    brusselator,
    brusselator_rates,
    dense_jacobian,
    follow,
    plain_laplacian,
    polynomial_model,
    rightmost_of,
    run,
    stored,
)
from networks import example
from nftpetsc import InputError, Model, SolverError, Stopped, laplacian, read_report
from nftpetsc.display.diagram import line_of
from nftpetsc.integral import Connection, Family, Field, Population


def test_a_curve_needs_two_parameters(folder):
    with pytest.raises(InputError, match="other than the first"):
        follow(folder, polynomial_model(), "p", -1, 1, curve="p", curve_to=[2])


@pytest.mark.mpi
def test_fold_curve_is_the_cusp_and_ends_when_it_strays(folder):
    """p + s·u − u³ folds at p² = 4s³/27."""
    options = {"values": {"s": 1, "d": -1}, "curve": "s", "curve_to": [2, -1], "max_step": 0.5}
    outward, inward = follow(folder, polynomial_model(), "p", -1, 1, **options).branches[1:]
    for curve in (outward, inward):
        np.testing.assert_allclose(
            curve.parameter**2, 4 * curve.second_parameter**3 / 27, atol=1e-9, rtol=1e-9
        )
    assert (outward.ending, inward.ending) == ("target", "far")
    assert -30 < inward.parameter[-1] < -21


@pytest.mark.mpi
def test_a_constant_map_gives_the_uniform_fold_curve(folder):
    values = {"s": 1, "d": -1, "c": np.zeros((3, 3))}
    options = {"values": values, "curve": "s", "curve_to": [2], "max_step": 1, "eigenvalues": 2}
    curve = follow(folder, polynomial_model(), "p", -1, 1, **options).branches[1]
    assert (curve.pattern, curve.curve_of, curve.ending) == ("non-uniform", "fold", "target")
    np.testing.assert_allclose(curve.parameter**2, 4 * curve.second_parameter**3 / 27, rtol=1e-9)


def bogdanov_takens(folder, c, start, **options):
    """If c is 0, it folds at p = 0 with the roots 0 and q. The branch never reaches its end."""
    model = Model("takens", grid=(3, 3), length=0.5)
    p, q, offset = (model.parameter(name, -0.5) for name in "pqc")
    u, v = (model.field(name, guess=-1.0 * (name == "u"), search=(-3, 3)) for name in "uv")
    model.equation(u, v + laplacian(u))
    model.equation(v, offset + p + u * u + q * v - u * v + laplacian(v))
    options |= {"values": {"c": c}, "curve": "q", "curve_to": [0.5], "curve_of": [1]}
    with pytest.raises(SolverError, match="never reaches"):
        follow(folder, model, "p", start, 1, eigenvalues=2, max_special=4, **options)
    return read_report(folder / "report.h5").branches[1]


@pytest.mark.mpi
@pytest.mark.parametrize(("start", "step"), [(-1, 0.3), (-1.3, 0.2), (-1.3, 1)])
def test_a_double_zero_on_a_fold_curve_is_one_real_crossing(folder, start, step):
    curve = bogdanov_takens(folder, 0, start, max_step=step)
    (point,) = curve.special
    assert (point.kind, point.frequency, point.change) == ("branch", 0, 1)
    assert (point.parameter, point.second_parameter) == pytest.approx((0, 0), abs=1e-8)


@pytest.mark.mpi
def test_a_double_zero_under_a_map_is_that_of_the_dense_jacobian(folder):
    curve = bogdanov_takens(folder, 0.3 * np.cos(np.arange(9.0)).reshape(3, 3), -1.3, max_step=0.3)
    (point,) = curve.special
    assert (point.kind, point.frequency, point.change) == ("branch", 0, 1)

    def rates(state):
        u, v = np.moveaxis(state, -1, 0)
        change = u * u + (point.second_parameter - u) * v + plain_laplacian(v, (0.5, 0.5))
        return np.stack([v + plain_laplacian(u, (0.5, 0.5)), change], axis=-1)

    state, _ = stored(folder, "branches/1/states/special_0")
    pair = rightmost_of(dense_jacobian(rates, state))[:2]
    assert (pair.sum(), pair.prod()) == pytest.approx((0, 0), abs=1e-8)


def test_a_curves_special_point_is_shown_with_both_parameters(folder):
    curve = bogdanov_takens(folder, 0, -1, max_step=0.3)
    (point,) = curve.special
    shown = run(folder, "-m", "nftpetsc", "show", "report.h5").stdout
    assert ["kind", "p", "q", "Hz"] in [line.split()[:4] for line in shown.splitlines()]
    assert f" {point.second_parameter:#.9g} " in shown
    run(folder, "-m", "nftpetsc", "export", "report.h5", "-o", "table.csv")
    with (folder / "table.csv").open() as table:
        (row,) = (row for row in csv.DictReader(table) if row["branch"] == "1" and row["special"])
    assert float(row["second parameter q"]) == point.second_parameter
    line = line_of(curve, curve.second_parameter)
    assert line.y[line.special] == [point.second_parameter]


def test_a_repeated_point_that_the_second_parameter_splits_gets_a_remedy(folder):
    model = Model("split", grid=(4, 3), length=(6, 3))
    b, e, c = (model.parameter(name, 0.0) for name in "bec")
    u, v = (model.field(name, guess=2.0, search=(0.1, 5)) for name in "uv")
    model.equation(u, 2 + e * c - (b + 1) * u + u * u * v + 0.4 * laplacian(u))
    model.equation(v, b * u - u * u * v + 0.3 * laplacian(v))
    options = {"curve": "e", "curve_to": [0.3], "curve_of": [1], "eigenvalues": 4, "max_step": 0.3}
    values = {"c": np.cos(np.arange(12.0) ** 2).reshape(3, 4)}
    with pytest.raises(SolverError, match="point 1 is repeated, and e may split it"):
        follow(folder, model, "b", 4.8, 5.8, values=values, **options)


@pytest.mark.mpi
def test_hopf_curve_under_a_map_has_imaginary_eigenvalues_and_resumes(folder):
    a, lengths = 2 + 0.2 * np.cos(np.arange(12.0)).reshape(3, 4), (1.3, 0.9)
    options = {"grid": (4, 3), "length": lengths, "values": {"A": a, "Dv": 0.5}, "max_step": 1}
    options |= {"curve": "Du", "curve_to": [0.2], "eigenvalues": 2, "output": folder / "report.h5"}
    endings = set()
    for walltime in [1e-9] * 7 + [None]:  # each goes one point further
        with pytest.raises(Stopped) if walltime else contextlib.nullcontext():
            report = nftpetsc.follow_equilibria(
                brusselator(), "B", 4.8, 5.3, resume=True, walltime=walltime, **options
            )
        endings.add(read_report(options["output"]).branches[-1].kind if walltime else None)
        WORLD.Barrier()
    assert "curve" in endings
    state, at = stored(folder, "branches/1/states/last")

    def rates(u):
        return brusselator_rates(u, lengths, A=a, B=at["parameter"], Du=0.2, Dv=0.5)

    assert np.abs(rates(state)).max() < 1e-10
    values, curve = rightmost_of(dense_jacobian(rates, state)), report.branches[1]
    assert complex(values[0].real, abs(values[0].imag)) == pytest.approx(
        2j * np.pi * curve.frequency[-1], abs=1e-9
    )
    assert curve.eigenvalues[-1, 0].real == pytest.approx(values[2].real, abs=1e-8)
    assert curve.maximum["u"][-1] == state[..., 0].max()


@pytest.mark.mpi
def test_slepc_finds_the_critical_roots_on_a_networks_curve(folder):
    """The curve has exact delays, and SLEPc a history: `neutral_error` compares the two."""
    nu = 1e-3 * (1 + 0.03 * np.cos(np.arange(3.0)))
    network = example("seizure", nodes=3, longside_nodes=3, **{"coupling.1.nu": nu})
    options = {"curve": "propagator.3.tau", "curve_to": [0.039], "max_step": 1, "eigenvalues": 1}
    curve = follow(folder, network, "coupling.9.nu", 0.00191, 0.00193, **options).branches[1]
    assert curve.second_parameter[-1] == 0.039
    assert curve.neutral_error.max() < 1e-7 < 0.01 < np.ptp(curve.frequency)


def forced(delay=0.5, inhibition=7.0):
    population = Population(firing=np.tanh, input=lambda x, y: np.exp(-((x - 0.3) ** 2) - y**2))
    link = Connection(
        kernel=lambda x, y: -inhibition * np.exp(-np.hypot(x, y - 0.2)) / 4,
        speed=20.0,
        delay=delay,
        at_source=lambda x, y: 1 + 0.1 * y,
    )
    return Field(grid=(2, 3), length=3, dt=0.02, populations=[population], connections=[link])


@pytest.mark.mpi
def test_a_forced_fields_hopf_curve_makes_its_dense_operator_singular(folder):
    options = {"curve": "inhibition", "curve_to": [7.5], "max_step": 1, "eigenvalues": 1}
    report = follow(folder, Family(forced), "delay", 0.1, 0.4, **options)
    curve, v = report.branches[1], report.state(1, "last", "V").ravel()
    i, j = (k.ravel() for k in np.meshgrid(np.arange(2), np.arange(3)))
    x, y = 1.5 * np.subtract.outer(i, i), (np.subtract.outer(j, j) + 1) % 3 - 1
    rate, (link,) = 2j * np.pi * curve.frequency[-1], forced(inhibition=7.5).connections
    kernel = 1.5 * link.kernel(x, y) * np.exp(-rate * (np.hypot(x, y) / 20 + curve.parameter[-1]))
    operator = (rate + 1) * np.eye(6) - kernel * (1 + 0.1 * (j - 1)) / np.cosh(v) ** 2
    assert np.linalg.norm(operator, -2) < 1e-9 < 0.1 < curve.frequency[-1]
    assert curve.neutral_error.max() < 1e-6


def ring(threshold=1.0, inhibition=5.0):
    population = Population(
        firing=lambda v: 1 / (1 + np.exp(-3 * (v - threshold))),
        start=lambda x, y: 4 * np.exp(-(x**2)),
    )
    link = Connection(
        kernel=lambda x, y: 6 * np.exp(-(x**2)) - inhibition * np.exp(-(x**2) / 4) / 2
    )
    return Field(grid=(96, 1), length=(8, 1), dt=0.02, populations=[population], connections=[link])


def test_a_free_bump_folds_in_an_even_mode_and_ends_at_a_more_symmetric_state(folder):
    options = {"curve": "inhibition", "curve_to": [5.5], "eigenvalues": 1, "max_step": 1}
    with pytest.raises(SolverError, match="rejoins a more symmetric branch"):
        follow(folder, Family(ring), "threshold", 1.5, 4, **options)
    report = read_report(folder / "report.h5")
    steady, curve = report.branches
    assert steady.special[0].kind == "fold"
    (mode,) = report.eigenmode(0, 0, "V")
    np.testing.assert_allclose(mode[1:], mode[:0:-1], atol=1e-6 * np.abs(mode).max())

    field = ring(curve.parameter[-1], 5.5)
    kernel = field.connections[0].kernel(
        (np.subtract.outer(*2 * [np.arange(96)]) + 48) % 96 / 12 - 4, 0
    )
    rate = field.populations[0].firing(report.state(1, "last", "V").ravel())
    root = np.sqrt(3 * rate * (1 - rate))
    values, vectors = np.linalg.eigh(root[:, None] * kernel / 12 * root)
    (even,) = values[-2:][np.abs(vectors[:, -2:].sum(axis=0)) > 1e-3]  # the odd one is its sliding
    assert even == pytest.approx(1, abs=1e-9)
