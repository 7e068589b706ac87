"""A sheet whose equations hold a gradient, and so can tell left from right.

The central difference along x multiplies the wave exp(i·k·r) by i·sin(kₓ·dx)/dx; that sine over dx
is the wave's *slope*. Waves of equal κ are no longer alike, and only translations are symmetries.
"""

from functools import partial
from typing import Any

import numpy as np

from continuation.parallel import concatenated
from continuation.shells import Vec
from nftpetsc.geometry.fft import SheetFFT
from nftpetsc.geometry.protocol import Mode, ModeClasses, Pattern
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.geometry.symmetry import Translations, on_lattice

_SAMPLES = 24


class DirectedFFT(SheetFFT):
    """`axes` says along which of x and y the equations differentiate."""

    is_directed = True

    def __init__(self, sheet: Sheet, axes: tuple[bool, bool]) -> None:
        super().__init__(sheet)
        self._axes, (x, y) = axes, sheet.grid.axes
        self.are_independent = not sheet.grid.has_edges
        self.slopes = self._slopes(self.m, self.n)
        # Along both axes and both diagonals, dense among the long waves and the short ones.
        shares = np.append(
            np.geomspace(1 / max(x.count, y.count), 1, _SAMPLES), np.linspace(0, 1, 13)
        )
        m, n = (np.rint(shares * a.waves[-1]).clip(a.waves[0]).astype(int) for a in (x, y))
        rays = [(m, n), (m, -n), (m, 0 * n + y.waves[0]), (0 * m + x.waves[0], n)]
        m, n = np.unique(np.hstack(rays), axis=1)
        kappa = sheet.grid.kappa(m, n)
        self.sampled_kappa = np.append(0, kappa[kappa > 0])
        self.sampled_slopes = np.vstack([[0, 0], self._slopes(m, n)[kappa > 0]])

    def slopes_of(self, mode: Mode) -> np.ndarray:
        return self._slopes(*mode)

    def are_alike(self, first: Mode, second: Mode) -> bool:
        return bool(np.array_equal(np.abs(first), np.abs(second)))

    def classes(self, reach: int | None = None) -> ModeClasses:
        """A class holds a wave and its mirror images in any axis that has no gradient. It stands
        also for their opposites, whose matrices are the conjugates, and which are not counted."""
        grid = self._sheet.grid
        waves = (a.signed_waves[np.abs(a.signed_waves) <= (reach or a.count)] for a in grid.axes)
        m, n = map(np.ravel, np.meshgrid(*waves))
        signs = np.sign(self._slopes(m, n)).astype(int)
        keys = np.column_stack([np.abs(m), np.abs(n), signs[:, 1]])
        order = np.lexsort((-n, -m))
        order = order[(signs @ [2, 1] >= 0)[order]]
        _, first, sizes = np.unique(keys[order], axis=0, return_index=True, return_counts=True)
        rising = np.argsort(grid.kappa(m, n)[order[first]], kind="stable")
        m, n = m[order[first[rising]]], n[order[first[rising]]]
        return ModeClasses(
            grid.kappa(m, n), np.column_stack([m, n]), sizes[rising], self._slopes(m, n)
        )

    def class_of(self, classes: ModeClasses, mode: Mode) -> int:
        return int(np.argmin(np.abs(classes.modes - mode).sum(axis=1)))

    def dominant_mode(self, vector: np.ndarray) -> Mode:
        power = np.sum(np.abs(self.both_signs(vector)) ** 2, axis=-1).max(axis=0)
        table = np.stack(np.broadcast_arrays(power, self.m, np.abs(self.n)), -1).reshape(-1, 3)
        table = concatenated(self.comm, table[np.argsort(table[:, 0])[-1:]])
        _, m, n = table[table[:, 0].argmax()]
        return int(m), int(n)

    def _slopes(self, m: Any, n: Any) -> np.ndarray:
        """With x and y along a further last axis."""
        along = (
            is_used
            * axis.weight**0.5
            * np.sin(2 * np.pi * k / axis.period)
            * (2 * k % axis.period != 0)
            for is_used, axis, k in zip(self._axes, self._sheet.grid.axes, (m, n), strict=True)
        )
        return np.stack(np.broadcast_arrays(*along), -1)


class DirectedTranslations(Translations):
    """Of a periodic sheet. A signed mode sends out only the one wave exp(i·k·r)."""

    def even_part(self, state: np.ndarray) -> np.ndarray:
        return state

    def steady_pattern(self, mode: Mode, name: str) -> Pattern | None:
        """No reflection holds these rolls in place, so they may drift."""
        if (rolls := super().steady_pattern(mode, name)) is None or name != "rolls":
            return None
        project = partial(self._keep, on_lattice(self._grid, self._fft, [mode])[..., None])
        return Pattern(self._wave(mode), 1, project, rolls.merges)

    def oscillating_patterns(self, mode: Mode) -> dict[str, Pattern]:
        found = super().oscillating_patterns(mode)
        if "travelling-rolls" in found:
            return {"travelling-rolls": Pattern(self._wave(mode), 0)}
        return {name: p for name, p in found.items() if name in ("uniform", "standing-rolls")}

    def _wave(self, mode: Mode) -> np.ndarray:
        return np.exp(1j * self._fft.phase(mode)).ravel()

    def _keep(self, is_on_lattice: np.ndarray, vector: Vec) -> None:
        vector.array_w[:] = self._fft.apply(lambda _, c: c * is_on_lattice, vector.array_r)
