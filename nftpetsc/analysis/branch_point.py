"""Leaves a simple branch point of uniform states along the other branch through it.

There [∂F/∂x, ∂F/∂p] has a null space of two dimensions, which holds the tangents of both branches.
The plane at right angles to the first tangent, a short way off, meets only the second branch.
"""

import numpy as np

from continuation.arclength import ArclengthStepper, ParameterRange
from continuation.errors import SolverError
from continuation.point import Point
from continuation.switching import leave_bifurcation
from nftpetsc.analysis.equilibrium_track import EquilibriumTrack
from nftpetsc.analysis.protocols import Analysis
from nftpetsc.analysis.request import BranchOptions


class BranchPointTrack(EquilibriumTrack):
    def __init__(
        self, analysis: Analysis, parameter_range: ParameterRange, options: BranchOptions
    ) -> None:
        super().__init__(analysis, parameter_range, options, "uniform")

    def leave(self, first_state: np.ndarray, origin: Point, side: int) -> ArclengthStepper:
        """The first branch starts at `first_state`. `side` is 1 or −1, for the second's halves."""
        old = _tangent_at(origin, self.start(first_state))
        across = self.corrector.once(lambda: self._across(origin, old))
        halves = {
            sign: leave_bifurcation(self.corrector, self.parameter_range, origin, across * sign)
            for sign in (1, -1)
        }
        ahead, behind = (half[0].parameter - origin.parameter for half in halves.values())
        is_transcritical = (
            ahead * behind < 0 and abs(old.parameter) > 1e-3 * self.parameter_range.span
        )
        self.attributes["bifurcation"] = "transcritical" if is_transcritical else "pitchfork"
        return self.stepper(*halves[side])

    def _across(self, origin: Point, old: Point) -> Point:
        model, metric = self.model, self.corrector.metric
        model.linearize(model.node, origin.unknown, origin.parameter)
        model.node.parameter_derivative(column := self.own(model.node.create_vector()))
        matrix = np.column_stack(
            [
                -self.analysis.characteristic.mode_matrix((0, 0), 0).real,
                column.array_r * metric.span,
            ]
        )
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
