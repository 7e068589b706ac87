"""All the uniform equilibria that Newton's method reaches from many starting values."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from continuation.errors import SolverError
from nftpetsc.kernels.compiled import Coefficients, CompiledModel

_STARTS = 600
_ITERATIONS = 60


class _Batch:
    """Many independent nodes, evaluated as one row of a sheet with no coupling."""

    def __init__(self, compiled: CompiledModel, values: Mapping[str, float]) -> None:
        self._compiled = compiled
        self._coefficients = Coefficients.pack(compiled.coefficients(values))

    def rates(self, states: np.ndarray) -> np.ndarray:
        return self._evaluate(self._compiled.rates, states, states.shape[1])

    def jacobians(self, states: np.ndarray) -> np.ndarray:
        compiled, fields = self._compiled, states.shape[1]
        both = np.zeros((len(states), fields, 2 * fields))
        entries = self._evaluate(compiled.jacobian, states, len(compiled.rows))
        both[:, compiled.rows, compiled.columns] = entries
        return both[:, :, :fields]

    def newton_steps(self, states: np.ndarray, free: np.ndarray) -> np.ndarray:
        """−J⁻¹·f in the `free` fields; NaN where that is not defined."""
        matrices, rates = self.jacobians(states)[:, free][:, :, free], self.rates(states)[:, free]
        is_regular = np.isfinite(np.linalg.slogdet(matrices)[1])
        steps = np.full(rates.shape, np.nan)
        steps[is_regular] = np.linalg.solve(matrices[is_regular], -rates[is_regular, :, None])[
            ..., 0
        ]
        return steps

    def _evaluate(self, kernel: Any, states: np.ndarray, width: int) -> np.ndarray:
        # In one column with weights of 0, the Laplacian would still pass on a neighbour's inf.
        x, c = np.where(np.abs(states) < 1e100, states, 1e100).ravel(), self._coefficients
        halo = np.zeros((2 * len(states) + 2) * states.shape[1])
        result = np.empty(len(states) * width)
        kernel(x, halo, x, halo, result, len(states), 0.0, 0.0, c.numbers, c.mapped, c.maps)
        return result.reshape(len(states), width)


def uniform_equilibria(
    compiled: CompiledModel, values: Mapping[str, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Scaled states, nearest to the model's guess first, and their uniform unstable counts."""
    fields, batch = list(compiled.model.fields.values()), _Batch(compiled, values)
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
            states[:, ~searched] += np.nan_to_num(batch.newton_steps(states, ~searched))
        roots = _distinct(_converge(batch, states, searched, (high - low) / 8))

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
    return roots, np.count_nonzero(np.linalg.eigvals(batch.jacobians(roots)).real > 0, axis=1)


def typical_rate(compiled: CompiledModel, values: Mapping[str, float], state: np.ndarray) -> float:
    """The norm of the Jacobian, without diffusion, at and around a uniform state."""
    nearby = state + np.array([[0.0], [0.1], [-0.1]])
    norms = np.abs(_Batch(compiled, values).jacobians(nearby)).sum(axis=2).max(axis=1)
    return float(norms[np.isfinite(norms)].max())


def _well_spread(count: int, dimensions: int) -> np.ndarray:
    """Points of the unit cube, from the additive recurrence on a generalised golden ratio."""
    ratio = np.roots([1, *[0] * (dimensions - 1), -1, -1]).real.max()
    return np.outer(np.arange(1, count + 1), ratio ** -np.arange(1.0, dimensions + 1)) % 1


def _converge(
    batch: _Batch, states: np.ndarray, searched: np.ndarray, stride: np.ndarray
) -> np.ndarray:
    """Newton's method with steps in the searched fields cut to `stride`; those that converge."""
    roots = [states[:0]]
    for iteration in range(_ITERATIONS):
        steps = batch.newton_steps(states, np.ones_like(searched))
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
