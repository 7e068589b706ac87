"""Leaves a simple branch point of uniform states along the other branch through it.

There [∂F/∂x, ∂F/∂p] has a null space of two dimensions, which holds the tangents of both branches.
The plane at right angles to the first tangent, a short way off, meets only the second branch.
"""

from functools import partial

import numpy as np

from continuation.arclength import ArclengthStepper
from continuation.errors import SolverError
from continuation.point import Point
from continuation.switching import leave_bifurcation
from nftpetsc.analysis.equilibrium_track import EquilibriumTrack
from nftpetsc.analysis.first_branch import FirstBranch


def follow_crossing_branch(first: FirstBranch, state: np.ndarray) -> None:
    """Both halves, through the first branch point. The first branch starts at `state`."""
    if not (indices := first.uniform_branch_points()):
        raise first.not_found("branch point of mode (0,0) to switch at")
    if (special := first.branch.special[indices[0]]).multiplicity > 1:
        raise SolverError(
            f"{special.multiplicity} uniform eigenvalues cross together at the branch point "
            f"{special.parameter:.10g}, and --switch follows only a simple one"
        )
    origin = first.equilibrium(indices[0])
    for side in (1, -1):
        with EquilibriumTrack(
            first.analysis, first.parameter_range, first.options, "uniform"
        ) as track:
            first.trace_from(indices[0], track, partial(_leave, track, state, origin, side))


def _leave(
    track: EquilibriumTrack, state: np.ndarray, origin: Point, side: int
) -> ArclengthStepper:
    corrector, parameter_range = track.corrector, track.parameter_range
    old = _tangent_at(origin, track.start(state))
    across = corrector.once(lambda: _across(track, origin, old))
    halves = {s: leave_bifurcation(corrector, parameter_range, origin, across * s) for s in (1, -1)}
    ahead, behind = (half[0].parameter - origin.parameter for half in halves.values())
    is_transcritical = ahead * behind < 0 and abs(old.parameter) > 1e-3 * parameter_range.span
    track.attributes["bifurcation"] = "transcritical" if is_transcritical else "pitchfork"
    return track.stepper(*halves[side])


def _across(track: EquilibriumTrack, origin: Point, old: Point) -> Point:
    """The unit vector of the null space that is at right angles to the tangent `old`."""
    model, metric = track.model, track.corrector.metric
    model.linearize(model.node, origin.unknown, origin.parameter)
    model.node.parameter_derivative(column := track.own(model.node.create_vector()))
    jacobian = -track.analysis.characteristic.mode_matrix((0, 0), 0).real
    matrix = np.column_stack([jacobian, column.array_r * metric.span])
    nulls = [Point(v[:-1], v[-1] * metric.span) for v in np.linalg.svd(matrix)[2][-2:]]
    across = metric.unit(max((v - old * metric.dot(v, old) for v in nulls), key=metric.norm))
    return across * float(np.sign(across.unknown[np.abs(across.unknown).argmax()]) or 1)


def _tangent_at(point: Point, stepper: ArclengthStepper) -> Point:
    """Of the stepper's branch, from its points on either side: at `point` there are two."""
    metric = stepper.corrector.metric
    for segment in stepper.segments():
        position = metric.dot(segment.start_tangent, point - segment.start)
        if 0 <= position <= segment.length and metric.norm(point - segment.start) < 1.1 * position:
            before, after = (
                segment.point(float(np.clip(position + side * segment.length, 0, segment.length)))
                for side in (-1e-3, 1e-3)
            )
            if metric.norm(after - point) < 3e-3 * segment.length:
                return metric.unit(after - before)
    raise SolverError("the first branch does not pass through its branch point a second time")
