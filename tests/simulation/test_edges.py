"""Simulations of a model between edges, against the mirrored sheet and plain NumPy."""

from functools import partial

import numpy as np
import pytest
import sympy

from helpers import brusselator, polynomial_model, stored
from nftpetsc import InputError, Model, laplacian, simulate
from nftpetsc.codegen import wavefront
from plain_edges import brusselator_rates

LENGTHS = 7.0, 5.0


def last_state(folder, model=None, name="run.h5", **options):
    simulate(model or brusselator(), output=folder / name, overwrite=True, **options)
    return stored(folder, "state", name)[0]


@pytest.mark.mpi
@pytest.mark.parametrize(
    "edges, method, size",
    [
        ("no-flux", "rk4", (9, 7)),
        ("no-flux", "rk4", (3, 2)),
        ("periodic,no-flux", "rk4", (9, 7)),
        ("no-flux,periodic", "rk4", (9, 7)),
        ("no-flux", "beuler", (9, 7)),
    ],
)
def test_a_no_flux_sheet_equals_the_mirrored_periodic_one(folder, edges, method, size):
    values = mirrored = np.random.default_rng(1).uniform(1.0, 2.0, size[::-1])
    lengths = list(LENGTHS)
    for axis, kind in enumerate((edges.split(",") * 2)[:2]):
        if kind == "no-flux":
            mirrored = np.concatenate([mirrored, np.flip(mirrored, 1 - axis)], 1 - axis)
            lengths[axis] *= 2
    run = partial(last_state, folder, time=0.5, dt=0.01, method=method, kicks={(0, 0): 0.5})
    walled = run(grid=size, length=LENGTHS, edges=edges, values={"B": values})
    whole = run(grid=mirrored.shape[::-1], length=lengths, values={"B": mirrored})
    assert np.ptp(walled[..., 0]) > 0.01
    np.testing.assert_allclose(walled, whole[: size[1], : size[0]], rtol=0, atol=1e-9)


def test_steps_that_share_a_pass_keep_the_edges(folder, monkeypatch):
    run = partial(
        last_state,
        folder,
        grid=(512, 260),
        length=400,
        edges="no-flux",
        time=0.07,
        dt=0.01,
        kicks={(301, 77): 0.5},
    )
    monkeypatch.setattr(wavefront, "CACHE", 1 << 21)
    together = run()
    monkeypatch.setattr(wavefront, "CACHE", 1 << 30)
    np.testing.assert_array_equal(together, run())


@pytest.mark.mpi
@pytest.mark.parametrize("kinds", [("fixed", "fixed"), ("no-flux", "fixed"), ("fixed", "periodic")])
def test_fixed_edges_hold_the_models_value_or_the_users(folder, kinds):
    given = {
        "grid": (6, 5),
        "length": LENGTHS,
        "edges": kinds,
        "values": {"edge_u": 1.5},
        "dt": 0.01,
    }
    rates = partial(brusselator_rates, lengths=LENGTHS, kinds=kinds, B=2.5, edges=(1.5, 1.25))
    assert np.abs(rates(last_state(folder, time=0.01, **given))).max() < 1e-9

    first = last_state(folder, name="first.h5", time=0.01, kicks={(1, 2): 0.5}, **given)
    state, h = first, given["dt"]
    for _ in range(20):
        a = rates(state)
        b = rates(state + h / 2 * a)
        c = rates(state + h / 2 * b)
        state = state + h / 6 * (a + 2 * b + 2 * c + rates(state + h * c))
    assert np.abs(state - first).max() > 0.05
    later = last_state(folder, time=0.2, dt=h, initial=folder / "first.h5")
    np.testing.assert_allclose(later, state, rtol=0, atol=1e-12)


def test_heat_between_two_temperatures_is_linear(folder):
    model = Model("heat", grid=(10, 1), length=1.0)
    u = model.field("u")
    model.equation(u, laplacian(u))
    values = {"edge_u": lambda x, y: np.where(x < 0.5, 1.0, 3.0)}
    state = last_state(folder, model, edges="fixed", values=values, time=0.1)
    np.testing.assert_allclose(state.ravel(), 1 + 2 * (np.arange(10) + 0.5) / 10, atol=1e-10)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"edges": "absorbing"}, "only a network's waves"),
        ({"values": {"edge_u": 1}}, "only of use with --edges fixed"),
        ({"edges": "fixed", "model": polynomial_model()}, "need a value for u: give --set edge_u="),
        ({"edges": "fixed", "kicks": {(0, 1): 1}}, r"longest wave is \(1,1\)"),
        ({"edges": "no-flux", "kicks": {(24, 1): 1}}, r"shortest wave is \(23,23\)"),
        ({"edges": "fixed", "values": {"edge_u": 1}, "eigenmodes": {(1, 1): 1}}, "use --kick"),
    ],
)
def test_bad_edges_are_refused(folder, options, message):
    with pytest.raises(InputError, match=message):
        last_state(folder, time=0.1, **options)
    assert not list(folder.iterdir())


def test_an_edge_value_is_a_finite_formula_in_parameters(folder):
    model = Model("heat", grid=4)
    p = model.parameter("p", 0.0)
    u = model.field("u", edge=1 / p)
    for edge in (u, "1", np.nan, sympy.I, sympy.Symbol("q"), p > 0, np.ones(3)):
        with pytest.raises(InputError, match="edge value of field v"):
            model.field("v", edge=edge)
    model.equation(u, laplacian(u) - u)
    with pytest.raises(InputError, match="edge value of u is not finite"):
        last_state(folder, model, edges="fixed", time=0.1)
