"""The sheet as shooting sees it: translations, and the monodromy of a nearby uniform state."""

import numpy as np
import scipy.linalg

from continuation.parallel import on_root, summed
from continuation.shells import Owner
from nftpetsc.geometry.symmetry import derivatives
from nftpetsc.systems.local import LocalSystem

_BATCH = 1024
_DAMPING = 0.99
"""Keeps M − 1 regular in the critical modes, whose multipliers are 1 at a Hopf point."""
_LARGEST_GROWTH = 1.0
"""Of the uniform state in a period. Beyond it, it is no guide to the orbit around it."""


class SheetSpace(Owner):
    """Distances are angles: a side of the sheet is 2π."""

    def __init__(self, system: LocalSystem) -> None:
        super().__init__()
        self._system, self._sheet, self._fft = system, system.sheet, system.fft
        self._is_symmetric = self._sheet.grid.nodes > 1 and system.is_homogeneous
        self.generators, self.weights = 2, self._sheet.weights()
        self._state = self.own(system.create_vector())
        self._kappa, inverse = np.unique(self._fft.kappa, return_inverse=True)
        self._class_of_mode = inverse.ravel()
        self._monodromy: np.ndarray | None = None

    def shift(self, state: np.ndarray, distance: np.ndarray) -> np.ndarray:
        if not (self._is_symmetric and distance.any()):
            return state
        return self._fft.backward(
            self._fft.forward(state) * self._phases(distance)[..., None]
        ).ravel()

    def slopes(self, state: np.ndarray) -> np.ndarray:
        if not self._is_symmetric:
            return np.zeros((2, len(state)))
        return derivatives(self._sheet, self._fft, state)

    def prepare_inverse(self, state: np.ndarray, period: float, distance: np.ndarray) -> None:
        """M = shift·exp(T·J) in each Fourier mode, with J the Jacobian's mean over the sheet."""
        self._monodromy = None
        if self._sheet.grid.nodes == 1 or not summed(self._sheet.comm, state.sum()) < np.inf:
            return
        self._state.array_w[:] = state
        self._system.linearize(self._state)
        symbol = self._system.symbol
        if (
            np.isfinite(symbol.local).all()
            and period
            * on_root(
                self._sheet.comm,
                lambda: symbol.eigenvalues(self._sheet.grid.sampled_kappa).real.max(),
            )
            < _LARGEST_GROWTH
        ):
            self._monodromy = (
                scipy.linalg.expm(period * symbol.matrix(self._kappa))
                if len(self._kappa)
                else np.empty(0)
            )
            self._factors = _DAMPING * self._phases(-distance).ravel()

    def approximate_inverse(self, right_side: np.ndarray) -> np.ndarray:
        if self._monodromy is None:
            return -right_side
        modes = np.ascontiguousarray(self._fft.forward(right_side))
        rows, identity = modes.reshape(-1, self._sheet.fields, 1), np.eye(self._sheet.fields)
        for first in range(0, len(rows), _BATCH):
            batch = slice(first, first + _BATCH)
            matrices = (
                self._factors[batch, None, None] * self._monodromy[self._class_of_mode[batch]]
            )
            rows[batch] = np.linalg.solve(matrices - identity, rows[batch])
        return self._fft.backward(modes).ravel()

    def _phases(self, distance: np.ndarray) -> np.ndarray:
        """The shortest wave along an even side has no direction, and only shrinks."""
        grid, fft = self._sheet.grid, self._fft
        along_x, along_y = (
            np.where(2 * k == size, np.cos(k * d), np.exp(-1j * k * d))
            for k, size, d in ((fft.m, grid.nx, distance[0]), (fft.n, grid.ny, distance[1]))
        )
        return along_x * along_y
