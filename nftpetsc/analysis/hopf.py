"""Hopf points of a uniform state, and the oscillating patterns that symmetry sends out of them.

With two critical waves at phases θ₁ and θ₂, the equivariant Hopf theorem guarantees a branch of
orbits Re(shape·w·exp(iωt)) for each of the shapes below, where w is the mode's eigenvector.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from continuation.arclength import Course, Stepper
from continuation.branch import Branch
from continuation.corrector import Corrector
from continuation.equilibrium import EquilibriumProblem
from continuation.errors import SolverError
from continuation.orbit import Orbit
from continuation.point import Point
from continuation.shells import Owner
from nftpetsc.analysis.fourier_stability import FourierStability
from nftpetsc.analysis.orbit_track import OrbitTrack
from nftpetsc.analysis.workspace import Workspace
from nftpetsc.sheet.grid import Grid
from nftpetsc.sheet.modes import ModeClasses
from nftpetsc.sheet.symmetry import Wave, pattern_waves, phase

# Each pattern's shape, how many waves it has, and how many translations are not shifts in time.
_SHAPES: dict[str, tuple[Callable[..., np.ndarray], int, int]] = {
    "standing-rolls": (lambda a: np.cos(a), 1, 1),
    "standing-squares": (lambda a, b: np.cos(a) + np.cos(b), 2, 2),
    "alternating-rolls": (lambda a, b: np.cos(a) + 1j * np.cos(b), 2, 2),
    "travelling-rolls": (lambda a: np.exp(-1j * a), 1, 0),
    "travelling-squares": (lambda a, b: np.exp(-1j * a) + np.exp(-1j * b), 2, 1),
}
PATTERNS = ("uniform", *_SHAPES)
_WINDOWS = (0.1, 0.5, 2.0, 10.0)
"""Distances to search for a Hopf point, as fractions of the parameter's size."""


@dataclass(frozen=True)
class HopfPoint:
    point: Point
    frequency: float
    mode: Wave


def patterns_of(grid: Grid, mode: Wave) -> list[str]:
    if not any(mode):
        return ["uniform"]
    can_travel = bool(2 * mode[0] % grid.nx or 2 * mode[1] % grid.ny)
    has_two = pattern_waves(grid, mode, "squares") is not None
    return [
        name
        for name, (_, waves, _) in _SHAPES.items()
        if (waves == 1 or has_two) and (can_travel or not name.startswith("travelling"))
    ]


def leave_hopf_point(work: Workspace, track: OrbitTrack, hopf: HopfPoint) -> Stepper:
    pattern, sheet, point = track.attributes["pattern"], work.sheet, hopf.point
    kappa, value = float(sheet.grid.kappa(*hopf.mode)), 2j * np.pi * hopf.frequency
    growth = _growth_trend(work, point, kappa, value, track.course.span)
    work.linearize(work.node, point.unknown, point.parameter)
    state, mode, translations = point.unknown, work.node.symbol.eigenvector(kappa, value), 0
    if pattern != "uniform":
        shape, count, translations = _SHAPES[pattern]
        waves = pattern_waves(sheet.grid, hopf.mode, "rolls" if count == 1 else "squares") or []
        mode = np.multiply.outer(shape(*(phase(sheet, wave) for wave in waves)), mode).ravel()
        state = work.spread(state)
    equilibrium = Orbit(state, 1 / hopf.frequency, np.zeros(2), point.parameter)
    return track.leave(equilibrium, mode, translations, growth)


def nearest_hopf_point(
    work: Workspace, start: Point, mode: Wave, size: float, lowest: float
) -> HopfPoint:
    """Follows the uniform equilibrium both ways from `start`, ever farther."""
    kappa = np.array([work.sheet.grid.kappa(*mode)])
    with Owner() as scope:
        classes = ModeClasses(kappa, np.array([mode]), np.ones(1, int))
        stability = scope.own(FourierStability(work.node, classes, work.comm))
        problem = scope.own(EquilibriumProblem(work.node))
        for window in _WINDOWS:
            found = []
            for target in {
                start.parameter + window * size,
                max(start.parameter - window * size, lowest),
            } - {start.parameter}:
                course = Course(start.parameter, target, lowest)
                corrector = scope.own(Corrector(problem, course.span, audience=work.comm))
                stepper = Stepper.from_solution(corrector, course, corrector.at_parameter(start))
                found += _first_hopf_point(Branch(stepper, stability, budget=1000), mode)
            if found:
                return min(found, key=lambda hopf: abs(hopf.point.parameter - start.parameter))
    raise SolverError(
        f"mode {mode} has no Hopf point within {_WINDOWS[-1] * size:g} of "
        f"{work.name} = {start.parameter:g}",
        "The `continue` command lists the modes that have one; start near it with --from.",
    )


def _first_hopf_point(branch: Branch, mode: Wave) -> list[HopfPoint]:
    try:
        for step in branch:
            for special in step.special:
                if special.crossing.kind == "hopf":
                    return [HopfPoint(special.point, special.crossing.frequency, mode)]
    except SolverError:
        pass  # the equilibrium ends on this side before any Hopf point
    return []


def _growth_trend(
    work: Workspace, point: Point, kappa: float, value: complex, span: float
) -> float:
    """The change in Re λ between equilibria just below and just above the parameter."""
    growth = []
    with EquilibriumProblem(work.node) as problem, Corrector(problem, span, work.comm) as corrector:
        for offset in (-1e-6 * span, 1e-6 * span):
            nearby = corrector.at_parameter(Point(point.unknown, point.parameter + offset))
            work.linearize(work.node, nearby.unknown, nearby.parameter)
            values = work.node.symbol.eigenvalues(np.array([kappa]))[0]
            growth.append(values[np.argmin(np.abs(values - value))].real)
    return float(growth[1] - growth[0])
