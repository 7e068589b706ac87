"""The rightmost eigenvalues of any system's Jacobian, each as often as it is repeated."""

from functools import partial

import numpy as np

from continuation.eigensolver import EIGENSOLVER_REMEDY
from continuation.errors import SolverError
from continuation.exponential import ACCURACY, Exponential, design_exponential
from continuation.leading import Leading, LeadingSearch, PoorTransform, Transform
from continuation.parallel import agreed, on_root
from continuation.shells import Owner
from continuation.spectrum import ABSENT, sort_by_growth
from continuation.subspace import InvariantSubspace
from continuation.system import SpectrumEstimate, System


def rightmost(system: System, count: int, directions: np.ndarray, floor: float = ABSENT) -> Leading:
    """At least `count` eigenvalues at the linearisation, and all up to the first stable one.

    Those along the orthonormal rows of `directions` are neutral, and set aside. None is sought
    below `floor`.
    """
    estimate = agreed(system.comm, system.estimate_spectrum(count + len(directions)))
    rate, radius = agreed(
        system.comm, (system.magnitudes().jacobian, np.abs(estimate.outline).max())
    )
    zero, reach = 1e-11 * rate, 5e-3 * rate
    for attempt in range(3):
        with Owner() as scope:
            like, *work = (scope.own(system.create_vector()) for _ in range(4))
            subspace = scope.own(
                InvariantSubspace(system.comm, like, system.jacobian_action, system.noise)
            )
            search = LeadingSearch(
                subspace, count, zero, directions, 0.0, reach, sort_by_growth, floor
            )
            if result := search.densely():
                return result
            exponential = on_root(system.comm, partial(_exponential_for, estimate, attempt))
            transform = Transform(
                partial(exponential.apply, system.jacobian_action, work=work),
                exponential.growth,
                blur=100 * ACCURACY / exponential.duration,
                tolerance=1e-12,
                largest_residual=1e-7 * float(radius),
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
