"""The orbit job: follows the orbits from a guess or a mode's Hopf point, and what they bear."""

from dataclasses import asdict, replace
from functools import partial

import numpy as np

from continuation.arclength import ArclengthStepper, ParameterRange
from continuation.parallel import agreed
from continuation.point import Point
from continuation.shells import Owner
from nftpetsc.analysis.collocation_track import CollocationTrack
from nftpetsc.analysis.curves import follow_curves
from nftpetsc.analysis.diagram import Diagram
from nftpetsc.analysis.hopf import (
    HopfPoint,
    hopf_point_of_implicit_euler,
    leave_hopf_point,
    nearest_hopf_point,
)
from nftpetsc.analysis.orbit_methods import AnyOrbitTrack, as_begun, orbit_track
from nftpetsc.analysis.protocols import OrbitAnalysis
from nftpetsc.analysis.recurrence import guess_orbits
from nftpetsc.analysis.report_file import ReportFile
from nftpetsc.analysis.request import (
    POINTS_WITHOUT_TARGET,
    BranchOptions,
    OrbitOptions,
    Prepared,
    Sequels,
    orbit_range,
)
from nftpetsc.analysis.shot_orbits import orbit_from
from nftpetsc.geometry.protocol import Mode


def trace_orbits(
    prepared: Prepared,
    analysis: OrbitAnalysis,
    has_target: bool,
    options: BranchOptions,
    orbit_options: OrbitOptions,
    origin: tuple[Mode, str] | None,
    sequels: Sequels,
) -> None:
    """`origin` is a Hopf point's mode and pattern, or None for the saved state."""
    model, points = analysis.model, orbit_options.orbit_points
    # A model's file may have computed the ends.
    asked, sequels = agreed(model.comm, (prepared.parameter_range, sequels))
    stored = asdict(options) | asdict(orbit_options) | sequels.of_any_job()
    stored |= {"from": asked.start, "to": asked.target if has_target else None}
    stored |= dict(zip(("hopf", "pattern"), origin or (None, None), strict=True))
    stored["guess"] = model.saved and model.saved.identity
    with Owner() as scope, (report := scope.own(ReportFile(model, stored))).saving():
        orbit_options = as_begun(report, orbit_options)
        if origin:
            hopf = _hopf_point(analysis, asked, origin[0], orbit_options)
            at = hopf.point.parameter
            within = orbit_range(asked, at, asked.target if has_target else at)
            track = orbit_track(analysis, within, options, orbit_options, origin[1])
            track.attributes |= {"hopf_parameter": at, "hopf_mode": hopf.mode}
            start = partial(leave_hopf_point, track, hopf)
            points = points or (None if has_target else POINTS_WITHOUT_TARGET)
        else:
            state, pattern = _saved_guess(analysis)
            within = orbit_range(asked, asked.start, asked.target)
            track = orbit_track(analysis, within, options, orbit_options, pattern)
            start = partial(_converge, analysis, track, state)
            points = 1 if asked.target == asked.start else points
        branch = report.trace(scope.own(track), start, points)
        if has_target:
            report.require_target(branch, asked.target)
        low, high = float(branch.parameter.min()), float(branch.parameter.max())
        within = replace(within, stays_above=low, stays_below=high)
        diagram = Diagram(
            prepared.analysis, report, within, options, orbit_options, False, analysis
        )
        if sequels.curves:
            with report.going_on():
                follow_curves(diagram, sequels.curve_of, sequels.curves)
        diagram.grow(sequels.depth)


def _hopf_point(
    analysis: OrbitAnalysis,
    asked: ParameterRange,
    mode: Mode,
    options: OrbitOptions,
) -> HopfPoint:
    assert analysis.uniform_state
    model, start = analysis.model, Point(analysis.uniform_state(), asked.start)
    model.progress.status(f"looking for the Hopf point of mode {mode}")
    size = max(abs(asked.start), asked.span) or 1.0
    hopf = nearest_hopf_point(model, start, mode, size, asked.lowest)
    is_damped = options.method == "beuler"
    return hopf_point_of_implicit_euler(model, hopf, options.dt, size) if is_damped else hopf


def _saved_guess(analysis: OrbitAnalysis) -> tuple[np.ndarray, str]:
    """The saved state, on one node if it is uniform, and its pattern."""
    model, state = analysis.model, analysis.orbits.saved_state()
    assert model.saved is not None
    low, high = model.geometry.extremes(state)
    is_uniform = model.is_uniform and (high - low).max() < 1e-9
    return ((low + high) / 2, "uniform") if is_uniform else (state, model.saved.pattern)


def _converge(analysis: OrbitAnalysis, track: AnyOrbitTrack, state: np.ndarray) -> ArclengthStepper:
    """A saved orbit has its period. That of a simulated state is found by running on."""
    model, saved, parameter = analysis.model, analysis.model.saved, track.parameter_range.start
    assert saved is not None
    if "period" not in saved.attributes:
        guess = partial(guess_orbits, analysis, track.system, state, parameter)
        return track.converge(track.corrector.once(guess))
    if isinstance(track, CollocationTrack):
        with saved.open_file(model.comm) as file:
            table = file.get(saved.name.replace("/states/", "/profiles/"))
            rows = None if table is None else table[()]
        if rows is not None:
            return track.converge([track.stored_profile((rows, {}), parameter)])
    # The saved sheet's lengths, since a pattern is stretched with its sheet.
    lengths = saved.length[: len(model.geometry.symmetries.lengths)]
    return track.converge([orbit_from(state, saved.attributes, lengths, parameter)])
