"""An orbit of shooting as a report holds it: its extremes, its period and its shift."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from continuation.orbit import Orbit, OrbitProblem

_SAMPLES = 512
"""Of a period, at most."""


def stored_attributes(orbit: Orbit, lengths: Sequence[float] | np.ndarray) -> dict[str, Any]:
    """The shift is stored as lengths along x and y, even where nothing can slide."""
    shift = orbit.shift / (2 * np.pi) * lengths
    return {"period": orbit.period, "shift": np.pad(shift, (0, 2 - len(shift)))}


def orbit_from(
    state: np.ndarray,
    attributes: Mapping[str, Any],
    lengths: Sequence[float] | np.ndarray,
    parameter: float,
) -> Orbit:
    """The inverse of `stored_attributes`, given the same `lengths`."""
    angles = 2 * np.pi * attributes["shift"][: len(lengths)] / np.maximum(lengths, 1e-300)
    return Orbit(state, float(attributes["period"]), angles, parameter)


def extremes_in_period(
    problem: OrbitProblem,
    orbit: Orbit,
    extremes_of: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
) -> tuple[np.ndarray, np.ndarray]:
    """From those of single states, with a parabola through the samples around each."""
    flow, steps = problem.flow, -(-problem.steps // orbit.segments)
    stride = -(-steps * orbit.segments // _SAMPLES)
    count, samples = -(-steps // stride), []
    # The samples are evenly spaced across the segments' ends too.
    step = orbit.period / (steps if orbit.segments == 1 else orbit.segments * count * stride)
    problem.system.set_parameter(orbit.parameter)
    for index, start in enumerate(orbit.starts, 1):
        flow.start(start)
        for _ in range(count + 2 * (index == orbit.segments)):
            low, high = extremes_of(flow.state())
            samples.append(np.concatenate([-low, high]))
            flow.advance(step, stride)
    series = np.array(samples)
    peaks = series[1:-1].argmax(axis=0)
    before, at, after = (series[peaks + k, np.arange(series.shape[1])] for k in range(3))
    bend = np.maximum(2 * at - before - after, np.abs(after - before) + 1e-300)
    low, high = np.split(at + (after - before) ** 2 / (8 * bend), 2)
    return -low, high
