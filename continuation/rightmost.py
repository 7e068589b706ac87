"""The rightmost eigenvalues of any system's Jacobian, each as often as it is repeated."""

from functools import partial

import numpy as np

from continuation.eigensolver import EIGENSOLVER_REMEDY, chosen_transform
from continuation.errors import SolverError
from continuation.exponential import ACCURACY, Exponential, design_exponential
from continuation.leading import Leading, LeadingSearch, PoorTransform, Transform
from continuation.parallel import agreed, on_root, warn_on_root
from continuation.shells import Owner, Vec
from continuation.shift_invert import ShiftInvertSearch
from continuation.spectrum import ABSENT, sort_by_growth
from continuation.subspace import InvariantSubspace
from continuation.system import Linearised, SpectrumEstimate
from continuation.trail import Trail

_ROUND_OFF = 30 * float(np.finfo(float).eps)


def rightmost(
    system: Linearised,
    count: int,
    directions: np.ndarray,
    floor: float = ABSENT,
    trail: Trail | None = None,
) -> Leading:
    """At least `count` eigenvalues at the linearisation, and all up to the first stable one.

    Those along the orthonormal rows of `directions` are neutral, and set aside. None is sought
    below `floor`. A `trail` carries the subspace along a branch.
    """
    trail, magnitudes = trail or Trail(system.comm, 1.0, count), system.magnitudes()
    stiffness = magnitudes.all_terms / (magnitudes.smooth_terms or 1.0)
    norm, stiffness = agreed(system.comm, (magnitudes.jacobian, stiffness))
    with Owner() as scope:
        like = scope.own(system.create_vector())
        subspace = scope.own(
            InvariantSubspace(system.comm, like, system.jacobian_action, system.noise, trail.room)
        )
        zero, reach = 1e-11 * norm, 5e-3 * norm
        search = LeadingSearch(subspace, count, zero, directions, 0.0, reach, sort_by_growth, floor)
        if result := search.densely():
            return result
        if (method := chosen_transform()) != "exponential" and norm > 0:
            try:
                with ShiftInvertSearch(
                    system, search, zero + _ROUND_OFF * norm * stiffness
                ) as fast:
                    return fast.run(trail)
            except SolverError as error:
                if method == "shift-invert":
                    raise
                if not trail.has_fallen_back:
                    note = f"the eigenvalues are sought by a slower method, since {error.problem}."
                    warn_on_root(system.comm, note)
                trail.has_fallen_back = True
        return _by_exponential(system, search, [scope.own(like.duplicate()) for _ in range(3)])


def _by_exponential(system: Linearised, search: LeadingSearch, work: list[Vec]) -> Leading:
    """Slow on fine grids, but it needs neither a bound nor a linear solve."""
    estimate = agreed(system.comm, system.estimate_spectrum(search.count + len(search.directions)))
    radius = agreed(system.comm, float(np.abs(estimate.outline).max()))
    for attempt in range(3):
        search.subspace.replace(search.subspace.basis[:0])
        exponential = on_root(system.comm, partial(_exponential_for, estimate, attempt))
        transform = Transform(
            partial(exponential.apply, system.jacobian_action, work=work),
            exponential.growth,
            blur=100 * ACCURACY / exponential.duration,
            tolerance=1e-12,
            largest_residual=1e-7 * radius,
        )
        try:
            return search.run(transform, int(np.sum(estimate.leading > 0)))
        except PoorTransform:
            continue
    raise SolverError("SLEPc's eigenpairs do not satisfy the Jacobian", EIGENSOLVER_REMEDY)


def _exponential_for(estimate: SpectrumEstimate, attempt: int) -> Exponential:
    """A duration that damps the bulk of the spectrum, yet keeps the wanted part above round-off."""
    first, last = estimate.leading[0], min(estimate.leading[-1], 0.0)
    bulk = first - float(np.median(estimate.outline.real))
    slowest = 1e-3 * float(np.abs(estimate.outline).max()) or 1.0
    duration = 2 / (max(bulk, first - last) if max(bulk, first - last) > 0 else slowest)
    duration = min(
        estimate.duration or duration, 3e3 / (float(np.abs(estimate.outline.imag).max()) + 1e-300)
    )
    widened = first + (estimate.outline - first) * 1.5**attempt
    return design_exponential(widened, duration / 4**attempt, first)
