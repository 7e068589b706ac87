"""The symmetries of a sheet with edges, and the patterns for which they guarantee a branch.

A mode A is a product of one wave along each axis. Along a periodic axis that wave can stand or
travel. On a square, A = (m, n) and B = (n, m) cross together, and combine into A ± B and A + iB.

Fixed edges leave only the reflections of the rectangle. No-flux edges hide more, since a state and
its mirror images fill a periodic sheet of twice the size: on a square, a mode whose numbers share
the factor k then acts like (m/k, n/k) on a square k times smaller.
"""

import math
from functools import partial

import numpy as np

from continuation.parallel import agreed, summed
from nftpetsc.geometry.protocol import Mode, Pattern
from nftpetsc.geometry.symmetry import Translations, on_lattice


class EdgeSymmetries(Translations):
    """At least one axis has edges."""

    def slopes(self, state: np.ndarray) -> np.ndarray:
        return super().slopes(state) if self.lengths.any() else np.zeros((2, state.size))

    def merges(self, first: np.ndarray, second: np.ndarray) -> bool:
        return not self._grid.has_fixed_edges and super().merges(first, second)

    def steady_pattern(self, mode: Mode, name: str) -> Pattern | None:
        """Those whose symmetry leaves one critical direction (the equivariant branching lemma)."""
        mode = abs(mode[0]), abs(mode[1])
        if (signs := self._combinations(mode).get(name)) is None:
            return None
        parts = [self._lattice(part) for part in (mode, mode[::-1])[: len(signs)]]
        waves = [wave for part in parts for wave in part]
        is_transcritical = not np.any(waves)
        if is_transcritical and -1 in signs:  # nothing keeps A − B from driving A + B
            return None
        (m, n), finer = waves[0], [[(k * m, k * n) for m, n in waves] for k in (2, 3, 5, 7)]
        finer += [[(2 * m, 0), (0, 2 * n)]] if len(parts) == 1 else parts
        return Pattern(
            self._shape(mode, signs),
            self._sliding(mode),
            partial(self._project, on_lattice(self._grid, self._fft, waves)[..., None]),
            None if is_transcritical else partial(self._reverses, self._lacked([], *finer)),
            is_transcritical,
        )

    def oscillating_patterns(self, mode: Mode) -> dict[str, Pattern]:
        """Those whose symmetry leaves one critical pair (the equivariant Hopf theorem)."""
        if not any(mode):
            return super().oscillating_patterns(mode)
        (m, n), (x, y), (i, j) = mode, self._grid.axes, self._sheet.indices()
        patterns = {
            f"standing-{name}": Pattern(self._shape(mode, signs), self._sliding(mode))
            for name, signs in self._combinations(mode).items()
        }
        if self._has_twin(mode):
            factor = 1 if x.is_fixed else math.gcd(m, n)
            if (m + n) // factor % 2:  # a quarter turn takes A to B, and B to −A
                patterns[f"alternating-{_name(mode)}"] = Pattern(self._shape(mode, (1, 1j)), 0)
        elif x.copies(m) * y.copies(n) == 2:
            across = x.standing_wave(m, i) if x.has_edges else y.standing_wave(n, j)
            along = np.exp(-1j * self._fft.phase((0, n) if x.has_edges else (m, 0)))
            patterns[f"travelling-{_name(mode)}"] = Pattern((across * along).ravel(), 0)
        return patterns

    def _has_twin(self, mode: Mode) -> bool:
        return self._grid.is_square and mode[0] != mode[1]

    def _combinations(self, mode: Mode) -> dict[str, tuple[int, ...]]:
        """The factors of A and B in each standing pattern, but for mirror images."""
        name = _name(mode)
        if not self._has_twin(mode):
            return {name: (1,)}
        is_odd = sum(mode) % 2  # then a reflection keeps A and reverses B
        found: dict[str, tuple[int, ...]] = {}
        if is_odd or not self._grid.has_fixed_edges:
            found[name] = (1,)
        found["squares" if name == "rolls" else "mixed"] = (1, 1)
        if not is_odd:
            found["opposed"] = (1, -1)
        return found

    def _shape(self, mode: Mode, factors: tuple[complex, ...]) -> np.ndarray:
        parts = zip((mode, mode[::-1]), factors, strict=False)
        return np.ravel(sum(f * self._fft.standing_wave(part, 1.0) for part, f in parts))

    def _sliding(self, mode: Mode) -> int:
        return int(np.count_nonzero(self.lengths * mode))

    def _lattice(self, mode: Mode) -> list[Mode]:
        """The waves that make up a mode, as `on_lattice` numbers them."""
        m, n = (axis.lattice_number(k) for k, axis in zip(mode, self._grid.axes, strict=True))
        return [(m, n), (m, -n)]

    def _best_whole_shift(self, cross: np.ndarray) -> np.ndarray:
        """The modes between the edges are orthonormal, so their products simply add up."""
        angles = np.zeros(2)
        for k in np.flatnonzero(self.lengths):
            (waves, count), terms = self._axes[k], cross * self._grid.axes[0].copies(self._fft.m)
            series = np.zeros(count, complex)
            np.add.at(series, np.broadcast_to(waves, terms.shape), terms)
            correlation = np.fft.ifft(summed(self._comm, series)).real
            angles[k] = 2 * np.pi * agreed(self._comm, correlation.argmax()) / count
        return angles


def _name(mode: Mode) -> str:
    return "squares" if all(mode) else "rolls"
