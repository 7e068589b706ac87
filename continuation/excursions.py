"""Finds crossings that undo each other within one step, so that the counts at its ends miss them.

One eigenvalue may cross and return, or two may cross in opposite directions. Either way the k-th
largest real part g_k(s) bends sharply. The bend shows in how far g_k ends from the line through
two earlier values, and a piece of the step is halved while that error could hide a sign change.
It is also halved while values seem to have changed sides both ways, judged by their nearest
neighbours in the complex plane at its other end.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np

from continuation.spectrum import ABSENT, Spectrum

_NARROW = 2.0**-10
"""Of a step. A narrower piece is halved only if the lines from both sides allow a crossing."""
_NARROWEST = 2.0**-24
_MOST_PROBES = 80
"""Of one block in one step."""
VANISHING = -5.0
"""Logarithms of multipliers below this can be round-off."""

Sample = tuple[float, np.ndarray]
"""A position along the step, and real parts there."""


@dataclass(frozen=True)
class Excursions:
    first: float | None = None
    """A position between two crossings that undo each other."""
    unresolved: int = 0
    """Blocks in which two such crossings could be neither told apart nor ruled out."""


@dataclass(frozen=True)
class ExcursionSearch:
    """`row(block, position, at_least)` computes a block within the step of this `length`."""

    row: Callable[[int, float, int], np.ndarray]
    start: Spectrum
    end: Spectrum
    length: float

    def run(self, other: Spectrum, position: float) -> Excursions:
        """`other` is a third spectrum of the branch, before the step or early within it."""
        spectra = other, self.start, self.end
        width = min(spectrum.values.shape[1] for spectrum in spectra)
        lowest = max(VANISHING if other.is_logarithmic else ABSENT, *(s.floor for s in spectra))
        past, now, last = (np.maximum(s.values.real[:, :width], lowest) for s in spectra)
        if other.is_logarithmic:  # blocks of multipliers are known to different depths
            for rows, spectrum in zip((past, now, last), spectra, strict=True):
                rows[spectrum.values.real[:, :width] == ABSENT] = ABSENT
        ends = (0.0, now), (self.length, last)
        is_suspect = self._could_hide(*ends, [_error(ends[0], (position, past), ends[1])])
        is_suspect[:, 0] |= self._swaps(self.start.values, self.end.values)
        suspects = np.flatnonzero(is_suspect.any(axis=1))
        mine = [
            (int(self.start.blocks[k]), past[k, : np.flatnonzero(is_suspect[k])[-1] + 1])
            for k in suspects
        ]
        everyones = dict(chain.from_iterable(self.start.comm.allgather(mine)))
        found = [self._bisect(b, (position, everyones[b]), lowest) for b in sorted(everyones)]
        first = min((one.first for one in found if one.first is not None), default=None)
        return Excursions(first, sum(one.unresolved for one in found))

    @property
    def _zero(self) -> float:
        return max(self.start.zero, self.end.zero)

    def _bisect(self, block: int, other: Sample, lowest: float) -> Excursions:
        width, samples = len(other[1]), dict([other])
        rows: dict[float, np.ndarray] = {}
        probes = [0.0, other[0], self.length] if other[0] > 0 else [0.0, self.length]
        is_unresolved = False
        while probes and len(rows) < _MOST_PROBES:
            for position in probes:
                rows[position] = self.row(block, position, width)
                samples[position] = np.maximum(rows[position].real[:width], lowest)
            counts = {s: int(np.count_nonzero(row.real > self._zero)) for s, row in rows.items()}
            if (turn := _first_reversal(counts)) is not None:
                return Excursions(turn)
            pieces = self._suspect_pieces(sorted(samples.items(), key=lambda sample: sample[0]))
            pieces |= {
                (a, b)
                for a, b in pairwise(sorted(rows))
                if self._swaps(rows[a][None], rows[b][None])[0]
            }
            probes = [(a + b) / 2 for a, b in sorted(pieces) if b - a > _NARROWEST * self.length]
            is_unresolved = bool(pieces)
        return Excursions(None, int(is_unresolved))

    def _suspect_pieces(self, samples: list[Sample]) -> set[tuple[float, float]]:
        pieces = set()
        for k, (left, right) in enumerate(pairwise(samples)):
            errors = [_error(left, before, right) for before in samples[max(k - 1, 0) : k]]
            errors += [_error(right, after, left) for after in samples[k + 2 : k + 3]]
            if left[0] >= 0 and self._could_hide(left, right, errors).any():
                pieces.add((left[0], right[0]))
        return pieces

    def _swaps(self, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        """For each row: whether at both ends an unstable value is nearest to a stable one."""
        swaps, clear = np.ones(len(first), bool), 100 * self._zero
        for near, far in ((first, last), (last, first)):
            rows, columns = np.nonzero((near.real > clear) & swaps[:, None])
            gaps = near[rows, columns, None] - far[rows]
            # Products, and not np.abs, which rounds differently on different processors.
            nearest = far[rows, (gaps.real * gaps.real + gaps.imag * gaps.imag).argmin(axis=1)]
            swaps = np.isin(np.arange(len(first)), rows[nearest.real < -clear])
        return swaps

    def _could_hide(self, left: Sample, right: Sample, errors: list[np.ndarray]) -> np.ndarray:
        """A convex |g| falls below its chord by no more than the error of either line."""
        first, last, share = left[1], right[1], (right[0] - left[0]) / self.length
        error = np.abs(errors).min(axis=0)
        sizes = np.abs([first, last])
        is_known = (sizes.min(axis=0) > self._zero) & (sizes.max(axis=0) < -ABSENT / 2)
        is_known &= (error > 100 * self._zero) & (error < -ABSENT / 1e12)
        if share < _NARROW:  # a jump, as where a mode ceases to count as neutral, is passed over
            bends_back = np.all([np.sign(first) * one > 0 for one in errors], axis=0)
            return is_known & (first * last > 0) & bends_back & (error > sizes.min(axis=0))
        returns = (sizes[0] < error / 4) | (sizes[1] < 1.5 * error)
        if len(errors) > 1:
            returns |= sizes[0] < 1.5 * error
        crosses_thrice = (share > 1 / 16) & (error > sizes.sum(axis=0))
        return is_known & np.where(first * last > 0, returns, crosses_thrice)


def _error(near: Sample, far: Sample, at: Sample) -> np.ndarray:
    """Of the line through `near` and `far`, at the third sample."""
    return at[1] - near[1] - (near[1] - far[1]) * ((at[0] - near[0]) / (near[0] - far[0]))


def _first_reversal(counts: dict[float, int]) -> float | None:
    """The middle one of the positions at which the count has its first peak or trough."""
    positions, trend, plateau = sorted(counts), 0, 0
    for k, (before, after) in enumerate(pairwise(positions), 1):
        if change := counts[after] - counts[before]:
            if change * trend < 0:
                return positions[(plateau + k - 1) // 2]
            trend, plateau = change, k
    return None
