"""All the uniform equilibria that Newton's method reaches from many starting values."""

from collections.abc import Mapping

import numpy as np

from nftpetsc.analysis.multistart import distinct_roots, well_spread
from nftpetsc.codegen.kernels import Kernels
from nftpetsc.codegen.model import ModelEquations
from nftpetsc.systems.nodes import Nodes

_STARTS = 600


def uniform_equilibria(
    equations: ModelEquations, values: Mapping[str, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Scaled states, nearest to the model's guess first, and their uniform unstable counts."""
    fields, nodes = list(equations.model.fields.values()), Nodes(Kernels(equations), values)
    guess = np.array([field.guess for field in fields]) / equations.scales
    searched = np.array([field.search is not None for field in fields])
    is_declared = bool(searched.any())
    if is_declared:
        low, high = np.array([f.search for f in fields if f.search]).T / equations.scales[searched]
    else:
        searched, low, high = ~searched, guess - 4, guess + 4

    states = np.tile(guess, (_STARTS, 1))
    states[1:, searched] = low + (high - low) * well_spread(_STARTS - 1, len(low))
    stride = (high - low) / 8

    def excess(_: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return np.abs(steps[:, searched] / stride).max(axis=1)

    scales = dict(zip(equations.model.fields, equations.scales, strict=True))
    roots = distinct_roots(nodes, states, searched, excess, scales)
    inside = np.all((roots[:, searched] >= low) & (roots[:, searched] <= high), axis=1)
    roots = roots[inside] if is_declared and inside.any() else roots
    distances = np.linalg.norm((roots - guess)[:, searched], axis=1).round(8)
    roots = roots[np.lexsort((-roots[:, 0], distances))]
    return roots, unstable_counts(nodes, roots)


def unstable_counts(nodes: Nodes, roots: np.ndarray) -> np.ndarray:
    return np.count_nonzero(np.linalg.eigvals(nodes.jacobians(roots)).real > 0, axis=1)


def typical_rate(
    equations: ModelEquations, values: Mapping[str, float], state: np.ndarray
) -> float:
    """The norm of the Jacobian, without diffusion, at and around a uniform state."""
    nearby = state + np.array([[0.0], [0.1], [-0.1]])
    norms = np.abs(Nodes(Kernels(equations), values).jacobians(nearby)).sum(axis=2).max(axis=1)
    return float(norms[np.isfinite(norms)].max())
