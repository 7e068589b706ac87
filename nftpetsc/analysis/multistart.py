"""Newton's method on a small system from many starting values at once."""

from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np

from continuation.errors import InputError, SolverError

_ITERATIONS = 60
_FAMILY = 5
"""More singular equilibria than this are members of a continuous family."""
_SAME = 1e-7
"""Equilibria nearer to each other than this, relatively, are one."""


class ManyNodes(Protocol):
    """Each takes a row for each state."""

    def rhs(self, states: np.ndarray) -> np.ndarray: ...

    def jacobians(self, states: np.ndarray) -> np.ndarray: ...


def newton_steps(nodes: ManyNodes, states: np.ndarray, free: np.ndarray) -> np.ndarray:
    """−J⁻¹·f in the `free` fields; NaN where that is not defined."""
    matrices, rhs = nodes.jacobians(states)[:, free][:, :, free], nodes.rhs(states)[:, free]
    is_regular = np.isfinite(np.linalg.slogdet(matrices)[1])
    steps = np.full(rhs.shape, np.nan)
    steps[is_regular] = np.linalg.solve(matrices[is_regular], -rhs[is_regular, :, None])[..., 0]
    return steps


def distinct_roots(
    nodes: ManyNodes,
    states: np.ndarray,
    searched: np.ndarray,
    excess: Callable[[np.ndarray, np.ndarray], np.ndarray],
    fields: Mapping[str, float] | None = None,
) -> np.ndarray:
    """The scaled equilibria reached from `states`.

    The other fields first follow the `searched` ones. Then each step is cut down by
    `excess(states, steps)`, if that is above 1. With the names and scales of the `fields`, a sum of
    them that is conserved is refused by name.
    """
    roots, starts, sizes = [states[:0]], states.copy(), np.zeros(len(states))
    with np.errstate(all="ignore"):
        if fields and len(sums := conserved_sums(nodes, starts)):
            raise InputError(
                f"uniform states leave {sum_text(sums[0], fields)} unchanged at these values of "
                "the parameters, so equilibria are not isolated. Such a sum is held fixed only if "
                "it is conserved all along the branch, with no delay or convolution. Start from "
                "another value, or remove a field by means of that sum."
            )
        for _ in range(0 if searched.all() else 2):
            states[:, ~searched] += np.nan_to_num(newton_steps(nodes, states, ~searched))
        for iteration in range(_ITERATIONS):
            steps = newton_steps(nodes, states, np.ones_like(searched))
            sizes, before = _relative(steps, states), sizes
            # A stride that grows reaches an equilibrium far outside the range.
            cuts = excess(states, steps) / 2 ** max(iteration - 30, 0)
            states = states + steps / np.maximum(cuts, 1)[:, None]
            # With very different time scales, round-off keeps the steps from falling further.
            is_root = (sizes < 1e-12) | ((sizes < _SAME / 100) & (sizes > 0.9 * before))
            roots.append(states[is_root])
            goes_on = ~is_root & (np.abs(states).max(axis=1) < 1e50)
            states, sizes = states[goes_on], sizes[goes_on]
            if not len(states):
                break
        left, kept = np.concatenate(roots), []
        while len(left):
            kept += [left[0]] * _attracts_from_both_sides(nodes, left[0])
            left = left[~_is_same(nodes, left[0], left)]
        is_singular = [_is_singular(nodes, root) for root in kept]
        if sum(is_singular) > _FAMILY:
            kept = [root for root, singular in zip(kept, is_singular, strict=True) if not singular]
        if not kept:
            if sum(is_singular) > _FAMILY or _has_family(nodes, starts):
                raise InputError(
                    "the equilibria at these values of the parameters are not isolated, but form a "
                    "continuous family, as when a quantity is conserved. Remove a field by means "
                    "of that."
                )
            raise SolverError(
                "found no isolated uniform equilibrium at the first value of the parameter",
                "Start from another value, away from any bifurcation, or give the model a better "
                "starting state: for a Model, its fields' `guess` or `search` range.",
            )
    return np.array(kept)


def _relative(steps: np.ndarray, states: np.ndarray) -> np.ndarray:
    return (np.abs(steps) / (1 + np.abs(states))).max(axis=1)


def _is_same(nodes: ManyNodes, root: np.ndarray, others: np.ndarray) -> np.ndarray:
    """At a cusp, round-off leaves Newton's steps at 1e-5, and the equations at 0 in between."""
    distances = _relative(others - root, root[None])
    is_same = distances <= _SAME
    for index in np.flatnonzero(~is_same & (distances < 1e-3)):
        along = (others[index] - root) * (0.1 / distances[index])
        between, *far = np.abs(nodes.rhs(root + np.outer([3.82 * distances[index], 1, -1], along)))
        terms = np.abs(nodes.jacobians(root[None])[0]) @ (1 + np.abs(root))
        is_same[index] = np.all(between <= 1e-12 * np.max(far, axis=0) + 1e-15 * terms)
    return is_same


def _attracts_from_both_sides(nodes: ManyNodes, root: np.ndarray) -> bool:
    """Where the equations jump, they can vanish on one side only, and that is no steady state."""
    nearby = root + np.array([[1e-10], [-1e-10]]) * (1 + np.abs(root))
    steps = newton_steps(nodes, nearby, np.ones(len(root), bool))
    return not np.any(_relative(steps, nearby) > 1e3 * _SAME)


def conserved_sums(nodes: ManyNodes, starts: np.ndarray) -> np.ndarray:
    """Rows c with c·f(x) = 0 for all x, in reduced echelon form, from f at many states."""
    scattered = starts + np.random.default_rng(0).uniform(-0.5, 0.5, starts.shape)
    rhs, fields = nodes.rhs(scattered), starts.shape[1]
    rhs = rhs[np.isfinite(rhs).all(axis=1)]
    if len(rhs) < 2 * fields:
        return np.empty((0, fields))
    # Neither a slow equation nor a few states with vast derivatives may look like a dependence.
    sizes = np.median(np.abs(rhs), axis=0)
    sizes = np.where(sizes > 0, sizes, np.abs(rhs).max(axis=0))
    sizes[sizes == 0] = 1.0
    rhs /= sizes
    rhs /= np.abs(rhs).max(axis=1, keepdims=True) + 1e-300
    _, singular, vectors = np.linalg.svd(rhs, full_matrices=False)
    sums = vectors[singular <= 1e-13 * singular[0]]
    if not len(sums):
        return sums
    ranks = [np.linalg.matrix_rank(sums[:, : k + 1], 1e-7) for k in range(fields)]
    leading = np.flatnonzero(np.diff(ranks, prepend=0))
    shares = np.linalg.solve(sums[:, leading], sums)
    return np.where(np.abs(shares) > 1e-7, shares, 0) / sizes * sizes[leading, None]


def sum_text(row: np.ndarray, fields: Mapping[str, float]) -> str:
    """Of a sum of the scaled `fields`, in their own units and with 1 as its first factor."""
    terms = [(name, c / scale) for (name, scale), c in zip(fields.items(), row, strict=True) if c]
    text = " + ".join(f"{weight / terms[0][1]:.6g}*{name}" for name, weight in terms)
    return f" {text}".replace("+ -", "- ").replace(" 1*", " ").strip()


def _is_singular(nodes: ManyNodes, root: np.ndarray) -> bool:
    (matrix,) = np.nan_to_num(nodes.jacobians(root[None]))
    sizes = np.linalg.svd(matrix / (np.abs(matrix).max(axis=1, keepdims=True) + 1e-300))[1]
    return bool(sizes[-1] <= 1e-10 * sizes[0])


def _has_family(nodes: ManyNodes, starts: np.ndarray) -> bool:
    """Steps of least squares reach equilibria at which the Jacobian is singular, too."""
    states = starts[:: len(starts) // 20 or 1]
    for _ in range(_ITERATIONS):
        matrices, rhs = (np.nan_to_num(f(states)) for f in (nodes.jacobians, nodes.rhs))
        steps = -(np.linalg.pinv(matrices.clip(-1e100, 1e100), 1e-10) @ rhs[..., None])[..., 0]
        states = states + np.nan_to_num(steps).clip(-1, 1)
    sizes = np.abs(matrices).max(axis=(1, 2))
    solved = states[(np.abs(nodes.rhs(states)).max(axis=1) < 1e-13 * sizes) & (sizes < 1e100)]
    return len(np.unique(solved.round(3), axis=0)) > max(_FAMILY, 0.8 * len(solved))


def well_spread(count: int, dimensions: int) -> np.ndarray:
    """Points of the unit cube, from the additive recurrence on a generalised golden ratio."""
    ratio = np.roots([1, *[0] * (dimensions - 1), -1, -1]).real.max()
    return np.outer(np.arange(1, count + 1), ratio ** -np.arange(1.0, dimensions + 1)) % 1
