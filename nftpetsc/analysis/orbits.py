"""The orbit job: one branch of periodic orbits, from a Hopf point or from a guess."""

import dataclasses
from collections.abc import Callable
from functools import partial

import numpy as np

from continuation.arclength import ArclengthStepper, ParameterRange
from continuation.orbit import Orbit
from continuation.parallel import agreed
from continuation.point import Point
from continuation.shells import Owner
from nftpetsc.analysis.hopf import (
    hopf_point_of_implicit_euler,
    leave_hopf_point,
    nearest_hopf_point,
)
from nftpetsc.analysis.orbit_track import OrbitTrack
from nftpetsc.analysis.protocols import OrbitAnalysis
from nftpetsc.analysis.recurrence import guess_orbits
from nftpetsc.analysis.report_file import ReportFile
from nftpetsc.analysis.request import BranchOptions, OrbitOptions, orbit_range
from nftpetsc.geometry.protocol import Mode

POINTS_WITHOUT_TARGET = 6


class OrbitJob(Owner):
    """`hopf` is the mode and pattern to start from; without it, the saved state is the guess."""

    def __init__(
        self,
        analysis: OrbitAnalysis,
        parameter_range: ParameterRange,
        has_target: bool,
        options: BranchOptions,
        orbit_options: OrbitOptions,
        hopf: tuple[Mode, str] | None,
    ) -> None:
        super().__init__()
        self._analysis, model = analysis, analysis.model
        parameter_range = agreed(
            model.comm, parameter_range
        )  # a model's file may have computed its ends
        self._range, self._has_target, self._hopf = parameter_range, has_target, hopf
        self._options, self._orbit_options = options, orbit_options
        self._model = model
        stored = dataclasses.asdict(options) | dataclasses.asdict(orbit_options)
        stored |= {
            "from": parameter_range.start,
            "to": parameter_range.target if has_target else None,
        }
        stored |= dict(zip(("hopf", "pattern"), hopf or (None, None), strict=True))
        self._report = self.own(
            ReportFile(self._model, stored | {"guess": model.saved and model.saved.identity})
        )

    def run(self) -> None:
        with self._report.saving():
            if self._hopf:
                self._from_hopf_point(*self._hopf)
            else:
                self._from_guess()

    def _from_hopf_point(self, mode: Mode, pattern: str) -> None:
        model, asked = self._model, self._range
        state = self._analysis.uniform_state()
        model.progress.status(f"looking for the Hopf point of mode {mode}")
        size = max(abs(asked.start), asked.span) or 1.0
        hopf = nearest_hopf_point(model, Point(state, asked.start), mode, size, asked.lowest)
        if self._orbit_options.method == "beuler":
            hopf = hopf_point_of_implicit_euler(model, hopf, self._orbit_options.dt, size)
        at = hopf.point.parameter
        parameter_range = orbit_range(asked, at, asked.target if self._has_target else at)
        track = self.own(
            OrbitTrack(self._analysis, parameter_range, self._options, self._orbit_options, pattern)
        )
        track.attributes |= {"hopf_parameter": at, "hopf_mode": mode}
        points = self._orbit_options.orbit_points or (
            None if self._has_target else POINTS_WITHOUT_TARGET
        )
        self._trace(track, partial(leave_hopf_point, model, track, hopf), points)

    def _from_guess(self) -> None:
        model, asked, saved = self._model, self._range, self._model.saved
        assert saved is not None
        state = self._analysis.orbits.saved_state()
        low, high = model.geometry.extremes(state)
        is_uniform = model.is_uniform and (high - low).max() < 1e-9
        system, state = (model.node, (low + high) / 2) if is_uniform else (model.system, state)
        parameter_range = orbit_range(asked, asked.start, asked.target)
        pattern = "uniform" if is_uniform else saved.pattern
        track = self.own(
            OrbitTrack(self._analysis, parameter_range, self._options, self._orbit_options, pattern)
        )

        def start() -> ArclengthStepper:
            if "period" not in saved.attributes:
                guess = partial(guess_orbits, self._analysis, system, state, asked.start)
                return track.converge(track.corrector.once(guess))
            shift = 2 * np.pi * saved.attributes["shift"] / np.maximum(saved.length, 1e-300)
            return track.converge(
                [Orbit(state, float(saved.attributes["period"]), shift, asked.start)]
            )

        self._trace(
            track, start, 1 if asked.target == asked.start else self._orbit_options.orbit_points
        )

    def _trace(
        self, track: OrbitTrack, start: Callable[[], ArclengthStepper], points: int | None
    ) -> None:
        branch = self._report.trace(track, start, self._options.max_special, points)
        if self._has_target:
            self._report.require_target(branch, self._range.target)
