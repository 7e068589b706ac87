"""A geometry as shooting sees it: its symmetries, and the monodromy of a nearby uniform state."""

from functools import cached_property

import numpy as np
import scipy.linalg

from continuation.parallel import on_root, summed
from continuation.point import weighed
from continuation.shells import Owner
from nftpetsc.systems.local import LocalSystem

_BATCH = 1024
_ROUND_OFF, SLIGHT_SHIFT = 1e-15, 1e-4
"""Shifts that are only noise, and those that a preconditioner can ignore."""
DAMPING = 0.99
"""Keeps M − 1 regular in the critical modes, whose multipliers are 1 at a Hopf point."""
_LARGEST_GROWTH = 1.0
"""Of the uniform state in a period. Beyond it, it is no guide to the orbit around it."""
_LOWEST = 200
"""The modes that are treated one by one where there is no transform. The rest count as one."""


class ShootingSpace(Owner):
    """The `Space` of a system's orbits. Distances are angles."""

    def __init__(self, system: LocalSystem) -> None:
        super().__init__()
        self._system, self._geometry, self.weights = system, system.geometry, system.weights
        self._modes, self._symmetries = system.geometry.modes, system.geometry.symmetries
        self.generators = len(self._symmetries.lengths)
        self._is_symmetric = self._geometry.nodes > 1 and system.is_homogeneous
        self._state = self.own(system.create_vector())
        self._monodromy: np.ndarray | None = None
        self._inverses: np.ndarray | None = None

    def shift(self, state: np.ndarray, distance: np.ndarray) -> np.ndarray:
        moves = self._is_symmetric and np.abs(distance).max(initial=0) > _ROUND_OFF
        return self._symmetries.shift(state, distance) if moves else state

    def slopes(self, state: np.ndarray) -> np.ndarray:
        if not self._is_symmetric:
            return np.zeros((self.generators, len(state)))
        return self._symmetries.slopes(state)

    def prepare_inverse(self, state: np.ndarray, period: float, distance: np.ndarray) -> None:
        """M = shift·exp(T·J) in each mode, with J the Jacobian's mean over the nodes."""
        self._monodromy, comm = None, self._geometry.comm
        if not isinstance(self._system, LocalSystem):  # a convolution damps all but a few modes
            return
        if self._geometry.nodes == 1 or not summed(comm, state.sum()) < np.inf:
            return
        self._state.array_w[:] = state
        self._system.linearize(self._state)
        symbol = self._system.symbol
        if not np.isfinite(symbol.local).all():
            return
        growth = on_root(comm, lambda: symbol.eigenvalues(self._modes.sampled_kappa).real.max())
        if period * growth < _LARGEST_GROWTH:
            exponents = period * symbol.matrix(self._classes[0])
            self._monodromy = scipy.linalg.expm(exponents) if len(exponents) else exponents
            self._factors = DAMPING * self._symmetries.shift_factors(-distance).ravel()
            self._inverses = None
            if np.abs(distance).max(initial=0) < SLIGHT_SHIFT:  # the modes of a class are alike
                unit = np.eye(self._geometry.fields)
                self._inverses = np.linalg.inv(DAMPING * self._monodromy - unit)

    def approximate_inverse(self, right_side: np.ndarray) -> np.ndarray:
        if self._monodromy is None:
            return -right_side
        if not self._geometry.has_fast_modes:
            return self._through_lowest_modes(right_side)
        modes, fields = np.ascontiguousarray(self._modes.forward(right_side)), self._geometry.fields
        rows = modes.reshape(-1, fields, 1)
        for first in range(0, len(rows), _BATCH):
            batch = slice(first, first + _BATCH)
            if self._inverses is not None:
                pairs = rows[batch].view(float)  # of the real and imaginary parts
                pairs[:] = self._inverses[self._classes[1][batch]] @ pairs
                continue
            matrices = self._factors[batch, None, None] * self._monodromy[self._classes[1][batch]]
            rows[batch] = np.linalg.solve(matrices - np.eye(fields), rows[batch])
        return self._modes.backward(modes).ravel()

    def _through_lowest_modes(self, right_side: np.ndarray) -> np.ndarray:
        assert self._inverses is not None
        geometry, waves = self._geometry, self._lowest_waves
        values = right_side.reshape(geometry.local_nodes, geometry.fields)
        areas = None if geometry.areas is None else geometry.areas[:, None]
        amplitudes = summed(geometry.comm, waves @ weighed(values, areas)) / geometry.nodes
        *each, others = self._inverses
        extra = np.einsum("kij,kj->ki", np.array(each) - others, amplitudes)
        return (values @ others.T + waves.T @ extra).ravel()

    @cached_property
    def _lowest_waves(self) -> np.ndarray:
        """As rows, with a mean square of 1."""
        count = min(_LOWEST, self._geometry.nodes)
        waves = np.array([self._modes.standing_wave((k, 0), 1.0) for k in range(count)])
        return waves / np.sqrt([self._geometry.mean(wave**2) for wave in waves])

    @cached_property
    def _classes(self) -> tuple[np.ndarray, np.ndarray]:
        """The κ that get a monodromy matrix, and which of them each mode takes."""
        if self._geometry.has_fast_modes:
            kappa, inverse = np.unique(self._modes.kappa, return_inverse=True)
            return kappa, inverse.ravel()
        numbers = np.arange(len(self._lowest_waves))
        lowest = on_root(
            self._geometry.comm, lambda: [self._modes.kappa_of((k, 0)) for k in numbers.tolist()]
        )
        return np.append(lowest, min(4 * lowest[-1], self._modes.largest_kappa)), numbers
