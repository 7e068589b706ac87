"""Stability of uniform states: the exact spectrum, one small block for each κ."""

import numpy as np

from continuation.parallel import Comm, agreed, failing_together, on_root
from continuation.point import Point
from continuation.shells import Owner
from continuation.spectrum import Crossing, Spectrum, describe_eigenvalue
from nftpetsc.geometry.protocol import ModeClasses
from nftpetsc.systems.local import LocalSystem
from nftpetsc.systems.symbol import Symbol


class FourierStability(Owner):
    """Points are states of `node`, a sheet of one node; the classes are dealt out to the ranks."""

    def __init__(self, node: LocalSystem, classes: ModeClasses, comm: Comm) -> None:
        super().__init__()
        self.classes, self._mine = classes.dealt(comm)
        self._node, self._comm = node, comm
        self._state = self.own(node.create_vector())

    def symbol(self, point: Point) -> Symbol:
        self._state.array_w[:] = point.unknown
        self._node.set_parameter(point.parameter)
        self._node.linearize(self._state)
        return self._node.symbol

    def spectrum(self, point: Point) -> Spectrum:
        with failing_together(self._comm):
            values = self.symbol(point).eigenvalues(self.classes.kappa[self._mine])
        zero = agreed(self._comm, 1e-13 * self._node.magnitudes().jacobian)
        return Spectrum(self._comm, self._mine, self.classes.sizes[self._mine], values, zero)

    def block(self, point: Point, block: int, at_least: int) -> np.ndarray:
        kappa = self.classes.kappa[block : block + 1]
        return on_root(self._comm, lambda: self.symbol(point).eigenvalues(kappa)[0])

    def describe(self, point: Point, block: int, value: complex, repeats: int) -> Crossing:
        symbol, kappa = self.symbol(point), self.classes.kappa[block]
        return Crossing(
            *describe_eigenvalue(value),
            multiplicity=repeats * int(self.classes.sizes[block]),
            mode=self.classes.mode(block),
            eigenvector=on_root(self._comm, lambda: symbol.eigenvector(kappa, value)),
        )
