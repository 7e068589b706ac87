"""The main job: follows a branch of equilibria, and then what is asked of its special points."""

from dataclasses import asdict, dataclass

import numpy as np

from continuation.arclength import ArclengthStepper, ParameterRange
from continuation.parallel import agreed
from nftpetsc.analysis.branch_point import follow_crossing_branch
from nftpetsc.analysis.curves import follow_curves
from nftpetsc.analysis.equilibrium_track import EquilibriumTrack
from nftpetsc.analysis.first_branch import FirstBranch
from nftpetsc.analysis.local import LocalDiscretisation
from nftpetsc.analysis.mode_check import check_first_instability
from nftpetsc.analysis.neutral_curve import add_neutral_curve
from nftpetsc.analysis.orbits import follow_first_orbits
from nftpetsc.analysis.patterns import follow_patterns
from nftpetsc.analysis.protocols import Analysis
from nftpetsc.analysis.report_file import ReportFile
from nftpetsc.analysis.request import BranchOptions, OrbitOptions


@dataclass(frozen=True)
class Sequels:
    """Which further branches to follow from the first one's special points."""

    switch: bool | tuple[int, int]
    pattern: str | None
    orbits: bool
    curve: str | None
    curves: list[ParameterRange]
    """Of the second parameter, `curve`."""
    curve_of: list[int]


def trace_equilibria(
    analysis: Analysis,
    parameter_range: ParameterRange,
    options: BranchOptions,
    sequels: Sequels,
    orbit_options: OrbitOptions,
) -> None:
    model = analysis.model
    # A model's file may have computed the ends.
    parameter_range, sequels = agreed(model.comm, (parameter_range, sequels))
    stored: dict[str, object] = {"from": parameter_range.start, "to": parameter_range.target}
    stored |= asdict(options) | asdict(sequels) | asdict(orbit_options)
    stored["curves"] = [curve.target for curve in sequels.curves]
    pattern = "uniform" if model.is_uniform else "non-uniform"
    with EquilibriumTrack(analysis, parameter_range, options, pattern) as track:
        report = track.own(ReportFile(model, stored))
        state = _list_uniform_equilibria(analysis, parameter_range.start, report)

        def start() -> ArclengthStepper:
            return track.start(state if model.is_uniform else analysis.states.first_state(state))

        with report.saving():
            branch = report.trace(track, start)
            report.require_target(branch, parameter_range.target)
            first = FirstBranch(analysis, parameter_range, options, report, track, branch)
            if model.is_uniform and isinstance(model, LocalDiscretisation):
                with report.going_on():
                    add_neutral_curve(first, model, start)
                with report.going_on():
                    check_first_instability(first, model)
            with report.going_on():
                if sequels.switch == (0, 0):
                    follow_crossing_branch(first, state)
                elif sequels.switch:
                    follow_patterns(first, sequels.switch, sequels.pattern)
            if sequels.orbits:
                with report.going_on():
                    follow_first_orbits(first, orbit_options)
            if sequels.curves:
                with report.going_on():
                    follow_curves(first, sequels.curve_of, sequels.curves)


def _list_uniform_equilibria(
    analysis: Analysis, parameter: float, report: ReportFile
) -> np.ndarray:
    """Writes them into the report, and returns the chosen one; empty if there are none."""
    model, (states, unstable) = analysis.model, analysis.states.uniform_equilibria()
    if not len(states):
        return states
    report.write("uniform_equilibria/states", states * model.scales)
    report.write("uniform_equilibria/unstable", unstable)
    model.node.set_parameter(parameter)
    observed = np.concatenate([model.observe(model.node, state) for state in states])
    report.write("uniform_equilibria/quantities", observed)
    return states[model.equilibrium]
