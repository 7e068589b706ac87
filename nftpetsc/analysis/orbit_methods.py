"""Chooses between collocation and shooting."""

from dataclasses import replace
from typing import Any

from continuation.arclength import ParameterRange
from continuation.errors import SolverError
from nftpetsc.analysis.collocation_track import CollocationTrack
from nftpetsc.analysis.orbit_track import OrbitTrack
from nftpetsc.analysis.protocols import OrbitAnalysis
from nftpetsc.analysis.report_file import ReportFile
from nftpetsc.analysis.request import BranchOptions, OrbitOptions

AnyOrbitTrack = CollocationTrack | OrbitTrack


def orbit_track(
    analysis: OrbitAnalysis,
    within: ParameterRange,
    options: BranchOptions,
    orbit_options: OrbitOptions,
    pattern: str,
) -> AnyOrbitTrack:
    """A uniform orbit is that of one node, which is small enough for collocation.

    With a gradient its multipliers are sought on all nodes, which takes shooting."""
    if (
        pattern == "uniform"
        and orbit_options.orbit_method != "shooting"
        and not orbit_options.shooting_option
        and options.eigensolver != "slepc"
        and not analysis.model.geometry.modes.is_directed
    ):
        return CollocationTrack(analysis, within, orbit_options)
    if analysis.uniform_state and analysis.model.conserving(analysis.model.node):
        raise SolverError(
            "shooting cannot hold a conserved mean fixed",
            "Only the uniform orbits of this model can be followed, by collocation.",
        )
    return OrbitTrack(analysis, within, options, orbit_options, pattern)


def as_begun(report: ReportFile, options: OrbitOptions) -> OrbitOptions:
    """A resumed run keeps its method. Release 0.1.0 had only shooting."""

    def has_shot(file: Any) -> bool:
        branches = (group.attrs for group in file.get("branches", {}).values())
        return any((b["pattern"], b.get("method")) == ("uniform", "rk4") for b in branches)

    return replace(options, orbit_method="shooting") if report.read(has_shot) else options
