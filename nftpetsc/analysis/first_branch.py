"""The finished first branch of a report, from whose special points further branches leave."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from continuation.arclength import ArclengthStepper, ParameterRange
from continuation.errors import SolverError
from continuation.point import Point
from nftpetsc.analysis.protocols import Analysis
from nftpetsc.analysis.report_file import ReportFile
from nftpetsc.analysis.request import BranchOptions
from nftpetsc.analysis.track import Track
from nftpetsc.results.report import Branch


@dataclass(frozen=True)
class FirstBranch:
    analysis: Analysis
    parameter_range: ParameterRange
    options: BranchOptions
    report: ReportFile
    track: Track
    branch: Branch

    def uniform_branch_points(self) -> list[int]:
        special = enumerate(self.branch.special)
        return [index for index, p in special if (p.kind, p.mode) == ("branch", (0, 0))]

    def equilibrium(self, index: int) -> Point:
        """At a special point."""
        name, model = f"branches/0/states/special_{index}", self.analysis.model
        state, attributes = self.report.read_fields(name, model.is_uniform)
        return Point((state / model.scales).ravel(), float(attributes["parameter"]))

    def eigenmode(self, index: int) -> tuple[np.ndarray, dict[str, Any]]:
        """At a special point, scaled, with its attributes."""
        name = f"branches/0/eigenmodes/special_{index}"
        is_one_node = self.track.attributes["eigensolver"] == "fourier"
        mode, attributes = self.report.read_fields(name, is_one_node)
        return (mode / self.analysis.model.scales).ravel(), attributes

    def trace_from(
        self,
        index: int,
        track: Track,
        start: Callable[[], ArclengthStepper],
        points: int | None = None,
    ) -> None:
        """One of the branches that leave a special point. If it fails, the others still run."""
        track.attributes["origin"] = index
        with self.report.going_on():
            self.report.trace(track, start, points)

    def not_found(self, what: str, remedy: str = "") -> SolverError:
        """Without a `remedy`, the advice fits what the branch shows."""
        branch, problem = self.branch, f"found no {what}"
        if remedy or "budget" in branch.missed:
            return SolverError(
                problem, remedy or "Some crossings were not located: raise --max-special."
            )
        low, high = branch.parameter.min(), branch.parameter.max()
        found = ", ".join(dict.fromkeys(branch.title_of(p) for p in branch.special))
        return SolverError(
            problem,
            f"From {self.analysis.model.name} = {low:.8g} to {high:.8g} the branch has "
            f"{f'only these: {found}' if found else 'no special point'}. Try another range.",
        )
