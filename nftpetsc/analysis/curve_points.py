"""Points of codimension two on a curve at which no further eigenvalue crosses the axis."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from continuation import interruption
from continuation.errors import SolverError
from continuation.point import Point
from continuation.segment import Correcting, Segment

_NUDGE = 1e-6
_HALVINGS = 3


def cusps(segment: Segment, first: Callable[[Point], float]) -> list[float]:
    """The position at which a curve of folds comes to rest in the plane of the two parameters,
    and turns back. `first` gives the first parameter over its span."""
    span = segment.corrector.metric.span

    def velocity(position: float) -> np.ndarray:
        point, tangent = segment.point(position), segment.tangent(position)
        moved = (first(point + tangent * _NUDGE) - first(point)) / _NUDGE
        return np.array([moved, tangent.parameter / span])

    before, after = velocity(0.0), velocity(segment.length)
    if before @ after >= 0:
        return []
    position = segment.root(lambda s: float(before @ velocity(s)), 0.0, segment.length, 1e-7)
    is_at_rest = np.hypot(*velocity(position)) < 1e-3 * np.hypot(*(after - before))
    return [position] if is_at_rest else []


def zeros(
    segment: Segment, values: Callable[[Point], np.ndarray], low: float, high: float
) -> list[float]:
    """Where any of these functions passes through 0. They lie between −1 and 1, so that a pole
    shows as a jump. Where they have no value, there are none."""
    before, after = values(segment.point(low)), values(segment.point(high))
    if before.shape != after.shape:
        return []
    found: list[float] = []
    for index in np.flatnonzero((before * after < 0) & (np.abs(after - before) > 1e-8)).tolist():

        def value(position: float, index: int = index) -> float:
            row = values(segment.point(position))
            return float(np.nan_to_num(row[index], nan=1.0)) if len(row) > index else 1.0

        position = segment.root(value, low, high, 1e-10)
        is_new = all(abs(position - other) > 1e-6 * segment.length for other in found)
        if is_new and abs(value(position)) < 1e-6:
            found.append(position)
    return found


def at_zero_frequency(
    corrector: Correcting, point: Point, along_frequency: Point, frequency: Callable[[Point], float]
) -> tuple[Point, float] | None:
    """The Bogdanov–Takens point in which a Hopf curve ends just beyond `point`, and its error.

    The equations are singular there. But all else is even in ω, so it is extrapolated in ω².
    `along_frequency` is the change of the unknown that alters only ω, by its value at `point`.
    """
    normal, points = corrector.metric.unit(along_frequency), [point]
    try:
        for k in range(1, _HALVINGS + 1):
            points.append(corrector.correct(points[-1] - along_frequency * 0.5**k, normal))
    except SolverError:
        if interruption.noticed_stop():
            raise
        return None
    even = [p - along_frequency * (frequency(p) / frequency(point)) for p in points]
    for order in range(1, _HALVINGS + 1):
        earlier, even = (
            even[-1],
            [fine + (fine - coarse) * (1 / (4**order - 1)) for coarse, fine in pairwise(even)],
        )
    error = corrector.metric.norm(even[0] - earlier)
    return (even[0], error * corrector.metric.span) if error < 1e-7 else None
