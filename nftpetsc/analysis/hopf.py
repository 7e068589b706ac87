"""Hopf points of a uniform state, and the orbits that leave them in each pattern."""

import cmath
import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import newton

from continuation.arclength import ArclengthStepper, ParameterRange
from continuation.branch import Continuation
from continuation.corrector import Corrector
from continuation.equilibrium import EquilibriumProblem
from continuation.errors import SolverError
from continuation.parallel import agreed
from continuation.point import Point
from continuation.shells import Owner
from nftpetsc.analysis.fourier_stability import FourierStability
from nftpetsc.analysis.local import LocalDiscretisation
from nftpetsc.analysis.orbit_methods import AnyOrbitTrack
from nftpetsc.geometry.protocol import Mode, ModeClasses
from nftpetsc.systems.stepping import accurate_step

_WINDOWS = (0.1, 0.5, 2.0, 10.0)
"""Distances to search for a Hopf point, as fractions of the parameter's size."""


@dataclass(frozen=True)
class HopfPoint:
    point: Point
    frequency: float
    mode: Mode


def leave_hopf_point(track: AnyOrbitTrack, hopf: HopfPoint) -> ArclengthStepper:
    name, model, geometry, point = (
        track.attributes["pattern"],
        track.model,
        track.model.geometry,
        hopf.point,
    )
    span, value = track.parameter_range.span, 2j * np.pi * hopf.frequency
    wave = model.critical_wave(point, hopf.mode, value)
    kappa, slopes = geometry.modes.kappa_of(wave), geometry.modes.slopes_of(wave)
    with _Critical(model, hopf, span) as critical:
        below, above = (critical.value_at(point.parameter + side * 1e-6 * span) for side in (-1, 1))
    growth = (above - below).real
    mode = agreed(model.comm, model.symbol_at(point).eigenvector(kappa, value, slopes))
    pattern = geometry.symmetries.oscillating_patterns(wave)[name]
    if name != "uniform":
        mode = np.multiply.outer(pattern.shape, mode).ravel()
        point = Point(model.spread(point.unknown), point.parameter)
    return track.leave(point, hopf.frequency, mode, pattern.sliding, growth)


def nearest_hopf_point(
    model: LocalDiscretisation, start: Point, mode: Mode, size: float, lowest: float
) -> HopfPoint:
    """Follows the uniform equilibrium both ways from `start`, ever farther."""
    with Owner() as scope:
        stability = FourierStability(model, _classes_of(model, mode))
        problem = scope.own(EquilibriumProblem(model.held(model.node)))
        for window in _WINDOWS:
            found, reached, lost = [], [start.parameter], []
            ends = max(start.parameter - window * size, lowest), start.parameter + window * size
            for target in (end for end in ends if end != start.parameter):
                parameter_range = ParameterRange(start.parameter, target, lowest)
                corrector = scope.own(Corrector(problem, parameter_range.span, audience=model.comm))
                stepper = ArclengthStepper.from_solution(
                    corrector, parameter_range, corrector.at_parameter(start)
                )
                try:
                    found += _first_hopf_point(
                        Continuation(stepper, stability, 1000), mode, reached
                    )
                except SolverError as error:
                    at = stepper.point.parameter
                    lost.append(f"At {at:.6g} it could not be followed further: {error.problem}. ")
            if found:
                return min(found, key=lambda hopf: abs(hopf.point.parameter - start.parameter))
    raise SolverError(
        f"mode {mode} has no Hopf point on the branch of equilibria that was followed from "
        f"{model.name} = {start.parameter:g}, between {min(reached):.6g} and {max(reached):.6g}",
        f"{model.out_of_reach or ''.join(lost)}The `continue` command lists the modes that have "
        "one, for each --equilibrium; start near it with --from.",
    )


def _classes_of(model: LocalDiscretisation, mode: Mode) -> ModeClasses:
    """Its own; and with a gradient, that of its mirror image."""
    modes = model.geometry.modes
    waves = [mode, (mode[0], -mode[1])] if modes.is_directed and all(mode) else [mode]
    slopes = np.array(list(map(modes.slopes_of, waves))) if modes.is_directed else None
    kappa = np.array(list(map(modes.kappa_of, waves)))
    return ModeClasses(kappa, np.array(waves), np.ones(len(waves), int), slopes)


def _first_hopf_point(branch: Continuation, mode: Mode, reached: list[float]) -> list[HopfPoint]:
    """Adds the parameter's values on the way to `reached`."""
    for step in branch:
        reached.append(step.point.parameter)
        for special in step.special:
            if special.crossing.kind == "hopf":
                return [HopfPoint(special.point, special.crossing.frequency, mode)]
    return []


def hopf_point_of_implicit_euler(
    model: LocalDiscretisation, hopf: HopfPoint, dt: float | None, span: float
) -> HopfPoint:
    """Where |1 − h·λ| = 1: the method's damping moves the point, and its orbits start there."""
    model.linearize(model.node, hopf.point.unknown, hopf.point.parameter)
    longest = dt or agreed(model.comm, accurate_step(model.node))
    with _Critical(model, hopf, span) as critical:

        def excess(parameter: float, step: float) -> float:
            return agreed(model.comm, abs(1 - step * critical.value_at(parameter)) ** 2 - 1)

        try:
            period, parameter = 1 / hopf.frequency, hopf.point.parameter
            for _ in range(4):  # the step is a whole fraction of the period that it affects
                step = period / math.ceil(period / longest)
                nearby = parameter + 1e-3 * span
                parameter = float(
                    newton(excess, parameter, args=(step,), x1=nearby, tol=1e-11 * span)
                )
                angle = agreed(model.comm, cmath.phase(1 - step * critical.value_at(parameter)))
                period = math.tau * step / abs(angle)
        except (RuntimeError, OverflowError, ValueError) as error:  # SolverError is a RuntimeError
            raise SolverError(
                f"implicit Euler with dt = {longest:g} damps this Hopf point away",
                "Give a shorter --dt.",
            ) from error
        return HopfPoint(critical.point, 1 / period, hopf.mode)


class _Critical(Owner):
    """Follows the equilibrium and its critical eigenvalue a short way from a Hopf point."""

    def __init__(self, model: LocalDiscretisation, hopf: HopfPoint, span: float) -> None:
        super().__init__()
        self.point, self._value = hopf.point, 2j * np.pi * hopf.frequency
        self._model, self._waves = model, _classes_of(model, hopf.mode).waves()
        problem = self.own(EquilibriumProblem(model.held(model.node)))
        self._corrector = self.own(Corrector(problem, span, audience=model.comm))

    def value_at(self, parameter: float) -> complex:
        model = self._model
        self.point = self._corrector.at_parameter(Point(self.point.unknown, parameter))
        values = model.symbol_at(self.point).block_eigenvalues(*self._waves).ravel()
        self._value = agreed(model.comm, complex(values[np.argmin(np.abs(values - self._value))]))
        return self._value
