"""A branch of periodic orbits. A uniform one needs only one node."""

import dataclasses
import math
from typing import Any

import numpy as np

from continuation import floquet
from continuation.arclength import ArclengthStepper, ParameterRange
from continuation.corrector import Corrector
from continuation.errors import SolverError
from continuation.floquet_blocks import MARGIN, OneBlock, SymmetryBlocks
from continuation.leading import Leading
from continuation.orbit import Orbit, OrbitProblem
from continuation.orbit_steps import OrbitKeeper
from continuation.parallel import agreed, on_root
from continuation.point import Point
from continuation.shells import Owner
from continuation.spectrum import NoStability
from continuation.switching import leave_bifurcation
from nftpetsc.analysis.block_floquet import BlockFloquet
from nftpetsc.analysis.fourier_floquet import FourierFloquet
from nftpetsc.analysis.local import LocalDiscretisation
from nftpetsc.analysis.protocols import OrbitAnalysis
from nftpetsc.analysis.request import BranchOptions, OrbitOptions
from nftpetsc.analysis.slepc_stability import SlepcStability
from nftpetsc.analysis.track import Track
from nftpetsc.analysis.uniform_stability import over_modes
from nftpetsc.systems.isotropy import Isotropy, group_of
from nftpetsc.systems.local import LocalSystem
from nftpetsc.systems.rk4_flow import RK4Flow
from nftpetsc.systems.short_waves import inverse_by_node
from nftpetsc.systems.space import ShootingSpace
from nftpetsc.systems.stepping import accurate_step, require_stable, rough_steps, safe_step

_SAMPLES = 512
"""Of a period, at most, for its extremes."""
_SLIDES = (0.1, 1e-3)
"""How far a translation must differ from a shift in time to count as neutral, tried in turn."""
_DENSE = 256
"""Unknowns, up to which the whole monodromy matrix is quicker than any search."""
_FEW_LINEAR_STEPS = 12
_CROWD = 32
"""Unstable multipliers. Beyond it they are mostly those of short waves, one for each node."""
_MOST_GROWTH, _USUAL_GROWTH, _MOST_SEGMENTS = 100.0, 10.0, 32
"""Of a change within one segment: what makes it be cut, and what is then aimed for."""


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
            self.stability, self.reports_turns = NoStability(model.comm), False
            self.leading, self.attributes["eigensolver"] = 1, "none"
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
            problem.translations = min(
                translations, problem.count_translations(problem.orbit(guess), 1e-6)
            )
            problem.anchor(guess)
            self._take_symmetry(guess, is_settled=False)
            self._keeper.choose_steps(guess, is_first=True)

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
            problem.translations = problem.count_translations(problem.orbit(guess), 1e-6)
            problem.anchor(guess)
            self._take_symmetry(guess, is_settled=False)
            self._keeper.choose_steps(guess, is_first=True)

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
            problem.translations = count
            try:
                self._divide_for(guess)
                point = self._converged(problem.point(guess))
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
            if (segments := self._segments_for(self.problem.orbit(point))) > self.problem.segments:
                point, tangent = self._in_segments(segments, point, tangent)
                stepper.corrector = self.corrector
            self._renew_preconditioner(point)
            return self._keeper.prepare(point, tangent)

        def passes_end(start: Point, end: Point) -> str | None:
            self.corrector.once(lambda: self._require_motion(end))
            return self._keeper.passes_end(start, end)

        stepper = ArclengthStepper(
            self.corrector,
            self.parameter_range,
            point,
            tangent,
            step,
            passes_end,
            prepare,
            runaways=(self._keeper.runaway,),
            crowd=_CROWD if self.attributes["eigensolver"] == "arnoldi" else math.inf,
        )
        if self.attributes["eigensolver"] == "none":
            stepper.landmarks = lambda step, _: [] if step.fold is None else [(step.fold, "fold")]
        return stepper

    def measure(self, point: Point) -> dict[str, Any]:
        orbit = self.problem.orbit(point)
        low, high = self._extremes(orbit)
        is_unknown = self.attributes["eigensolver"] == "none"
        return {
            **({"unstable": -1, "multipliers": np.full(1, complex(np.nan))} if is_unknown else {}),
            "minimum": low,
            "maximum": high,
            "period": orbit.period,
            "shift": self._as_lengths(orbit.shift),
            "time_step": orbit.period / (self.problem.steps + -self.problem.steps % orbit.segments),
            "step_error": self._keeper.step_error(point),
            **self._orbits.orbit_errors(self.system, orbit, self.problem.steps),
        }

    def state(self, point: Point) -> tuple[np.ndarray, dict[str, Any]]:
        orbit = self.problem.orbit(point)
        return orbit.state, {"period": orbit.period, "shift": self._as_lengths(orbit.shift)}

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
            self.stability = BlockFloquet(
                problem, self.system.geometry, blocks, self.leading, asked.span, self._rough_steps
            )

    def _renew_preconditioner(self, point: Point) -> None:
        """The nodes' own monodromies cost a run for each field, so they wait for dear solves."""
        problem, flow, fields = self.problem, self.problem.flow, self.system.geometry.fields
        is_due = problem.inverse or self.corrector.linear_steps > max(fields, _FEW_LINEAR_STEPS)
        if is_due and isinstance(flow, RK4Flow) and not self.is_uniform:
            orbit = problem.orbit(point)
            problem.inverse = inverse_by_node(self.system, flow, orbit, problem.steps)

    def _divide(self, segments: int) -> None:
        self.problem.divide(segments)
        audience = self.model.comm if self.is_uniform else None
        self.corrector = self.own(Corrector(self.problem, self.parameter_range.span, audience))
        self._keeper = OrbitKeeper(
            self.problem, self.corrector, self._longest_step, self._is_adaptive, self._tolerance
        )

    def _divide_for(self, guess: Orbit) -> None:
        """Before its time steps have been chosen."""
        if not self.is_uniform:
            self.problem.steps = max(math.ceil(2 * guess.period / self._longest_step(guess)), 128)
            self._divide(self._segments_for(guess))

    def _segments_for(self, orbit: Orbit) -> int:
        """By the growth of noise over a second period, once the first has turned it."""
        problem, growth = self.problem, 1.0
        if self.is_uniform:
            return 1
        change = self.system.noise(1)
        for _ in range(2):
            change = problem.monodromy(orbit, change / (problem.rms(change) or 1.0))
            growth = problem.rms(change)
        if not _MOST_GROWTH**orbit.segments < growth < math.inf:
            return orbit.segments
        doublings = math.ceil(math.log2(math.log(growth, _USUAL_GROWTH)))
        return agreed(problem.comm, min(2**doublings, _MOST_SEGMENTS))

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

    def _converged(self, guess: Point) -> Point:
        problem = self.problem
        problem.anchor(guess)
        self._take_symmetry(guess, is_settled=False)
        self._keeper.choose_steps(guess, is_first=True)
        point = self.corrector.from_rough_guess(guess)
        self.corrector.once(lambda: self._require_motion(point))
        return self.corrector.at_parameter(point) if self._keeper.choose_steps(point) else point

    def _require_motion(self, point: Point) -> None:
        """An equilibrium solves the equations of shooting too, with any period."""
        problem, orbit = self.problem, self.problem.orbit(point)
        travel = orbit.period * problem.velocity(orbit.state, orbit.parameter)
        if problem.rms(travel) < 1e-5:
            # A true orbit may be as slow at one state, but is elsewhere a part of its period later.
            part = Orbit(orbit.state, 0.382 * orbit.period, 0 * orbit.shift, orbit.parameter)
            travel = problem.shoot(part, problem.steps) - orbit.state
            if problem.rms(travel) < 1e-6:
                raise SolverError("Newton's method went to an equilibrium")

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

    def _extremes(self, orbit: Orbit) -> tuple[np.ndarray, np.ndarray]:
        """Over the sheet and the period, with a parabola through the samples around each."""
        flow, steps = self.problem.flow, -(-self.problem.steps // orbit.segments)
        stride = -(-steps * orbit.segments // _SAMPLES)
        count, samples = -(-steps // stride), []
        # The samples are evenly spaced across the segments' ends too.
        step = orbit.period / (steps if orbit.segments == 1 else orbit.segments * count * stride)
        self.system.set_parameter(orbit.parameter)
        for index, start in enumerate(orbit.starts, 1):
            flow.start(start)
            for _ in range(count + 2 * (index == orbit.segments)):
                values = self.model.observe(self.system, flow.state())
                low, high = self.system.geometry.extremes(values)
                samples.append(np.concatenate([-low, high]))
                flow.advance(step, stride)
        series = np.array(samples)
        peaks = series[1:-1].argmax(axis=0)
        before, at, after = (series[peaks + k, np.arange(series.shape[1])] for k in range(3))
        bend = np.maximum(2 * at - before - after, np.abs(after - before) + 1e-300)
        low, high = np.split(at + (after - before) ** 2 / (8 * bend), 2)
        return -low, high

    def _as_lengths(self, angles: np.ndarray) -> np.ndarray:
        """Along x and y, even where nothing can slide."""
        lengths = angles / (2 * np.pi) * self.model.geometry.symmetries.lengths
        return np.pad(lengths, (0, 2 - len(lengths)))
