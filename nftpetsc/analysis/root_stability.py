"""Stability of uniform states with delays: the rightmost roots in each mode."""

from collections.abc import Callable

import numpy as np

from continuation.errors import SolverError
from continuation.history import History
from continuation.parallel import Comm, agreed, failing_together, largest, on_root, summed
from continuation.point import Point
from continuation.spectrum import ABSENT, Crossing, Spectrum, describe_eigenvalue, filled
from nftpetsc.geometry.protocol import ModeClasses
from nftpetsc.systems.delayed import DelayedSymbol
from nftpetsc.systems.symbol import null_vector

_LOWEST_CLASSES = 20
_DEEPEST = 12.0
"""Over the longest delay. Roots farther left are lost in round-off."""


def floor_for(symbol: DelayedSymbol, classes: ModeClasses, count: int) -> float:
    """A real part right of which there should be `count` roots, from a rough look at long waves."""
    if not symbol.longest:
        return ABSENT
    rough = History(14, symbol.longest)
    growth = [
        np.linalg.eigvals(symbol.with_history(k, rough)).real
        for k in classes.kappa[:_LOWEST_CLASSES]
    ]
    ordered = np.sort(np.repeat(growth, classes.sizes[:_LOWEST_CLASSES], axis=0), axis=None)[::-1]
    last = min(ordered[min(count, len(ordered)) - 1], 0.0)
    return max(1.03 * last - 0.02 / symbol.longest, -_DEEPEST / symbol.longest)


class RootStability:
    """The classes are dealt out to the ranks. `symbol` linearises the node at a point."""

    def __init__(
        self, symbol: Callable[[Point], DelayedSymbol], classes: ModeClasses, count: int, comm: Comm
    ) -> None:
        self._symbol, self._count, self._comm = symbol, count, comm
        self._classes, self._mine = classes.dealt(comm)

    def spectrum(self, point: Point) -> Spectrum:
        comm, sizes = self._comm, self._classes.sizes[self._mine]
        symbol = agreed(comm, self._symbol(point))
        floor = on_root(comm, lambda: floor_for(symbol, self._classes, self._count))
        rows, is_raised = self._rows(symbol, floor), False
        while rows is None:  # the roots so far left are too fast to resolve
            floor, is_raised = min(0.6 * floor, _shallow(symbol)), True
            rows = self._rows(symbol, floor)
        found = summed(comm, sizes @ np.array(list(map(len, rows)), int))
        if found < self._count and symbol.longest and not is_raised:
            deeper = max(1.3 * floor, -_DEEPEST / symbol.longest)
            if deeper < floor and (more := self._rows(symbol, deeper)) is not None:
                rows, floor = more, deeper
        width = int(largest(comm, max(map(len, rows), default=0))) + 1
        values = np.array([filled(row, width, floor) for row in rows]).reshape(-1, width)
        zero = 1e-13 * float(np.abs(symbol.local).sum(axis=1).max())
        return Spectrum(comm, self._mine, sizes, values, zero, floor=floor)

    def block(self, point: Point, block: int, at_least: int) -> np.ndarray:
        symbol, kappa = self._symbol(point), self._classes.kappa[block]
        floor = _shallow(symbol)
        return on_root(self._comm, lambda: filled(symbol.roots(kappa, floor), at_least, floor))

    def describe(self, point: Point, block: int, value: complex, repeats: int) -> Crossing:
        matrix = self._symbol(point).matrix(self._classes.kappa[block], value)
        return Crossing(
            *describe_eigenvalue(value),
            multiplicity=repeats * int(self._classes.sizes[block]),
            mode=self._classes.mode(block),
            eigenvector=on_root(self._comm, lambda: null_vector(matrix)),
        )

    def _rows(self, symbol: DelayedSymbol, floor: float) -> list[np.ndarray] | None:
        try:
            with failing_together(self._comm):
                return [symbol.roots(kappa, floor) for kappa in self._classes.kappa[self._mine]]
        except SolverError:
            if floor >= _shallow(symbol):
                raise
            return None


def _shallow(symbol: DelayedSymbol) -> float:
    """Enough to follow a root through the axis."""
    return -min(0.5 / symbol.longest, 10.0) if symbol.longest else ABSENT
