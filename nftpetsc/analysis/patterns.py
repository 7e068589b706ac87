"""Leaves a Turing point along the equilibria that its symmetry guarantees.

The critical eigenspace has several dimensions, and a guess from it at random leads nowhere.
Within the states that share a pattern's symmetry it has one.
"""

from collections.abc import Iterator

import numpy as np

from continuation import interruption
from continuation.arclength import ArclengthStepper, ParameterRange
from continuation.errors import SolverError
from continuation.parallel import agreed
from continuation.point import Point
from continuation.switching import leave_bifurcation
from nftpetsc.analysis.equilibrium_track import EquilibriumTrack
from nftpetsc.analysis.origin import Origin
from nftpetsc.analysis.protocols import Analysis
from nftpetsc.analysis.request import BranchOptions
from nftpetsc.analysis.track import Departure
from nftpetsc.geometry.protocol import STEADY_PATTERNS, Geometry, Mode, Pattern
from nftpetsc.systems.pinned import PinnedProblem
from nftpetsc.systems.symbol import null_vector

_HEXAGON_AMPLITUDES = 0.0015 * 2.0 ** np.arange(9)
_ALIKE = 0.95
"""The least cosine between a pattern and its shape at onset."""


def patterns_from(
    origin: Origin,
    analysis: Analysis,
    within: ParameterRange,
    options: BranchOptions,
    chosen: str | None = None,
) -> Iterator[Departure]:
    """All of them, unless one is `chosen`."""
    for name, pattern in critical_patterns(origin, analysis, chosen).items():
        for side in (1, -1) if pattern.is_transcritical else (1,):
            track = PatternTrack(origin, analysis, within, options, name, pattern, side)
            yield track, track.leave


def steady_patterns(
    geometry: Geometry, mode: Mode, chosen: str | None = None
) -> dict[str, Pattern]:
    patterns = {n: p for n in STEADY_PATTERNS if (p := geometry.symmetries.steady_pattern(mode, n))}
    if chosen and chosen not in patterns:
        raise SolverError(f"mode {mode} has no {chosen} here", f"Ask for {' or '.join(patterns)}.")
    return {chosen: patterns[chosen]} if chosen else patterns


def critical_patterns(
    origin: Origin, analysis: Analysis, chosen: str | None = None
) -> dict[str, Pattern]:
    """The steady patterns whose waves all cross at `origin`, which a kernel that depends on
    direction can prevent. Those of hexagons only ever cross nearly together."""
    model, mode = analysis.model, origin.wave
    assert mode is not None
    patterns = steady_patterns(model.geometry, mode, chosen)
    if not model.system.equations.convolutions:
        return patterns
    model.linearize(model.node, origin.point.unknown, origin.point.parameter)
    matrix, size = analysis.characteristic.mode_matrix, model.node.magnitudes().jacobian
    for name in [name for name in patterns if name != "hexagons"]:
        waves = model.geometry.modes.power(patterns[name].shape)
        gap = max(np.abs(matrix(wave, 0) - matrix(mode, 0)).max() for wave in waves)
        if name != "rolls" and agreed(model.comm, gap > 1e-9 * size):
            if chosen:
                raise SolverError(
                    f"the kernels make the waves of {name} cross at different points",
                    "Ask for rolls.",
                )
            del patterns[name]
    return patterns


class PatternTrack(EquilibriumTrack):
    """Equilibria that start in the shape of `pattern` times `side`, and keep its symmetry."""

    def __init__(
        self,
        origin: Origin,
        analysis: Analysis,
        within: ParameterRange,
        options: BranchOptions,
        name: str,
        pattern: Pattern,
        side: int,
    ) -> None:
        model, problem = analysis.model, None
        if model.geometry.modes.is_directed:
            problem = PinnedProblem(
                model.held(model.system), model.geometry, pattern.sliding, pattern.project
            )
        super().__init__(analysis, within, options, name, pattern.project, problem)
        self._sliding, self._turing, self.shape = (
            pattern.sliding,
            origin.point,
            side * pattern.shape,
        )
        self._mode: Mode = origin.wave or (0, 0)
        self.attributes["side"] = side
        if merges := pattern.merges:
            self.merges = lambda start, end: merges(start.unknown, end.unknown)

    def onset(self) -> np.ndarray:
        """The first change of the uniform state, as nodes × fields."""
        model, turing = self.model, self._turing
        model.linearize(model.node, turing.unknown, turing.parameter)
        critical = null_vector(self.analysis.characteristic.mode_matrix(self._mode, 0))
        return np.outer(self.shape, agreed(model.comm, critical)).real

    def leave(self) -> ArclengthStepper:
        direction = self.corrector.metric.unit(Point(self.onset().ravel(), 0.0))
        origin = Point(self.model.spread(self._turing.unknown), self._turing.parameter)
        if self.attributes["pattern"] == "hexagons":
            return self._join_hexagons(origin, direction)
        return self.stepper(
            *leave_bifurcation(self.corrector, self.parameter_range, origin, direction, self.anchor)
        )

    def _join_hexagons(self, origin: Point, direction: Point) -> ArclengthStepper:
        """A grid makes the three waves cross a little apart, so that hexagons do not quite reach
        the uniform state. They start at the least amplitude at which the waves are alike."""
        corrector, geometry, metric = self.corrector, self.model.geometry, self.corrector.metric
        for amplitude in _HEXAGON_AMPLITUDES.tolist():
            try:
                point = corrector.correct(origin + direction * amplitude, direction)
                tangent = corrector.tangent(point, direction)
            except SolverError:
                if interruption.noticed_stop():
                    raise
                continue
            ripple = point.unknown - self.model.spread(geometry.mean(point.unknown))
            if amplitude > _ALIKE * metric.norm(Point(ripple, 0.0)):
                return self.stepper(point, tangent, 2 * amplitude)
        raise SolverError(
            "the three waves of hexagons cross too far apart to form them",
            "Use a finer grid, or sides nearer to those that hexagons fit.",
        )
