"""The orbits that are born at a Hopf point, a period doubling or a branch point of orbits."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from continuation.arclength import ArclengthStepper, ParameterRange
from continuation.errors import SolverError
from continuation.orbit import Orbit
from continuation.point import Point
from continuation.profile import Profile
from nftpetsc.analysis.collocation_track import CollocationTrack
from nftpetsc.analysis.hopf import HopfPoint, leave_hopf_point
from nftpetsc.analysis.hopf_waves import waves_born
from nftpetsc.analysis.orbit_methods import AnyOrbitTrack, orbit_track
from nftpetsc.analysis.orbit_track import OrbitTrack
from nftpetsc.analysis.origin import Origin
from nftpetsc.analysis.patterns import steady_patterns
from nftpetsc.analysis.protocols import OrbitAnalysis
from nftpetsc.analysis.request import BranchOptions, OrbitOptions
from nftpetsc.analysis.shot_orbits import orbit_from
from nftpetsc.analysis.track import Departure
from nftpetsc.geometry.protocol import Pattern

_NewTrack = Callable[[str], AnyOrbitTrack]
"""Takes the name of the pattern."""


def orbits_from(
    origin: Origin,
    analysis: OrbitAnalysis,
    within: ParameterRange,
    options: BranchOptions,
    orbit_options: OrbitOptions,
) -> Iterator[Departure]:
    new_track = partial(orbit_track, analysis, within, options, orbit_options)
    born = _at_hopf_point if origin.special.kind == "hopf" else _beside_orbit
    return born(origin, analysis, new_track)


def _at_hopf_point(
    origin: Origin, analysis: OrbitAnalysis, new_track: _NewTrack
) -> Iterator[Departure]:
    special, plain, model = origin.special, origin.point, analysis.model
    point = Point(analysis.orbits.state_of(plain), plain.parameter)
    mode = origin.wave if analysis.uniform_state else None
    if mode:
        patterns = model.geometry.symmetries.oscillating_patterns(mode)
    else:
        patterns = _patterns_at_all_nodes(origin, analysis, point)
    for name, pattern in patterns.items():
        track = new_track(name)
        track.attributes["hopf_parameter"] = special.parameter
        if mode:
            track.attributes["hopf_mode"] = special.mode
            yield track, partial(leave_hopf_point, track, HopfPoint(point, special.frequency, mode))
        else:
            wave = special.frequency, pattern.shape, pattern.sliding
            yield track, partial(track.leave, point, *wave, origin.growth)


def _patterns_at_all_nodes(
    origin: Origin, analysis: OrbitAnalysis, at: Point
) -> dict[str, Pattern]:
    """Their shapes hold all the fields. A uniform one that needs all the nodes is `synchronous`."""
    model, eigenmode = analysis.model, origin.eigenmode
    assert eigenmode is not None
    extended = partial(analysis.orbits.mode_of, origin.point)
    rate = 2j * np.pi * origin.special.frequency
    if origin.wave is None or origin.branch.eigensolver != "fourier":
        return waves_born(model.system, at.unknown, extended(eigenmode, rate))
    return {
        name.replace("uniform", "synchronous"): replace(
            pattern, shape=extended(np.outer(pattern.shape, eigenmode).ravel(), rate)
        )
        for name, pattern in model.geometry.symmetries.oscillating_patterns(origin.wave).items()
    }


def _beside_orbit(
    origin: Origin, analysis: OrbitAnalysis, new_track: _NewTrack
) -> Iterator[Departure]:
    """The two halves at a doubling are one orbit, and those at a pitchfork are mirror images."""
    special, model = origin.special, analysis.model
    has_images = special.kind != "branch" or (special.name != "transcritical" and special.change)
    if origin.is_uniform and not any(origin.wave or ()):
        for side in (1,) if has_images else (1, -1):
            track = new_track("uniform")
            track.attributes |= {"side": side, "bifurcation": special.name}
            leave = _collocate if isinstance(track, CollocationTrack) else _shoot
            yield track, partial(leave, track, origin, side)  # type: ignore[arg-type]
        return
    shapes: dict[str, tuple[np.ndarray | None, bool]] = {"non-uniform": (None, not has_images)}
    if origin.wave and origin.branch.eigensolver == "fourier":
        patterns = steady_patterns(model.geometry, origin.wave)
        shapes = {
            f"standing-{name}": (pattern.shape, pattern.is_transcritical and not has_images)
            for name, pattern in patterns.items()
            if name != "hexagons" and (name != "negative" or special.kind == "branch")
        }
    for name, (shape, has_sides) in shapes.items():
        for side in (1, -1) if has_sides else (1,):
            track = new_track(name)
            assert isinstance(track, OrbitTrack)
            track.attributes |= {"side": side, "bifurcation": special.name}
            yield track, partial(_shoot, track, origin, side, shape)


def stored_orbit(origin: Origin, track: AnyOrbitTrack) -> Orbit:
    if origin.attributes["fields"] != len(track.model.scales):
        raise SolverError(
            "that orbit was stored with a history of another size",
            "Give the --history of the run that found it.",
        )
    lengths = track.model.geometry.symmetries.lengths
    return orbit_from(origin.state, origin.attributes, lengths, origin.point.parameter)


def stored_profile(origin: Origin, track: CollocationTrack) -> Profile:
    """Shooting stores only one state of the period."""
    if stored := origin.read(f"profiles/special_{origin.index}"):
        return track.stored_profile(stored)
    return track.run_through(stored_orbit(origin, track))


def _collocate(track: CollocationTrack, origin: Origin, side: int) -> ArclengthStepper:
    orbit = stored_profile(origin, track)
    if origin.special.kind == "branch":
        beyond = origin.read(f"profiles/after_{origin.index}")
        return track.leave_branch_point(orbit, beyond and track.stored_profile(beyond), side)
    scalars = track.corrector.once(lambda: [math.log(2 * orbit.period), orbit.parameter])
    doubled = Profile.of(orbit.mesh.twice(), np.tile(orbit.values, (2, 1, 1)), scalars)
    return track.leave_branch_point(doubled, None, side)


def _shoot(
    track: OrbitTrack, origin: Origin, side: int, shape: np.ndarray | None = None
) -> ArclengthStepper:
    """`shape` spreads the eigenmode of one node over the geometry."""
    assert origin.eigenmode is not None
    orbit, change, model = stored_orbit(origin, track), side * origin.eigenmode.real, track.model
    if origin.is_uniform and not track.is_uniform:
        orbit = replace(orbit, state=model.spread(orbit.state))
    if shape is not None:
        change = np.outer(shape, change).ravel()
    elif track.is_uniform and origin.branch.eigensolver != "fourier":
        change = model.geometry.mean(change)
    if origin.special.kind != "branch":
        orbit = replace(orbit, period=2 * orbit.period, shift=2 * orbit.shift)
    return track.leave_orbit(orbit, change)
