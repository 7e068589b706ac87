"""Leaves a Turing point along the equilibria that its symmetry guarantees.

The critical eigenspace has several dimensions, and a guess from it at random leads nowhere.
Within the states that share a pattern's symmetry it has one.
"""

import numpy as np

from continuation.arclength import ArclengthStepper, ParameterRange
from continuation.parallel import agreed
from continuation.point import Point
from continuation.switching import leave_bifurcation
from nftpetsc.analysis.equilibrium_track import EquilibriumTrack
from nftpetsc.analysis.protocols import Analysis
from nftpetsc.analysis.request import BranchOptions
from nftpetsc.geometry.protocol import Mode, Pattern
from nftpetsc.systems.symbol import null_vector


class PatternTrack(EquilibriumTrack):
    """Equilibria that start in the shape of `pattern`, and keep its symmetry."""

    def __init__(
        self,
        analysis: Analysis,
        parameter_range: ParameterRange,
        options: BranchOptions,
        name: str,
        pattern: Pattern,
    ) -> None:
        super().__init__(analysis, parameter_range, options, name, pattern.project)
        self._sliding, self._shape = pattern.sliding, pattern.shape
        if merges := pattern.merges:
            self.merges = lambda start, end: merges(start.unknown, end.unknown)

    def leave(self, turing: Point, mode: Mode) -> ArclengthStepper:
        model = self.model
        model.linearize(model.node, turing.unknown, turing.parameter)
        critical = null_vector(self.analysis.characteristic.mode_matrix(mode, 0))
        change = np.outer(self._shape, agreed(model.comm, critical.real))
        direction = self.corrector.metric.unit(Point(change.ravel(), 0.0))
        origin = Point(model.spread(turing.unknown), turing.parameter)
        return self.stepper(
            *leave_bifurcation(self.corrector, self.parameter_range, origin, direction)
        )
