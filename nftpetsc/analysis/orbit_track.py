"""A branch of periodic orbits. A uniform one needs only one node."""

import dataclasses
import math
from typing import Any

import numpy as np

from continuation import floquet
from continuation.arclength import ArclengthStepper, ParameterRange
from continuation.errors import SolverError
from continuation.floquet_blocks import MARGIN, CarriedMultipliers, OneBlock, SymmetryBlocks
from continuation.leading import Leading
from continuation.orbit import Orbit, OrbitProblem
from continuation.orbit_segments import segments_for
from continuation.orbit_steps import InexactCorrector, OrbitKeeper
from continuation.parallel import agreed, on_root
from continuation.point import Point
from continuation.shells import Owner
from continuation.switching import leave_bifurcation
from nftpetsc.analysis.block_floquet import BlockFloquet
from nftpetsc.analysis.fourier_floquet import FourierFloquet
from nftpetsc.analysis.local import LocalDiscretisation
from nftpetsc.analysis.protocols import OrbitAnalysis
from nftpetsc.analysis.request import BranchOptions, OrbitOptions
from nftpetsc.analysis.shot_orbits import extremes_in_period, stored_attributes
from nftpetsc.analysis.slepc_stability import SlepcStability
from nftpetsc.analysis.track import Track
from nftpetsc.analysis.uniform_stability import over_modes
from nftpetsc.systems.isotropy import Isotropy, group_of
from nftpetsc.systems.local import LocalSystem
from nftpetsc.systems.rk4_flow import RK4Flow
from nftpetsc.systems.short_waves import inverse_by_node
from nftpetsc.systems.space import ShootingSpace
from nftpetsc.systems.stepping import accurate_step, require_stable, rough_steps, safe_step

_SLIDES = (0.1, 1e-3)
"""How far a translation must differ from a shift in time to count as neutral, tried in turn."""
_DENSE = 256
"""Unknowns, up to which the whole monodromy matrix is quicker than any search."""
_FEW_LINEAR_STEPS = 12
"""Up to so many, no preconditioner would repay its making."""
_CROWD = 32
"""Unstable multipliers. Beyond it they are mostly those of short waves, one for each node."""
_MOST_UNSTABLE = 1000
"""Multipliers that are counted, unless a number of them has been asked for."""


class OrbitTrack(Track, Owner):
    model: LocalDiscretisation

    def __init__(
        self,
        analysis: OrbitAnalysis,
        parameter_range: ParameterRange,
        branch: BranchOptions,
        options: OrbitOptions,
        pattern: str,
    ) -> None:
        super().__init__()
        self.model = model = analysis.model
        self._orbits, self._options = analysis.orbits, options
        self.parameter_range = parameter_range
        self.is_uniform = pattern == "uniform"
        self.system = model.node if self.is_uniform else model.system
        self.problem = self._problem_on(self.system)
        self._flow, self._outline = self.problem.flow, np.empty(0, complex)
        self._tolerance = analysis.step_tolerance
        self._is_adaptive = options.method == "rk4" and options.dt is None
        self._divide(1)

        if self.is_uniform and model.geometry.modes.is_directed:
            branch = dataclasses.replace(branch, eigensolver="slepc")
        uses_fourier = self.is_uniform and branch.eigensolver != "slepc"
        wanted = options.multipliers or (32 if uses_fourier else 12)
        neutral = 1 + len(model.geometry.symmetries.lengths)
        self.leading = max(min(wanted, model.geometry.nodes * model.geometry.fields - neutral), 1)
        self.attributes = {"kind": "periodic", "pattern": pattern, "method": options.method}
        if options.multipliers == 0:
            self.forgo_stability()
        elif uses_fourier:
            self.stability = over_modes(
                lambda classes: FourierFloquet(self.problem, model, classes),
                model.geometry.modes,
                self.leading,
            )
            self.attributes["eigensolver"] = "fourier"
        elif branch.eigensolver != "slepc" and self.problem.size > max(_DENSE, 4 * self.leading):
            self.attributes["eigensolver"] = "arnoldi"  # `stepper` makes it, for the symmetry
        else:
            self._on_all_nodes = self._problem_on(model.system) if self.is_uniform else self.problem
            self.stability = SlepcStability(
                model.system,
                lambda point, count, _: self._multipliers(point, count),
                self.leading,
                parameter_range.span,
                self.is_uniform,
                lambda p: self.problem.orbit(p).period,
            )
            self.attributes["eigensolver"] = "slepc"

    def leave(
        self,
        equilibrium: Point,
        frequency: float,
        mode: np.ndarray,
        translations: int,
        growth: float,
    ) -> ArclengthStepper:
        """From a Hopf point along Re(mode·exp(iωt)); `growth` is the sign of d Re λ / dp there."""
        problem = self.problem
        at_rest = np.zeros(len(self.model.geometry.symmetries.lengths))
        orbit = Orbit(equilibrium.unknown, 1 / frequency, at_rest, equilibrium.parameter)
        square = complex(problem.dot(mode, mode))
        if abs(square) > 1e-6 * float(problem.dot(mode.conj(), mode).real):
            # Start where the state is farthest from the equilibrium, and moves at right angles.
            mode = mode * np.exp(-0.5j * np.angle(square * np.exp(0.1j)) + 0.05j)
        direction = self.corrector.metric.unit(problem.direction(mode.real))

        def prepare(guess: Point) -> None:
            self._begin_at(guess, min(translations, self._translations_of(guess)))

        origin, direction = self.corrector.once(lambda: (problem.point(orbit), direction))
        point, tangent, step = leave_bifurcation(
            self.corrector, self.parameter_range, origin, direction, prepare
        )
        if not self.corrector.metric.is_vertical(tangent):
            is_beyond = tangent.parameter * growth > 0
            self.attributes["criticality"] = "supercritical" if is_beyond else "subcritical"
        return self.stepper(point, tangent, step)

    def leave_orbit(self, orbit: Orbit, change: np.ndarray) -> ArclengthStepper:
        """From a branch point along a real `change` of its state. At a period doubling the orbit
        is given with twice its period."""
        problem = self.problem
        self._divide_for(orbit)
        size = 1e-7 / problem.rms(change)
        nudged = dataclasses.replace(orbit, state=orbit.state + size * change)
        origin, nearby = self.corrector.once(lambda: (problem.point(orbit), problem.point(nudged)))

        def prepare(guess: Point) -> None:
            self._begin_at(guess, self._translations_of(guess))

        direction = self.corrector.metric.unit(nearby - origin)
        return self.stepper(
            *leave_bifurcation(self.corrector, self.parameter_range, origin, direction, prepare)
        )

    def converge(self, guesses: list[Orbit]) -> ArclengthStepper:
        """From the first of these rough orbits that will do, at its own parameter."""
        problem = self.problem
        attempts = [
            (guess, count)
            for guess in guesses
            for count in dict.fromkeys(problem.count_translations(guess, s) for s in _SLIDES)
        ]
        for guess, count in attempts:
            try:
                self._divide_for(guess)
                point = self._converged(problem.point(guess), count)
                break
            except SolverError as error:
                failure = error
        else:
            raise SolverError(
                f"found no orbit near the guess: {failure.problem}",
                failure.remedy or self._remedy_for(problem.point(guesses[0])),
            )
        if self.parameter_range.target == self.parameter_range.start:
            return self.stepper(point, self.corrector.parameter_axis, 0.0)
        first = ArclengthStepper.from_solution(self.corrector, self.parameter_range, point)
        return self.stepper(point, first.tangent, first.step)

    def stepper(self, point: Point, tangent: Point, step: float) -> ArclengthStepper:
        self._take_symmetry(point, is_settled=True)

        def prepare(point: Point, tangent: Point) -> tuple[Point, Point]:
            if not self.is_uniform:
                orbit = self.problem.orbit(point)
                self._renew_preconditioner(orbit)
                if (segments := segments_for(self.problem, orbit)) > orbit.segments:
                    point, tangent = self._in_segments(segments, point, tangent)
                    stepper.corrector = self.corrector
                self.corrector.try_fewer_steps(orbit, self._rough_steps(orbit))
            return self._keeper.prepare(point, tangent)

        stepper = ArclengthStepper(
            self.corrector,
            self.parameter_range,
            point,
            tangent,
            step,
            lambda start, end: self._keeper.passes_end(start, end),  # new with each division
            prepare,
            runaways=(self._keeper.runaway,),
            crowd=_CROWD if self.attributes["eigensolver"] == "arnoldi" else math.inf,
        )
        return stepper

    def measure(self, point: Point) -> dict[str, Any]:
        orbit = self.problem.orbit(point)
        low, high = extremes_in_period(self.problem, orbit, self._extremes)
        return {
            "minimum": low,
            "maximum": high,
            **stored_attributes(orbit, self.model.geometry.symmetries.lengths),
            "time_step": orbit.period / (self.problem.steps + -self.problem.steps % orbit.segments),
            "step_error": self._keeper.step_error(point),
            **self._orbits.orbit_errors(self.system, orbit, self.problem.steps),
        }

    def state(self, point: Point) -> tuple[np.ndarray, dict[str, Any]]:
        orbit = self.problem.orbit(point)
        return orbit.state, stored_attributes(orbit, self.model.geometry.symmetries.lengths)

    def field_count(self, point: Point) -> int:
        return len(self.problem.parts(point.unknown)[0])

    def memory(self) -> dict[str, float]:
        problem = self.problem
        counts = problem.steps, problem.translations, problem.segments
        return dict(zip(("time_steps", "translations", "segments"), counts, strict=True))

    def recall(self, memory: dict[str, Any]) -> None:
        self.problem.steps = int(memory["time_steps"])
        self.problem.translations = int(memory["translations"])
        if (segments := int(memory.get("segments", 1))) > 1:
            self._divide(segments)

    def _take_symmetry(self, point: Point, is_settled: bool) -> None:
        """Step only the nodes that the state's symmetry leaves distinct.

        Once the orbit `is_settled`, its multipliers are split by that symmetry too.
        """
        problem, asked, group = self.problem, self.parameter_range, None
        if self.is_uniform:
            return
        problem.confine(self._flow)
        if self._options.method == "rk4" and type(self.system) is LocalSystem:
            orbit = problem.orbit(point)
            group = group_of(self.system, problem, orbit, asked.target, is_settled)
        blocks: SymmetryBlocks = OneBlock(self._flow)
        if group:
            blocks = self.own(Isotropy(self.system, self._flow, group))
            problem.confine(blocks.flow_for([0]))
        if is_settled and self.attributes["eigensolver"] == "arnoldi":
            most = math.inf if self._options.multipliers else _MOST_UNSTABLE
            search = CarriedMultipliers(problem, blocks, asked.span, self._rough_steps, most)
            self.stability = BlockFloquet(
                problem, self.system.geometry, blocks, search, self.leading
            )

    def _renew_preconditioner(self, orbit: Orbit) -> None:
        """The nodes' own monodromies cost a run for each field, so they wait for dear solves."""
        problem, flow, fields = self.problem, self.problem.flow, self.system.geometry.fields
        is_due = problem.inverse or self.corrector.linear_steps > max(fields, _FEW_LINEAR_STEPS)
        if is_due and isinstance(flow, RK4Flow):
            problem.inverse = inverse_by_node(self.system, flow, orbit, problem.steps)

    def _divide(self, segments: int) -> None:
        self.problem.divide(segments)
        audience = self.model.comm if self.is_uniform else None
        self.corrector = self.own(
            InexactCorrector(self.problem, self.parameter_range.span, audience)
        )
        self._keeper = OrbitKeeper(
            self.problem, self.corrector, self._longest_step, self._is_adaptive, self._tolerance
        )

    def _divide_for(self, guess: Orbit) -> None:
        """Before its time steps have been chosen."""
        if not self.is_uniform:
            self.problem.steps = max(math.ceil(2 * guess.period / self._longest_step(guess)), 128)
            self._divide(segments_for(self.problem, guess))

    def _in_segments(self, segments: int, point: Point, tangent: Point) -> tuple[Point, Point]:
        problem = self.problem
        orbits = [problem.orbit(p) for p in (point, point + tangent * 1e-7)]
        self._divide(segments)
        point, nearby = map(problem.point, orbits)
        heading = self.corrector.metric.unit(nearby - point)
        problem.anchor(point)
        point = self.corrector.correct(point, heading)
        return point, self.corrector.tangent(point, heading)

    def _rough_steps(self, orbit: Orbit) -> int:
        steps = self.problem.steps
        if not self._is_adaptive:
            return steps
        if not len(self._outline):
            self._longest_step(orbit)
        fewer = rough_steps(self._outline, orbit.period, steps, MARGIN / 4)
        return agreed(self.problem.comm, fewer)

    def _problem_on(self, system: LocalSystem) -> OrbitProblem:
        flow = self._orbits.create_flow(self, system, self._options.method)
        return self.own(
            OrbitProblem(system, flow, self.own(ShootingSpace(system)), self.parameter_range.span)
        )

    def _remedy_for(self, guess: Point) -> str:
        """For a guess from which no orbit was found, by how well its time steps bring it back."""
        problem, orbit = self.problem, self.problem.orbit(guess)

        def errors() -> list[float]:
            return [problem.defect(orbit), self._keeper.step_error(guess)]

        gap, step_error = self.corrector.once(errors)
        if self._options.dt and not step_error < 0.1 * gap:
            return f"Time steps of {self._options.dt:g} are too coarse for it: give a shorter --dt."
        return (
            f"After a period it misses itself by {gap:.1e} of the fields' scales. Give a closer "
            "guess, as from a longer simulation at the same values, or start from a Hopf point."
        )

    def _translations_of(self, guess: Point) -> int:
        return self.problem.count_translations(self.problem.orbit(guess), 1e-6)

    def _begin_at(self, guess: Point, translations: int) -> None:
        self.problem.translations = translations
        self.problem.anchor(guess)
        self._take_symmetry(guess, is_settled=False)
        self._keeper.choose_steps(guess, is_first=True)

    def _converged(self, guess: Point, translations: int) -> Point:
        self._begin_at(guess, translations)
        point = self.corrector.from_rough_guess(guess)
        self.corrector.once(lambda: self._keeper.require_motion(point))
        return self.corrector.at_parameter(point) if self._keeper.choose_steps(point) else point

    def _longest_step(self, orbit: Orbit) -> float:
        """Stable on the whole sheet, since even a uniform orbit has multipliers for all modes."""
        system, flow, chosen = self.system, self.problem.flow, self._options.dt
        self.model.linearize(system, orbit.state, orbit.parameter)
        if not flow.is_explicit:
            return chosen or accurate_step(system)
        if self.is_uniform:
            modes = self.model.geometry.modes
            eigenvalues = system.symbol.eigenvalues(
                modes.sampled_kappa, modes.sampled_slopes
            ).ravel()
        else:
            eigenvalues = self._outline = system.estimate_spectrum(1).outline
        if chosen:
            unit = self.model.subject.time_unit
            on_root(system.comm, lambda: require_stable(flow, eigenvalues, chosen, unit))
        return chosen or on_root(system.comm, lambda: safe_step(flow, eigenvalues, orbit.period))

    def _multipliers(self, point: Point, count: int) -> Leading:
        orbit = self.problem.orbit(point)
        if self.is_uniform:
            self._on_all_nodes.steps = self.problem.steps
            orbit = dataclasses.replace(orbit, state=self.model.spread(orbit.state))
        # The problem's own flow may be confined to the orbit's symmetry.
        flow = None if self.is_uniform else self._flow
        return floquet.multipliers(self._on_all_nodes, orbit, count, flow)

    def _extremes(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.system.geometry.extremes(self.model.observe(self.system, state))
