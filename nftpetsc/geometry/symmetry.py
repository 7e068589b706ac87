"""The symmetries of the sheet: translations, and the subspaces that patterns live in."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from continuation.parallel import agreed, largest, summed
from continuation.shells import Vec
from nftpetsc.geometry.fft import SheetFFT
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.motions import isotropy
from nftpetsc.geometry.protocol import Mode, NodeGroup, NodeMap, Pattern, Symmetries
from nftpetsc.geometry.sheet import Sheet

# With two critical waves at phases a and b, the equivariant Hopf theorem guarantees a branch of
# orbits Re(shape·w·exp(iωt)) for each of these shapes, where w is the mode's eigenvector.
# After the shape come its waves, and how many translations are not shifts in time.
_OSCILLATIONS: dict[str, tuple[Callable[..., np.ndarray], str, int]] = {
    "standing-rolls": (lambda a: np.cos(a), "rolls", 1),
    "standing-squares": (lambda a, b: np.cos(a) + np.cos(b), "squares", 2),
    "alternating-rolls": (lambda a, b: np.cos(a) + 1j * np.cos(b), "squares", 2),
    "travelling-rolls": (lambda a: np.exp(-1j * a), "rolls", 0),
    "travelling-squares": (lambda a, b: np.exp(-1j * a) + np.exp(-1j * b), "squares", 1),
}
OSCILLATING_PATTERNS = ("uniform", *_OSCILLATIONS)
_HEXAGONAL = 0.02
"""Of the wave number."""


class Translations(Symmetries):
    """Along x and y, of the Fourier interpolant. A side of the sheet is 2π.

    An axis with edges keeps its generator, which has the length 0 and moves nothing.
    """

    def __init__(self, sheet: Sheet, fft: SheetFFT) -> None:
        self._sheet, self._fft, self._grid, self._comm = sheet, fft, sheet.grid, sheet.comm
        x, y = self._grid.axes
        self._axes = (fft.m * (not x.has_edges), x.count), (fft.n * (not y.has_edges), y.count)
        self.lengths = np.array([0.0 if axis.has_edges else axis.length for axis in (x, y)])

    def slopes(self, state: np.ndarray) -> np.ndarray:
        fft, modes = self._fft, self._fft.forward(state)
        factors = (np.where(2 * k == size, 0, 1j * k) for k, size in self._axes)
        return np.array([fft.backward(modes * factor[..., None]).ravel() for factor in factors])

    def shift(self, state: np.ndarray, angles: np.ndarray) -> np.ndarray:
        return self._fft.apply(lambda _, c: c * self.shift_factors(angles)[..., None], state)

    def shift_factors(self, angles: np.ndarray) -> np.ndarray:
        """The shortest wave along an even side has no direction, and only shrinks."""
        along_x, along_y = (
            np.where(2 * k == size, np.cos(k * angle), np.exp(-1j * k * angle))
            for (k, size), angle in zip(self._axes, angles, strict=True)
        )
        return along_x * along_y

    def matcher(self, state: np.ndarray) -> Callable[[np.ndarray], tuple[np.ndarray, float]]:
        return partial(self._best_shift, self._fft.forward(state).conj(), state @ state)

    def centred(self, state: np.ndarray) -> np.ndarray:
        sheet, modes = self._sheet, self._fft.forward(state)
        weight = np.sum((state.reshape(sheet.shape) - sheet.mean(state)) ** 2, axis=2)
        for index, (waves, size) in zip(sheet.indices(), self._axes, strict=True):
            moment, total = summed(
                sheet.comm, [np.sum(weight * np.exp(2j * np.pi * index / size)), weight.sum()]
            )
            # Midway between two nodes, the last bit picks one.
            strength, angle = agreed(sheet.comm, (abs(moment), np.angle(moment)))
            middle = angle / (2 * np.pi) * size
            if strength > 0.01 * total.real:
                modes *= np.exp(2j * np.pi * waves * (middle - np.rint(middle)) / size)[..., None]
        return self._fft.backward(modes).ravel()

    def even_part(self, state: np.ndarray) -> np.ndarray:
        return self._fft.backward(self._fft.forward(state).real.astype(complex)).ravel()

    def merges(self, first: np.ndarray, second: np.ndarray) -> bool:
        """At a state that is uniform, or repeats within half a side."""
        lacked = self._lacked([], [(2, 0), (0, 1)], [(1, 0), (0, 2)], [(1, 1), (1, -1)])
        return self._reverses(lacked, first, second)

    def steady_pattern(self, mode: Mode, name: str) -> Pattern | None:
        """Among the states with the symmetry of rolls or of squares the critical eigenspace has
        one dimension, so a branch of each must leave it (the equivariant branching lemma)."""
        if not (waves := pattern_waves(self._grid, mode, name)):
            return None
        finer: list[list[Mode]] = [[(k * m, k * n) for m, n in waves] for k in (2, 3, 5, 7)]
        if len(waves) == 2:
            (m, n), (p, q) = waves
            finer.append([(m + p, n + q), (m - p, n - q)])
        if len(waves) == 3:  # the grid sets one wave apart, and hexagons can turn into its rolls
            finer += [[wave] for wave in waves]
        return Pattern(
            np.ravel(sum(np.cos(self._fft.phase(wave)) for wave in waves)),
            min(len(waves), 2),
            partial(self._project, on_lattice(self._grid, self._fft, waves)[..., None]),
            partial(self._reverses, self._lacked([], *finer)),
            is_transcritical=len(waves) == 3,
        )

    def oscillating_patterns(self, mode: Mode) -> dict[str, Pattern]:
        sheet, grid = self._sheet, self._grid
        if not any(mode):
            return {"uniform": Pattern(np.ones(sheet.local_nodes), 0)}
        can_travel = 2 * mode[0] % grid.nx or 2 * mode[1] % grid.ny
        return {
            name: Pattern(shape(*(self._fft.phase(wave) for wave in waves)).ravel(), sliding)
            for name, (shape, lattice, sliding) in _OSCILLATIONS.items()
            if (waves := pattern_waves(grid, mode, lattice))
            and (can_travel or not name.startswith("travelling"))
        }

    def isotropy(
        self,
        state: np.ndarray,
        is_respected: Callable[[NodeMap], bool],
        later: Callable[[int], np.ndarray] | None,
    ) -> NodeGroup | None:
        return isotropy(self._sheet, state, is_respected, later)

    def _project(self, is_on_lattice: np.ndarray, vector: Vec) -> None:
        """Onto the states that are even about the origin and hold only a lattice's waves.

        Any pointwise equation preserves them. Translations are odd, so they leave the subspace,
        and the Jacobian within it is regular.
        """
        modes = self._fft.forward(vector.array_r).real * is_on_lattice
        vector.array_w[:] = self._fft.backward(modes.astype(complex)).ravel()

    def _lacked(self, *lattices: list[Mode]) -> list[np.ndarray]:
        return [~on_lattice(self._grid, self._fft, waves) for waves in lattices]

    def _reverses(self, lacked: list[np.ndarray], first: np.ndarray, second: np.ndarray) -> bool:
        """The waves that a more symmetric state lacks all change their sign as it is passed."""
        before, after = self._fft.forward(first), self._fft.forward(second)
        own, shared = (
            summed(self._comm, [products[waves].sum() for waves in lacked])
            for products in (np.sum(before.conj() * c, axis=2).real for c in (before, after))
        )
        return bool(np.any((shared <= 0) & (own > 1e-12 * own[0])))

    def _best_shift(
        self, conjugates: np.ndarray, own_square: float, later: np.ndarray
    ) -> tuple[np.ndarray, float]:
        fft, grid, comm = self._fft, self._grid, self._comm
        cross = np.sum(fft.forward(later) * conjugates, axis=2)
        shift = self._best_whole_shift(cross)

        # Newton's method on the correlation's Fourier series finds the peak between nodes.
        waves = np.array([k.ravel() for k in np.broadcast_arrays(*(k for k, _ in self._axes))])
        norm = math.prod(axis.count for axis in grid.axes if not axis.has_edges)
        terms = (cross * grid.axes[0].copies(fft.m)).ravel() / norm
        for _ in range(3):
            turned = terms * np.exp(1j * (shift @ waves))
            slope = summed(comm, -waves @ turned.imag)
            bend = summed(comm, waves * turned.real @ waves.T)
            shift = shift + agreed(comm, np.linalg.lstsq(bend, slope, rcond=1e-8)[0])
        peak = summed(comm, (terms * np.exp(1j * (shift @ waves))).real.sum())
        square = summed(comm, later @ later + own_square) - 2 * peak
        return (shift + np.pi) % (2 * np.pi) - np.pi, max(float(square), 0.0)

    def _best_whole_shift(self, cross: np.ndarray) -> np.ndarray:
        """By whole nodes, from the products of the two states' modes."""
        grid, comm = self._grid, self._comm
        correlation = self._fft.backward(cross[..., None].copy())[..., 0]
        is_peak = correlation >= largest(comm, correlation.max()) * (1 - 1e-13)
        node = -int(largest(comm, -self._sheet.node_numbers()[is_peak].min(initial=grid.nodes)))
        return 2 * np.pi * np.array([node % grid.nx / grid.nx, node // grid.nx / grid.ny])


def pattern_waves(grid: Grid, mode: Mode, pattern: str) -> list[Mode] | None:
    """The waves whose cosines add up to a pattern, if the mode has one of that name."""
    m, n = mode
    if pattern == "rolls":
        return [mode]
    if pattern != "squares":
        return _hexagon_waves(grid, mode) if pattern == "hexagons" else None
    if 2 * m % grid.nx and 2 * n % grid.ny:
        return [(m, n), (m, -n)]
    return [(m, n), (n, m)] if grid.is_square and m != n else None


def _hexagon_waves(grid: Grid, mode: Mode) -> list[Mode] | None:
    """The mode and its turns by ±120°, if the sheet has waves within `_HEXAGONAL` of those."""
    if min(grid.nx, grid.ny) == 1:
        return None
    wave = complex(mode[0] / grid.lx, mode[1] / grid.ly)
    turned = wave * np.exp(2j * np.pi / 3)
    m, n = round(turned.real * grid.lx), round(turned.imag * grid.ly)
    waves = [mode, (m, n), (-m - mode[0], -n - mode[1])]
    fits = abs(complex(m / grid.lx, n / grid.ly) - turned) <= _HEXAGONAL * abs(wave)
    is_resolved = all(2 * abs(a) < grid.nx and 2 * abs(b) < grid.ny for a, b in waves)
    return waves if fits and is_resolved else None


def on_lattice(grid: Grid, fft: SheetFFT, waves: list[Mode]) -> np.ndarray:
    """Which of this rank's modes are integer combinations of `waves`, aliases included."""
    x, y = grid.axes
    # Euclid's algorithm brings the generators to the form (a, b), (0, c).
    a, b, c = x.lattice_period, 0, y.lattice_period
    for m, n in waves:
        while m:
            quotient = a // m
            (a, b), (m, n) = (m, n), (a - quotient * m, b - quotient * n)
        c = int(np.gcd(c, n))
    along, up = x.lattice_number(fft.m), y.lattice_number(fft.n)
    return (along % a == 0) & ((up - along // a * b) % c == 0)
