"""Continuous, periodic, piecewise polynomials on 0 ≤ t ≤ 1, and meshes that fit them.

A function is held as intervals × DEGREE × components: its values at each interval's Lobatto nodes,
without the first, which is the last of the interval before.
"""

import math
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

DEGREE = 6
"""Even, so that no real growth rate makes the equations of an interval singular."""
_FEWEST = 10
_SAMPLES = 64
"""Of an interval, for extremes."""

_TOP = [0] * DEGREE + [1]
_NODES = (np.concatenate([[-1], legendre.legroots(legendre.legder(_TOP)), [1]]) + 1) / 2
_GAUSS = (legendre.legroots(_TOP) + 1) / 2
_WEIGHTS = 1 / (DEGREE * (DEGREE + 1) * legendre.legval(2 * _NODES - 1, _TOP) ** 2)
_POWERS = np.linalg.inv(np.vander(2 * _NODES - 1))
"""From values at the nodes to coefficients of 2s − 1, the highest power first."""


def basis(positions: np.ndarray) -> np.ndarray:
    """Lagrange's polynomials of the nodes, along a new last axis, at positions from 0 to 1."""
    return (np.vander(2 * positions.ravel() - 1, DEGREE + 1) @ _POWERS).reshape(
        *positions.shape, DEGREE + 1
    )


def _slopes(positions: np.ndarray) -> np.ndarray:
    return 2 * np.vander(2 * positions - 1, DEGREE) * np.arange(DEGREE, 0, -1) @ _POWERS[:-1]


AT_GAUSS, SLOPE_AT_GAUSS = basis(_GAUSS), _slopes(_GAUSS)
_SLOPE_AT_NODES, _AT_SAMPLES = _slopes(_NODES[1:]), basis(np.linspace(0, 1, _SAMPLES + 1))
_ERROR = np.abs(np.polyval(np.polyint(np.poly(_GAUSS)), _GAUSS)).max() * 2.0**DEGREE
"""Collocation's error within an interval, for a unit change of the highest coefficient over it."""


def closed(values: np.ndarray) -> np.ndarray:
    """With each interval's first node."""
    firsts = np.concatenate([values[-1:, -1:], values[:-1, -1:]])
    return np.concatenate([firsts, values], axis=1)


def extremes(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and greatest of each component, by a parabola through the nearest samples."""
    samples = _AT_SAMPLES @ closed(values)
    samples = np.concatenate([-samples, samples], axis=2)
    columns = np.arange(samples.shape[2])
    interval = samples.max(axis=1).argmax(axis=0)
    # A peak beside the end of an interval may belong to the next.
    near = samples[(interval + np.array([[-1], [0], [1]])) % len(values), :, columns]
    peak = np.clip(near.argmax(axis=2), 1, _SAMPLES - 1)[..., None]
    before, at, after = (np.take_along_axis(near, peak + k, 2)[..., 0] for k in (-1, 0, 1))
    slope, bend = (after - before) / 2, 2 * at - before - after
    offset = slope / np.maximum(bend, np.abs(slope) + 1e-300)
    low, high = np.split((at + offset * (slope - bend * offset / 2)).max(axis=0), 2)
    return -low, high


class TimeMesh:
    def __init__(self, ends: np.ndarray) -> None:
        self.ends, self.widths = ends, np.diff(ends)

    @classmethod
    def uniform(cls, intervals: int = _FEWEST) -> "TimeMesh":
        return cls(np.linspace(0, 1, intervals + 1))

    def __len__(self) -> int:
        return len(self.widths)

    @cached_property
    def has_equal_halves(self) -> bool:
        half, is_odd = divmod(len(self), 2)
        return not is_odd and np.abs(self.widths[:half] - self.widths[half:]).max() < 1e-14

    @cached_property
    def nodes(self) -> np.ndarray:
        return self.ends[:-1, None] + self.widths[:, None] * _NODES[1:]

    @cached_property
    def gauss_points(self) -> np.ndarray:
        return self.ends[:-1, None] + self.widths[:, None] * _GAUSS

    @cached_property
    def weights(self) -> np.ndarray:
        """Of the nodes, in an integral over the period."""
        weights = self.widths[:, None] * _WEIGHTS[1:]
        weights[:, -1] += np.roll(self.widths, -1) * _WEIGHTS[0]
        return weights[..., None]

    def locate(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each time's interval, counted on through other periods, and the `basis` there."""
        periods = np.floor(times)
        within = times - periods
        interval = np.minimum(np.searchsorted(self.ends, within, "right"), len(self)) - 1
        position = (within - self.ends[interval]) / self.widths[interval]
        return interval + len(self) * periods.astype(int), basis(position)

    def evaluate(self, values: np.ndarray, times: np.ndarray) -> np.ndarray:
        interval, weights = self.locate(times)
        return (weights[..., None, :] @ closed(values)[interval % len(self)])[..., 0, :]

    def derivative(self, values: np.ndarray) -> np.ndarray:
        return _SLOPE_AT_NODES @ closed(values) / self.widths[:, None, None]

    def errors(self, values: np.ndarray) -> np.ndarray:
        """Intervals × components, from the jumps of the highest derivative between intervals."""
        widths = self.widths[:, None]
        highest = _POWERS[0] @ closed(values) / widths**DEGREE
        following = np.arange(1, len(self) + 1) % len(self)
        jumps = np.abs(highest[following] - highest) / (widths[following] + widths)
        return _ERROR * (jumps + jumps[following - 2]) * widths ** (DEGREE + 1)

    def equidistributed(self, excess: np.ndarray) -> "TimeMesh":
        """A mesh on which errors that are now `excess` times too large are all just right."""
        shares = np.maximum(excess ** (1 / (DEGREE + 1)), 0.3)
        density = np.maximum(shares / self.widths, _FEWEST)
        # A front moves from one orbit to the next, so the intervals beside it are kept short too.
        density = np.maximum(density, 0.7 * np.maximum(np.roll(density, 1), np.roll(density, -1)))
        total = np.append(0, np.cumsum(density * self.widths))
        count = math.ceil(total[-1] - 1e-6)
        return TimeMesh(np.interp(np.linspace(0, total[-1], count + 1), total, self.ends))

    def with_equal_halves(self) -> "TimeMesh":
        """As fine as the mean of this one's two halves, and unchanged by a shift of ½."""
        times = np.unique(np.append(self.ends % 0.5, 0.5))
        counts = np.arange(len(self) + 1)
        total = (
            np.interp(times, self.ends, counts) + np.interp(times + 0.5, self.ends, counts)
        ) / 2
        marks = np.linspace(total[0], total[-1], -(-len(self) // 2) + 1)
        return TimeMesh(2 * np.interp(marks, total, times)).twice()

    def divided(self, parts: np.ndarray) -> "TimeMesh":
        """Each interval in so many equal parts."""
        total = np.append(0, np.cumsum(parts))
        return TimeMesh(np.interp(np.arange(total[-1] + 1), total, self.ends))

    def twice(self) -> "TimeMesh":
        """For two periods."""
        return TimeMesh(np.append(self.ends, self.ends[1:] + 1) / 2)
