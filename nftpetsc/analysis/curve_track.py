"""A special point of a uniform branch, followed in a second parameter."""

import dataclasses
import itertools
from typing import Any

import numpy as np

from continuation.arclength import Course, Stepper
from continuation.corrector import Corrector
from continuation.curve import CurveProblem
from continuation.parallel import concatenated
from continuation.point import Point
from continuation.shells import Owner
from continuation.spectrum import ABSENT, Crossing, Spectrum, Stability
from nftpetsc.analysis.track import Track
from nftpetsc.analysis.workspace import Workspace
from nftpetsc.report import SpecialPoint


class CurveTrack(Track, Owner):
    """`course` is that of the second parameter, and `first` that of the first.

    It is its own stability method: that of the equilibria, with the critical roots set aside.
    """

    is_uniform = True
    reports_turns = False

    def __init__(
        self,
        work: Workspace,
        special: SpecialPoint,
        start: Point,
        course: Course,
        first: Course,
        leading: int,
    ) -> None:
        super().__init__()
        self.work, self.course, self.leading, self.stability = work, course, leading, self
        self._first = first
        self._rates = self.own(work.node.create_vector())
        self._given = self.own(work.node.create_vector())
        omega, (m, n) = 2 * np.pi * special.frequency, special.mode or (0, 0)
        work.set_second(course.start)
        work.linearize(work.node, start.unknown, start.parameter)
        # A kernel that is not symmetric makes only some of the mode's mirror images critical.
        images = {
            w: work.characteristic(w, 1j * omega) for w in itertools.product((m, -m), (n, -n))
        }
        self._mode = min(images, key=lambda wave: np.linalg.norm(images[wave], -2))
        self._problem = CurveProblem(
            self._equations,
            start,
            course.start,
            omega,
            (first.span, course.span),
            work.node.magnitudes().jacobian,
        )
        self.corrector = self.own(Corrector(self._problem, course.span, audience=work.comm))
        self._inner: Stability = work.mode_stability(self, leading + 2 * special.multiplicity)
        spectrum = self._inner.spectrum(start)
        distances = np.abs(spectrum.values - 1j * omega).min(axis=1, initial=np.inf)
        table = concatenated(work.comm, np.column_stack([distances, spectrum.blocks]))
        self._block = int(table[table[:, 0].argmin(), 1])
        self.attributes = {"kind": "curve", "pattern": "uniform", "eigensolver": "fourier"}
        self.attributes |= {"curve_of": special.kind, "mode": (m, n)}

    def start(self) -> Stepper:
        point = self.corrector.at_parameter(self._problem.first)
        first = Stepper.from_solution(self.corrector, self.course, point)
        return self.stepper(point, first.tangent, first.step)

    def stepper(self, point: Point, tangent: Point, step: float) -> Stepper:
        def prepare(point: Point, tangent: Point) -> tuple[Point, Point]:
            self._problem.anchor(point)
            return point, tangent

        def merges(start: Point, end: Point) -> bool:
            """A curve ends short of a frequency of 0, or of an impossible first parameter."""
            is_impossible = self.first_parameter(end) < self._first.lowest
            return is_impossible or self._problem.omega(start) * self._problem.omega(end) < 0

        def strays(point: Point) -> str | None:
            walls = self._first.stops()
            return None if min(walls) <= self.first_parameter(point) <= max(walls) else "far"

        return Stepper(self.corrector, self.course, point, tangent, step, merges, prepare, strays)

    def first_parameter(self, point: Point) -> float:
        return self._problem.equilibrium(point).parameter

    def measure(self, point: Point) -> dict[str, Any]:
        equilibrium, node = self._equilibrium(point), self.work.node
        node.set_parameter(equilibrium.parameter)
        (values,) = self.work.observe(node, equilibrium.unknown)
        frequency = self._problem.omega(point) / (2 * np.pi)
        return {
            "minimum": values,
            "maximum": values,
            "second_parameter": point.parameter,
            "frequency": frequency,
        }

    def state(self, point: Point) -> tuple[np.ndarray, dict[str, Any]]:
        return self._problem.equilibrium(point).unknown, {"second_parameter": point.parameter}

    def spectrum(self, point: Point) -> Spectrum:
        spectrum = self._inner.spectrum(self._equilibrium(point))
        values, errors = spectrum.values.copy(), np.empty(0, complex)
        for index in np.flatnonzero(spectrum.blocks == self._block):
            values[index], errors = self._without_critical(values[index], point)
        return dataclasses.replace(
            spectrum, values=values, neutral=concatenated(spectrum.comm, errors)
        )

    def block(self, point: Point, block: int, at_least: int) -> np.ndarray:
        row = self._inner.block(self._equilibrium(point), block, at_least + 2)
        return self._without_critical(row, point)[0] if block == self._block else row

    def describe(self, point: Point, block: int, value: complex, repeats: int) -> Crossing:
        return self._inner.describe(self._equilibrium(point), block, value, repeats)

    def _without_critical(self, row: np.ndarray, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """The row at its old length, and how far the critical roots are from their places."""
        omega, errors = self._problem.omega(point), []
        for ideal in {1j * omega, -1j * omega}:
            index = np.abs(row - ideal).argmin()
            errors.append(row[index] - ideal)
            row = np.append(np.delete(row, index), ABSENT)
        return row, np.array(errors)

    def _equilibrium(self, point: Point) -> Point:
        self.work.set_second(point.parameter)
        return self._problem.equilibrium(point)

    def _equations(
        self, state: np.ndarray, first: float, second: float, rate: complex
    ) -> tuple[np.ndarray, np.ndarray]:
        work = self.work
        work.set_second(second)
        work.linearize(work.node, state, first)
        self._given.array_w[:] = state
        work.node.form_function(self._given, self._rates)
        return np.array(self._rates.array_r), work.characteristic(self._mode, rate)
