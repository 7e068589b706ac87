"""A geometry as shooting sees it: its symmetries, and the monodromy of a nearby uniform state."""

import numpy as np
import scipy.linalg

from continuation.parallel import on_root, summed
from continuation.shells import Owner
from nftpetsc.systems.local import LocalSystem

_BATCH = 1024
_DAMPING = 0.99
"""Keeps M − 1 regular in the critical modes, whose multipliers are 1 at a Hopf point."""
_LARGEST_GROWTH = 1.0
"""Of the uniform state in a period. Beyond it, it is no guide to the orbit around it."""


class ShootingSpace(Owner):
    """The `Space` of a system's orbits. Distances are angles."""

    def __init__(self, system: LocalSystem) -> None:
        super().__init__()
        self._system, self._geometry, self.weights = system, system.geometry, system.weights
        self._modes, self._symmetries = system.geometry.modes, system.geometry.symmetries
        self.generators = len(self._symmetries.lengths)
        self._is_symmetric = self._geometry.nodes > 1 and system.is_homogeneous
        self._state = self.own(system.create_vector())
        self._has_modes = self._geometry.has_fast_modes and self._geometry.nodes > 1
        kappa = self._modes.kappa if self._has_modes else np.empty(0)
        self._kappa, inverse = np.unique(kappa, return_inverse=True)
        self._class_of_mode = inverse.ravel()
        self._monodromy: np.ndarray | None = None

    def shift(self, state: np.ndarray, distance: np.ndarray) -> np.ndarray:
        moves = self._is_symmetric and distance.any()
        return self._symmetries.shift(state, distance) if moves else state

    def slopes(self, state: np.ndarray) -> np.ndarray:
        if not self._is_symmetric:
            return np.zeros((self.generators, len(state)))
        return self._symmetries.slopes(state)

    def prepare_inverse(self, state: np.ndarray, period: float, distance: np.ndarray) -> None:
        """M = shift·exp(T·J) in each mode, with J the Jacobian's mean over the nodes."""
        self._monodromy, comm = None, self._geometry.comm
        if not self._has_modes or not summed(comm, state.sum()) < np.inf:
            return
        self._state.array_w[:] = state
        self._system.linearize(self._state)
        symbol = self._system.symbol
        if not np.isfinite(symbol.local).all():
            return
        growth = on_root(comm, lambda: symbol.eigenvalues(self._modes.sampled_kappa).real.max())
        if period * growth < _LARGEST_GROWTH:
            exponents = period * symbol.matrix(self._kappa)
            self._monodromy = scipy.linalg.expm(exponents) if len(exponents) else exponents
            self._factors = _DAMPING * self._symmetries.shift_factors(-distance).ravel()

    def approximate_inverse(self, right_side: np.ndarray) -> np.ndarray:
        if self._monodromy is None:
            return -right_side
        modes, fields = np.ascontiguousarray(self._modes.forward(right_side)), self._geometry.fields
        rows = modes.reshape(-1, fields, 1)
        for first in range(0, len(rows), _BATCH):
            batch = slice(first, first + _BATCH)
            matrices = (
                self._factors[batch, None, None] * self._monodromy[self._class_of_mode[batch]]
            )
            rows[batch] = np.linalg.solve(matrices - np.eye(fields), rows[batch])
        return self._modes.backward(modes).ravel()
