"""Leaves a branch point of equilibria along the other branch through it.

There [∂F/∂x, ∂F/∂p] has a null space of two dimensions, which holds the tangents of both branches.
The plane at right angles to the first tangent, a short way off, meets only the second branch.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from continuation import interruption
from continuation.arclength import ArclengthStepper, ParameterRange
from continuation.errors import SolverError
from continuation.parallel import largest
from continuation.point import Point
from continuation.switching import leave_bifurcation
from nftpetsc.analysis.discretisation import GRADIENT_BETWEEN_EDGES
from nftpetsc.analysis.equilibrium_track import EquilibriumTrack
from nftpetsc.analysis.normal_forms import critical_point
from nftpetsc.analysis.origin import Origin
from nftpetsc.analysis.protocols import Analysis
from nftpetsc.analysis.request import BranchOptions
from nftpetsc.analysis.track import Departure
from nftpetsc.systems.pinned import PinnedProblem


def why_no_crossing(origin: Origin) -> str | None:
    """Of a pair that a translation exchanges, a reflection singles out one."""
    special = origin.special
    if special.multiplicity > (1 if origin.is_uniform else 2):
        return (
            f"{special.multiplicity} {'uniform ' if origin.is_uniform else ''}eigenvalues cross "
            f"together at the branch point {special.parameter:.10g}, and only a simple one can be "
            "followed"
        )
    return None


def crossing_branches(
    origin: Origin, analysis: Analysis, within: ParameterRange, options: BranchOptions
) -> Iterator[Departure]:
    """Both halves; but at a pitchfork of a non-uniform state one, since they are mirror images."""
    if cause := why_no_crossing(origin):
        raise SolverError(cause)
    special = origin.special
    has_images = special.multiplicity > 1 or (special.name == "pitchfork" and special.change)
    for side in (1,) if has_images and not origin.is_uniform else (1, -1):
        if origin.is_uniform:
            track = EquilibriumTrack(analysis, within, options, "uniform")
        else:
            track = _SecondaryTrack(origin, analysis, within, options)
        track.attributes["side"] = side
        if special.name != special.kind:
            track.attributes["bifurcation"] = special.name
        yield track, partial(_leave, track, origin, side)


class _SecondaryTrack(EquilibriumTrack):
    """Its symmetry is not known. So the translations are pinned, and must then exert no force."""

    def __init__(
        self, origin: Origin, analysis: Analysis, within: ParameterRange, options: BranchOptions
    ) -> None:
        model, problem = analysis.model, None
        if not set(model.non_uniform) - {"the starting state", GRADIENT_BETWEEN_EDGES}:
            moved = origin.state + 0.1 * _critical_vector(analysis, origin)
            if sliding := model.geometry.count_sliding(moved):
                problem = PinnedProblem(model.held(model.system), model.geometry, sliding)
        super().__init__(analysis, within, options, "non-uniform", problem=problem)


def _leave(track: EquilibriumTrack, origin: Origin, side: int) -> ArclengthStepper:
    across = _across(track, origin) * side
    return track.stepper(
        *leave_bifurcation(
            track.corrector, track.parameter_range, origin.point, across, track.anchor
        )
    )


def _critical_vector(analysis: Analysis, origin: Origin) -> np.ndarray:
    """With a peak of 1; and even about the origin, if the state is and it has such a part."""
    assert origin.eigenmode is not None
    geometry, vector = analysis.model.geometry, origin.eigenmode.real

    def peak(values: np.ndarray) -> float:
        return float(largest(geometry.comm, np.abs(values).max()))

    even_part = geometry.symmetries.even_part
    if peak(origin.state - even_part(origin.state)) < 1e-8:
        even = even_part(vector)
        vector = even if peak(even) > 1e-3 * peak(vector) else vector
    return vector / peak(vector)


def _across(track: EquilibriumTrack, origin: Origin) -> Point:
    """The unit vector of the null space that is at right angles to the first branch."""
    metric, analysis = track.corrector.metric, track.analysis
    try:
        critical = critical_point(analysis, origin)
        along = Point(critical.vector.real.ravel(), 0.0)
        old = Point(critical.drift().ravel(), 1.0)
        if origin.special.change:
            growth, bend = critical.unfolding(metric.span)
            whole = critical.growth_on_branch(growth.real, bend, origin.growth)
            old += along * (
                -2 * bend / (growth.real + whole)
                if growth.real * whole > 0
                else (whole - growth.real) / (2 * critical.quadratic)
            )
        else:  # at the tip of a pitchfork, the first branch runs along the critical vector
            old, along = along, old
    except SolverError:
        if origin.is_uniform or interruption.noticed_stop():
            raise
        # Where symmetry repeats or mixes the mode, it also keeps it apart from the first branch.
        return metric.unit(Point(_critical_vector(analysis, origin), 0.0))
    old = metric.unit(old)
    across = metric.unit(along - old * metric.dot(along, old))
    high, low = largest(metric.comm, [across.unknown.max(), -across.unknown.min()])
    return across * (1.0 if high >= low * (1 - 1e-6) else -1.0)
