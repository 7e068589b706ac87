"""A branch of equilibria. A uniform one is followed on one node, and then solved on the sheet."""

from collections.abc import Callable
from typing import Any

import numpy as np

from continuation.arclength import Course, Stepper
from continuation.corrector import Corrector
from continuation.equilibrium import EquilibriumProblem
from continuation.leading import Leading
from continuation.point import Point
from continuation.rightmost import rightmost
from continuation.shells import Owner, Vec
from continuation.spectrum import Stability
from nftpetsc.analysis.fourier_stability import FourierStability
from nftpetsc.analysis.request import BranchOptions
from nftpetsc.analysis.slepc_stability import SlepcStability
from nftpetsc.analysis.workspace import Workspace
from nftpetsc.sheet.modes import ModeClasses


class EquilibriumTrack(Owner):
    def __init__(
        self,
        work: Workspace,
        course: Course,
        options: BranchOptions,
        pattern: str,
        symmetrize: Callable[[Vec], None] | None = None,
    ) -> None:
        super().__init__()
        self._work, self.course = work, course
        self.is_uniform = pattern == "uniform"
        self.merges: Callable[[Point, Point], bool] = lambda start, end: False
        problem = self.own(EquilibriumProblem(work.system, symmetrize))
        self.corrector = self._on_sheet = self.own(Corrector(problem, course.span))
        classes = ModeClasses.of(work.sheet.grid) if self.is_uniform else None
        if self.is_uniform:
            on_node = self.own(EquilibriumProblem(work.node))
            self.corrector = self.own(Corrector(on_node, course.span, audience=work.comm))

        self.leading = min(options.eigenvalues, problem.size - 2 * (symmetrize is not None))
        self.stability: Stability = SlepcStability(
            work.system, self._rightmost, self.leading, classes
        )
        self.attributes: dict[str, Any] = {
            "kind": "equilibrium",
            "pattern": pattern,
            "eigensolver": "slepc",
        }
        if classes and options.eigensolver != "slepc":
            self.stability = self.own(FourierStability(work.node, classes, work.comm))
            self.attributes["eigensolver"] = "fourier"

    def start(self, state: np.ndarray) -> Stepper:
        point = self.corrector.at_parameter(Point(state, self.course.start))
        return Stepper.from_solution(self.corrector, self.course, point)

    def stepper(self, point: Point, tangent: Point, step: float) -> Stepper:
        return Stepper(self.corrector, self.course, point, tangent, step, self.merges)

    def measure(self, point: Point) -> dict[str, Any]:
        if self.is_uniform:
            point = self._on_sheet.at_parameter(
                Point(self._work.spread(point.unknown), point.parameter)
            )
        return dict(
            zip(("minimum", "maximum"), self._work.sheet.extremes(point.unknown), strict=True)
        )

    def state(self, point: Point) -> tuple[np.ndarray, dict[str, Any]]:
        return point.unknown, {}

    def memory(self) -> dict[str, int]:
        return {}

    def recall(self, memory: dict[str, Any]) -> None:
        pass

    def _rightmost(self, point: Point, count: int) -> Leading:
        work = self._work
        state = work.spread(point.unknown) if self.is_uniform else point.unknown
        work.linearize(work.system, state, point.parameter)
        return rightmost(work.system, count, self._neutral_directions(state))

    def _neutral_directions(self, state: np.ndarray) -> np.ndarray:
        return np.empty((0, len(state)))
