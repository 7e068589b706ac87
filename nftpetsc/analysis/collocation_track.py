"""A branch of uniform orbits, by collocation on one node."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from continuation.arclength import ArclengthStepper, ParameterRange
from continuation.branch import LocatedCrossing
from continuation.collocation import Collocated, VectorFieldFamily
from continuation.collocation_corrector import CollocationCorrector
from continuation.errors import SolverError
from continuation.half_period import fitting_mesh
from continuation.orbit import Orbit
from continuation.period_limit import PeriodLimit
from continuation.point import Point
from continuation.profile import Profile, profile_of
from continuation.shells import Owner
from continuation.switching import leave_bifurcation
from continuation.time_mesh import DEGREE, TimeMesh, extremes
from nftpetsc.analysis.collocation_stability import CollocationFloquet, Multipliers
from nftpetsc.analysis.local import LocalDiscretisation
from nftpetsc.analysis.origin import Stored
from nftpetsc.analysis.protocols import OrbitAnalysis
from nftpetsc.analysis.request import OrbitOptions
from nftpetsc.analysis.track import Track
from nftpetsc.analysis.uniform_stability import over_modes
from nftpetsc.equations.form import Parameters
from nftpetsc.systems.delayed import require_causal
from nftpetsc.systems.node_field import NodeFields

_ROUGH_ITERATIONS = 40
_RUN_STEPS = (2**11, 2**14, 2**17, 2**20)
"""Time steps in a period, tried in turn to make a profile of a single state."""


class CollocationTrack(Track):
    model: LocalDiscretisation
    is_uniform = True

    def __init__(
        self, analysis: OrbitAnalysis, parameter_range: ParameterRange, options: OrbitOptions
    ) -> None:
        super().__init__()
        self.model = model = analysis.model
        self._orbits, self.system, self.parameter_range = (
            analysis.orbits,
            model.node,
            parameter_range,
        )
        self._fields = NodeFields(model.node, self._changes, model.conserving(model.node))
        self.corrector = self._corrector()
        self._family = self.corrector.family
        self.leading = options.multipliers or 32
        if not len(self._fields.history_lags):
            self.leading = max(min(self.leading, model.geometry.nodes * self._fields.count - 1), 1)
        self._multipliers = Multipliers(self, model, self._fields, self._family)
        method = partial(CollocationFloquet, self._multipliers, self.leading)
        self.stability = over_modes(method, model.geometry.modes, self.leading)
        self.attributes = {"kind": "periodic", "pattern": "uniform", "eigensolver": "fourier"}
        self.attributes["method"] = "collocation"
        if options.multipliers == 0:
            self.forgo_stability()

    def leave(
        self,
        equilibrium: Point,
        frequency: float,
        mode: np.ndarray,
        translations: int,
        growth: float,
    ) -> ArclengthStepper:
        """From a Hopf point along Re(mode·exp(iωt)); `growth` is the sign of d Re λ / dp there."""

        def start() -> tuple[Profile, Profile]:
            mesh, count = TimeMesh.uniform(), self._fields.count
            wave = np.multiply.outer(np.exp(2j * np.pi * mesh.nodes), mode[:count]).real
            rest = 0 * wave + equilibrium.unknown[:count]
            scalars = [-math.log(frequency), equilibrium.parameter]
            return Profile.of(mesh, rest, scalars), Profile.of(mesh, wave, [0.0, 0.0])

        stepper = self._depart(*self.corrector.once(start))
        if slope := stepper.tangent.parameter:
            self.attributes["criticality"] = (
                "supercritical" if slope * growth > 0 else "subcritical"
            )
        return stepper

    def leave_branch_point(
        self, orbit: Profile, beyond: Profile | None, sign: int
    ) -> ArclengthStepper:
        """Across the branch that goes on from `orbit` to `beyond`, or else at a fixed parameter.

        An orbit that doubles has such a point once it is run through twice.
        """
        corrector = self.corrector
        old = corrector.aligned(beyond, orbit) - orbit if beyond else corrector.parameter_axis
        return self._depart(orbit, corrector.null_direction(orbit, old) * sign)

    def converge(self, guesses: list[Orbit] | list[Profile]) -> ArclengthStepper:
        """From the first of these rough orbits that will do, at its own parameter."""
        corrector = self.corrector

        def solve(guess: Profile) -> Profile:
            point = corrector.at_parameter(guess, _ROUGH_ITERATIONS)
            _require_motion(point)
            return point

        for guess in guesses:
            try:
                point = corrector.resolved(
                    guess if isinstance(guess, Profile) else self.run_through(guess), solve
                )
                break
            except SolverError as error:
                failure = error
        else:
            raise SolverError(
                f"found no orbit near the guess: {failure.problem}",
                failure.remedy
                or "Give a closer guess, as from a longer simulation at the same values, or start "
                "from a Hopf point.",
            )
        if self.parameter_range.target == self.parameter_range.start:
            return self.stepper(point, replace(point * 0.0, parameter=corrector.metric.span), 0.0)
        first = ArclengthStepper.from_solution(corrector, self.parameter_range, point)
        return self.stepper(point, first.tangent, first.step)

    def run_through(self, orbit: Orbit) -> Profile:
        """One period of time steps from the orbit's state, on a mesh that fits them."""

        def run(flow: Any, mesh: TimeMesh, steps: int) -> Profile:
            flow.start(orbit.state)
            states = []
            for gap in np.diff(mesh.nodes.ravel(), prepend=0.0):
                flow.advance(gap * orbit.period / (count := math.ceil(gap * steps)), count)
                states.append(flow.state()[: self._fields.count])
            values = np.reshape(states, (len(mesh), DEGREE, -1))
            values -= mesh.nodes[..., None] * (values[-1, -1] - orbit.state[: self._fields.count])
            return Profile.of(mesh, values, [math.log(orbit.period), orbit.parameter])

        def fitted() -> Profile:
            self.system.set_parameter(orbit.parameter)
            with Owner() as scope:
                flow, mesh = (
                    self._orbits.create_flow(scope, self.system, "rk4"),
                    TimeMesh.uniform(64),
                )
                for steps in _RUN_STEPS:
                    coarse, profile = run(flow, mesh, steps), run(flow, mesh, 2 * steps)
                    if np.abs((profile - coarse).values).max() < 1e-6:
                        break
                if not np.isfinite(profile.values).all():
                    raise SolverError("the guess does not stay finite for one period")
                for _ in range(2):
                    excess = np.clip(self.corrector.excess(profile), 0, 1e3)
                    profile = run(flow, fitting_mesh(profile, excess), 2 * steps)
            return profile

        return self.corrector.once(fitted)

    def stepper(self, point: Point, tangent: Point, step: float) -> ArclengthStepper:
        corrector, multipliers = self.corrector, self._multipliers
        limit = PeriodLimit(self._family, corrector, multipliers.growth)

        def prepare(point: Point, tangent: Point) -> tuple[Point, Point]:
            renewed, tangent = corrector.prepare(point, tangent)
            if multipliers.renew(profile_of(renewed)):
                renewed = replace(renewed)  # so that the loop asks for its spectrum again
            if renewed is not point:
                multipliers.inherit(profile_of(renewed), profile_of(point))
            return renewed, tangent

        return ArclengthStepper(
            corrector,
            self.parameter_range,
            point,
            tangent,
            step,
            self._passes_end,
            prepare,
            runaways=limit.runaways,
            limit=limit,
        )

    def measure(self, point: Point) -> dict[str, Any]:
        return self.corrector.once(lambda: self._measure(profile_of(point)))

    def state(self, point: Point) -> tuple[np.ndarray, dict[str, Any]]:
        orbit = profile_of(point)
        state = self._multipliers.with_history(orbit, None, 0.0)
        return state, {"period": orbit.period, "shift": self._no_shift}

    def profile(self, point: Point) -> np.ndarray:
        orbit = profile_of(point)
        values = orbit.values.reshape(-1, orbit.fields) * self.model.scales[: orbit.fields]
        times = np.column_stack([orbit.mesh.nodes[:, :-1], orbit.mesh.ends[1:]]).ravel()
        return np.column_stack(
            [np.append(0, times) * orbit.period, np.vstack([values[-1], values])]
        )

    def stored_profile(self, stored: Stored, parameter: float | None = None) -> Profile:
        """The inverse of `profile`, at the stored parameter unless another is given."""
        table, count = stored[0], self._fields.count
        values = (table[1:, 1:] / self.model.scales[:count]).reshape(-1, DEGREE, count)
        at = float(stored[1]["parameter"]) if parameter is None else parameter
        scalars = self.corrector.once(lambda: [math.log(table[-1, 0]), at])
        return Profile.of(TimeMesh(table[::DEGREE, 0] / table[-1, 0]), values, scalars)

    def name_of(self, special: LocatedCrossing) -> str:
        crossing, orbit = special.crossing, profile_of(special.point)
        if (
            crossing.kind != "branch"
            or any(crossing.mode or ())
            or self.attributes["kind"] == "curve"
        ):
            return super().name_of(special)
        # Along the critical direction, only a pitchfork's multiplier is an even function.
        direction = self.corrector.null_direction(orbit, self.corrector.parameter_axis)
        direction = direction * (1e-3 * np.ptp(orbit.values, axis=(0, 1)).max())

        def growth(side: int) -> float:
            row = self._multipliers.of_own_mode(orbit + direction * side)[0]
            return float(row[np.abs(row).argmin()].real)

        before, at, after = self.corrector.once(lambda: [growth(side) for side in (-1, 0, 1)])
        is_even = abs(after - before) < 0.1 * abs(before - 2 * at + after)
        return "pitchfork" if is_even or not special.change else "transcritical"

    def packed(self, point: Point) -> Point:
        return profile_of(point).packed()

    def unpacked(self, point: Point) -> Point:
        return Profile.unpacked(point, self._fields.count)

    def field_count(self, point: Point) -> int:
        return len(point.unknown)

    def _changes(self, parameters: tuple[float, ...]) -> Parameters:
        return {str(self.model.name): parameters[0]}

    def _corrector(self) -> CollocationCorrector:
        family = VectorFieldFamily(self._fields.at, (self.parameter_range.span,))
        return CollocationCorrector(family, self.model.comm)

    @property
    def _no_shift(self) -> np.ndarray:
        return np.zeros(2)

    def _depart(self, origin: Profile, direction: Profile) -> ArclengthStepper:
        corrector = self.corrector
        direction = profile_of(corrector.metric.unit(direction))
        rough, _, step = leave_bifurcation(corrector, self.parameter_range, origin, direction)

        def heading(point: Profile) -> Point:
            return corrector.once(lambda: corrector.metric.unit(direction.on(point.mesh)))

        point = corrector.resolved(profile_of(rough), lambda at: corrector.correct(at, heading(at)))
        return self.stepper(point, corrector.tangent(point, heading(point)), step)

    def _passes_end(self, start: Point, end: Point) -> str | None:
        """Past a Hopf point or a doubling the same orbits return, half a period out of phase."""
        _require_motion(profile_of(end))
        self.corrector.require_resolved(end)
        return self.corrector.once(lambda: _reversal(profile_of(start), profile_of(end)))

    def _measure(self, orbit: Profile) -> dict[str, Any]:
        at, mesh = Collocated(self._family, orbit), orbit.mesh
        field = self._fields.at(tuple(orbit.scalars[1:].tolist()))
        require_causal(field.lags)
        outputs = field.outputs(at.node_states.reshape(len(mesh) * DEGREE, -1))
        low, high = extremes(
            outputs.reshape(len(mesh), DEGREE, -1)[..., : len(self.model.quantities)]
        )
        squares = np.mean(mesh.errors(orbit.values) ** 2, axis=1) / 2
        return {
            "minimum": low,
            "maximum": high,
            "period": orbit.period,
            "shift": self._no_shift,
            "time_step": orbit.period * mesh.widths.max(),
            "step_error": math.sqrt(squares @ mesh.widths),
            "intervals": len(mesh),
            **({"history_error": 0.0} if at.delays else {}),
        }


def _require_motion(orbit: Profile) -> None:
    """An equilibrium solves the equations of collocation too, with any period."""
    if np.ptp(orbit.values, axis=(0, 1)).max() < 1e-7:
        raise SolverError("Newton's method went to an equilibrium")


def _reversal(start: Profile, end: Profile) -> str | None:
    mesh = start.mesh
    first, last = (
        orbit.values - np.sum(orbit.values * mesh.weights, (0, 1)) for orbit in (start, end)
    )
    if np.sum(first * last * mesh.weights) <= 0:
        return "merged"
    odd = first - mesh.evaluate(first, mesh.nodes + 0.5)
    later = last - mesh.evaluate(last, mesh.nodes + 0.5)
    return "halved" if np.sum(odd * later * mesh.weights) <= 0 else None
