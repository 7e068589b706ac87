"""The geometry of a sheet, and its division among ranks."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from continuation.errors import InputError

_TALL = 64


@dataclass(frozen=True)
class Grid:
    """Nodes x = i·lx/nx, y = j·ly/ny on a periodic rectangle."""

    nx: int
    ny: int
    lx: float
    ly: float

    @classmethod
    def of(cls, grid: Any, length: Any) -> "Grid":
        """From one number for both sides, or a pair (along x, along y), of each."""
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
        return cls(int(counts[0]), int(counts[1]), float(sides[0]), float(sides[1]))

    @property
    def nodes(self) -> int:
        return self.nx * self.ny

    @property
    def weights(self) -> tuple[float, float]:
        """1/dx² and 1/dy²; 0 along a side of one node, where nothing can vary."""
        wx, wy = (
            (n / side) ** 2 if n > 1 and side else 0.0
            for n, side in ((self.nx, self.lx), (self.ny, self.ly))
        )
        return wx, wy

    @property
    def is_square(self) -> bool:
        return (self.nx, self.lx) == (self.ny, self.ly)

    def kappa(self, m: Any, n: Any) -> np.ndarray:
        """κ with ∇² e = −κ·e for the five-point Laplacian and e = exp(2πi(m·x/lx + n·y/ly))."""
        wx, wy = self.weights
        return 4 * (wx * np.sin(np.pi * m / self.nx) ** 2 + wy * np.sin(np.pi * n / self.ny) ** 2)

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
