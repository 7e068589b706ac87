"""The neutral stability curve: where a wave of each length turns unstable.

It is that of the continuum, κ = (2π / wavelength)², so it does not depend on the grid's spacing.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import minimize_scalar

from continuation import interruption
from continuation.arclength import ArclengthStepper
from continuation.branch import Continuation
from continuation.crossings import CrossingSearch
from continuation.errors import SolverError
from continuation.parallel import agreed, on_root
from continuation.point import Point
from continuation.segment import Segment
from nftpetsc.analysis.first_branch import FirstBranch
from nftpetsc.analysis.fourier_stability import FourierStability
from nftpetsc.analysis.local import LocalDiscretisation
from nftpetsc.geometry.protocol import ModeClasses

_WAVELENGTHS_AN_OCTAVE = 12
_COLUMNS = ("wavelength", "parameter", "frequency")


def add_neutral_curve(
    first: FirstBranch, model: LocalDiscretisation, start: Callable[[], ArclengthStepper]
) -> None:
    """`start` gives a stepper at the start of the uniform branch."""
    if first.branch.ending in ("failed", "stalled") or first.report.holds("neutral_curve"):
        return
    if model.geometry.modes.is_directed:  # a wave's length is not all that matters
        return
    model.progress.status("neutral stability curve")
    try:
        curve, onset = _neutral_curve(start(), model)
    except SolverError as error:
        raise SolverError(f"gave up on the neutral curve: {error.problem}", error.remedy) from error
    for name, values in zip(_COLUMNS, curve, strict=True):
        first.report.write(f"neutral_curve/{name}", values)
    tip = {f"onset_{name}": value for name, value in zip(_COLUMNS, onset, strict=False)}
    first.report.set_attributes("neutral_curve", tip)
    interruption.note_progress()


def _neutral_curve(
    stepper: ArclengthStepper, model: LocalDiscretisation
) -> tuple[list[np.ndarray], list[float]]:
    """The columns of the first change of stability, at those wavelengths that have one; and their
    values at the curve's tip, where all waves are stable on one side, if there is one."""
    comm, shortest, longest = model.comm, 2 * model.geometry.spacing, 32 * model.geometry.extent
    lengths = np.geomspace(
        shortest, longest, round(_WAVELENGTHS_AN_OCTAVE * math.log2(longest / shortest)) + 1
    )
    lengths = agreed(comm, lengths)
    # Without a Laplacian all waves behave alike, and one stands for them.
    equations = model.node.equations
    count = len(lengths) if equations.diffusing or equations.derivatives else 1
    classes = ModeClasses(
        (2 * np.pi / lengths[:count]) ** 2, np.zeros((count, 2), int), np.ones(count, int)
    )
    parameter, frequency = np.full((2, count), np.nan)
    segments: list[Segment] = []
    stability = FourierStability(model, classes)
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
    is_flat = np.allclose(parameter, parameter[0], 1e-8, 1e-12)  # round-off would pick a tip
    onset = _refine_tip(model, segments, lengths, *tip) if tip and not is_flat else []
    parameter, frequency = (np.resize(values, len(lengths)) for values in (parameter, frequency))
    known = np.isfinite(parameter)
    return [lengths[known], parameter[known], np.abs(frequency[known])], onset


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
    model: LocalDiscretisation,
    segments: list[Segment],
    lengths: np.ndarray,
    block: int,
    near: int,
) -> list[float]:
    """Solve max Re λ = 0, with the maximum over the wavelengths around that of `block`."""
    if block in (0, len(lengths) - 1):  # the longest or shortest waves go first: there is no tip
        return []

    def fastest(point: Point) -> tuple[float, complex]:
        symbol = model.symbol_at(point)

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
            return on_root(model.comm, lambda: fastest(point))[1].real

        if growth(0.0) * growth(segment.length) <= 0:
            point = segment.point(segment.root(growth, 0.0, segment.length))
            length, value = on_root(model.comm, partial(fastest, point))
            return [length, point.parameter, abs(value.imag) / (2 * np.pi)]
    return []
