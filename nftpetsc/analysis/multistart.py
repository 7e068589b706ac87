"""Newton's method on a small system from many starting values at once."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from continuation.errors import SolverError

_ITERATIONS = 60


class ManyNodes(Protocol):
    """Each takes a row for each state."""

    def rates(self, states: np.ndarray) -> np.ndarray: ...

    def jacobians(self, states: np.ndarray) -> np.ndarray: ...


def newton_steps(nodes: ManyNodes, states: np.ndarray, free: np.ndarray) -> np.ndarray:
    """−J⁻¹·f in the `free` fields; NaN where that is not defined."""
    matrices, rates = nodes.jacobians(states)[:, free][:, :, free], nodes.rates(states)[:, free]
    is_regular = np.isfinite(np.linalg.slogdet(matrices)[1])
    steps = np.full(rates.shape, np.nan)
    steps[is_regular] = np.linalg.solve(matrices[is_regular], -rates[is_regular, :, None])[..., 0]
    return steps


def distinct_roots(
    nodes: ManyNodes,
    states: np.ndarray,
    searched: np.ndarray,
    excess: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> np.ndarray:
    """The other fields first follow the `searched` ones. Then each step is cut down by
    `excess(states, steps)`, if that is above 1."""
    roots = [states[:0]]
    with np.errstate(all="ignore"):
        for _ in range(0 if searched.all() else 2):
            states[:, ~searched] += np.nan_to_num(newton_steps(nodes, states, ~searched))
        for iteration in range(_ITERATIONS):
            steps = newton_steps(nodes, states, np.ones_like(searched))
            sizes = np.abs(steps).max(axis=1) / (1 + np.abs(states).max(axis=1))
            # A stride that grows reaches an equilibrium far outside the range.
            cuts = excess(states, steps) / 2 ** max(iteration - 30, 0)
            states = states + steps / np.maximum(cuts, 1)[:, None]
            roots.append(states[sizes < 1e-12])
            states = states[(sizes >= 1e-12) & (np.abs(states).max(axis=1) < 1e50)]
            if not len(states):
                break
    left, kept = np.concatenate(roots), []
    while len(left):
        kept.append(left[0])
        left = left[np.abs(left - left[0]).max(axis=1) > 1e-7 * (1 + np.abs(left[0]).max())]
    if not kept:
        raise SolverError(
            "found no isolated uniform equilibrium at the first value of the parameter",
            "Start from another value, away from any bifurcation, or give the model a better "
            "starting state: for a Model, its fields' `guess` or `search` range.",
        )
    return np.array(kept)


def well_spread(count: int, dimensions: int) -> np.ndarray:
    """Points of the unit cube, from the additive recurrence on a generalised golden ratio."""
    ratio = np.roots([1, *[0] * (dimensions - 1), -1, -1]).real.max()
    return np.outer(np.arange(1, count + 1), ratio ** -np.arange(1.0, dimensions + 1)) % 1
