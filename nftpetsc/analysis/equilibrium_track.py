"""A branch of equilibria. A uniform one is followed on one node, and then solved on the sheet."""

from collections.abc import Callable
from typing import Any

import numpy as np

from continuation.arclength import Course, Stepper
from continuation.corrector import Corrector
from continuation.equilibrium import EquilibriumProblem
from continuation.leading import Leading
from continuation.point import Point
from continuation.shells import Owner, Vec
from nftpetsc.analysis.protocols import Analysis
from nftpetsc.analysis.request import BranchOptions
from nftpetsc.analysis.slepc_stability import SlepcStability
from nftpetsc.analysis.track import Track
from nftpetsc.geometry.modes import ModeClasses


class EquilibriumTrack(Track, Owner):
    def __init__(
        self,
        analysis: Analysis,
        course: Course,
        options: BranchOptions,
        pattern: str,
        symmetrize: Callable[[Vec], None] | None = None,
    ) -> None:
        super().__init__()
        self.analysis, self.course = analysis, course
        self.work = work = analysis.model
        self.is_uniform = pattern == "uniform"
        self._problem = problem = self.own(analysis.states.problem(symmetrize))
        self._sliding = problem.sliding
        self.merges: Callable[[Point, Point], bool] = problem.merges
        self.corrector = self._on_sheet = self.own(Corrector(problem, course.span))
        if self.is_uniform:
            on_node = self.own(EquilibriumProblem(work.node))
            self.corrector = self.own(Corrector(on_node, course.span, audience=work.comm))

        self.leading = options.eigenvalues or analysis.eigenvalues.usual_count
        if not analysis.eigenvalues.has_delays:
            self.leading = min(self.leading, problem.size - 2 * (symmetrize is not None))
        self.attributes = {"kind": "equilibrium", "pattern": pattern, "eigensolver": "fourier"}
        if self.is_uniform and options.eigensolver != "slepc":
            self.stability = analysis.eigenvalues.mode_stability(self, self.leading)
        else:
            classes = ModeClasses.of(work.sheet.grid) if self.is_uniform else None
            self.stability = SlepcStability(work.system, self._rightmost, self.leading, classes)
            self.attributes["eigensolver"] = "slepc"

    def start(self, state: np.ndarray) -> Stepper:
        self._problem.anchor(guess := Point(state, self.course.start))
        first = Stepper.from_solution(
            self.corrector, self.course, self.corrector.at_parameter(guess)
        )
        return self.stepper(first.point, first.tangent, first.step)

    def stepper(self, point: Point, tangent: Point, step: float) -> Stepper:
        def prepare(point: Point, tangent: Point) -> tuple[Point, Point]:
            self._problem.anchor(point)
            return point, tangent

        def passes_end(start: Point, end: Point) -> str | None:
            return "merged" if self.merges(start, end) else None

        return Stepper(self.corrector, self.course, point, tangent, step, passes_end, prepare)

    def measure(self, point: Point) -> dict[str, Any]:
        work = self.work
        if self.is_uniform:
            point = self._on_sheet.at_parameter(Point(work.spread(point.unknown), point.parameter))
        work.system.set_parameter(point.parameter)
        low, high = work.sheet.extremes(work.observe(work.system, point.unknown))
        return {"minimum": low, "maximum": high}

    def _rightmost(self, point: Point, count: int) -> Leading:
        state = self.work.spread(point.unknown) if self.is_uniform else point.unknown
        return self.analysis.eigenvalues.rightmost(
            Point(state, point.parameter), count, self._sliding
        )
