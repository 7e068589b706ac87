"""Leaves a Turing point along the equilibria that its symmetry guarantees.

The critical eigenspace has several dimensions, and a guess from it at random leads nowhere.
Within the states that share the symmetry of rolls or of squares it has one, so a branch of
each must leave the point (the equivariant branching lemma).
"""

import numpy as np

from continuation.arclength import ArclengthStepper, ParameterRange
from continuation.parallel import agreed, summed
from continuation.point import Point
from continuation.switching import leave_bifurcation
from nftpetsc.analysis.equilibrium_track import EquilibriumTrack
from nftpetsc.analysis.protocols import Analysis
from nftpetsc.analysis.request import BranchOptions
from nftpetsc.geometry.symmetry import EvenLattice, Wave, on_lattice, phase
from nftpetsc.systems.symbol import null_vector


class PatternTrack(EquilibriumTrack):
    """Equilibria that start as Σ cos(wave) over `waves`."""

    def __init__(
        self,
        analysis: Analysis,
        parameter_range: ParameterRange,
        options: BranchOptions,
        pattern: str,
        waves: list[Wave],
    ) -> None:
        model = analysis.model
        lattice = EvenLattice(model.sheet, model.system.fft, waves)
        super().__init__(analysis, parameter_range, options, pattern, lattice.project)
        self._sliding, self._wave = len(waves), waves[0]
        self._shape = np.ravel(sum(np.cos(phase(model.sheet, wave)) for wave in waves))
        sublattices = [[], *([(k * m, k * n) for m, n in waves] for k in (2, 3, 5, 7))]
        if len(waves) == 2:
            (m, n), (p, q) = waves
            sublattices.append([(m + p, n + q), (m - p, n - q)])
        self._lacked = [~on_lattice(model.sheet.grid, model.system.fft, s) for s in sublattices]
        self.merges = self._passes_more_symmetric_state

    def leave(self, turing: Point) -> ArclengthStepper:
        model = self.model
        model.linearize(model.node, turing.unknown, turing.parameter)
        critical = null_vector(self.analysis.characteristic.mode_matrix(self._wave, 0))
        vector = agreed(model.comm, critical.real)
        change = np.outer(self._shape, vector)
        direction = self.corrector.metric.unit(Point(change.ravel(), 0.0))
        origin = Point(model.spread(turing.unknown), turing.parameter)
        return self.stepper(
            *leave_bifurcation(self.corrector, self.parameter_range, origin, direction)
        )

    def _passes_more_symmetric_state(self, start: Point, end: Point) -> bool:
        """All the waves that a uniform state, or a finer pattern, lacks change their sign there."""
        first, second = (self.model.system.fft.forward(point.unknown) for point in (start, end))
        products = np.sum(first.conj() * second, axis=2).real
        shared = summed(self.model.comm, [products[lacked].sum() for lacked in self._lacked])
        own = summed(self.model.comm, [np.sum(np.abs(first[k]) ** 2) for k in self._lacked])
        return bool(np.any((shared <= 0) & (own > 1e-12 * own[0])))
