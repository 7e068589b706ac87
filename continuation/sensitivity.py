"""Whether a small residual makes an eigenvalue accurate, as it need not if J is far from normal."""

import numpy as np

from continuation.errors import SolverError
from continuation.leading import Leading
from continuation.parallel import agreed, summed
from continuation.shells import Owner
from continuation.system import Linearised

_DISTANCE = 1e-4
"""Of the Jacobian's norm."""


def require_insensitive(system: Linearised, found: Leading) -> None:
    """A change of J as small as the residuals can put an eigenvalue at any σ where its size times
    |(σ − J)⁻¹| reaches 1. That must be far from so at a short distance from the rightmost one."""
    if not len(found.values):
        return
    value, pairs, probe = found.values[0], found.pairs, system.noise(3)
    residual = max(found.zero, pairs.residuals[np.abs(pairs.values - value).argmin()])
    shift = agreed(system.comm, value + _DISTANCE * system.magnitudes().jacobian)
    with Owner() as scope:
        (image,) = scope.own(system.resolvent(shift)).solve(probe[None], 1e-3)
    # The probe has a share of about 1/√3 along any unit vector.
    norm = np.sqrt(3 * summed(system.comm, np.vdot(image, image).real))
    if not agreed(system.comm, norm * residual < 0.1):
        raise SolverError(
            "the eigenvalues are too sensitive to round-off to be computed",
            "Advection that is fast beside diffusion does this. Use a shorter sheet, or simulate.",
        )
