"""Periodic and relative periodic orbits as a continuation problem, by shooting.

    shift(−s)·Φ_T(x) − x = 0,    ⟨d, x − x₀⟩ = 0 for each neutral direction d at the last orbit x₀.

Φ_T is a fixed number of steps of a flow. The unknown is (x, log T, s), where s is how far the
pattern has moved in one period along each generator of the space's symmetries, if it has any. A
translation counts as neutral only if it changes x and is not merely a shift in time; along the
others s stays as it is. The inner product ⟨·, ·⟩ has the space's weights.

A very unstable orbit is cut into m segments of T/m, each of which must end where the next starts.
Then x is all m starts, with each component's m values side by side.
"""

import math
from collections.abc import Callable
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
_NO_SHIFT = 1e-11
"""Newton's method leaves a standing orbit such a shift, which its derivative can ignore."""
_SAME_PERIOD = 1e-5
"""To a preconditioner, relatively."""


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
    later: np.ndarray | None = None
    """Rows with the start of each further segment."""

    @property
    def starts(self) -> np.ndarray:
        return self.state[None] if self.later is None else np.vstack([self.state, self.later])

    @property
    def segments(self) -> int:
        return 1 if self.later is None else 1 + len(self.later)


class OrbitProblem(Owner):
    linear_tolerance = 1e-6
    line_search = "bt"

    def __init__(self, system: System, flow: Flow, space: Space, span: float) -> None:
        super().__init__()
        self.system, self.flow, self.space, self.comm = system, flow, space, system.comm
        self.steps = 1
        self.jacobian_steps = 0
        """Fewer, where an inexact Jacobian will do; 0 for the exact one."""
        self.translations = 0
        """How many are neutral. It stays fixed along a branch."""
        self.inverse: Callable[[np.ndarray], np.ndarray] | None = None
        """Roughly (M − 1)⁻¹, where a better one is known than the space's."""
        self._span = span
        self._input, self._output = (self.own(system.create_vector()) for _ in range(2))
        self._length, self._scalars = self._input.getLocalSize(), 1 + space.generators
        self._is_preconditioned = PETSc.Options().getString("orbit_pc_type", "") != "none"
        self.divide(1)

    def divide(self, segments: int) -> None:
        """The unknown changes its size, so a corrector must be made anew."""
        self.segments = segments
        self.size: int = segments * self._input.getSize()
        self._root_size = math.sqrt(self.size)
        body = PETSc.Vec().createMPI((segments * self._length, self.size), comm=self.comm)
        self._border = Border(self.comm, body, self._scalars)
        body.destroy()
        self.weights = self._border.weights(self._for_each(self.space.weights, segments))
        self.create_vector = self._border.create_vector
        self._last_shot: tuple[Point, int, np.ndarray] | None = None

    def confine(self, flow: Flow) -> None:
        """To the states that `flow` can step."""
        self.flow, self._last_shot = flow, None

    def point(self, orbit: Orbit) -> Point:
        """Segments that the orbit lacks are filled in by time steps."""
        pieces, starts = self.segments // orbit.segments, []
        for start in orbit.starts:
            starts.append(start)
            for _ in range(pieces - 1):
                piece = Orbit(
                    starts[-1], orbit.period / self.segments, 0 * orbit.shift, orbit.parameter
                )
                starts.append(self.shoot(piece, -(-self.steps // self.segments)))
        scalars = [math.log(orbit.period), *orbit.shift]
        return self.direction(_body(starts), scalars, orbit.parameter)

    def direction(
        self, change: np.ndarray, scalars: list[float] | None = None, parameter: float = 0.0
    ) -> Point:
        """`scalars` are log T and the shift, or changes in them; 0 unless given."""
        unknown = np.empty(len(change) + self._scalars * (self.comm.rank == 0))
        self._border.join(change, self._root_size * np.array(scalars or [0.0]), unknown)
        return Point(unknown, parameter)

    def dot(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """⟨first, second⟩ of two states, or of all the segments'. `first` may be rows of them."""
        weights = self._for_each(self.space.weights, len(second) // self._length)
        return summed(self.comm, first @ weighed(second, weights))

    def rms(self, change: np.ndarray) -> float:
        """Of one state."""
        return math.sqrt(self.dot(change, change) * self.segments / self.size)

    def parts(self, unknown: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `direction`, for any number of segments."""
        size = len(unknown) - self._scalars * (self.comm.rank == 0)
        root_size = math.sqrt(size // self._length * (self.size // self.segments))
        scalars = unknown[size:].copy() if self.comm.rank == 0 else np.empty(self._scalars)
        if self.comm.size > 1:
            self.comm.Bcast(scalars)
        return unknown[:size], scalars / root_size

    def orbit(self, point: Point) -> Orbit:
        body, (log_period, *shift) = self.parts(point.unknown)
        period = agreed(self.comm, math.exp(np.clip(np.nan_to_num(log_period), -300, 300)))
        starts = self._rows(body)
        later = starts[1:] if len(starts) > 1 else None
        return Orbit(starts[0], period, np.array(shift), point.parameter, later)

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
        squares = np.sum(weighed(rows * rows, self._for_each(weights, orbit.segments)), axis=1)
        return rows / np.sqrt(summed(self.comm, squares))[:, None]

    def anchor(self, point: Point) -> np.ndarray:
        """Take the phase conditions from this orbit. Returns their directions."""
        self._anchor, weights = self.orbit(point), self.space.weights
        self._prepared_period = 0.0
        self._directions = self.neutral_directions(self._anchor, weights)
        self._fixed_axes = self._across_time(self._anchor, weights)[3][self.translations :]
        return self._directions

    def shoot(self, orbit: Orbit, steps: int) -> np.ndarray:
        """shift(−s)·Φ_T(x) of an orbit in one piece; NaN once the run has been asked to stop."""
        return self._ends(orbit, steps)[0]

    def defect(self, orbit: Orbit, steps: int = 0) -> float:
        """How far the segments end from the next ones' starts, or else from their ends after so
        many `steps`. The sizes are added, since the gaps themselves could cancel."""
        other = self._ends(orbit, steps) if steps else orbit.starts
        return sum(map(self.rms, self._ends(orbit, self.steps) - other))

    def monodromy(
        self, orbit: Orbit, change: np.ndarray, flow: Flow | None = None, steps: int = 0
    ) -> np.ndarray:
        """The derivative of a whole period by its first state, by the usual steps or others."""
        for index in range(orbit.segments):
            change = self._carried(orbit, index, change, 0.0, flow, steps)
        return change

    def residual(self, unknown: Vec, parameter: float, residual: Vec) -> None:
        point, anchor = Point(np.array(unknown.array_r), parameter), self._anchor
        orbit = self.orbit(point)
        phases = self._phases(_body(orbit.starts - anchor.starts), orbit.shift - anchor.shift)
        self._border.join(_body(self._ends_of(point) - orbit.starts), phases, residual.array_w)

    def linearize(self, unknown: Vec, parameter: float) -> None:
        point = Point(np.array(unknown.array_r), parameter)
        self._at, ends = self.orbit(point), self._ends_of(point)
        slopes = np.zeros((self.space.generators, self._length, self.segments))
        slopes[..., 0] = self.space.slopes(ends[0])
        self._end_slopes = slopes.reshape(self.space.generators, ends.size)
        duration = self._at.period / self.segments
        self._end_velocity = duration * _body([self.velocity(end, parameter) for end in ends])
        self._elimination: tuple[np.ndarray, np.ndarray] | None = None

    def jacobian_action(self, direction: Vec, image: Vec) -> None:
        change, (stretch, *moved) = self.parts(direction.array_r)
        rows = self._rows(change)
        ends = [self._in_jacobian(k, rows[k], stretch) for k in range(-1, len(rows) - 1)]
        body = _body(ends) - change + moved @ self._end_slopes
        self._border.join(body, self._phases(change, np.array(moved)), image.array_w)

    def parameter_derivative(self, derivative: Vec) -> None:
        """By central differences: it only steers Newton's method and the tangent.

        Beside a threshold the end of a period is so sensitive that the usual step is not small.
        """
        at = self._at
        step = 1e-6 * float(np.clip(abs(at.parameter), 0.01 * self._span, self._span))
        for _ in range(3):
            ahead, behind = (
                _body(self._ends(replace(at, parameter=at.parameter + s), self.steps))
                for s in (step, -step)
            )
            slope, width = (ahead - behind) / (2 * step), self.rms(ahead - behind)
            if not width > _WIDEST_DIFFERENCE:
                break
            step *= max(0.1 * _WIDEST_DIFFERENCE / width, 1e-3)
        self._border.join(slope, [0.0] * self._scalars, derivative.array_w)

    def precondition(self, right_side: Vec, solution: Vec) -> None:
        if not self._is_preconditioned:
            right_side.copy(solution)
        else:
            solution.array_w[:] = self._eliminated(right_side.array_r)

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

    def _eliminated(self, right_side: np.ndarray) -> np.ndarray:
        """Block elimination of the scalars, around an approximate inverse for the states."""
        if self._elimination is None:
            is_stale = not abs(self._prepared_period / self._at.period - 1) < _SAME_PERIOD
            if is_stale and self.segments == 1 and not self.inverse:
                self._prepared_period = self._at.period
                self.system.set_parameter(self._at.parameter)
                self.space.prepare_inverse(self._at.state, self._at.period, self._at.shift)
            columns = (self._end_velocity, *self._end_slopes)
            solved = np.array([self._approximate_inverse(column) for column in columns])
            moves = np.eye(self._scalars)[:, 1:]
            schur = np.column_stack(
                [self._phases(-s, e) for s, e in zip(solved, moves, strict=True)]
            )
            schur = np.nan_to_num(schur, posinf=0, neginf=0)
            self._elimination = solved, on_root(self.comm, lambda: np.linalg.pinv(schur))
        solved, inverse = self._elimination
        body, phases = self.parts(right_side)
        change = self._approximate_inverse(body)
        scalars = inverse @ (self._root_size * phases - self._phases(change, 0 * self._at.shift))
        return self.direction(change - scalars @ solved, scalars.tolist()).unknown

    def _approximate_inverse(self, body: np.ndarray) -> np.ndarray:
        """A sweep through the segments solves all their equations but the one that closes the
        orbit, so that GMRES needs no more steps for many segments than for one."""
        if self.segments == 1:
            return (self.inverse or self.space.approximate_inverse)(body)
        rows = -self._rows(body)
        if self.inverse:
            rows[0] = self.inverse(-rows[0])
        for k in range(1, self.segments):
            rows[k] += self._in_jacobian(k - 1, rows[k - 1], 0.0)
        return _body(rows)

    def _in_jacobian(self, segment: int, change: np.ndarray, stretch: float) -> np.ndarray:
        return self._carried(self._at, segment, change, stretch, steps=self.jacobian_steps)

    def _carried(
        self,
        orbit: Orbit,
        segment: int,
        change: np.ndarray,
        stretch: float,
        flow: Flow | None = None,
        steps: int = 0,
    ) -> np.ndarray:
        """The change at a segment's end, with a relative change `stretch` of T."""
        if interruption.is_requested(self.comm):
            return np.full_like(change, np.nan)
        self.system.set_parameter(orbit.parameter)
        count = -(-(steps or self.steps) // orbit.segments)
        step = orbit.period / (count * orbit.segments)
        image = (flow or self.flow).tangent(orbit.starts[segment], change, stretch, step, count)
        is_last = not (segment + 1) % orbit.segments
        moves = is_last and np.abs(orbit.shift).max(initial=0) > _NO_SHIFT
        return self.space.shift(image, -orbit.shift) if moves else image

    def _ends(self, orbit: Orbit, steps: int) -> np.ndarray:
        """Row k is the end of the segment before k."""
        ends = np.full_like(orbit.starts, np.nan)
        if not interruption.is_requested(self.comm):
            self.system.set_parameter(orbit.parameter)
            count = -(-steps // len(ends))
            for k, start in enumerate(orbit.starts, 1):
                self.flow.start(start)
                self.flow.advance(orbit.period / (count * len(ends)), count)
                ends[k % len(ends)] = self.flow.state()
            ends[0] = self.space.shift(ends[0], -orbit.shift)
        return ends

    def _ends_of(self, point: Point) -> np.ndarray:
        """`_ends`, which Newton's method asks for several times at each point."""
        last = self._last_shot
        is_known = (
            last is not None
            and (last[0].parameter, last[1]) == (point.parameter, self.steps)
            and np.array_equal(last[0].unknown, point.unknown)
        )
        if last is None or largest(self.comm, int(not is_known)):
            last = self._last_shot = point, self.steps, self._ends(self.orbit(point), self.steps)
        return last[2]

    def _rows(self, body: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(body.reshape(self._length, -1).T)

    @staticmethod
    def _for_each(weights: Weights, segments: int) -> Weights:
        return weights if weights is None or segments == 1 else np.repeat(weights, segments)

    def _across_time(self, orbit: Orbit, weights: Weights) -> tuple[np.ndarray, ...]:
        """The unit velocity, the slopes across it, and their principal sizes and axes."""
        weights = self._for_each(weights, orbit.segments)
        along = _body([self.velocity(start, orbit.parameter) for start in orbit.starts])
        along /= math.sqrt(summed(self.comm, along @ weighed(along, weights))) or 1.0
        slopes = np.stack([self.space.slopes(start) for start in orbit.starts], axis=-1)
        slopes = slopes.reshape(self.space.generators, len(along))
        scale = math.sqrt(summed(self.comm, np.sum(weighed(slopes * slopes, weights))))
        across = slopes - np.outer(summed(self.comm, slopes @ weighed(along, weights)), along)
        roots = None if weights is None else np.sqrt(weights)
        squares, axes = principal_axes(self.comm, weighed(across, roots))
        sizes = np.sqrt(np.abs(squares[::-1])) / max(scale, 1e-7 * self._root_size)
        return along, across, sizes, axes.T[::-1]


def _body(starts: np.ndarray | list[np.ndarray]) -> np.ndarray:
    return np.transpose(starts).ravel()
