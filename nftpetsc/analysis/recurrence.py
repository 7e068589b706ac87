"""Guesses an orbit from a simulated state, by running on until the state comes back."""

from collections.abc import Callable

import numpy as np
import scipy  # which imports its slow `signal` on first use

from continuation import interruption
from continuation.errors import SolverError
from continuation.flow import Flow
from continuation.orbit import Orbit
from continuation.parallel import agreed, summed
from continuation.point import weighed
from continuation.shells import Owner
from nftpetsc.analysis.protocols import OrbitAnalysis
from nftpetsc.equations.delays import HistoryEquations
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.systems.local import LocalSystem
from nftpetsc.systems.stepping import safe_step

_SAMPLES = 2000
_STEPS_A_SAMPLE = 3
_MOST_HALVINGS = 6
_CLOSE = 0.05
_FAR = 0.5
"""Distances from the first state, as fractions of the largest so far."""
_Matcher = Callable[[np.ndarray], tuple[np.ndarray, float]]


def guess_orbits(
    analysis: OrbitAnalysis, system: LocalSystem, state: np.ndarray, parameter: float
) -> list[Orbit]:
    """The likelier first. A standing wave also returns, shifted, at half of its period."""
    analysis.model.linearize(system, state, parameter)
    comm, geometry = system.comm, system.geometry
    unmoved = np.zeros(len(geometry.symmetries.lengths))
    # A history's transient growth makes steps unstable well within the eigenvalues' limit.
    closed = system.equations
    past = closed.history.length if isinstance(closed, HistoryEquations) and closed.delayed else 0.0
    can_shift = geometry.nodes > 1 and system.is_homogeneous and len(unmoved) > 0

    def unshifted(_: np.ndarray) -> tuple[np.ndarray, float]:
        return unmoved, np.inf

    with Owner() as scope:
        flow, accurate = (
            analysis.orbits.create_flow(scope, system, "rk4"),
            analysis.orbits.sampling_step(system),
        )
        interval = _STEPS_A_SAMPLE * accurate
        longest = agreed(comm, safe_step(flow, system.estimate_spectrum(1).outline, accurate))
        steps = int(np.ceil(interval / longest - 1e-9)) * (2 if past else 1)
        # That bound holds at the first state; a spike further on can need shorter steps.
        for _ in range(_MOST_HALVINGS):
            first = _settled(flow, past, state, interval / steps)
            matcher = geometry.symmetries.matcher(first) if can_shift else unshifted
            if run := _run_on(flow, matcher, first, interval, steps, geometry):
                break
            steps *= 2
        else:
            raise SolverError(
                "the guess does not stay finite when it is run on, even with time steps of "
                f"{2 * interval / steps:.3g}"
            )
    (in_place, shifted, shifts), state = run, first

    if max(in_place) < 1e-14 * geometry.nodes * geometry.fields:
        raise SolverError("the guess is an equilibrium", "Kick the simulation harder.")
    time, distance = _first_return(np.array(in_place))
    guesses = [Orbit(state, time * interval, unmoved, parameter)] if distance < _FAR else []
    if max(shifted) > 1e-4 * max(in_place):  # or else it only travels, and any time would do
        sooner, remaining = _first_return(np.array(shifted))
        if remaining < _FAR:
            is_better = remaining < distance / 3 if distance > _CLOSE else sooner < 0.4 * time
            guess = Orbit(state, sooner * interval, shifts[round(sooner)], parameter)
            guesses.insert(0 if is_better else len(guesses), guess)
    if not guesses:
        raise SolverError(
            f"the guess does not come back near itself within a time of {_SAMPLES * interval:g}",
            "Its activity may be irregular. Simulate for longer, or start from a Hopf point.",
        )
    return guesses


def _settled(flow: Flow, past: float, state: np.ndarray, step: float) -> np.ndarray:
    """A history may be longer than the past that a recording holds, so it is first renewed."""
    if not past:
        return state
    flow.start(state)
    flow.advance(step, int(np.ceil(2 * past / step)))
    return flow.state()


def _run_on(
    flow: Flow,
    matcher: _Matcher,
    state: np.ndarray,
    interval: float,
    steps: int,
    geometry: Geometry,
) -> tuple[list[float], list[float], list[np.ndarray]] | None:
    """Squared distances from `state`, in place and at best shifted, and those shifts."""
    comm, weights = geometry.comm, geometry.weights()
    flow.start(state)
    in_place, shifted, shifts = [0.0], [0.0], [matcher(state)[0]]
    for _ in range(_SAMPLES):
        interruption.check(comm)
        flow.advance(interval / steps, steps)
        later = flow.state()
        in_place.append(float(summed(comm, (later - state) @ weighed(later - state, weights))))
        if not np.isfinite(in_place[-1]):
            return None
        shift, square = matcher(later)
        shifts.append(shift)
        shifted.append(min(square, in_place[-1]))
        if len(in_place) > 3 and in_place[-2] < min(in_place[-1], 1e-6 * max(in_place)):
            break
    return in_place, shifted, shifts


def _first_return(squares: np.ndarray) -> tuple[float, float]:
    """The sample, and relative distance, of the first minimum that is about as deep as any."""
    minima, _ = scipy.signal.find_peaks(-squares)
    if not len(minima):
        return 0.0, np.inf
    before, at, after = squares[minima - 1], squares[minima], squares[minima + 1]
    offsets = (before - after) / np.maximum(2 * (before + after - 2 * at), 1e-300)
    depths = np.maximum(at - (before - after) * offsets / 4, 0)
    distances = np.sqrt(depths / np.maximum.accumulate(squares)[minima])
    first = int(np.argmax(distances <= 2 * distances.min() + _CLOSE / 3))
    return float(minima[first] + offsets[first]), float(distances[first])
