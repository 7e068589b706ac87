"""Follows the branches that are born at special points: at one, or at all for some generations."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from continuation.arclength import ParameterRange
from nftpetsc.analysis.branch_point import crossing_branches, why_no_crossing
from nftpetsc.analysis.listed import Listed
from nftpetsc.analysis.normal_forms import add_normal_forms
from nftpetsc.analysis.orbit_births import orbits_from
from nftpetsc.analysis.origin import Origin
from nftpetsc.analysis.patterns import patterns_from
from nftpetsc.analysis.protocols import Analysis, OrbitAnalysis
from nftpetsc.analysis.report_file import ReportFile
from nftpetsc.analysis.request import BranchOptions, OrbitOptions, orbit_range
from nftpetsc.analysis.track import Departure
from nftpetsc.results.report import Branch, SpecialPoint

FERTILE = ("hopf", "branch", "period-doubling")
"""The kinds of special point at which a branch is born."""


@dataclass(frozen=True)
class Diagram:
    """The branches of one report. With `all_forms`, every special point gets its normal forms."""

    analysis: Analysis
    report: ReportFile
    parameter_range: ParameterRange
    options: BranchOptions
    orbit_options: OrbitOptions
    all_forms: bool = False
    known_orbits: OrbitAnalysis | None = None

    @cached_property
    def orbits(self) -> OrbitAnalysis:
        if self.known_orbits:
            return self.known_orbits
        return self.analysis.for_orbits(self.analysis.model, self.orbit_options.history)

    @property
    def walled(self) -> ParameterRange:
        """The range, for a branch that is to stay within it."""
        asked = self.parameter_range
        if asked.stays_above is not None:
            return asked
        low, high = sorted((asked.start, asked.target))
        return replace(asked, stays_above=low, stays_below=high)

    def classify(self, number: int, also: int | None = None) -> None:
        """Normal forms for a branch's points in the uniform mode, which are few, and for the simple
        branch points of a non-uniform state, which they name."""
        wanted = [
            index
            for index, point in enumerate(self.report.branch(number).special)
            if self.all_forms
            or index == also
            or point.mode == (0, 0)
            or (point.kind, point.mode, point.multiplicity) == ("branch", None, 1)
        ]
        add_normal_forms(self.analysis, self.report, number, wanted, self.parameter_range.span)

    def origin(self, number: int, index: int) -> Origin:
        """With its normal forms, and so with its name."""
        add_normal_forms(self.analysis, self.report, number, [index], self.parameter_range.span)
        is_orbit = self.report.branch(number).kind == "periodic"
        return self.report.origin(number, index, self.orbits.model.scales if is_orbit else None)

    def leave(
        self,
        origin: Origin,
        within: ParameterRange,
        pattern: str | None = None,
        is_listed: Callable[..., bool] | None = None,
    ) -> None:
        """Along each branch that is born there, or only along `pattern`. If one of them fails,
        the others still run."""
        for track, start in self._departures(origin, within, pattern):
            with track:
                if is_listed and is_listed(origin, track):
                    continue
                track.attributes |= origin.lineage
                is_orbit, count = track.attributes["kind"] == "periodic", self.report.count
                with self.report.going_on():
                    self.report.trace(
                        track, start, self.orbit_options.orbit_points if is_orbit else None
                    )
            if self.report.count > count:
                self.classify(count)

    def grow(self, depth: int) -> None:
        """From the branches so far; each that leaves another is one generation after it."""
        if not depth:
            return
        within, number = self.walled, 0
        listed = Listed(self.report, self.analysis.model, within.span)
        low, high = within.stays_above or 0.0, within.stays_below or 0.0
        generations: list[int] = []
        while number < self.report.count:
            branch = self.report.branch(number)
            generations.append(0 if branch.parent is None else generations[branch.parent] + 1)
            for index, point in enumerate(branch.special):
                if (
                    generations[-1] < depth
                    and low < point.parameter < high
                    and _bears(branch, point)
                ):
                    with self.report.going_on():
                        self._grow_from(self.origin(number, index), listed)
            number += 1

    def _grow_from(self, origin: Origin, listed: Listed) -> None:
        special, cause = origin.special, None
        if origin.branch.kind == "equilibrium" and special.kind == "branch":
            cause = None if special.name == "turing" else why_no_crossing(origin)
        if cause:
            self.report.set_attributes(
                f"branches/{origin.number}/not_left", {str(origin.index): cause}
            )
        else:
            self.leave(origin, self.walled, is_listed=listed.holds)

    def _departures(
        self, origin: Origin, within: ParameterRange, pattern: str | None
    ) -> Iterator[Departure]:
        special = origin.special
        if special.kind == "branch" and origin.branch.kind == "equilibrium":
            arguments = origin, self.analysis, within, self.options
            is_turing = origin.is_uniform and any(origin.wave or ())
            yield from (
                patterns_from(*arguments, pattern) if is_turing else crossing_branches(*arguments)
            )
            return
        walls = {"stays_above": within.stays_above, "stays_below": within.stays_below}
        at = origin.point.parameter
        within = orbit_range(
            within, at, at if within.target == within.start else within.target, **walls
        )
        for track, start in orbits_from(
            origin, self.orbits, within, self.options, self.orbit_options
        ):
            if pattern in (None, track.attributes["pattern"]):
                yield track, start
            else:
                track.destroy()


def _bears(branch: Branch, point: SpecialPoint) -> bool:
    return branch.kind != "curve" and point.kind in FERTILE
