"""A branch of periodic orbits. A uniform one needs only one node."""

import dataclasses
from typing import Any

import numpy as np

from continuation import floquet
from continuation.arclength import ArclengthStepper, ParameterRange
from continuation.corrector import Corrector
from continuation.errors import SolverError
from continuation.leading import Leading
from continuation.orbit import Orbit, OrbitProblem
from continuation.orbit_steps import OrbitKeeper
from continuation.parallel import on_root
from continuation.point import Point
from continuation.shells import Owner
from continuation.switching import leave_bifurcation
from nftpetsc.analysis.fourier_floquet import FourierFloquet
from nftpetsc.analysis.local import LocalDiscretisation
from nftpetsc.analysis.protocols import OrbitAnalysis
from nftpetsc.analysis.request import BranchOptions, OrbitOptions
from nftpetsc.analysis.slepc_stability import SlepcStability
from nftpetsc.analysis.track import Track
from nftpetsc.analysis.uniform_stability import over_modes
from nftpetsc.systems.local import LocalSystem
from nftpetsc.systems.space import ShootingSpace
from nftpetsc.systems.stepping import accurate_step, require_stable, safe_step

_SAMPLES = 512
"""Of a period, at most, for its extremes."""
_SLIDES = (0.1, 1e-3)
"""How far a translation must differ from a shift in time to count as neutral, tried in turn."""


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
        audience = model.comm if self.is_uniform else None
        self.corrector = self.own(Corrector(self.problem, parameter_range.span, audience))
        is_adaptive = options.method == "rk4" and options.dt is None
        self._keeper = OrbitKeeper(self.problem, self.corrector, self._longest_step, is_adaptive)

        uses_fourier = self.is_uniform and branch.eigensolver != "slepc"
        wanted = options.multipliers or (32 if uses_fourier else 12)
        neutral = 1 + len(model.geometry.symmetries.lengths)
        self.leading = max(min(wanted, model.geometry.nodes * model.geometry.fields - neutral), 1)
        self.attributes = {"kind": "periodic", "pattern": pattern, "method": options.method}
        if uses_fourier:
            self.stability = over_modes(
                lambda classes: FourierFloquet(self.problem, model, classes),
                model.geometry.modes,
                self.leading,
            )
            self.attributes["eigensolver"] = "fourier"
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
            self._keeper.choose_steps(guess, is_first=True)

        origin, direction = self.corrector.once(lambda: (problem.point(orbit), direction))
        point, tangent, step = leave_bifurcation(
            self.corrector, self.parameter_range, origin, direction, prepare
        )
        if not self.corrector.metric.is_vertical(tangent):
            is_beyond = tangent.parameter * growth > 0
            self.attributes["criticality"] = "supercritical" if is_beyond else "subcritical"
        return self.stepper(point, tangent, step)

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
        keeper = self._keeper

        def passes_end(start: Point, end: Point) -> str | None:
            self.corrector.once(lambda: self._require_motion(end))
            return keeper.passes_end(start, end)

        return ArclengthStepper(
            self.corrector,
            self.parameter_range,
            point,
            tangent,
            step,
            passes_end,
            keeper.prepare,
            runaways=(keeper.runaway,),
        )

    def measure(self, point: Point) -> dict[str, Any]:
        orbit = self.problem.orbit(point)
        low, high = self._extremes(orbit)
        return {
            "minimum": low,
            "maximum": high,
            "period": orbit.period,
            "shift": self._as_lengths(orbit.shift),
            "time_step": orbit.period / self.problem.steps,
            "step_error": self._keeper.step_error(point),
            **self._orbits.orbit_errors(self.system, orbit, self.problem.steps),
        }

    def state(self, point: Point) -> tuple[np.ndarray, dict[str, Any]]:
        orbit = self.problem.orbit(point)
        return orbit.state, {"period": orbit.period, "shift": self._as_lengths(orbit.shift)}

    def memory(self) -> dict[str, float]:
        return {"time_steps": self.problem.steps, "translations": self.problem.translations}

    def recall(self, memory: dict[str, Any]) -> None:
        self.problem.steps = int(memory["time_steps"])
        self.problem.translations = int(memory["translations"])

    def _problem_on(self, system: LocalSystem) -> OrbitProblem:
        flow = self._orbits.create_flow(self, system, self._options.method)
        return self.own(
            OrbitProblem(system, flow, self.own(ShootingSpace(system)), self.parameter_range.span)
        )

    def _remedy_for(self, guess: Point) -> str:
        """For a guess from which no orbit was found, by how well its time steps bring it back."""
        problem, orbit = self.problem, self.problem.orbit(guess)

        def errors() -> list[float]:
            gap = problem.shoot(orbit, problem.steps) - orbit.state
            return [problem.rms(gap), self._keeper.step_error(guess)]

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
            part = dataclasses.replace(orbit, period=0.382 * orbit.period, shift=0 * orbit.shift)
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
            eigenvalues = system.symbol.eigenvalues(self.model.geometry.modes.sampled_kappa).ravel()
        else:
            eigenvalues = system.estimate_spectrum(1).outline
        if chosen:
            on_root(system.comm, lambda: require_stable(flow, eigenvalues, chosen))
        return chosen or on_root(system.comm, lambda: safe_step(flow, eigenvalues, orbit.period))

    def _multipliers(self, point: Point, count: int) -> Leading:
        orbit = self.problem.orbit(point)
        if self.is_uniform:
            self._on_all_nodes.steps = self.problem.steps
            orbit = dataclasses.replace(orbit, state=self.model.spread(orbit.state))
        return floquet.multipliers(self._on_all_nodes, orbit, count)

    def _extremes(self, orbit: Orbit) -> tuple[np.ndarray, np.ndarray]:
        """Over the sheet and the period, with a parabola through the samples around each."""
        flow, steps = self.problem.flow, self.problem.steps
        stride = -(-steps // _SAMPLES)
        self.system.set_parameter(orbit.parameter)
        flow.start(orbit.state)
        samples = []
        for _ in range(-(-steps // stride) + 2):
            low, high = self.system.geometry.extremes(self.model.observe(self.system, flow.state()))
            samples.append(np.concatenate([-low, high]))
            flow.advance(orbit.period / steps, stride)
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
