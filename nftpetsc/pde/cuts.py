"""Cuts time steps into pieces on which all functions of time are smooth and resolved.

A step is cut at each known break. A piece is then halved for as long as samples within it stray
from the parabola through its ends and its middle, which is all that Runge–Kutta sees of it. The
pieces of a step depend on that step alone, so a resumed run has the same.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from continuation.errors import SolverError
from continuation.parallel import Comm, largest

Signals = Callable[[np.ndarray], list[np.ndarray]]
"""Takes times to arrays of times × this rank's nodes, or of times × 1."""

_INSET = 1e-9
"""Of a step. A piece is sampled this far within its ends, and so on its own side of a jump."""
_STRAY, _ROUND_OFF, _NOTHING = 2e-3, 2e-7, 1e-30
"""A sample may stray by these shares of the piece's range and of the step's largest value."""
_MOST_PIECES = 4096


class Probing(NamedTuple):
    intervals: int
    """Between the samples of a piece."""
    halvings: int


FINE, COARSE = Probing(32, 28), Probing(4, 6)
"""For numbers, and for maps, which are dearer and may jump at another time at each node."""


class Pieces(NamedTuple):
    step: np.ndarray
    """The step that each belongs to. They rise."""
    start: np.ndarray
    length: np.ndarray
    inset: np.ndarray

    def times(self, fractions: np.ndarray) -> np.ndarray:
        """Pieces × fractions."""
        inset = np.minimum(self.inset, self.length / 4)[:, None]
        lengths = self.length[:, None]
        return self.start[:, None] + np.clip(lengths * fractions, inset, lengths - inset)

    def chosen(self, which: np.ndarray | slice) -> "Pieces":
        return Pieces(*(column[which] for column in self))


def least_length(time: np.ndarray | float, step: np.ndarray | float) -> np.ndarray:
    """Breaks that are closer to a step's end than this count as lying on it."""
    return _INSET * step + 16 * np.spacing(np.abs(time) + step)


def at_breaks(
    steps: np.ndarray, starts: np.ndarray, lengths: np.ndarray, breaks: np.ndarray
) -> Pieces:
    """Of the `steps` with these numbers, which follow each other. One that is not cut keeps its
    length exactly."""
    insets = least_length(starts, lengths)
    breaks = np.unique(breaks[(breaks > starts[0]) & (breaks < starts[-1] + lengths[-1])])
    owner = np.searchsorted(starts, breaks) - 1
    offset, margin = breaks - starts[owner], insets[owner] / 2
    is_within = (offset > margin) & (offset < lengths[owner] - margin)
    owner = np.concatenate([np.arange(len(steps)), owner[is_within]])
    offset = np.concatenate([np.zeros(len(steps)), offset[is_within]])
    order = np.argsort(owner, kind="stable")
    owner, offset = owner[order], offset[order]
    ends = np.where(np.append(np.diff(owner), 1), lengths[owner], np.append(offset[1:], 0))
    return Pieces(steps[owner], starts[owner] + offset, ends - offset, insets[owner])


def resolved(pieces: Pieces, signals: Signals, probing: Probing, comm: Comm) -> tuple[Pieces, bool]:
    """And whether the halvings sufficed. All ranks get the same."""
    s = np.linspace(0, 1, probing.intervals + 1)
    parabola = np.array([(1 - s) * (1 - 2 * s), 4 * s * (1 - s), s * (2 * s - 1)]).T
    kept, sizes = [], 0.0
    for level in range(probing.halvings + 1):
        measures = []
        for signal in signals(pieces.times(s).ravel()):
            values = signal.reshape(len(pieces.step), len(s), -1)
            values, size = values - values[:, :1], np.abs(values).max(axis=(1, 2))
            fitted = (
                parabola[:, 1:2] * values[:, len(s) // 2, None] + parabola[:, 2:] * values[:, -1:]
            )
            measures.append(
                [np.abs(a).max(axis=(1, 2)) for a in (values - fitted, values)] + [size]
            )
        stray, spread, size = largest(comm, np.array(measures)).swapaxes(0, 1)
        sizes = np.maximum(sizes, size)
        is_rough = (stray > _STRAY * spread + _ROUND_OFF * sizes + _NOTHING).any(axis=0)
        if level == probing.halvings or not is_rough.any():
            break
        kept.append(pieces.chosen(~is_rough))
        twice = np.repeat(np.flatnonzero(is_rough), 2)
        (step, start, length, inset), sizes = pieces.chosen(twice), sizes[:, twice]
        pieces = Pieces(step, start + np.arange(len(twice)) % 2 * length / 2, length / 2, inset)
        if (counts := np.bincount(step - step[0])).max() > _MOST_PIECES:
            raise SolverError(
                f"near t = {start[np.argmax(step == step[0] + counts.argmax())]:g}, a function of "
                f"time is not resolved by {_MOST_PIECES} pieces of a step",
                "Give a shorter --dt. For a random input, use --noise.",
            )
    if kept:
        pieces = Pieces(*map(np.concatenate, zip(*kept, pieces, strict=True)))
        pieces = pieces.chosen(np.lexsort((pieces.start, pieces.step)))
    return pieces, not is_rough.any()
