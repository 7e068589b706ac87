"""Finds an equilibrium from a guess that is too rough for Newton's method."""

import numpy as np

from continuation import interruption
from continuation.corrector import Corrector
from continuation.errors import SolverError
from continuation.parallel import agreed, largest
from continuation.point import Point
from continuation.system import System
from continuation.ts_flow import TSFlow

_MOST_STEPS = 600
_LARGEST_CHANGE = 0.25
"""Of a step, relative to the state. It keeps to the path that the state would take in time."""


def relaxed(system: System, state: np.ndarray) -> np.ndarray:
    """Pseudo-transient continuation: implicit Euler steps that grow as the state settles."""
    with TSFlow(system, "beuler", "relax_") as flow:
        step = first = 0.1 / _jacobian_norm(system, state)
        for _ in range(_MOST_STEPS):
            flow.start(state)
            flow.advance(step, 1)
            interruption.check(system.comm)
            later = flow.state()
            sizes = [np.abs(np.nan_to_num(a, nan=np.inf)).max() for a in (later - state, state)]
            change, size = largest(system.comm, sizes)
            if not change <= _LARGEST_CHANGE * max(size, 1):
                step /= 4
                continue
            state, step = later, step * (2 if change < 0.02 * max(size, 1) else 1.1)
            if step > 1e7 * first:
                break
    return state


def equilibrium_near(system: System, corrector: Corrector, guess: Point) -> Point:
    """Newton's method comes first, since it also finds unstable states."""
    try:
        return corrector.from_rough_guess(guess)
    except SolverError:
        system.set_parameter(guess.parameter)
    try:
        return corrector.from_rough_guess(Point(relaxed(system, guess.unknown), guess.parameter))
    except SolverError as error:
        raise SolverError(
            f"found no steady state from the starting guess: {error.problem}",
            "Start from another value of the parameter, or from a state nearer to it.",
        ) from error


def _jacobian_norm(system: System, state: np.ndarray) -> float:
    vector = system.create_vector()
    vector.array_w[:] = state
    system.linearize(vector)
    vector.destroy()
    norm = agreed(system.comm, system.magnitudes().jacobian)
    return norm if 0 < norm < np.inf else 1.0
