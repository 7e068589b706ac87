"""Into how many segments a very unstable orbit is cut."""

import math

from continuation.orbit import Orbit, OrbitProblem
from continuation.parallel import agreed

_MOST_GROWTH, _USUAL_GROWTH = 100.0, 10.0
"""Of a change within one segment: what makes it be cut, and what is then aimed for."""
_MOST_SEGMENTS = 32


def segments_for(problem: OrbitProblem, orbit: Orbit) -> int:
    """By the growth of noise over a second period, once the first has turned it."""
    change, growth = problem.system.noise(1), 1.0
    for _ in range(2):
        change = problem.monodromy(orbit, change / (problem.rms(change) or 1.0))
        growth = problem.rms(change)
    if not _MOST_GROWTH**orbit.segments < growth < math.inf:
        return orbit.segments
    doublings = math.ceil(math.log2(math.log(growth, _USUAL_GROWTH)))
    return agreed(problem.comm, min(2**doublings, _MOST_SEGMENTS))
