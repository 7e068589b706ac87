"""All the uniform equilibria that Newton's method reaches from many starting values."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from nftpetsc.analysis.multistart import ManyNodes, distinct_roots
from nftpetsc.codegen.kernels import Kernels
from nftpetsc.codegen.model import ModelEquations
from nftpetsc.pde.starts import starting_states
from nftpetsc.systems.conserved import Restoring, Sums
from nftpetsc.systems.nodes import Nodes


@dataclass(frozen=True)
class ConservingNodes:
    nodes: ManyNodes
    restoring: Restoring

    def rhs(self, states: np.ndarray) -> np.ndarray:
        return self.nodes.rhs(states) + self.restoring(states)

    def jacobians(self, states: np.ndarray) -> np.ndarray:
        return self.nodes.jacobians(states) + self.restoring.matrix


def uniform_equilibria(
    equations: ModelEquations, values: Mapping[str, float], sums: Sums | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Scaled states, nearest to the model's guess first, and their uniform unstable counts.

    Any conserved `sums` have their totals.
    """
    nodes: ManyNodes = Nodes(Kernels(equations), values)
    starts = starting_states(equations)
    states, searched, low, high = starts.states, starts.searched, starts.low, starts.high
    guess = states[0].copy()
    if sums:
        rate = typical_rate(equations, values, guess) or 1.0
        nodes = ConservingNodes(nodes, Restoring(*sums(values), rate))
    stride = (high - low) / 8

    def excess(_: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return np.abs(steps[:, searched] / stride).max(axis=1)

    scales = dict(zip(equations.model.fields, equations.scales, strict=True))
    roots = distinct_roots(nodes, states, searched, excess, scales)
    inside = np.all((roots[:, searched] >= low) & (roots[:, searched] <= high), axis=1)
    roots = roots[inside] if starts.is_declared and inside.any() else roots
    distances = np.linalg.norm((roots - guess)[:, searched], axis=1).round(8)
    roots = roots[np.lexsort((-roots[:, 0], distances))]
    return roots, unstable_counts(nodes, roots)


def unstable_counts(nodes: ManyNodes, roots: np.ndarray) -> np.ndarray:
    return np.count_nonzero(np.linalg.eigvals(nodes.jacobians(roots)).real > 0, axis=1)


def typical_rate(
    equations: ModelEquations, values: Mapping[str, float], state: np.ndarray
) -> float:
    """The norm of the Jacobian, without diffusion, at and around a uniform state."""
    nearby = state + np.array([[0.0], [0.1], [-0.1]])
    norms = np.abs(Nodes(Kernels(equations), values).jacobians(nearby)).sum(axis=2).max(axis=1)
    return float(norms[np.isfinite(norms)].max())
