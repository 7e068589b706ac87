"""Stability of uniform states where the Laplacian's eigenvalues are dear, as on a surface.

A block's spectrum depends on κ alone, so it is sampled along κ. The Laplacian's inertia then counts
the modes below each κ at which a value changes sides. Only the modes that lead, or that cross, are
computed. Each other mode takes the row of a sample nearby that has as many unstable values.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from scipy.optimize import brentq

from continuation.excursions import VANISHING
from continuation.parallel import agreed, on_root
from continuation.point import Point
from continuation.spectrum import ABSENT, Crossing, Spectrum, Stability, filled
from nftpetsc.geometry.protocol import ModeClasses
from nftpetsc.geometry.surface_modes import SurfaceModes
from nftpetsc.geometry.surface_spectrum import LaplacianSpectrum

_SAMPLES_A_DECADE = 32
_LOWEST = 20
"""Modes that are always computed. From them a delay equation's method learns how far to look."""
_NARROWEST = 1e-9
_ENCOUNTER = 5e-3
"""The relative width in κ down to which values that pass each other are looked at more closely."""

Interval = tuple[float, float]


class SampledStability:
    """Block k is mode k. `method` serves any classes whose first is the uniform one."""

    def __init__(
        self, method: Callable[[ModeClasses], Stability], modes: SurfaceModes, count: int
    ) -> None:
        self._method, self._modes, self._count, self._comm = method, modes, count, modes.comm
        self._lowest = modes.classes_of(range(min(_LOWEST, modes.count)))
        least, largest = modes.least_kappa, modes.largest_kappa
        samples = 3 + int(_SAMPLES_A_DECADE * np.log10(largest / least))
        self._samples = agreed(self._comm, np.geomspace(least, largest, samples))

    def spectrum(self, point: Point) -> Spectrum:
        comm, modes = self._comm, self._modes
        survey = _Survey(self._count, set(self._samples.tolist()), {}, {})
        while True:
            wanted = on_root(comm, lambda: survey.wanted(modes.spectrum))
            if len(wanted):
                self._evaluate(point, wanted, survey)
            task = on_root(comm, lambda: survey.advance(modes.spectrum))
            if task is None:
                break
            for (low, high), (before, after) in task:
                survey.edges[low, high] = self._edge(point, low, high, before, after, survey.zero)
        rows, choice = on_root(comm, lambda: survey.by_mode(modes.spectrum))
        mine = np.arange(comm.rank, modes.count, comm.size)
        assert survey.like is not None
        return replace(
            survey.like, blocks=mine, copies=np.ones_like(mine), values=rows[choice[mine]]
        )

    def block(self, point: Point, block: int, at_least: int) -> np.ndarray:
        method, place, _ = self._of_mode(block)
        return method.block(point, place, at_least)

    def describe(self, point: Point, block: int, value: complex, repeats: int) -> Crossing:
        method, place, members = self._of_mode(block)
        return replace(method.describe(point, place, value, repeats), blocks=members)

    def _of_mode(self, mode: int) -> tuple[Stability, int, range]:
        """A method for the class of this mode, its block there, and its members."""
        classes = self._modes.classes_of([0, mode])
        first = classes.mode(-1)[0]
        return (
            self._method(classes),
            len(classes.kappa) - 1,
            range(first, first + classes.sizes[-1]),
        )

    def _with(self, kappa: np.ndarray) -> ModeClasses:
        """The lowest classes, and then some that have these κ and stand for no mode."""
        lowest = self._lowest
        return ModeClasses(
            np.append(lowest.kappa, kappa),
            np.pad(lowest.modes, ((0, len(kappa)), (0, 0))),
            np.pad(lowest.sizes, (0, len(kappa)), constant_values=1),
        )

    def _evaluate(self, point: Point, kappa: np.ndarray, survey: "_Survey") -> None:
        classes = self._with(kappa[~np.isin(kappa, self._lowest.kappa)])
        found = self._method(classes).spectrum(point)
        mine = list(zip(classes.kappa[found.blocks].tolist(), found.values, strict=True))
        survey.rows |= dict(chain.from_iterable(self._comm.gather(mine) or [mine]))
        if survey.like is None or found.floor > survey.like.floor:
            survey.like = found

    def _edge(
        self, point: Point, low: float, high: float, before: int, after: int, zero: float
    ) -> float | None:
        """The κ at which the unstable count changes; None if it does so at several."""
        first, last = min(before, after), max(before, after) - 1
        known: dict[float, np.ndarray] = {}

        def growth(kappa: float, index: int = first) -> float:
            if kappa not in known:
                method = self._method(self._with(np.array([kappa])))
                row = method.block(point, len(self._lowest.kappa), last + 1)
                known[kappa] = agreed(self._comm, row).real
            return float(known[kappa][index]) - zero

        if growth(low) * growth(high) > 0:  # one end is on the axis, to round-off
            edge = min(low, high, key=lambda kappa: abs(growth(kappa)))
        else:
            edge = brentq(growth, low, high, xtol=1e-12 * high, disp=False)
        is_together = abs(growth(edge, last) - growth(edge)) <= 100 * zero
        return edge if is_together or high - low < _NARROWEST * high else None


@dataclass
class _Survey:
    """What is known along κ at one point. Rank 0 keeps it, and takes all decisions."""

    count: int
    samples: set[float]
    rows: dict[float, np.ndarray]
    edges: dict[Interval, float | None]
    """For neighbouring samples whose unstable counts differ."""
    like: Spectrum | None = None
    """The spectrum with the highest floor."""

    @property
    def zero(self) -> float:
        assert self.like is not None
        return self.like.zero

    def wanted(self, laplacian: LaplacianSpectrum) -> np.ndarray:
        """The κ that have no row yet."""
        self.samples |= set(laplacian.gaps().ravel().tolist()) - {0.0}
        exact = laplacian.kappa[~np.isnan(laplacian.kappa)]
        return np.array(sorted({*self.samples, *exact.tolist()} - set(self.rows)))

    def advance(
        self, laplacian: LaplacianSpectrum
    ) -> list[tuple[Interval, tuple[int, int]]] | None:
        """Adds samples, computes modes, or returns intervals whose edge it needs. None if done."""
        assert self.like is not None
        kappa, zero = np.array(sorted(self.samples)), self.zero
        values, (lows, highs) = self._table(kappa), (kappa[:-1], kappa[1:])
        gaps, middles = laplacian.gaps(), (lows + highs) / 2
        is_open = np.searchsorted(gaps.ravel(), middles) % 2 == 1
        growth = np.maximum(values.real, VANISHING if self.like.is_logarithmic else ABSENT)
        left, right, slack = growth[:-1], growth[1:], _slack(np.log(kappa), growth)
        slack[slack < 100 * zero] = 0

        counts = np.count_nonzero(growth > zero, axis=1)
        keeps_side = (left > zero) == (right > zero)
        room = np.where(keeps_side, np.minimum(abs(left), abs(right)), abs(left - right) / 2)
        is_coarse = (slack > room).any(axis=1)
        is_coarse |= _encounters(values, self.like) & (highs - lows > _ENCOUNTER * highs)
        intervals = list(zip(lows.tolist(), highs.tolist(), strict=True))
        is_coarse |= [self.edges.get(interval, 0.0) is None for interval in intervals]

        last = self._last_leading(laplacian)
        top, limit = values.real[:, 0], last + max(100 * zero, 1e-7 * abs(last))
        peak = np.maximum(top[:-1], top[1:])
        leads = is_open & (peak > limit)
        if leads.any():
            laplacian.solve_at(float(middles[np.argmax(np.where(leads, peak, -np.inf))]))
            return []
        is_coarse |= peak + slack[:, 0] > limit
        is_coarse &= is_open & (highs - lows > _NARROWEST * highs)
        if is_coarse.any():
            self.samples |= set(middles[is_coarse].tolist())
            return []
        changes = np.flatnonzero(is_open & (counts[:-1] != counts[1:]))
        new = [k for k in changes if intervals[k] not in self.edges]
        return [(intervals[k], (int(counts[k]), int(counts[k + 1]))) for k in new] or None

    def by_mode(self, laplacian: LaplacianSpectrum) -> tuple[np.ndarray, np.ndarray]:
        """Rows, and which of them each mode has. No sample's value is left among the leading."""
        kappa = np.array(sorted(self.samples))
        cuts = (kappa[:-1] + kappa[1:]) / 2
        for k, interval in enumerate(zip(kappa[:-1].tolist(), kappa[1:].tolist(), strict=True)):
            if edge := self.edges.get(interval):
                cuts[k] = edge
                laplacian.count_below(edge)
        is_known = ~np.isnan(laplacian.kappa)
        exact, places = np.unique(laplacian.kappa[is_known], return_inverse=True)
        choice = np.searchsorted(cuts, laplacian.estimates())
        choice[is_known] = len(kappa) + places
        rows, sampled = self._table(np.append(kappa, exact)), slice(len(kappa))
        below = np.nextafter(self._last_leading(laplacian), -np.inf)
        rows[sampled].real = np.minimum(rows[sampled].real, below)
        return rows, choice

    def _table(self, kappa: np.ndarray) -> np.ndarray:
        assert self.like is not None
        width, floor = max(map(len, self.rows.values())), self.like.floor
        table = np.array([filled(self.rows[k], width, floor) for k in kappa.tolist()])
        return np.where(table.real > floor, table, floor)

    def _last_leading(self, laplacian: LaplacianSpectrum) -> float:
        """The least real part that a report would list, of the modes computed so far."""
        growth = np.sort(self._table(laplacian.kappa[~np.isnan(laplacian.kappa)]).real, axis=None)
        return float(growth[-self.count]) if len(growth) >= self.count else ABSENT


def _slack(places: np.ndarray, growth: np.ndarray) -> np.ndarray:
    """For each interval, four times what a parabola through its neighbours adds to the chord."""
    widths = np.diff(places)[:, None]
    bends = 2 * np.diff(np.diff(growth, axis=0) / widths, axis=0) / (widths[:-1] + widths[1:])
    bends = np.pad(np.abs(bends), ((1, 1), (0, 0)), "edge")
    return widths**2 / 2 * np.maximum(bends[:-1], bends[1:])


def _encounters(values: np.ndarray, like: Spectrum) -> np.ndarray:
    """For each interval: whether a value moves farther than it is from both another and the axis.

    Two that meet can part at right angles, so that no sample nearby shows a bend.
    """

    def distances(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        gaps = first[:, :, None] - second[:, None, :]
        if like.is_logarithmic:
            gaps.imag = (gaps.imag + np.pi) % (2 * np.pi) - np.pi
        return np.abs(gaps)

    if values.shape[1] < 2:
        return np.zeros(len(values) - 1, bool)
    near, far = values[:-1], values[1:]
    moves = distances(near, far).min(axis=2)
    apart = np.partition(distances(near, near), 1, axis=2)[..., 1]
    is_real_result = near.real > like.floor
    return (is_real_result & (moves > np.maximum(apart / 4, abs(near.real)) + 100 * like.zero)).any(
        1
    )
