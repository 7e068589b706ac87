"""The finished first branch of a report, and the special points that the options ask for."""

from dataclasses import dataclass

from continuation.errors import SolverError
from nftpetsc.analysis.discretisation import Discretisation
from nftpetsc.analysis.report_file import ReportFile
from nftpetsc.geometry.protocol import Mode
from nftpetsc.results.report import Branch


@dataclass(frozen=True)
class FirstBranch:
    model: Discretisation
    report: ReportFile
    branch: Branch

    def first_instability(self) -> int | None:
        """The first crossing that borders on stability, or else the first of all."""
        branch = self.branch
        crossings = [(index, point) for index, point in enumerate(branch.special) if point.change]
        unstable, after = 0, -1
        for index, point in crossings:
            if point.after != after:
                unstable, after = branch.unstable[point.after], point.after
            if 0 in (unstable, unstable + point.change):
                return index
            unstable += point.change
        return crossings[0][0] if crossings else None

    def hopf_point(self) -> int:
        if not (found := self._of_kind("hopf")):
            raise self.not_found("Hopf point to start orbits from")
        return found[0]

    def uniform_branch_point(self) -> int:
        if not (found := self._of_kind("branch", (0, 0))):
            raise self.not_found("branch point of mode (0,0) to switch at")
        return found[0]

    def turing_point(self, wanted: Mode | None) -> int:
        geometry, remedy = self.model.geometry, ""
        for index in self._of_kind("branch"):
            mode = self.branch.special[index].mode
            if mode and any(mode) and geometry.modes.are_alike(mode, wanted or mode):
                return index
        if self._of_kind("branch", (0, 0)):
            remedy = "--switch 0,0 leaves its uniform branch point."
        elif geometry.nodes == 1:
            remedy = "One node has no patterns: give a larger --grid."
        which = f" of mode {wanted}" if wanted else ""
        raise self.not_found(f"Turing point{which} to switch at", remedy)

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
            f"From {self.model.name} = {low:.8g} to {high:.8g} the branch has "
            f"{f'only these: {found}' if found else 'no special point'}. Try another range.",
        )

    def _of_kind(self, kind: str, mode: Mode | None = None) -> list[int]:
        special = enumerate(self.branch.special)
        return [index for index, p in special if p.kind == kind and mode in (None, p.mode)]
