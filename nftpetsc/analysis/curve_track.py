"""A special point of a branch of equilibria, followed in a second parameter."""

import itertools
from abc import abstractmethod
from collections import deque
from functools import cached_property, partial
from typing import Any

import numpy as np

from continuation import interruption
from continuation.arclength import ArclengthStepper, ParameterRange
from continuation.branch import LocatedCrossing
from continuation.corrector import Corrector
from continuation.curve import CurveProblem
from continuation.errors import SolverError
from continuation.extended_curve import ExtendedCurveProblem
from continuation.headway import Limit
from continuation.parallel import agreed, concatenated
from continuation.point import Point
from continuation.segment import Segment
from continuation.spectrum import ABSENT, sort_by_growth
from nftpetsc.analysis.amplitude import CriticalPoint, Moments
from nftpetsc.analysis.curve_points import at_zero_frequency, cusps, zeros
from nftpetsc.analysis.curve_stability import CurveStability, Sieve
from nftpetsc.analysis.normal_forms import moments_of
from nftpetsc.analysis.protocols import Analysis
from nftpetsc.analysis.slepc_stability import SlepcStability
from nftpetsc.analysis.track import Track
from nftpetsc.results.report import SpecialPoint


class CurveTrack(Track, CurveStability):
    """`parameter_range` is that of the second parameter, and `first` that of the first.

    It is its own stability method: that of the equilibria, with the critical roots set aside.
    """

    reports_turns = False
    corrector: Corrector
    _problem: CurveProblem | ExtendedCurveProblem

    def __init__(
        self,
        analysis: Analysis,
        special: SpecialPoint,
        parameter_range: ParameterRange,
        first: ParameterRange,
        leading: int,
        start: Point,
    ) -> None:
        super().__init__()
        self.model = model = analysis.model
        self.parameter_range, self.leading, self.stability = parameter_range, leading, self
        self._analysis, self._characteristic = analysis, analysis.characteristic
        self._first = first
        self._known: deque[tuple[Point, Point]] = deque(maxlen=4)
        self._signs: deque[tuple[Point, np.ndarray]] = deque(maxlen=4)
        self.attributes = {"kind": "curve", "curve_of": special.kind}
        self._characteristic.set_second(parameter_range.start)
        model.linearize(model.followed, start.unknown, start.parameter)
        self._rate = agreed(model.comm, model.followed.magnitudes().jacobian)

    def start(self) -> ArclengthStepper:
        point = self.corrector.at_parameter(self._problem.first)
        first = ArclengthStepper.from_solution(self.corrector, self.parameter_range, point)
        return self.stepper(point, first.tangent, first.step)

    def stepper(self, point: Point, tangent: Point, step: float) -> ArclengthStepper:
        def prepare(point: Point, tangent: Point) -> tuple[Point, Point]:
            self._problem.anchor(point)
            return point, tangent

        def passes_end(start: Point, end: Point) -> str | None:
            """A curve ends short of a frequency of 0, or of an impossible first parameter."""
            if self._problem.omega(start) * self._problem.omega(end) < 0:
                return "merged"
            return "limit" if self.first_parameter(end) < self._first.lowest else None

        def strays(point: Point) -> str | None:
            if self._limit(point):
                return "merged"
            return self._first.strays(self.first_parameter(point))

        hooks = passes_end, prepare, strays, (), self._limit, self._landmarks
        return ArclengthStepper(self.corrector, self.parameter_range, point, tangent, step, *hooks)

    def name_of(self, special: LocatedCrossing) -> str:
        crossing, is_hopf = special.crossing, self.attributes["curve_of"] == "hopf"
        if crossing.kind == "hopf":
            return "double-hopf" if is_hopf else "zero-hopf"
        if crossing.kind != "branch":
            return crossing.kind
        if is_hopf:
            return "zero-hopf"
        modes, own = self.model.geometry.modes, self.attributes.get("mode")
        if not (own and crossing.mode) or modes.are_alike(own, crossing.mode):
            return "bogdanov-takens" if self._is_defective(special.point) else "branch"
        return "turing" if any(crossing.mode) else "branch"

    def first_parameter(self, point: Point) -> float:
        return self._problem.equilibrium(point).parameter

    def measure(self, point: Point) -> dict[str, Any]:
        equilibrium, system = self._solution(point), self.model.followed
        system.set_parameter(equilibrium.parameter)
        low, high = system.geometry.extremes(self.model.observe(system, equilibrium.unknown))
        return {
            "minimum": low,
            "maximum": high,
            "second_parameter": point.parameter,
            "frequency": self._problem.omega(point) / (2 * np.pi),
        }

    def state(self, point: Point) -> tuple[np.ndarray, dict[str, Any]]:
        return self._problem.equilibrium(point).unknown, {"second_parameter": point.parameter}

    @abstractmethod
    def _critical_point(self, point: Point) -> CriticalPoint:
        """Of a Hopf curve."""

    @abstractmethod
    def _is_defective(self, point: Point) -> bool:
        """Whether the double root 0 at this point has a single eigenvector."""

    def _landmarks(self, segment: Segment, crossings: list[float]) -> list[tuple[float, str]]:
        if self.attributes["curve_of"] == "fold":
            found = cusps(segment, lambda point: self.first_parameter(point) / self._first.span)
            return [(position, "cusp") for position in found]
        if self.attributes["curve_of"] == "hopf":
            # The coefficient has a pole at a zero-Hopf point, which would cancel a zero beside it.
            margin = 1e-4 * segment.length
            ends = [
                0.0,
                *(s + side * margin for s in crossings for side in (-1, 1)),
                segment.length,
            ]
            parts = (
                (low, high) for low, high in zip(ends[::2], ends[1::2], strict=True) if low < high
            )
            found = [s for part in parts for s in zeros(segment, self._criticality, *part)]
            return [(position, "bautin") for position in found]
        return []

    def _criticality(self, point: Point) -> np.ndarray:
        """Each pattern's cubic coefficient, as a share of the terms that it is the sum of."""
        if (found := next((v for known, v in self._signs if known is point), None)) is None:
            try:
                cubic = self._critical_point(point).cubic().values()
                found = np.array([value.real / (terms or 1.0) for value, terms in cubic])
            except SolverError:
                if interruption.noticed_stop():
                    raise
                found = np.empty(0)
            self._signs.append((point, found))
        return found

    def _limit(self, point: Point) -> Limit | None:
        """Within a tenth of a step of ω = 0, a Hopf curve ends in a Bogdanov–Takens point."""
        omega, first = self._problem.omega, self._problem.first
        if not 0 < abs(omega(point)) < self.parameter_range.largest_step / 10 * abs(omega(first)):
            return None
        along = np.zeros_like(point.unknown)
        if self.is_uniform or self.model.comm.rank == 0:
            along[-1] = point.unknown[-1]
        found = at_zero_frequency(self.corrector, point, Point(along, 0.0), omega)
        return Limit("bogdanov-takens", *found) if found else None

    def _sieve(self, point: Point) -> Sieve:
        return partial(self._without_critical, omega=self._problem.omega(point))

    def _without_critical(self, row: np.ndarray, omega: float) -> tuple[np.ndarray, np.ndarray]:
        """The row at its old length, and how far the critical roots are from their places."""
        if not omega and self._copies == 1 and len(row) > 1:
            # Near a Bogdanov–Takens point an error ε moves the two roots nearest to 0 by √ε each,
            # but their sum only by ε. One of them is known to be 0, so the other is that sum.
            pair = np.argsort(np.abs(row))[:2]
            (error, other), total = row[pair], row[pair].sum()
            if abs(error) > 1e-6 * abs(other) and abs(total.imag) <= 1e-3 * abs(error):
                row = np.append(np.delete(row, pair), [total.real, ABSENT])
                return sort_by_growth(row), np.array([error])
        errors = []
        for ideal in {1j * omega, -1j * omega}:
            nearest = np.argsort(np.abs(row - ideal))[: self._copies]
            # The second parameter may break the symmetry that repeats them.
            nearest = nearest[np.abs(row[nearest] - row[nearest[0]]) <= 1e-9 * self._rate]
            errors.extend(row[nearest] - ideal)
            row = np.append(np.delete(row, nearest), [ABSENT] * len(nearest))
        return row, np.array(errors)

    def _solution(self, point: Point) -> Point:
        """The same object for the same point, by which a stability method knows it again."""
        self._characteristic.set_second(point.parameter)
        if (found := next((e for known, e in self._known if known is point), None)) is None:
            self._known.append((point, found := self._problem.equilibrium(point)))
        return found


class UniformCurveTrack(CurveTrack):
    """On one node, with the characteristic matrix of the critical Fourier mode."""

    is_uniform = True

    def __init__(
        self,
        analysis: Analysis,
        special: SpecialPoint,
        parameter_range: ParameterRange,
        first: ParameterRange,
        leading: int,
        start: Point,
    ) -> None:
        super().__init__(analysis, special, parameter_range, first, leading, start)
        model = self.model
        self._rates, self._given = (self.own(model.node.create_vector()) for _ in range(2))
        omega, (m, n) = 2 * np.pi * special.frequency, special.mode or (0, 0)
        # A kernel that is not symmetric makes only some of the mode's mirror images critical.
        images = {
            w: self._characteristic.mode_matrix(w, 1j * omega)
            for w in itertools.product((m, -m), (n, -n))
        }
        self._mode = min(images, key=lambda wave: np.linalg.norm(images[wave], -2))
        self._problem = CurveProblem(
            self._equations,
            start,
            parameter_range.start,
            omega,
            (first.span, parameter_range.span),
            self._rate,
        )
        self.corrector = self.own(
            Corrector(self._problem, parameter_range.span, audience=model.comm)
        )
        self._inner = analysis.eigenvalues.mode_stability(self, leading + 2 * special.multiplicity)
        spectrum = self._inner.spectrum(start)
        distances = np.abs(spectrum.values - 1j * omega).min(axis=1, initial=np.inf)
        table = concatenated(model.comm, np.column_stack([distances, spectrum.blocks]))
        self._block = int(table[table[:, 0].argmin(), 1])
        self.attributes |= {"pattern": "uniform", "eigensolver": "fourier", "mode": (m, n)}

    def _limit(self, point: Point) -> Limit | None:
        """A wave with a slope has no conjugate root to meet: at ω = 0 it only turns round."""
        slopes = self.model.geometry.modes.slopes_of(self._mode)
        return super()._limit(point) if slopes is None or not slopes.any() else None

    def _critical_point(self, point: Point) -> CriticalPoint:
        rate, equilibrium = 1j * self._problem.omega(point), self._solution(point)
        if not self._moments:
            raise SolverError("the mode's harmonics are not known")
        return CriticalPoint.in_mode(self._analysis, equilibrium, rate, self._mode, self._moments)

    @cached_property
    def _moments(self) -> dict[str, Moments]:
        return moments_of(self.model.geometry, self._mode, oscillates=True)

    def _is_defective(self, point: Point) -> bool:
        equilibrium = self._solution(point)
        matrix = self._equations(equilibrium.unknown, equilibrium.parameter, point.parameter, 0j)[1]
        others = np.linalg.svd(matrix, compute_uv=False)[:-1]
        return bool(agreed(self.model.comm, (others > 1e-9 * self._rate).all()))

    def _equations(
        self, state: np.ndarray, first: float, second: float, rate: complex
    ) -> tuple[np.ndarray, np.ndarray]:
        model = self.model
        self._characteristic.set_second(second)
        model.linearize(model.node, state, first)
        self._given.array_w[:] = state
        model.held(model.node).form_function(self._given, self._rates)
        return np.array(self._rates.array_r), self._characteristic.mode_matrix(self._mode, rate)


class SheetCurveTrack(CurveTrack):
    """On the whole sheet, with the critical eigenvector among the unknowns; at first, `mode`."""

    is_uniform = False
    _problem: ExtendedCurveProblem

    def __init__(
        self,
        analysis: Analysis,
        special: SpecialPoint,
        parameter_range: ParameterRange,
        first: ParameterRange,
        leading: int,
        start: Point,
        mode: np.ndarray,
    ) -> None:
        super().__init__(analysis, special, parameter_range, first, leading, start)
        model = self.model
        equilibria, omega = self.own(analysis.states.problem(None)), 2 * np.pi * special.frequency
        spans, self._copies = (first.span, parameter_range.span), special.multiplicity
        self._problem = self.own(
            ExtendedCurveProblem(
                equilibria,
                analysis.characteristic,
                start,
                parameter_range.start,
                omega,
                mode,
                spans,
                self._rate,
            )
        )
        self.corrector = self.own(Corrector(self._problem, parameter_range.span))
        rightmost = analysis.eigenvalues.rightmost
        self._inner = SlepcStability(
            model.system,
            lambda point, count, trail: rightmost(point, count, equilibria.sliding, trail),
            leading + (1 + bool(omega)) * self._copies,
            first.span,
        )
        self.attributes |= {"pattern": "non-uniform", "eigensolver": "slepc"}

    def field_count(self, point: Point) -> int:
        return self._problem.body_size

    def _critical_point(self, point: Point) -> CriticalPoint:
        if self._copies > 1:
            raise SolverError("several eigenvalues cross together")
        rate, mode = 1j * self._problem.omega(point), self._problem.mode(point)
        equilibrium = self._solution(point)
        return CriticalPoint.at_nodes(self._analysis, equilibrium, rate, mode, "non-uniform")

    def _is_defective(self, point: Point) -> bool:
        """The second root's eigenvector is then that of the fold."""
        other = self._inner.describe(self._solution(point), 0, 0j, 1).eigenvector
        assert other is not None
        own, mean = self._problem.mode(point), self.model.geometry.mean
        shared, first, second = (
            abs(mean(a.conj() * b).sum()) for a, b in ((own, other), (own, own), (other, other))
        )
        return bool(agreed(self.model.comm, shared**2 > 0.999 * first * second))
