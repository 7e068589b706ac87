"""Stability of uniform states of equations with convolutions: the roots in each Fourier mode.

It is a fast path of the periodic sheet.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from continuation.parallel import Comm, on_root
from continuation.point import Point
from continuation.spectrum import Crossing, Spectrum, describe_eigenvalue, filled, sort_by_growth
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.protocol import Mode
from nftpetsc.systems.convolution_linear import FirstOrderForm, Linearisation
from nftpetsc.systems.convolution_links import SampledKernel
from nftpetsc.systems.convolution_local import small_gain_box
from nftpetsc.systems.convolution_uniform import UniformConvolutionSystem
from nftpetsc.systems.symbol import null_vector

_BATCH = 512
# The symmetries of a square, as what they make of (m, n).
_SQUARE_SYMMETRIES = [
    np.array(m) * s
    for m in ([[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, 1], [-1, 0]])
    for s in (1, -1)
]


@dataclass(frozen=True)
class WaveClasses:
    """Modes that the kernels' symmetries make alike, from the longest wave down.

    A class holds each mode's opposite. If the kernels are not even, that has the conjugate roots.
    """

    m: np.ndarray
    n: np.ndarray
    sizes: np.ndarray
    is_real: np.ndarray

    @classmethod
    def of(
        cls, grid: Grid, kernels: Sequence[SampledKernel], diffuses: bool = False
    ) -> "WaveClasses":
        i, j = np.meshgrid(np.arange(grid.nx), np.arange(grid.ny))
        arrays = [a for kernel in kernels for a in (kernel.weights, kernel.weights * kernel.delays)]
        arrays += [grid.kappa(i, j)] if diffuses else []

        def image(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            (a, b), (c, d) = matrix
            return (c * i + d * j) % grid.ny, (a * i + b * j) % grid.nx

        def is_symmetry(matrix: np.ndarray) -> bool:
            fits = matrix[0, 0] or grid.nx == grid.ny
            return bool(fits) and all(
                np.abs(a[image(matrix)] - a).max() <= 1e-11 * np.abs(a).max() for a in arrays
            )

        kept = [matrix for matrix in _SQUARE_SYMMETRIES if is_symmetry(matrix)]
        # A mode is named by its image with the largest m up to nx/2, and then the least n.
        ranks = [
            np.where(2 * m <= grid.nx, m, -1) * grid.ny + grid.ny - 1 - n
            for n, m in (image(s * k) for k in kept for s in (1, -1))
        ]
        best, sizes = np.unique(np.max(ranks, axis=0), return_counts=True)
        m, n = best // grid.ny, grid.ny - 1 - best % grid.ny
        order = np.argsort(grid.kappa(m, n), kind="stable")
        is_real = is_symmetry(_SQUARE_SYMMETRIES[1]) | (
            (2 * m % grid.nx == 0) & (2 * n % grid.ny == 0)
        )
        n = np.where(2 * n > grid.ny, n - grid.ny, n)
        return cls(m[order], n[order], np.where(is_real, sizes, sizes // 2)[order], is_real[order])


class KernelStability:
    """Rank 0 does the work, which is small: only modes with enough gain can have roots of note."""

    def __init__(
        self,
        node: UniformConvolutionSystem,
        linearize: Callable[[Point], None],
        classes: WaveClasses,
        comm: Comm,
    ) -> None:
        self._node, self._linearize, self._classes, self._comm = node, linearize, classes, comm

    def spectrum(self, point: Point) -> Spectrum:
        blocks = np.arange(0 if self._comm.rank else len(self._classes.m))
        rows: list[np.ndarray] = []

        def solve() -> tuple[float, float, int]:
            floor, radius, rows[:] = self.roots(point, blocks)
            return floor, radius, max(map(len, rows)) + 1

        floor, radius, width = on_root(self._comm, solve)
        values = np.full((len(blocks), width), floor, complex)
        for place, row in zip(values, rows, strict=True):
            place[: len(row)] = row
        return Spectrum(
            self._comm, blocks, self._classes.sizes[blocks], values, 1e-11 * radius, floor=floor
        )

    def block(self, point: Point, block: int, at_least: int) -> np.ndarray:
        floor, _, (row,) = on_root(self._comm, lambda: self.roots(point, np.array([block])))
        return filled(row, at_least, floor)

    def describe(self, point: Point, block: int, value: complex, repeats: int) -> Crossing:
        m, n = int(self._classes.m[block]), int(self._classes.n[block])

        def critical() -> tuple[np.ndarray, Mode]:
            self._linearize(point)
            matrices = {w: self._node.mode_matrix(w, value) for w in ((m, n), (-m, -n))}
            wave = min(matrices, key=lambda w: np.linalg.svd(matrices[w])[1][-1])
            return null_vector(matrices[wave]), wave if not self._classes.is_real[block] else (m, n)

        multiplicity = repeats * int(self._classes.sizes[block])
        return Crossing(
            *describe_eigenvalue(value), multiplicity, (m, abs(n)), *on_root(self._comm, critical)
        )

    def roots(self, point: Point, blocks: np.ndarray) -> tuple[float, float, list[np.ndarray]]:
        """A floor, a radius that no root right of it exceeds, and all such roots of each block."""
        self._linearize(point)
        linear, classes = self._node.linear, self._classes
        floor, longest = linear.floor, linear.longest_delay
        bounds = [link.kernel.bound(floor, longest).sum() for link in linear.links]
        radius = linear.radius(linear.moduli().matrix(bounds).sum(axis=1).max())
        if longest and not (linear.is_plain or linear.eta.any()):
            nodes = self._node.whole if linear.diffusion else self._node.geometry
            box = small_gain_box(linear, nodes, bounds, floor)
            radius = min(np.inf if linear.diffusion else radius, math.hypot(box.right, box.top))
        history = linear.history(radius)
        reach = 1.1 * radius if history else np.inf
        kappa = self._node.grid.kappa(classes.m[blocks], classes.n[blocks])
        count, diffusion = len(linear.decay), linear.diffusion_matrix()
        form, modes = FirstOrderForm(linear, history), (classes.n[blocks], classes.m[blocks])
        couplings = []
        for link in linear.links:
            factors = scipy.fft.rfft2(link.kernel.split(history), axes=(0, 1))[modes]
            couplings += [(target, source, gain * factors) for target, source, gain in link.gains()]
        lags = history.lags if history else np.zeros(1)
        candidates = np.flatnonzero(_may_have_roots(linear, lags, couplings, len(blocks)))
        rows = [np.empty(0, complex)] * len(blocks)
        for is_real in (True, False):
            chosen = candidates[classes.is_real[blocks[candidates]] == is_real]
            for batch in (chosen[k : k + _BATCH] for k in range(0, len(chosen), _BATCH)):
                matrices = np.tile(form.without_convolutions() + 0j, (len(batch), 1, 1))
                matrices[:, :count, :count] -= kappa[batch, None, None] * diffusion
                for target, source, gains in couplings:
                    form.couple(matrices, target, source, gains[batch])
                for index, values in zip(
                    batch, np.linalg.eigvals(matrices.real if is_real else matrices), strict=True
                ):
                    values = values[(values.real > floor) & (np.abs(values) <= reach)]
                    rows[index] = sort_by_growth(
                        values if is_real else np.append(values, values.conj())
                    )
        return floor, radius, rows


def _may_have_roots(
    linear: Linearisation,
    lags: np.ndarray,
    couplings: list[tuple[int, int, np.ndarray]],
    count: int,
) -> np.ndarray:
    """Right of the floor, a root needs a loop through the links with a gain of at least 1. If the
    rest of Δ has no root there, its inverse is greatest on the floor."""
    poles = np.linalg.eigvals(FirstOrderForm(linear, None).without_convolutions())
    if linear.diffusion or poles.real.max() >= linear.floor:
        return np.ones(count, bool)
    heights = np.append(np.linspace(0, 2 * np.abs(poles).max(), 800), poles.imag)
    fields, local = len(linear.decay), linear.matrix([0.0] * len(linear.links))
    diagonals = linear.uncoupled(linear.floor + 1j * heights[:, None])
    response = np.abs(np.linalg.inv(diagonals[..., None] * np.eye(fields) - local)).max(axis=0)
    bounds = np.zeros((count, fields, fields))
    for target, source, gains in couplings:
        bounds[:, target, source] += np.abs(gains) @ np.exp(-linear.floor * lags)
    loops = response @ bounds
    is_possible = loops.sum(axis=2).max(axis=1) > 0.9
    is_possible[is_possible] = np.abs(np.linalg.eigvals(loops[is_possible])).max(axis=1) > 0.9
    return is_possible
