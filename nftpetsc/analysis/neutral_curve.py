"""The neutral stability curve: where a wave of each length turns unstable.

It is that of the continuum, κ = (2π / wavelength)², so it does not depend on the grid's spacing.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import minimize_scalar

from continuation.arclength import ArclengthStepper
from continuation.branch import Continuation
from continuation.crossings import CrossingSearch
from continuation.parallel import Comm, agreed, on_root
from continuation.point import Point
from continuation.segment import Segment
from nftpetsc.analysis.fourier_stability import FourierStability
from nftpetsc.geometry.protocol import Geometry, ModeClasses
from nftpetsc.systems.local import LocalSystem

_WAVELENGTHS_AN_OCTAVE = 12


@dataclass(frozen=True)
class NeutralCurve:
    """The first change of stability along the branch, at those wavelengths that have one."""

    wavelength: np.ndarray
    parameter: np.ndarray
    frequency: np.ndarray
    onset: dict[str, float]
    """The same three at the tip of the curve, where all waves are stable on one side; or empty."""


def neutral_curve(stepper: ArclengthStepper, node: LocalSystem, geometry: Geometry) -> NeutralCurve:
    """`stepper` stands at the start of the uniform branch."""
    comm, shortest, longest = geometry.comm, 2 * geometry.spacing, 32 * geometry.extent
    lengths = np.geomspace(
        shortest, longest, round(_WAVELENGTHS_AN_OCTAVE * math.log2(longest / shortest)) + 1
    )
    lengths = agreed(comm, lengths)
    # Without a Laplacian all waves behave alike, and one stands for them.
    count = len(lengths) if node.equations.diffusing else 1
    classes = ModeClasses(
        (2 * np.pi / lengths[:count]) ** 2, np.zeros((count, 2), int), np.ones(count, int)
    )
    parameter, frequency = np.full((2, count), np.nan)
    segments: list[Segment] = []
    with FourierStability(node, classes, comm) as stability:
        branch = Continuation(stepper, stability, budget=1)
        spectrum = stability.spectrum(stepper.point)
        starts_stable, tip = spectrum.unstable() == 0, None
        while not branch.ending and (found := branch.advance(spectrum, _changes_of_stability)):
            search, changes = found
            spectrum = search.end
            segments.append(search.segment)
            for _, block, value, hertz in changes:
                if np.isnan(parameter[block]):
                    parameter[block], frequency[block] = value, hertz
            if tip is None and (spectrum.unstable() == 0) != starts_stable:
                tip = min(changes)[1], len(segments) - 1  # the first to go, or the last to return
        onset = _refine_tip(stability, segments, lengths, *tip, comm) if tip else {}
    parameter, frequency = (np.resize(values, len(lengths)) for values in (parameter, frequency))
    known = np.isfinite(parameter)
    return NeutralCurve(lengths[known], parameter[known], np.abs(frequency[known]), onset)


def _changes_of_stability(
    search: CrossingSearch, _: bool
) -> tuple[CrossingSearch, list[tuple[float, int, float, float]]]:
    """Each one's position, negated if it turns stable; its block, parameter and frequency."""
    changes = []
    for block, before, after, _copies in search.changes().tolist():
        if 0 in (before, after):
            position = search.locate_index(block, 0, search.segment.length)[0]
            parameter = search.segment.point(position).parameter
            frequency = search.row(block, position, 1)[0].imag / (2 * np.pi)
            changes.append((position if before == 0 else -position, block, parameter, frequency))
    return search, changes


def _refine_tip(
    stability: FourierStability,
    segments: list[Segment],
    lengths: np.ndarray,
    block: int,
    near: int,
    comm: Comm,
) -> dict[str, float]:
    """Solve max Re λ = 0, with the maximum over the wavelengths around that of `block`."""
    if block in (0, len(lengths) - 1):  # the longest or shortest waves go first: there is no tip
        return {}

    def fastest(point: Point) -> tuple[float, complex]:
        symbol = stability.symbol(point)

        def leading(length: float) -> complex:
            return complex(symbol.eigenvalues(np.array([(2 * np.pi / length) ** 2]))[0, 0])

        best = minimize_scalar(
            lambda length: -leading(length).real,
            bounds=lengths[[block - 1, block + 1]],
            method="bounded",
            options={"xatol": 1e-7 * lengths[block]},
        )
        return float(best.x), leading(best.x)

    for index in sorted(range(len(segments)), key=lambda index: abs(index - near)):
        segment = segments[index]

        def growth(position: float, segment: Segment = segment) -> float:
            point = segment.point(position)
            return on_root(comm, lambda: fastest(point))[1].real

        if growth(0.0) * growth(segment.length) <= 0:
            point = segment.point(segment.root(growth, 0.0, segment.length))
            length, value = on_root(comm, partial(fastest, point))
            frequency = abs(value.imag) / (2 * np.pi)
            return {"wavelength": length, "parameter": point.parameter, "frequency": frequency}
    return {}
