"""Draws the values at all nodes into axes: a sheet from above, and a surface from both sides."""

from typing import Any, Protocol

import numpy as np

from nftpetsc.geometry.mesh import Mesh
from nftpetsc.plots.canvas import plain
from nftpetsc.results.result import Result, with_unit

_MASKED = 0.78
"""The grey of what a mask leaves out."""


class Painter(Protocol):
    inches: tuple[float, float]
    """The width and the height of one panel."""

    def pixels(self, values: np.ndarray) -> np.ndarray: ...

    def paint(self, axes: Any, values: np.ndarray, is_leftmost: bool, **colours: Any) -> None:
        """The axes' first image holds the `pixels`."""


def painter_of(result: Result, is_alone: bool) -> Painter:
    """`is_alone` if the figure has one panel."""
    surface = result.surface
    return _SurfacePainter(surface, is_alone) if surface else _SheetPainter(result, is_alone)


class _SheetPainter:
    def __init__(self, result: Result, is_alone: bool) -> None:
        self.inches, self._unit = (4.2, 4.4) if is_alone else (2.6, 2.8), result.length_unit
        cells = [(side or n) / n for side, n in zip(result.length, result.grid, strict=True)]
        self._extent = [
            end
            for nodes, cell in zip(result.coordinates(), cells, strict=True)
            for end in (nodes[0] - cell / 2, nodes[-1] + cell / 2)
        ]

    def pixels(self, values: np.ndarray) -> np.ndarray:
        return values

    def paint(self, axes: Any, values: np.ndarray, is_leftmost: bool, **colours: Any) -> None:
        left, right, bottom, top = self._extent
        aspect = "equal" if 0.2 < (right - left) / (top - bottom) < 5 else "auto"
        layout = {"origin": "lower", "extent": self._extent, "aspect": aspect}
        axes.imshow(values, interpolation="nearest", **layout, **colours)
        axes.set_xlabel(plain(with_unit("x", self._unit)))
        axes.set_ylabel(plain(with_unit("y", self._unit)) if is_leftmost else "")
        axes.tick_params(labelleft=is_leftmost)


class _SurfacePainter:
    def __init__(self, mesh: Mesh, is_alone: bool) -> None:
        from nftpetsc.display.projection import Projection  # SciPy's graphs are slow to load

        self._projection = projection = Projection(mesh, 600 if is_alone else 400, not is_alone)
        (rows, columns), width = projection.shape, 7.0 if is_alone else 2.6
        height = min(width * rows / columns, 5.0)
        self.inches = height * columns / rows, height + 0.4
        self._veil = np.zeros((rows, columns, 4), np.float32)
        self._veil[..., 3] = np.where(projection.is_masked, 1, projection.shade)
        self._veil[..., :3] = (_MASKED * projection.is_masked * (1 - projection.shade))[..., None]

    def pixels(self, values: np.ndarray) -> np.ndarray:
        return self._projection.image(values)

    def paint(self, axes: Any, values: np.ndarray, is_leftmost: bool, **colours: Any) -> None:
        layout = {"origin": "lower", "interpolation": "nearest"}
        axes.imshow(self.pixels(values), **layout, **colours)
        axes.imshow(self._veil, **layout)
        for name, column, row in self._projection.captions:
            axes.text(column, row, name, ha="center", va="center", fontsize="small", color="0.3")
        axes.set_axis_off()
