"""A guess at the spectrum of first-order equations with convolutions, for choosing time steps.

The slopes are frozen at single nodes, and each input is taken to multiply its source by a number.
"""

from collections.abc import Sequence

import numpy as np

from continuation.parallel import agreed, summed
from continuation.point import weighed
from nftpetsc.equations.form import Equations
from nftpetsc.geometry.protocol import Geometry, Operator
from nftpetsc.systems.slopes import Input, Slopes
from nftpetsc.systems.symbol import finite_part

_KRYLOV = 10


def extreme_factors(geometry: Geometry, convolutions: Sequence[Operator]) -> np.ndarray:
    """Patterns × convolutions: by how much each multiplies the patterns that one of them
    amplifies most, with either sign. Lanczos's method finds those, for even kernels."""
    shape = geometry.shape[:-1]

    def dots(rows: np.ndarray, v: np.ndarray) -> np.ndarray:
        return summed(geometry.comm, rows @ weighed(v.ravel(), geometry.areas))

    found = []
    for convolve in convolutions:
        basis, v = np.zeros((_KRYLOV, geometry.local_nodes)), 1 + geometry.noise(1, 1)
        projected = np.zeros((_KRYLOV, _KRYLOV))
        for k in range(_KRYLOV):
            whole = dots(v, v)
            for _ in range(2):
                v = v - dots(basis[:k], v) @ basis[:k]
            if (left := dots(v, v)) <= 1e-20 * whole:
                break
            basis[k], size = v / np.sqrt(left), k + 1
            projected[k] = dots(basis, v := convolve(basis[k].reshape(shape)).ravel())
        axes = agreed(geometry.comm, np.linalg.eigh(projected[:size, :size])[1])
        for pattern in axes[:, [0, -1]].T @ basis[:size]:
            found.append([dots(pattern, each(pattern.reshape(shape))) for each in convolutions])
    return np.array(found)


def frozen_eigenvalues(
    equations: Equations, geometry: Geometry, slopes: Slopes, factors: np.ndarray
) -> np.ndarray:
    """A row for each of some κ, from 0 up. The same on all ranks.

    A delay has the factor 1, except once, when it and all convolutions have 0.
    """
    is_stiff = (equations.diffusing or equations.derivatives) and geometry.nodes > 1
    kappa = np.array([0, 0.1, 0.5, 1]) * geometry.modes.largest_kappa if is_stiff else np.zeros(1)
    kappa = kappa[:, None, None]
    table = np.vstack(
        [np.column_stack([factors, np.ones(len(factors))]), [0] * (len(factors.T) + 1)]
    )

    def factor(key: Input) -> np.ndarray:
        kind, k = key
        if kind in ("convolved", "delayed"):
            return table[:, k if kind == "convolved" else -1, None] + 0 * kappa
        if kind == "laplacian" or equations.derivatives[k].operator == "laplacian":
            return -kappa
        return 1j * np.minimum(np.sqrt(kappa), 1 / geometry.spacing)

    matrices = slopes.at_extreme_nodes(geometry.comm).matrices(factor)
    values = np.linalg.eigvals(finite_part(matrices)).reshape(len(kappa), -1)
    return agreed(geometry.comm, values + 0j)
