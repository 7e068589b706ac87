"""Newton's method on the equations of collocation, and the upkeep of their mesh.

The phase is fixed by ∫ ⟨x − guess, guess′⟩ dt = 0, which holds wherever on the orbit t = 0 lies.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np
from mpi4py import MPI

from continuation import interruption
from continuation.collocation import Collocated, Condensed, VectorFieldFamily
from continuation.errors import SolverError
from continuation.half_period import HalfPeriodSymmetry, fitting_mesh
from continuation.parallel import Comm, on_root
from continuation.point import Point
from continuation.profile import Profile, ProfileMetric, profile_of
from continuation.time_mesh import TimeMesh

T = TypeVar("T")

TOLERANCE = 4e-9
"""For the error within an interval, relative to each field's amplitude."""
MOST_INTERVALS = 2000

_RENEW, _REJECT = 4, 200
"""Multiples of the tolerance at which the mesh is renewed, and a step is taken again."""
_SETTLED = 1e-7
"""A Newton step that leaves an error of about its square."""
_ITERATIONS = 8
_ROUND_OFF = 5e-14


class CollocationCorrector:
    """It fills `Correcting`. Rank 0 does the work, and the ranks of `audience` get its answers."""

    def __init__(self, family: VectorFieldFamily, audience: Comm) -> None:
        self.family, self._audience = family, audience
        self.metric = ProfileMetric(MPI.COMM_SELF, 1000, family.spans[-1])
        self.parameter_axis = Point(np.empty(0), self.metric.span)
        self._tangents: deque[tuple[Profile, Profile]] = deque(maxlen=4)
        self._excess: tuple[Point, np.ndarray] | None = None

    def once(self, work: Callable[[], T]) -> T:
        def quietly() -> T:
            with np.errstate(all="ignore"):  # what is not finite is caught where it matters
                return work()

        return on_root(self._audience, quietly)

    def correct(self, guess: Point, normal: Point, iterations: int = _ITERATIONS) -> Profile:
        interruption.check(self._audience)
        self._tangents.append(
            self.once(lambda: self._newton(profile_of(guess), normal, iterations))
        )
        return self._tangents[-1][0]

    def at_parameter(self, guess: Point, iterations: int = _ITERATIONS) -> Profile:
        point = self.correct(guess, self.parameter_axis, iterations)
        return replace(point, parameter=guess.parameter)

    def tangent(self, point: Point, heading: Point) -> Profile:
        """Newton's last step has found it too. A slope that is only noise becomes 0."""
        tangent = next((t for known, t in self._tangents if known is point), None)
        if tangent is None:
            at = profile_of(point)
            tangent = self.once(
                lambda: self._linear_step(Collocated(self.family, at), at, heading)
            )[1]
        tangent = tangent * (np.sign(self.metric.dot(heading, tangent)) / self.metric.norm(tangent))
        return replace(tangent, parameter=0.0) if self.metric.is_vertical(tangent) else tangent

    def null_direction(self, orbit: Profile, normal: Point) -> Profile:
        """At a branch point: the unit change across `normal` that leaves the equations solved."""

        def inverse_iteration() -> Profile:
            at = Collocated(self.family, orbit)
            borders = np.array([phase_row(orbit), self.metric.row(normal, orbit)])
            condensed = Condensed(at, [*at.scalar_derivatives(2), at.noise()])
            (found,) = condensed.solve(borders, np.zeros((1, 2)))
            found /= found[np.abs(found).argmax()]
            change = replace(orbit, unknown=found[:-1], parameter=float(found[-1]))
            return change * (1 / self.metric.norm(change))

        return self.once(inverse_iteration)

    def aligned(self, point: Point, like: Point) -> Profile:
        """The orbit `point`, on the mesh of `like` and in the phase that is nearest to it."""

        def align() -> Profile:
            orbit, other = profile_of(point), profile_of(like)
            samples = np.arange(count := 8 * len(other.mesh)) / count
            first, second = (np.fft.rfft(one.at(samples), axis=0) for one in (orbit, other))
            phase = np.fft.irfft(np.sum(first * second.conj(), axis=1)).argmax() / count
            slope = other.mesh.derivative(other.values) * other.mesh.weights
            for _ in range(6):
                values = orbit.at(other.mesh.nodes + phase)
                rate = np.sum(slope * other.mesh.derivative(values))
                phase -= np.sum(slope * (values - other.values)) / rate if rate > 0 else 0.0
            return orbit.on(other.mesh, phase)

        return self.once(align)

    def resolved(self, guess: Profile, solve: Callable[[Profile], Profile]) -> Profile:
        """`solve(guess)`, again on better meshes until one is fine enough."""
        for _ in range(8):
            point = solve(guess)
            if (mesh := self.better_mesh(point)) is None:
                return point
            guess = self.once(lambda: point.on(mesh))  # noqa: B023
        raise SolverError("no mesh resolves the orbit", "Check that the equations are smooth.")

    def prepare(self, point: Point, tangent: Point) -> tuple[Point, Point]:
        """Both on a new mesh, if that is due. The orbit is as accurate there as it was."""
        if (mesh := self.better_mesh(point)) is None:
            return point, tangent
        return self.once(
            lambda: (profile_of(point).on(mesh), self.metric.unit(profile_of(tangent).on(mesh)))
        )

    def better_mesh(self, point: Point) -> TimeMesh | None:
        excess = self._excess_of(point)
        is_wasteful = np.median(excess) < 0.01
        if excess.max() <= _RENEW and not is_wasteful:
            return None
        old = profile_of(point).mesh
        mesh = self.once(lambda: fitting_mesh(profile_of(point), np.minimum(excess, 1e6)))
        if len(mesh) > MOST_INTERVALS:
            raise SolverError(
                f"the orbit needs a mesh of over {MOST_INTERVALS} intervals",
                "End the range before this.",
            )
        return mesh if excess.max() > _RENEW or len(mesh) < 0.8 * len(old) else None

    def require_resolved(self, point: Point) -> None:
        if self._excess_of(point).max() > _REJECT:
            raise SolverError(
                "the orbit changes too abruptly for its mesh",
                "Check that the equations are smooth.",
            )

    def _excess_of(self, point: Point) -> np.ndarray:
        if self._excess is None or self._excess[0] is not point:
            self._excess = point, self.once(lambda: self.excess(profile_of(point)))
        return self._excess[1]

    def excess(self, profile: Profile) -> np.ndarray:
        """Each interval's error over the tolerance.

        Where the orbit lingers, its multipliers depend on the direction in which it creeps. So the
        tolerance falls with its speed.
        """
        at, values = Collocated(self.family, profile), profile.values
        if at.delays:
            values = np.concatenate([values, at.sources], axis=2)
        ranges = np.ptp(values.reshape(-1, values.shape[2]), axis=0)
        values = values / np.maximum(ranges / 2, 1e-3 * ranges.max() + 1e-7)
        travel = np.ptp(values, axis=1).max(axis=1)
        speed = np.clip(10 * travel / (profile.mesh.widths * (travel.sum() + 1e-300)), 1e-5, 1)
        return profile.mesh.errors(values).max(axis=1) / (TOLERANCE * speed)

    def _newton(self, guess: Profile, normal: Point, iterations: int) -> tuple[Profile, Profile]:
        """The solution, and a tangent there."""
        point, last, symmetry = guess, np.inf, HalfPeriodSymmetry.of(self.family, guess)
        floor = _ROUND_OFF * max(np.abs(guess.values).max(), 1)
        for _ in range(iterations):
            at = Collocated(self.family, point)
            step, tangent = self._linear_step(at, guess, normal)
            if symmetry:
                step, tangent = symmetry.kept_by(step), symmetry.kept_by(tangent)
            size = self.metric.norm(step)
            # Next to a branch point, solving for round-off throws the orbit along the null vector.
            if size > _SETTLED and self._is_solved(at, floor):
                return point, tangent
            point += step * min(1.0, 0.5 / (size or 1.0))
            # The tangent is that of the last iterate, so a nearly vertical one needs a closer one.
            is_steep = abs(tangent.parameter) < 1e3 * size * self.metric.span
            if size <= _SETTLED and (not is_steep or size < 1e-10 or size > last / 10):
                return point, tangent
            if size > 2 * last and iterations == _ITERATIONS:
                break
            last = size
        raise SolverError(f"Newton's method does not converge: its last step is {size:.1e}")

    def _is_solved(self, at: Collocated, floor: float) -> bool:
        return bool(np.abs(at.residual).max() <= floor)

    def _linear_step(
        self, at: Collocated, guess: Profile, normal: Point
    ) -> tuple[Profile, Profile]:
        """Newton's step, and the tangent t with ⟨normal, t⟩ = 1."""
        step, tangent = self._solutions(at, guess, self.metric.row(normal, guess))
        return step, tangent

    def _solutions(self, at: Collocated, guess: Profile, *rows: np.ndarray) -> list[Profile]:
        """Newton's step back to the planes through `guess`, then a unit move off each in turn."""
        borders, offset = np.array([phase_row(guess), *rows]), guess - at.profile
        sides = np.eye(len(borders))
        sides[0] = borders[:, :-1] @ offset.unknown + borders[:, -1] * offset.parameter
        columns = [*at.scalar_derivatives(len(borders)), at.residual]
        found = Condensed(at, columns).solve(borders, sides)
        return [Profile(row[:-1], float(row[-1]), guess.mesh, guess.fields) for row in found]


def phase_row(profile: Profile) -> np.ndarray:
    """∫ ⟨·, x′⟩ dt, with x′ of unit size, as weights on the unknown and the parameter."""
    slope = profile.mesh.derivative(profile.values)
    row = slope * profile.mesh.weights
    return np.append(row / (np.sqrt(np.sum(row * slope)) or 1.0), 0 * profile.scalars)
