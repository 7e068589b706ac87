"""Leaves a Turing point along the equilibria that its symmetry guarantees.

The critical eigenspace has several dimensions, and a guess from it at random leads nowhere.
Within the states that share the symmetry of rolls or of squares it has one, so a branch of
each must leave the point (the equivariant branching lemma).
"""

import numpy as np

from continuation.arclength import Course, Stepper
from continuation.parallel import agreed, summed
from continuation.point import Point
from continuation.switching import leave_bifurcation
from nftpetsc.analysis.equilibrium_track import EquilibriumTrack
from nftpetsc.analysis.request import BranchOptions
from nftpetsc.analysis.workspace import Workspace
from nftpetsc.sheet.symmetry import EvenLattice, Wave, phase


class PatternTrack(EquilibriumTrack):
    """Equilibria that start as Σ cos(wave) over `waves`."""

    def __init__(
        self,
        work: Workspace,
        course: Course,
        options: BranchOptions,
        pattern: str,
        waves: list[Wave],
    ) -> None:
        lattice = EvenLattice(work.sheet, work.system.fft, waves)
        super().__init__(work, course, options, pattern, lattice.project)
        self._sliding, self._wave = len(waves), waves[0]
        self._shape = np.ravel(sum(np.cos(phase(work.sheet, wave)) for wave in waves))
        self.merges = lambda start, end: bool(
            agreed(work.comm, self._fundamental(start) @ self._fundamental(end)) <= 0
        )

    def leave(self, turing: Point) -> Stepper:
        work = self.work
        vector = agreed(work.comm, work.critical_vector(turing, self._wave, 0).real)
        change = np.outer(self._shape, vector)
        direction = self.corrector.metric.unit(Point(change.ravel(), 0.0))
        origin = Point(work.spread(turing.unknown), turing.parameter)
        return self.stepper(*leave_bifurcation(self.corrector, self.course, origin, direction))

    def _fundamental(self, point: Point) -> np.ndarray:
        return summed(self.work.comm, self._shape @ point.unknown.reshape(len(self._shape), -1))
