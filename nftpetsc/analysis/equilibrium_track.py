"""A branch of equilibria. A uniform one is followed on one node, and then solved on the sheet."""

from collections.abc import Callable
from typing import Any

import numpy as np

from continuation.arclength import ArclengthStepper, ParameterRange
from continuation.branch import LocatedCrossing
from continuation.corrector import Corrector
from continuation.equilibrium import EquilibriumProblem
from continuation.leading import Leading
from continuation.point import Point
from continuation.shells import Vec
from continuation.trail import Trail
from nftpetsc.analysis.protocols import Analysis
from nftpetsc.analysis.request import BranchOptions
from nftpetsc.analysis.slepc_stability import SlepcStability
from nftpetsc.analysis.track import Track
from nftpetsc.systems.pinned import PinnedProblem


class EquilibriumTrack(Track):
    def __init__(
        self,
        analysis: Analysis,
        parameter_range: ParameterRange,
        options: BranchOptions,
        pattern: str,
        symmetrize: Callable[[Vec], None] | None = None,
        problem: EquilibriumProblem | None = None,
    ) -> None:
        super().__init__()
        self.analysis, self.parameter_range = analysis, parameter_range
        self.model = model = analysis.model
        self.is_uniform = pattern == "uniform"
        self._problem = problem = self.own(problem or analysis.states.problem(symmetrize))
        self.anchor = problem.anchor
        self._sliding = problem.sliding
        self.merges: Callable[[Point, Point], bool] = problem.merges
        self.corrector = self._on_all_nodes = self.own(Corrector(problem, parameter_range.span))
        if self.is_uniform:
            on_node = self.own(EquilibriumProblem(model.held(model.node)))
            self.corrector = self.own(Corrector(on_node, parameter_range.span, audience=model.comm))

        self.leading = options.eigenvalues or analysis.eigenvalues.usual_count
        if not analysis.eigenvalues.has_delays:
            self.leading = min(self.leading, problem.size - (2 if symmetrize else 0))
        self.attributes = {"kind": "equilibrium", "pattern": pattern, "eigensolver": "fourier"}
        if self.is_uniform and options.eigensolver != "slepc":
            self.stability = analysis.eigenvalues.mode_stability(self, self.leading)
        else:
            self.stability = SlepcStability(
                model.system, self._rightmost, self.leading, parameter_range.span, self.is_uniform
            )
            self.attributes["eigensolver"] = "slepc"

    def start(self, state: np.ndarray) -> ArclengthStepper:
        self._problem.anchor(guess := Point(state, self.parameter_range.start))
        first = ArclengthStepper.from_solution(
            self.corrector, self.parameter_range, self.corrector.at_parameter(guess)
        )
        return self.stepper(first.point, first.tangent, first.step)

    def stepper(self, point: Point, tangent: Point, step: float) -> ArclengthStepper:
        def prepare(point: Point, tangent: Point) -> tuple[Point, Point]:
            self._problem.anchor(point)
            return point, tangent

        def passes_end(start: Point, end: Point) -> str | None:
            return "merged" if self.merges(start, end) else None

        return ArclengthStepper(
            self.corrector, self.parameter_range, point, tangent, step, passes_end, prepare
        )

    def measure(self, point: Point) -> dict[str, Any]:
        model = self.model
        if isinstance(self._problem, PinnedProblem):
            self._problem.require_steady(point)
        if self.is_uniform:
            point = self._on_all_nodes.at_parameter(
                Point(model.spread(point.unknown), point.parameter)
            )
        model.system.set_parameter(point.parameter)
        low, high = model.geometry.extremes(model.observe(model.system, point.unknown))
        return {"minimum": low, "maximum": high}

    def name_of(self, special: LocatedCrossing) -> str:
        crossing = special.crossing
        return "turing" if crossing.kind == "branch" and any(crossing.mode or ()) else crossing.kind

    def _rightmost(self, point: Point, count: int, trail: Trail) -> Leading:
        state = self.model.spread(point.unknown) if self.is_uniform else point.unknown
        return self.analysis.eigenvalues.rightmost(
            Point(state, point.parameter), count, self._sliding, trail
        )
