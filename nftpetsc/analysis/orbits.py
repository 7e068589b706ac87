"""Starts branches of orbits: from a guess, a mode's Hopf point, or that of the first branch."""

from collections.abc import Iterator
from dataclasses import asdict
from functools import partial

import numpy as np

from continuation.arclength import ArclengthStepper, ParameterRange
from continuation.errors import SolverError
from continuation.orbit import Orbit
from continuation.parallel import agreed
from continuation.point import Point
from continuation.shells import Owner
from nftpetsc.analysis.first_branch import FirstBranch
from nftpetsc.analysis.hopf import (
    HopfPoint,
    hopf_point_of_implicit_euler,
    leave_hopf_point,
    nearest_hopf_point,
)
from nftpetsc.analysis.hopf_waves import waves_born
from nftpetsc.analysis.orbit_track import OrbitTrack
from nftpetsc.analysis.origin import Origin
from nftpetsc.analysis.protocols import OrbitAnalysis
from nftpetsc.analysis.recurrence import guess_orbits
from nftpetsc.analysis.report_file import ReportFile
from nftpetsc.analysis.request import BranchOptions, OrbitOptions, orbit_range
from nftpetsc.analysis.track import Departure
from nftpetsc.geometry.protocol import Mode

POINTS_WITHOUT_TARGET = 6


def trace_orbits(
    analysis: OrbitAnalysis,
    asked: ParameterRange,
    has_target: bool,
    options: BranchOptions,
    orbit_options: OrbitOptions,
    origin: tuple[Mode, str] | None,
) -> None:
    """The orbit job. `origin` is a Hopf point's mode and pattern, or None for the saved state."""
    model, points = analysis.model, orbit_options.orbit_points
    asked = agreed(model.comm, asked)  # a model's file may have computed its ends
    stored = asdict(options) | asdict(orbit_options)
    stored |= {"from": asked.start, "to": asked.target if has_target else None}
    stored |= dict(zip(("hopf", "pattern"), origin or (None, None), strict=True))
    stored["guess"] = model.saved and model.saved.identity
    with Owner() as scope, (report := scope.own(ReportFile(model, stored))).saving():
        if origin:
            hopf = _hopf_point(analysis, asked, origin[0], orbit_options)
            at = hopf.point.parameter
            parameter_range = orbit_range(asked, at, asked.target if has_target else at)
            track = OrbitTrack(analysis, parameter_range, options, orbit_options, origin[1])
            track.attributes |= {"hopf_parameter": at, "hopf_mode": hopf.mode}
            start = partial(leave_hopf_point, track, hopf)
            points = points or (None if has_target else POINTS_WITHOUT_TARGET)
        else:
            state, pattern = _saved_guess(analysis)
            parameter_range = orbit_range(asked, asked.start, asked.target)
            track = OrbitTrack(analysis, parameter_range, options, orbit_options, pattern)
            start = partial(_converge, analysis, track, state)
            points = 1 if asked.target == asked.start else points
        branch = report.trace(scope.own(track), start, points)
        if has_target:
            report.require_target(branch, asked.target)


def follow_first_orbits(first: FirstBranch, options: OrbitOptions) -> None:
    """In each pattern, from the first branch's first Hopf point, and within its range."""
    assert first.analysis.for_orbits is not None
    analysis = first.analysis.for_orbits(first.analysis.model, options.history)
    index = next((k for k, point in enumerate(first.branch.special) if point.kind == "hopf"), None)
    if index is None:
        raise first.not_found("Hopf point to start orbits from")
    origin, asked = first.report.origin(0, index), first.parameter_range
    low, high = sorted((asked.start, asked.target))
    at = origin.point.parameter
    within = orbit_range(asked, at, asked.target, stays_above=low, stays_below=high)
    for track, start in orbits_from(origin, analysis, within, first.options, options):
        with track:
            first.trace_from(index, track, start, options.orbit_points)


def orbits_from(
    origin: Origin,
    analysis: OrbitAnalysis,
    within: ParameterRange,
    options: BranchOptions,
    orbit_options: OrbitOptions,
) -> Iterator[Departure]:
    """The branches of orbits that are born at a special point."""
    special, plain = origin.special, origin.point
    if special.kind != "hopf":
        raise SolverError(f"no method can leave this {special.kind} point of orbits")
    point = Point(analysis.orbits.state_of(plain), plain.parameter)
    if special.mode:
        patterns = analysis.model.geometry.symmetries.oscillating_patterns(special.mode)
    else:
        assert origin.eigenmode is not None
        vector = analysis.orbits.mode_of(plain, origin.eigenmode, 2j * np.pi * special.frequency)
        patterns = waves_born(analysis.model.system, point.unknown, vector)
    for name, pattern in patterns.items():
        track = OrbitTrack(analysis, within, options, orbit_options, name)
        track.attributes["hopf_parameter"] = special.parameter
        if special.mode:
            track.attributes["hopf_mode"] = special.mode
            hopf = HopfPoint(point, special.frequency, special.mode)
            yield track, partial(leave_hopf_point, track, hopf)
        else:
            wave = special.frequency, pattern.shape, pattern.sliding
            yield track, partial(track.leave, point, *wave, origin.growth)


def _hopf_point(
    analysis: OrbitAnalysis, asked: ParameterRange, mode: Mode, options: OrbitOptions
) -> HopfPoint:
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


def _converge(analysis: OrbitAnalysis, track: OrbitTrack, state: np.ndarray) -> ArclengthStepper:
    """A saved orbit has its period. That of a simulated state is found by running on."""
    saved, parameter = analysis.model.saved, track.parameter_range.start
    assert saved is not None
    if "period" not in saved.attributes:
        guess = partial(guess_orbits, analysis, track.system, state, parameter)
        return track.converge(track.corrector.once(guess))
    shift = 2 * np.pi * saved.attributes["shift"] / np.maximum(saved.length, 1e-300)
    shift = shift[: len(analysis.model.geometry.symmetries.lengths)]
    return track.converge([Orbit(state, float(saved.attributes["period"]), shift, parameter)])
