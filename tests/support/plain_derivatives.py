"""Derivatives on a whole sheet in plain NumPy, to test the suite's own against."""

import numpy as np


class PlainSheet:
    """Rows and columns are an array's last two axes. `edge` is its value at a fixed edge."""

    def __init__(self, grid):
        self._axes = {
            -1: (grid.lx / grid.nx, grid.edges[0]),
            -2: (grid.ly / grid.ny, grid.edges[1]),
        }

    def x(self, u, edge=0.0):
        before, after, step = self._neighbours(u, -1, edge)
        return (after - before) / (2 * step)

    def y(self, u, edge=0.0):
        before, after, step = self._neighbours(u, -2, edge)
        return (after - before) / (2 * step)

    def laplacian(self, u, edge=0.0):
        sides = (self._neighbours(u, axis, edge) for axis in self._axes)
        return sum((before - 2 * u + after) / step**2 for before, after, step in sides)

    def _neighbours(self, u, axis, edge):
        step, kind = self._axes[axis]
        before, after = np.roll(u, 1, axis), np.roll(u, -1, axis)
        if kind != "periodic" and u.shape[axis] > 1:
            image = 2 * edge - u if kind == "fixed" else u
            for side, end in ((before, 0), (after, -1)):
                np.moveaxis(side, axis, 0)[end] = np.moveaxis(image, axis, 0)[end]
        return before, after, step
