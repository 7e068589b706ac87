"""Stability of an integral field's uniform states: the rightmost roots in each Fourier mode."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from continuation.history import History
from continuation.parallel import Comm, on_root
from continuation.point import Point
from continuation.spectrum import Crossing, Spectrum, describe_eigenvalue, filled, sort_by_growth
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.symmetry import Wave
from nftpetsc.integral.analysis.frozen import Frozen, history_for
from nftpetsc.integral.analysis.layout import Layout
from nftpetsc.integral.analysis.system import UniformSystem
from nftpetsc.systems.symbol import null_vector

_BATCH = 512
# The symmetries of a square, as what they make of (m, n).
_MAPS = [
    np.array(m) * s
    for m in ([[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, 1], [-1, 0]])
    for s in (1, -1)
]


def characteristic(node: UniformSystem, mode: Wave, rate: complex) -> np.ndarray:
    """η·λ² + γ·λ + 1 − Σ gain·K·exp(−i·k·x − λ·delay), at the node's linearisation."""
    frozen = node.frozen
    matrix = np.diag(frozen.uncoupled(rate) + 0j)
    for link, gain in zip(frozen.links, node.gains(), strict=True):
        along_y, along_x = (
            np.exp(-2j * np.pi * k * np.arange(size) / size)
            for k, size in zip(mode[::-1], link.kernel.shape, strict=True)
        )
        matrix[link.target, link.source] -= gain * (
            along_y @ (link.kernel * np.exp(-rate * link.delay)) @ along_x
        )
    return matrix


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
    def of(cls, grid: Grid, fields: Sequence[Frozen]) -> "WaveClasses":
        i, j = np.meshgrid(np.arange(grid.nx), np.arange(grid.ny))
        arrays = [
            a
            for frozen in fields
            for link in frozen.links
            for a in (link.kernel, link.kernel * link.delay)
        ]

        def image(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            (a, b), (c, d) = matrix
            return (c * i + d * j) % grid.ny, (a * i + b * j) % grid.nx

        def is_symmetry(matrix: np.ndarray) -> bool:
            fits = matrix[0, 0] or grid.nx == grid.ny
            return bool(fits) and all(
                np.abs(a[image(matrix)] - a).max() <= 1e-11 * np.abs(a).max() for a in arrays
            )

        kept = [matrix for matrix in _MAPS if is_symmetry(matrix)]
        # A mode is named by its image with the largest m up to nx/2, and then the least n.
        ranks = [
            np.where(2 * m <= grid.nx, m, -1) * grid.ny + grid.ny - 1 - n
            for n, m in (image(s * k) for k in kept for s in (1, -1))
        ]
        best, sizes = np.unique(np.max(ranks, axis=0), return_counts=True)
        m, n = best // grid.ny, grid.ny - 1 - best % grid.ny
        order = np.argsort(grid.kappa(m, n), kind="stable")
        is_real = is_symmetry(_MAPS[1]) | ((2 * m % grid.nx == 0) & (2 * n % grid.ny == 0))
        n = np.where(2 * n > grid.ny, n - grid.ny, n)
        return cls(m[order], n[order], np.where(is_real, sizes, sizes // 2)[order], is_real[order])


class ModeStability:
    """Rank 0 does the work, which is small: only modes with enough gain can have roots of note."""

    def __init__(
        self,
        node: UniformSystem,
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

        def critical() -> tuple[np.ndarray, Wave]:
            self._linearize(point)
            matrices = {w: characteristic(self._node, w, value) for w in ((m, n), (-m, -n))}
            wave = min(matrices, key=lambda w: np.linalg.svd(matrices[w])[1][-1])
            return null_vector(matrices[wave]), wave if not self._classes.is_real[block] else (m, n)

        multiplicity = repeats * int(self._classes.sizes[block])
        return Crossing(
            *describe_eigenvalue(value), multiplicity, (m, abs(n)), *on_root(self._comm, critical)
        )

    def roots(self, point: Point, blocks: np.ndarray) -> tuple[float, float, list[np.ndarray]]:
        """A floor, a radius that no root right of it exceeds, and all such roots of each block."""
        self._linearize(point)
        frozen, gains, classes = self._node.frozen, self._node.gains(), self._classes
        floor = frozen.floor(longest := frozen.longest_delay())
        totals = np.zeros(len(frozen.eta))
        for link, gain in zip(frozen.links, gains, strict=True):
            totals[link.target] += abs(gain) * np.sum(
                np.abs(link.kernel) * np.exp(-floor * np.minimum(link.delay, longest))
            )
        radius = frozen.radius(totals.max())
        history = history_for(longest, floor, radius)
        couplings = [
            gain
            * scipy.fft.rfft2(link.split(history), axes=(0, 1))[
                classes.n[blocks], classes.m[blocks]
            ]
            for link, gain in zip(frozen.links, gains, strict=True)
        ]
        rows = [np.empty(0, complex)] * len(blocks)
        candidates = np.flatnonzero(_may_have_roots(frozen, history, floor, couplings, len(blocks)))
        for is_real in (True, False):
            chosen = candidates[classes.is_real[blocks[candidates]] == is_real]
            for batch in (chosen[k : k + _BATCH] for k in range(0, len(chosen), _BATCH)):
                matrices = Layout(frozen, history).coupled(
                    [coupling[batch] for coupling in couplings]
                )
                for index, values in zip(
                    batch, np.linalg.eigvals(matrices.real if is_real else matrices), strict=True
                ):
                    values = values[(values.real > floor) & (np.abs(values) <= 1.1 * radius)]
                    rows[index] = sort_by_growth(
                        values if is_real else np.append(values, values.conj())
                    )
        return floor, radius, rows


def _may_have_roots(
    frozen: Frozen, history: History | None, floor: float, couplings: list[np.ndarray], count: int
) -> np.ndarray:
    """Right of the floor, a root needs a coupling as large as |η·λ² + γ·λ + 1| at its least."""
    rates = (
        floor
        + 1j
        * np.append(np.linspace(0, np.abs(frozen.poles).max(), 400), frozen.poles.imag)[:, None]
    )
    least = np.abs(frozen.uncoupled(rates)).min(axis=0)
    bounds = np.zeros((len(least), count))
    for link, coupling in zip(frozen.links, couplings, strict=True):
        bounds[link.target] += np.abs(coupling) @ np.exp(
            -floor * (history.lags if history else np.zeros(1))
        )
    return np.any(bounds > 0.9 * least[:, None], axis=0)
