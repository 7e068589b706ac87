"""The largest Floquet multipliers of any orbit, each as often as it is repeated."""

import math
from dataclasses import replace

from continuation.eigensolver import EIGENSOLVER_REMEDY
from continuation.errors import SolverError
from continuation.flow import Flow
from continuation.leading import Leading, LeadingSearch, PoorTransform, Transform
from continuation.orbit import Orbit, OrbitProblem
from continuation.shells import Owner, Vec
from continuation.spectrum import logarithms_of
from continuation.subspace import InvariantSubspace

ZERO = 1e-10
"""A multiplier counts as unstable when its logarithm exceeds this."""
REACH = 0.1
"""How far from 1 a multiplier can be and still count as neutral."""


def multipliers(
    problem: OrbitProblem, orbit: Orbit, count: int, flow: Flow | None = None
) -> Leading:
    """Logarithms of at least `count` multipliers, and of all up to the first stable one."""
    system = problem.system

    def monodromy(change: Vec, image: Vec) -> None:
        image.array_w[:] = problem.monodromy(orbit, change.array_r, flow)

    with Owner() as scope:
        like = scope.own(system.create_vector())
        subspace = scope.own(InvariantSubspace(system.comm, like, monodromy, system.noise))
        directions = problem.neutral_directions(replace(orbit, later=None))
        search = LeadingSearch(subspace, count, ZERO, directions, 1.0, REACH, logarithms_of)
        transform = Transform(
            monodromy,
            lambda modulus: math.log(max(modulus, 1e-300)),
            blur=1e-8,
            tolerance=1e-10,
            largest_residual=1e-6,
        )
        try:
            return search.densely() or search.run(transform)
        except PoorTransform:
            raise SolverError(
                "SLEPc's multipliers do not satisfy the tangent flow", EIGENSOLVER_REMEDY
            ) from None
