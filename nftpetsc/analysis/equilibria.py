"""The main job: follows a branch of equilibria, and then what is asked of its special points."""

from dataclasses import asdict, replace

import numpy as np

from continuation.arclength import ArclengthStepper, ParameterRange
from continuation.parallel import agreed
from nftpetsc.analysis.curves import follow_curves
from nftpetsc.analysis.diagram import Diagram
from nftpetsc.analysis.equilibrium_track import EquilibriumTrack
from nftpetsc.analysis.first_branch import FirstBranch
from nftpetsc.analysis.local import LocalDiscretisation
from nftpetsc.analysis.mode_check import check_first_instability
from nftpetsc.analysis.neutral_curve import add_neutral_curve
from nftpetsc.analysis.orbit_methods import as_begun
from nftpetsc.analysis.origin import Origin
from nftpetsc.analysis.patterns import critical_patterns
from nftpetsc.analysis.protocols import Analysis
from nftpetsc.analysis.report_file import ReportFile
from nftpetsc.analysis.request import BranchOptions, OrbitOptions, Sequels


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
    stored |= asdict(options) | asdict(orbit_options)
    stored |= {name: getattr(sequels, name) for name in ("switch", "pattern", "orbits", "curve")}
    stored |= {"curves": [curve.target for curve in sequels.curves], "curve_of": sequels.curve_of}
    stored |= {"depth": sequels.depth or None, "normal_forms": sequels.normal_forms or None}
    pattern = "uniform" if model.is_uniform else "non-uniform"
    with EquilibriumTrack(analysis, parameter_range, options, pattern) as track:
        report = track.own(ReportFile(model, stored))
        state = _list_uniform_equilibria(analysis, parameter_range.start, report)

        def start() -> ArclengthStepper:
            return track.start(state if model.is_uniform else analysis.states.first_state(state))

        with report.saving():
            branch = report.trace(track, start)
            report.require_target(branch, parameter_range.target)
            del track.stability  # its subspaces are large
            first = FirstBranch(model, report, branch)
            is_ordinary = not analysis.eigenvalues.has_delays
            if model.is_uniform and is_ordinary and isinstance(model, LocalDiscretisation):
                with report.going_on():
                    add_neutral_curve(first, model, start)
                with report.going_on():
                    check_first_instability(first, model)
            settings = options, as_begun(report, orbit_options), sequels.normal_forms
            diagram = Diagram(analysis, report, parameter_range, *settings)
            diagram.classify(0, first.first_instability())
            _follow_sequels(diagram, first, sequels)


def _follow_sequels(diagram: Diagram, first: FirstBranch, sequels: Sequels) -> None:
    """Hexagons come late, so that the other branches have the numbers of release 0.1.0."""
    report, asked, hexagons = diagram.report, diagram.parameter_range, None
    with report.going_on():
        if sequels.switch == (0, 0):
            diagram.leave(diagram.origin(0, first.uniform_branch_point()), asked)
        elif sequels.switch:
            origin = _turing_point(diagram, first, sequels.switch)
            for name in critical_patterns(origin, diagram.analysis, sequels.pattern):
                if name == "hexagons":
                    hexagons = origin
                else:
                    diagram.leave(origin, asked, name)
    if sequels.orbits:
        with report.going_on():
            diagram.leave(diagram.origin(0, first.hopf_point()), diagram.walled)
    if sequels.curves:
        with report.going_on():
            follow_curves(diagram, sequels.curve_of, sequels.curves)
    if hexagons:
        diagram.leave(hexagons, asked, "hexagons")
    diagram.grow(sequels.depth)


def _turing_point(diagram: Diagram, first: FirstBranch, switch: bool | tuple[int, int]) -> Origin:
    wanted = None if isinstance(switch, bool) else switch
    origin = diagram.origin(0, first.turing_point(wanted))
    if wanted and origin.wave:
        origin = replace(origin, wave=(wanted[0], -wanted[1]) if origin.wave[1] < 0 else wanted)
    return origin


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
