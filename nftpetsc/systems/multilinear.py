"""Exact derivatives of any order of `Equations`, by nested dual numbers.

With its Laplacians and other inputs cut loose, a model is one pointwise function

    g: z = (x, ∇²x, u) ↦ (f, q),

where the inputs u are what delays, convolutions and derivatives make of the sources q. All that is
not pointwise is linear, so the derivatives of g are all that a normal form needs.
"""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nftpetsc.codegen.dual import Dual, slopes_of, value_of
from nftpetsc.equations.form import Equations, Inputs, Named, Source


class Multilinear:
    """About the steady `state`, whose last axis holds the fields, as that of all arrays here.

    `transmit` takes steady sources to their inputs.
    """

    def __init__(
        self,
        equations: Equations,
        coefficients: Named,
        state: np.ndarray,
        laplacians: np.ndarray,
        transmit: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        self._equations, self.fields = equations, state.shape[-1]
        self._first_derived = len(equations.delays) + len(equations.convolutions)
        self.inputs, nodes = self._first_derived + len(equations.derivatives), state.shape[:-1]
        self.layers = (
            bool(equations.delays) + bool(equations.convolutions) + len(equations.derivatives)
        )
        """Rounds of sources and inputs, after which all those that read each other are right."""
        # Convolutions have their coefficients in the geometry's shape, and all others in a row.
        self._shape = nodes if equations.convolutions and np.prod(nodes) > 1 else (-1,)
        self._coefficients = {
            name: c.ravel() if isinstance(c, np.ndarray) and self._shape == (-1,) and c.ndim else c
            for name, c in coefficients.items()
        }
        self._at = np.concatenate([state, laplacians, np.zeros((*nodes, self.inputs))], -1)
        for _ in range(self.layers):
            self._at[..., 2 * self.fields :] = transmit(self.form()[..., self.fields :]).real

    def change(self, changes: Named) -> np.ndarray:
        """The derivative of g along these changes of its coefficients."""
        moved = copy.copy(self)
        moved._coefficients = {
            name: Dual(
                c, {0: np.reshape(changes[name], self._shape if np.ndim(changes[name]) else ())}
            )
            if np.any(changes[name])
            else c
            for name, c in self._coefficients.items()
        }
        return moved.form(np.zeros_like(self._at))

    def form(self, *directions: np.ndarray) -> np.ndarray:
        """Dⁿg[z₁, …, zₙ], for complex directions."""

        def columns(values: np.ndarray) -> np.ndarray:
            return np.moveaxis(values.reshape(*self._shape, values.shape[-1]), -1, 0)

        n, z = self.fields, list(columns(self._at))
        for direction in directions:
            slopes = columns(direction)
            z = [Dual(a, {0: s} if s.any() else {}) for a, s in zip(z, slopes, strict=True)]
        sources: list[Any] = [0.0] * self.inputs

        def cut_loose(index: int, source: Source) -> Any:
            sources[index] = source()
            return z[2 * n + index]

        def convolved(index: int, source: Source) -> Any:
            return cut_loose(len(self._equations.delays) + index, source)

        def derived(index: int, source: Source) -> Any:
            return cut_loose(self._first_derived + index, source)

        inputs = Inputs(lambda field: z[n + field], cut_loose, convolved, derived)
        with np.errstate(all="ignore"):
            rows = [*self._equations.evaluate(z[:n], inputs, self._coefficients)[0], *sources]
        nodes = np.broadcast_shapes(*(a.shape[:-1] for a in (self._at, *directions)))
        shape = np.empty(nodes).reshape(self._shape).shape
        found = np.stack([np.broadcast_to(_mixed(row, directions), shape) for row in rows], -1)
        found = found.reshape(*nodes, -1)
        if directions and not self._equations.is_traceable:  # exp overflows far out in a sigmoid
            found = np.where(np.isfinite(found), found, 0)
        return found


def _mixed(result: Any, directions: Sequence[np.ndarray]) -> Any:
    for _ in directions:
        result = slopes_of(result).get(0, 0.0)
    return value_of(result)
