"""Ways to take one step of a kind's equations."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from nftpetsc.equations.delays import dot

if TYPE_CHECKING:
    from nftpetsc.robinson.component_step import ComponentStep
    from nftpetsc.robinson.kind import Named, Quantities

RK4_LIMIT = 2.785
"""The classical Runge–Kutta method is stable for decay rates up to this over the step."""


def runge_kutta(rates: Callable[["Named"], "Named"], y: "Named", dt: float) -> "Named":
    def moved(slopes: "Named", time: float) -> "Named":
        return {name: y[name] + time * slopes[name] for name in y}

    k1 = rates(y)
    k2 = rates(moved(k1, dt / 2))
    k3 = rates(moved(k2, dt / 2))
    k4 = rates(moved(k3, dt))
    return moved({n: (k1[n] + k4[n]) + 2 * (k2[n] + k3[n]) for n in y}, dt / 6)


def linear_runge_kutta(y: "Quantities", step: "ComponentStep", drive: str) -> "Named":
    """For rates linear in y and the held input `drive`: the step is then a constant matrix."""
    columns = [
        runge_kutta(lambda state, u=u: step.rates_for(state, **{drive: u}), unit, step.dt)  # type: ignore[misc]
        for unit, u in _unit_vectors(step)
    ]
    values = [*(getattr(y, name) for name in step.start), getattr(step.inputs(0.5), drive)]
    return {name: dot([column[name] for column in columns], values) for name in step.start}


def exact_linear(y: "Quantities", step: "ComponentStep", drive: str) -> "Named":
    """The exact solution for linear rates, with an input that changes linearly over the step.

    With w = u(end) − u(start), (y, u, w) obeys a constant linear system: take its exponential.
    """
    from scipy.linalg import expm  # slow to import

    names = list(step.start)
    columns = [step.rates_for(unit, **{drive: u}) for unit, u in _unit_vectors(step)]
    entries = np.broadcast_arrays(*(column[name] for name in names for column in columns))
    size, shape = len(names), entries[0].shape
    distinct, order = np.unique(
        np.reshape(entries, (len(entries), -1)).T, axis=0, return_inverse=True
    )
    generator = np.zeros((len(distinct), size + 2, size + 2))
    generator[:, :size, : size + 1] = step.dt * distinct.reshape(-1, size, size + 1)
    generator[:, size, size + 1] = 1
    matrix = np.moveaxis(expm(generator)[order.ravel()], 0, 2).reshape(size + 2, size + 2, *shape)

    first, last = (getattr(step.inputs(fraction), drive) for fraction in (0, 1))
    if not step.is_second_order:  # NFTsim ramps from the input of the step before
        first = step.previous(drive, last, step.start[names[0]])
    values = [*(getattr(y, name) for name in names), first, last - first]
    return {name: dot(row, values) for name, row in zip(names, matrix, strict=False)}


def _unit_vectors(step: "ComponentStep") -> list[tuple["Named", float]]:
    return [
        ({name: float(name == chosen) for name in step.start}, float(chosen is None))
        for chosen in (*step.start, None)
    ]
