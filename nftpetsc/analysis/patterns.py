"""Leaves a Turing point along the equilibria that its symmetry guarantees.

The critical eigenspace has several dimensions, and a guess from it at random leads nowhere.
Within the states that share a pattern's symmetry it has one.
"""

from functools import partial

import numpy as np

from continuation.arclength import ArclengthStepper
from continuation.errors import SolverError
from continuation.parallel import agreed
from continuation.point import Point
from continuation.switching import leave_bifurcation
from nftpetsc.analysis.equilibrium_track import EquilibriumTrack
from nftpetsc.analysis.first_branch import FirstBranch
from nftpetsc.geometry.protocol import Mode, Pattern
from nftpetsc.systems.symbol import null_vector

STEADY_PATTERNS = ("rolls", "squares", "mixed", "opposed", "positive", "negative")


def follow_patterns(first: FirstBranch, wanted: bool | Mode, chosen: str | None) -> None:
    """From the first Turing point, or the first of mode `wanted`; all unless one is `chosen`."""
    geometry = first.analysis.model.geometry
    index, mode = _turing_point(first, wanted)
    if "wave" in (stored := first.eigenmode(index)[1]) and stored["wave"].prod() < 0:
        mode = mode[0], -mode[1]
    patterns = {n: p for n in STEADY_PATTERNS if (p := geometry.symmetries.steady_pattern(mode, n))}
    if chosen and chosen not in patterns:
        raise SolverError(f"mode {mode} has no {chosen} here", f"Ask for {' or '.join(patterns)}.")
    for name in [chosen] if chosen else patterns:
        for side in (1, -1) if patterns[name].is_transcritical else (1,):
            with PatternTrack(first, name, patterns[name], side) as track:
                first.trace_from(index, track, partial(track.leave, first.equilibrium(index), mode))


def _turing_point(first: FirstBranch, wanted: bool | Mode) -> tuple[int, Mode]:
    geometry, remedy = first.analysis.model.geometry, ""
    for index, point in enumerate(first.branch.special):
        if point.kind == "branch" and point.mode and any(point.mode):
            if isinstance(wanted, bool):
                return index, point.mode
            if np.isclose(*map(geometry.modes.kappa_of, (point.mode, wanted)), 1e-13, 0):
                return index, wanted
    if first.uniform_branch_points():
        remedy = "--switch 0,0 leaves its uniform branch point."
    elif geometry.nodes == 1:
        remedy = "One node has no patterns: give a larger --grid."
    which = "" if wanted is True else f" of mode {wanted}"
    raise first.not_found(f"Turing point{which} to switch at", remedy)


class PatternTrack(EquilibriumTrack):
    """Equilibria that start in the shape of `pattern` times `side`, and keep its symmetry."""

    def __init__(self, first: FirstBranch, name: str, pattern: Pattern, side: int) -> None:
        super().__init__(
            first.analysis, first.parameter_range, first.options, name, pattern.project
        )
        self._sliding, self._shape = pattern.sliding, side * pattern.shape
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
