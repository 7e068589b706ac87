"""Stability of uniform states: the exact spectrum, one small block for each κ."""

import numpy as np

from continuation.parallel import agreed, failing_together, on_root
from continuation.point import Point
from continuation.spectrum import Crossing, Spectrum, describe_eigenvalue
from nftpetsc.analysis.local import LocalDiscretisation
from nftpetsc.geometry.protocol import ModeClasses
from nftpetsc.systems.symbol import Symbol


class FourierStability:
    """Points are states of the model's node. The classes are dealt out to the ranks."""

    def __init__(self, model: LocalDiscretisation, classes: ModeClasses) -> None:
        self._node, self._symbol, self._comm = model.node, model.symbol_at, model.comm
        self._model = model
        self._classes, self._mine = classes.dealt(model.comm)
        self._held = model.conserving(model.node)

    def spectrum(self, point: Point) -> Spectrum:
        with failing_together(self._comm):
            values = self._eigenvalues(point, self._mine)
        zero = agreed(self._comm, 1e-13 * self._node.magnitudes().jacobian)
        return Spectrum(self._comm, self._mine, self._classes.sizes[self._mine], values, zero)

    def block(self, point: Point, block: int, at_least: int) -> np.ndarray:
        return on_root(self._comm, lambda: self._eigenvalues(point, np.array([block]))[0])

    def describe(self, point: Point, block: int, value: complex, repeats: int) -> Crossing:
        symbol, modes = self._symbol(point), self._model.geometry.modes
        (m, n), kappa = self._classes.mode(block), self._classes.kappa[block]
        wave = self._model.critical_wave(point, (m, n), value)
        slopes = modes.slopes_of(wave)
        if self._held and not kappa:
            symbol = Symbol(symbol.matrix(0.0) + self._held.restoring.matrix, symbol.diffusion)
        return Crossing(
            *describe_eigenvalue(value),
            multiplicity=repeats * int(self._classes.sizes[block]),
            mode=(m, abs(n)),
            eigenvector=on_root(self._comm, lambda: symbol.eigenvector(kappa, value, slopes)),
            wave=wave if modes.is_directed else None,
        )

    def _eigenvalues(self, point: Point, blocks: np.ndarray) -> np.ndarray:
        """The uniform mode has no eigenvalue for a conserved sum."""
        symbol, (kappa, slopes) = self._symbol(point), self._classes.waves(blocks)
        values = symbol.block_eigenvalues(kappa, slopes)
        if self._held:
            values[kappa == 0, : len(symbol.local)] = self._held.restoring.eigenvalues(
                symbol.matrix(0.0)
            )
        return values
