"""All the uniform equilibria that Newton's method reaches from many starting values."""

from collections.abc import Mapping

import numpy as np

from continuation.errors import SolverError
from nftpetsc.kernels.compiled import CompiledModel
from nftpetsc.pde.nodes import Nodes

_STARTS = 600
_ITERATIONS = 60


def uniform_equilibria(
    compiled: CompiledModel, values: Mapping[str, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Scaled states, nearest to the model's guess first, and their uniform unstable counts."""
    fields, nodes = list(compiled.model.fields.values()), Nodes(compiled, values)
    guess = np.array([field.guess for field in fields]) / compiled.scales
    searched = np.array([field.search is not None for field in fields])
    is_declared = bool(searched.any())
    if is_declared:
        low, high = np.array([f.search for f in fields if f.search]).T / compiled.scales[searched]
    else:
        searched, low, high = ~searched, guess - 4, guess + 4

    states = np.tile(guess, (_STARTS, 1))
    states[1:, searched] = low + (high - low) * _well_spread(_STARTS - 1, len(low))
    with np.errstate(all="ignore"):
        for _ in range(0 if searched.all() else 2):  # let the other fields follow those set
            states[:, ~searched] += np.nan_to_num(nodes.newton_steps(states, ~searched))
        roots = _distinct(_converge(nodes, states, searched, (high - low) / 8))

    if not len(roots):
        raise SolverError(
            "found no isolated uniform equilibrium at the first value of the parameter",
            "Start from another value, away from any bifurcation, or give the model's fields a "
            "better `guess` or `search` range.",
        )
    inside = np.all((roots[:, searched] >= low) & (roots[:, searched] <= high), axis=1)
    roots = roots[inside] if is_declared and inside.any() else roots
    distances = np.linalg.norm((roots - guess)[:, searched], axis=1).round(8)
    roots = roots[np.lexsort((-roots[:, 0], distances))]
    return roots, np.count_nonzero(np.linalg.eigvals(nodes.jacobians(roots)).real > 0, axis=1)


def typical_rate(compiled: CompiledModel, values: Mapping[str, float], state: np.ndarray) -> float:
    """The norm of the Jacobian, without diffusion, at and around a uniform state."""
    nearby = state + np.array([[0.0], [0.1], [-0.1]])
    norms = np.abs(Nodes(compiled, values).jacobians(nearby)).sum(axis=2).max(axis=1)
    return float(norms[np.isfinite(norms)].max())


def _well_spread(count: int, dimensions: int) -> np.ndarray:
    """Points of the unit cube, from the additive recurrence on a generalised golden ratio."""
    ratio = np.roots([1, *[0] * (dimensions - 1), -1, -1]).real.max()
    return np.outer(np.arange(1, count + 1), ratio ** -np.arange(1.0, dimensions + 1)) % 1


def _converge(
    nodes: Nodes, states: np.ndarray, searched: np.ndarray, stride: np.ndarray
) -> np.ndarray:
    """Newton's method with steps in the searched fields cut to `stride`; those that converge."""
    roots = [states[:0]]
    for iteration in range(_ITERATIONS):
        steps = nodes.newton_steps(states, np.ones_like(searched))
        sizes = np.abs(steps).max(axis=1) / (1 + np.abs(states).max(axis=1))
        # A stride that grows reaches an equilibrium far outside the range.
        excess = np.abs(steps[:, searched] / stride).max(axis=1) / 2 ** max(iteration - 30, 0)
        states = states + steps / np.maximum(excess, 1)[:, None]
        roots.append(states[sizes < 1e-12])
        states = states[(sizes >= 1e-12) & (np.abs(states).max(axis=1) < 1e50)]
        if not len(states):
            break
    return np.concatenate(roots)


def _distinct(roots: np.ndarray) -> np.ndarray:
    kept = []
    while len(roots):
        kept.append(roots[0])
        roots = roots[np.abs(roots - roots[0]).max(axis=1) > 1e-7 * (1 + np.abs(roots[0]).max())]
    return np.array(kept)
