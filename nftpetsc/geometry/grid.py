"""The geometry of a sheet, and its division among ranks."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from continuation.errors import InputError
from nftpetsc.geometry.axis import EDGES, Axis

_TALL = 64


@dataclass(frozen=True)
class Grid:
    """Nodes x = i·lx/nx, y = j·ly/ny on a rectangle, and half a cell further between edges."""

    nx: int
    ny: int
    lx: float
    ly: float
    edges: tuple[str, str] = ("periodic", "periodic")
    """The kind of both ends of x, and of y."""

    @classmethod
    def of(cls, grid: Any, length: Any, edges: Any = None) -> "Grid":
        """From one value for both sides, or a pair (along x, along y), of each."""
        counts, sides = (
            tuple(v) if isinstance(v, tuple | list) else (v, v) for v in (grid, length)
        )
        if len(counts) != 2 or not all(isinstance(n, Integral) and int(n) >= 1 for n in counts):
            raise InputError(f"the grid must be one or two positive whole numbers, not {grid}.")
        if len(sides) != 2 or not all(
            isinstance(s, Real) and 0 < float(s) < math.inf for s in sides
        ):
            raise InputError(
                f"the length must be one or two positive, finite numbers, not {length}."
            )
        if not all(1e-100 < side < 1e100 for side in sides):
            raise InputError(f"a length of {length} is beyond the range of the arithmetic.")
        return cls(int(counts[0]), int(counts[1]), float(sides[0]), float(sides[1]), _kinds(edges))

    @property
    def axes(self) -> tuple[Axis, Axis]:
        return Axis(self.nx, self.lx, self.edges[0]), Axis(self.ny, self.ly, self.edges[1])

    @property
    def has_edges(self) -> bool:
        return any(axis.has_edges for axis in self.axes)

    @property
    def has_fixed_edges(self) -> bool:
        return any(axis.is_fixed for axis in self.axes)

    @property
    def nodes(self) -> int:
        return self.nx * self.ny

    @property
    def weights(self) -> tuple[float, float]:
        """1/dx² and 1/dy²; 0 along a side of one node, where nothing can vary."""
        x, y = self.axes
        return x.weight, y.weight

    @property
    def is_square(self) -> bool:
        """Whether x and y can change places."""
        x, y = self.axes
        return x == y

    def kappa(self, m: Any, n: Any) -> np.ndarray:
        """κ with ∇² e = −κ·e for the five-point Laplacian, where e is wave m of x times n of y."""
        x, y = self.axes
        return x.kappa(m) + y.kappa(n)

    def most_ranks(self, ranks: int) -> int:
        """The largest number, up to `ranks`, that the grid can be split over."""
        return max(px * min(ranks // px, self.ny) for px in range(1, min(ranks, self.nx) + 1))

    def split(self, ranks: int) -> tuple[int, int]:
        """Ranks along x and y with the shortest borders; on a tie, the longest rows.

        Tall parts keep whole rows: their borders matter less than their traffic in memory.
        """
        if self.ny >= _TALL * ranks:
            return 1, ranks
        options = [
            (px, ranks // px)
            for px in range(1, min(ranks, self.nx) + 1)
            if ranks % px == 0 and ranks // px <= self.ny
        ]
        if not options:
            raise InputError(
                f"a {self.nx}x{self.ny} grid is too small to split over {ranks} ranks. "
                f"Use {self.most_ranks(ranks)}, or a larger grid."
            )
        return min(options, key=lambda p: p[0] * self.ny + p[1] * self.nx)


def _kinds(edges: Any) -> tuple[str, str]:
    """From `KIND`, `X,Y` or a pair."""
    given = "periodic" if edges is None else edges
    parts = given.split(",") if isinstance(given, str) else given
    kinds = [str(part).strip().lower() for part in parts] if isinstance(parts, tuple | list) else []
    if len(kinds) not in (1, 2) or not set(kinds) <= set(EDGES):
        raise InputError(
            f"the edges must be one of {', '.join(EDGES)}, or two of them as X,Y, not {edges!r}."
        )
    return kinds[0], kinds[-1]
