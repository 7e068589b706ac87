"""Periodic and relative periodic orbits as a continuation problem, by single shooting.

    shift(−s)·Φ_T(x) − x = 0,    ⟨d, x − x₀⟩ = 0 for each neutral direction d at the last orbit x₀.

Φ_T is a fixed number of steps of a flow. The unknown is (x, log T, s), where s is how far the
pattern has moved in one period along each generator of the space's symmetries, if it has any. A
translation counts as neutral only if it changes x and is not merely a shift in time; along the
others s stays as it is. The inner product ⟨·, ·⟩ has the space's weights.
"""

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from petsc4py import PETSc

from continuation import interruption
from continuation.bordered import Border
from continuation.flow import Flow
from continuation.parallel import agreed, largest, on_root, principal_axes, summed
from continuation.point import Point, Weights, weighed
from continuation.shells import Owner, Vec
from continuation.system import Magnitudes, System

_WIDEST_DIFFERENCE = 1e-3
"""Between two states, in their scales, that a finite difference may span."""


class Space(Protocol):
    """What shooting needs to know of the space that states live on."""

    generators: int
    """How many continuous symmetries it has."""
    weights: Weights

    def shift(self, state: np.ndarray, distance: np.ndarray) -> np.ndarray:
        """The state moved by `distance`."""

    def slopes(self, state: np.ndarray) -> np.ndarray:
        """For each generator, minus the derivative of `shift` at 0; 0 if the model breaks it."""

    def prepare_inverse(self, state: np.ndarray, period: float, distance: np.ndarray) -> None: ...

    def approximate_inverse(self, right_side: np.ndarray) -> np.ndarray:
        """Roughly (M − 1)⁻¹·right_side, for the monodromy M of the orbit last prepared."""


@dataclass(frozen=True)
class Orbit:
    state: np.ndarray
    period: float
    shift: np.ndarray
    parameter: float


class OrbitProblem(Owner):
    linear_tolerance = 1e-6
    line_search = "bt"

    def __init__(self, system: System, flow: Flow, space: Space, span: float) -> None:
        super().__init__()
        self.system, self.flow, self.space, self.comm = system, flow, space, system.comm
        self.steps = 1
        self.translations = 0
        """How many are neutral. It stays fixed along a branch."""
        self._span = span
        self._input, self._output = (self.own(system.create_vector()) for _ in range(2))
        self.size: int = self._input.getSize()
        self._root_size = math.sqrt(self.size)
        self._scalars = 1 + space.generators
        self._border = Border(self.comm, self._input, self._scalars)
        self.weights = self._border.weights(space.weights)
        self.create_vector = self._border.create_vector
        self._last_shot: tuple[Point, int, np.ndarray] | None = None
        self._is_preconditioned = PETSc.Options().getString("orbit_pc_type", "") != "none"

    def point(self, orbit: Orbit) -> Point:
        return self.direction(orbit.state, [math.log(orbit.period), *orbit.shift], orbit.parameter)

    def direction(
        self, change: np.ndarray, scalars: list[float] | None = None, parameter: float = 0.0
    ) -> Point:
        """`scalars` are log T and the shift, or changes in them; 0 unless given."""
        unknown = np.empty(len(change) + self._scalars * (self.comm.rank == 0))
        self._border.join(change, self._root_size * np.array(scalars or [0.0]), unknown)
        return Point(unknown, parameter)

    def dot(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """⟨first, second⟩ of two states. `first` may be rows of them."""
        return summed(self.comm, first @ weighed(second, self.space.weights))

    def rms(self, change: np.ndarray) -> float:
        return math.sqrt(self.dot(change, change) / self.size)

    def parts(self, unknown: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `direction`."""
        return unknown[: self._border.body_size], self._border.scalars(unknown) / self._root_size

    def orbit(self, point: Point) -> Orbit:
        state, (log_period, *shift) = self.parts(point.unknown)
        period = agreed(self.comm, math.exp(np.clip(np.nan_to_num(log_period), -300, 300)))
        return Orbit(state, period, np.array(shift), point.parameter)

    def velocity(self, state: np.ndarray, parameter: float) -> np.ndarray:
        self.system.set_parameter(parameter)
        self._input.array_w[:] = state
        self.system.form_function(self._input, self._output)
        return np.array(self._output.array_r)

    def count_translations(self, orbit: Orbit, threshold: float) -> int:
        """Those that differ from a shift in time by more than `threshold`, relatively."""
        _, _, sizes, _ = self._across_time(orbit, self.space.weights)
        return int(np.sum(sizes > threshold))

    def neutral_directions(self, orbit: Orbit, weights: Weights = None) -> np.ndarray:
        """Rows that are orthonormal with these weights: time first, then the translations."""
        along, across, _, axes = self._across_time(orbit, weights)
        rows = np.vstack([along, axes[: self.translations] @ across])
        squares = np.sum(weighed(rows * rows, weights), axis=1)
        return rows / np.sqrt(summed(self.comm, squares))[:, None]

    def anchor(self, point: Point) -> np.ndarray:
        """Take the phase conditions from this orbit. Returns their directions."""
        self._anchor, weights = self.orbit(point), self.space.weights
        self._directions = self.neutral_directions(self._anchor, weights)
        self._fixed_axes = self._across_time(self._anchor, weights)[3][self.translations :]
        return self._directions

    def shoot(self, orbit: Orbit, steps: int) -> np.ndarray:
        """shift(−s)·Φ_T(x); NaN once the run has been asked to stop."""
        if interruption.is_requested(self.comm):
            return np.full_like(orbit.state, np.nan)
        self.system.set_parameter(orbit.parameter)
        self.flow.start(orbit.state)
        self.flow.advance(orbit.period / steps, steps)
        return self.space.shift(self.flow.state(), -orbit.shift)

    def monodromy(self, orbit: Orbit, change: np.ndarray, stretch: float = 0.0) -> np.ndarray:
        """The derivative of `shoot`, for a change of x and a relative change `stretch` of T."""
        if interruption.is_requested(self.comm):
            return np.full_like(change, np.nan)
        self.system.set_parameter(orbit.parameter)
        image = self.flow.tangent(
            orbit.state, change, stretch, orbit.period / self.steps, self.steps
        )
        return self.space.shift(image, -orbit.shift)

    def residual(self, unknown: Vec, parameter: float, residual: Vec) -> None:
        point = Point(np.array(unknown.array_r), parameter)
        orbit = self.orbit(point)
        phases = self._phases(orbit.state - self._anchor.state, orbit.shift - self._anchor.shift)
        self._border.join(self._end_of(point) - orbit.state, phases, residual.array_w)

    def linearize(self, unknown: Vec, parameter: float) -> None:
        point = Point(np.array(unknown.array_r), parameter)
        self._at, end = self.orbit(point), self._end_of(point)
        self._end_slopes = self.space.slopes(end)
        self._end_velocity = self._at.period * self.velocity(end, parameter)
        self._elimination: tuple[np.ndarray, np.ndarray] | None = None

    def jacobian_action(self, direction: Vec, image: Vec) -> None:
        change, (stretch, *moved) = self.parts(direction.array_r)
        body = self.monodromy(self._at, change, stretch) - change + moved @ self._end_slopes
        self._border.join(body, self._phases(change, np.array(moved)), image.array_w)

    def parameter_derivative(self, derivative: Vec) -> None:
        """By central differences: it only steers Newton's method and the tangent.

        Beside a threshold the end of a period is so sensitive that the usual step is not small.
        """
        at = self._at
        step = 1e-6 * float(np.clip(abs(at.parameter), 0.01 * self._span, self._span))
        for _ in range(3):
            ahead, behind = (
                self.shoot(replace(at, parameter=at.parameter + s), self.steps)
                for s in (step, -step)
            )
            slope, width = (ahead - behind) / (2 * step), self.rms(ahead - behind)
            if not width > _WIDEST_DIFFERENCE:
                break
            step *= max(0.1 * _WIDEST_DIFFERENCE / width, 1e-3)
        self._border.join(slope, [0.0] * self._scalars, derivative.array_w)

    def precondition(self, right_side: Vec, solution: Vec) -> None:
        """Block elimination of the scalars, around the space's approximate inverse."""
        if not self._is_preconditioned:
            right_side.copy(solution)
            return
        if self._elimination is None:
            self.system.set_parameter(self._at.parameter)
            self.space.prepare_inverse(self._at.state, self._at.period, self._at.shift)
            columns = (self._end_velocity, *self._end_slopes)
            solved = np.array([self.space.approximate_inverse(column) for column in columns])
            moves = np.eye(self._scalars)[:, 1:]
            schur = np.column_stack(
                [self._phases(-s, e) for s, e in zip(solved, moves, strict=True)]
            )
            schur = np.nan_to_num(schur, posinf=0, neginf=0)
            self._elimination = solved, on_root(self.comm, lambda: np.linalg.pinv(schur))
        solved, inverse = self._elimination
        body, phases = self.parts(right_side.array_r)
        change = self.space.approximate_inverse(body)
        scalars = inverse @ (self._root_size * phases - self._phases(change, 0 * self._at.shift))
        self._border.join(change - scalars @ solved, self._root_size * scalars, solution.array_w)

    def magnitudes(self) -> Magnitudes:
        """Round-off gathers over the steps, and grows with the multipliers."""
        is_finite = np.isfinite(self._end_velocity).all()
        size = float(
            largest(self.comm, max(np.abs(self._at.state).max(), 1) if is_finite else np.inf)
        )
        return Magnitudes(1.0, 300 * size, 3000 * size)

    def _phases(self, change: np.ndarray, moved: np.ndarray) -> np.ndarray:
        along = self.dot(self._directions, change)
        return np.concatenate([along, self._root_size * self._fixed_axes @ moved])

    def _end_of(self, point: Point) -> np.ndarray:
        """`shoot`, which Newton's method asks for several times at each point."""
        last = self._last_shot
        is_known = (
            last is not None
            and (last[0].parameter, last[1]) == (point.parameter, self.steps)
            and np.array_equal(last[0].unknown, point.unknown)
        )
        if last is None or largest(self.comm, int(not is_known)):
            last = self._last_shot = point, self.steps, self.shoot(self.orbit(point), self.steps)
        return last[2]

    def _across_time(self, orbit: Orbit, weights: Weights) -> tuple[np.ndarray, ...]:
        """The unit velocity, the slopes across it, and their principal sizes and axes."""
        along = self.velocity(orbit.state, orbit.parameter)
        along /= math.sqrt(summed(self.comm, along @ weighed(along, weights))) or 1.0
        slopes = self.space.slopes(orbit.state)
        scale = math.sqrt(summed(self.comm, np.sum(weighed(slopes * slopes, weights))))
        across = slopes - np.outer(summed(self.comm, slopes @ weighed(along, weights)), along)
        roots = None if weights is None else np.sqrt(weights)
        squares, axes = principal_axes(self.comm, weighed(across, roots))
        sizes = np.sqrt(np.abs(squares[::-1])) / max(scale, 1e-7 * self._root_size)
        return along, across, sizes, axes.T[::-1]
