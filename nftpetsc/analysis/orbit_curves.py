"""Folds, period doublings and torus points of uniform orbits, followed in a second parameter."""

from dataclasses import replace
from typing import Any

import numpy as np

from continuation.arclength import ArclengthStepper, ParameterRange
from continuation.collocation import VectorFieldFamily
from continuation.orbit_curve import OrbitCurveCorrector, critical
from continuation.point import Point
from continuation.profile import Profile, profile_of
from continuation.segment import Segment
from continuation.spectrum import describe_multiplier
from nftpetsc.analysis.collocation_track import CollocationTrack
from nftpetsc.analysis.curve_points import cusps
from nftpetsc.analysis.curve_stability import CurveStability, Sieve
from nftpetsc.analysis.orbit_births import stored_profile
from nftpetsc.analysis.origin import Origin
from nftpetsc.analysis.protocols import OrbitAnalysis
from nftpetsc.analysis.request import OrbitOptions
from nftpetsc.equations.form import Parameters


class OrbitCurveTrack(CollocationTrack, CurveStability):
    """`parameter_range` is that of the parameter `second`, and `first` that of the first.

    It is its own stability method: that of the orbits, with the critical multipliers set aside.
    """

    reports_turns = False
    corrector: OrbitCurveCorrector

    def __init__(
        self,
        analysis: OrbitAnalysis,
        origin: Origin,
        second: str,
        first: ParameterRange,
        parameter_range: ParameterRange,
        options: OrbitOptions,
    ) -> None:
        self._origin, self._second, self._first = origin, second, first
        self._kind, self._mode = origin.special.kind, origin.special.mode or (0, 0)
        options = replace(options, multipliers=options.multipliers or None)  # they define the curve
        super().__init__(analysis, parameter_range, options)
        self._inner, self.stability = self.stability, self
        modes = self.model.geometry.modes
        self._block = self._mode[0]
        if modes.are_listed:
            self._block = modes.classes().index_of(modes.kappa_of(self._mode))
        self.attributes |= {"kind": "curve", "curve_of": self._kind, "mode": self._mode}

    def start(self) -> ArclengthStepper:
        orbit = stored_profile(self._origin, self)
        scalars = [orbit.scalars[0], 0.0, self.parameter_range.start]
        point = self.corrector.at_parameter(Profile.of(orbit.mesh, orbit.values, scalars))
        first = ArclengthStepper.from_solution(self.corrector, self.parameter_range, point)
        return self.stepper(point, first.tangent, first.step)

    def stepper(self, point: Point, tangent: Point, step: float) -> ArclengthStepper:
        def strays(point: Point) -> str | None:
            return self._first.strays(self.first_parameter(point))

        stepper = super().stepper(point, tangent, step)
        runaways = tuple(one for one in stepper.runaways if not one.label)
        stepper = replace(stepper, strays=strays, runaways=runaways, limit=lambda point: None)
        return replace(stepper, landmarks=self._cusps) if self._kind == "fold" else stepper

    def first_parameter(self, point: Point) -> float:
        return self._first_value(float(profile_of(point).scalars[1]))

    def measure(self, point: Point) -> dict[str, Any]:
        value = self._critical(point)[0]
        frequency = describe_multiplier(value, profile_of(point).period)[1]
        return super().measure(point) | {
            "second_parameter": point.parameter,
            "frequency": 0.0 if self._kind == "fold" else frequency,
        }

    def state(self, point: Point) -> tuple[np.ndarray, dict[str, Any]]:
        state, attributes = super().state(point)
        return state, attributes | {"second_parameter": point.parameter}

    def _cusps(self, segment: Segment, _: list[float]) -> list[tuple[float, str]]:
        found = cusps(segment, lambda point: self.first_parameter(point) / self._first.span)
        return [(position, "cusp") for position in found]

    def _sieve(self, point: Point) -> Sieve:
        return self._without_critical

    def _without_critical(self, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        places = critical(row, self._kind)
        rest = np.delete(row, places)
        if self._kind != "torus" and (value := row[places[0]]).imag not in (0, np.pi):
            # Where two meet, an error ε moves each by √ε, but their product only by ε.
            partner = np.abs(rest - value.conjugate()).argmin()
            rest[partner] = 2 * value.real + 1j * np.pi * (self._kind != "fold")
        error = np.array([row[places].real.mean() + 0j])
        return np.append(rest, [self._multipliers.floor] * len(places)), error

    def _critical(self, point: Point) -> np.ndarray:
        return self.corrector.once(lambda: self.corrector.critical_logarithms(profile_of(point)))

    def _first_value(self, offset: float) -> float:
        return self._origin.point.parameter + self._first.span * offset

    def _changes(self, parameters: tuple[float, ...]) -> Parameters:
        return {str(self.model.name): self._first_value(parameters[0]), self._second: parameters[1]}

    def _corrector(self) -> OrbitCurveCorrector:
        family = VectorFieldFamily(self._fields.at, (1.0, self.parameter_range.span))
        kappa = self.model.geometry.modes.kappa_of(self._mode) if any(self._mode) else None
        return OrbitCurveCorrector(family, self.model.comm, self._kind, kappa)

    def _passes_end(self, start: Point, end: Point) -> str | None:
        if ending := super()._passes_end(start, end):
            return ending
        if self._kind == "torus" and self._critical(end)[0].imag in (0, np.pi):
            return "resonance"
        return "limit" if self.first_parameter(end) < self._first.lowest else None
