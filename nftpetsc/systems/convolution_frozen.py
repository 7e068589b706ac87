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
    """Patterns × convolutions: by how much each multiplies the patterns at the rim of the
    spectrum of any of them. A few steps of Arnoldi's method find those."""
    shape = geometry.shape[:-1]

    def dots(rows: np.ndarray, v: np.ndarray) -> np.ndarray:
        return summed(geometry.comm, rows @ weighed(v.ravel(), geometry.areas))

    found = []
    for own in range(len(convolutions)):
        basis, v = np.zeros((_KRYLOV, geometry.local_nodes)), 1 + geometry.noise(1, 1)
        images, size = np.zeros((len(convolutions), *basis.shape)), 0
        while size < _KRYLOV:
            whole = dots(v, v)
            for _ in range(2):
                v = v - dots(basis[:size], v) @ basis[:size]
            if (left := dots(v, v)) <= 1e-20 * whole:
                break
            basis[size] = v / np.sqrt(left)
            images[:, size] = [each(basis[size].reshape(shape)).ravel() for each in convolutions]
            v, size = images[own, size], size + 1
        rows = np.array([[dots(basis[:size], w) for w in each[:size]] for each in images])
        values, axes = np.linalg.eig(rows[own].T)
        for axis in axes.T[[values.real.argmin(), values.real.argmax(), values.imag.argmax()]]:
            found.append(axis @ rows @ axis.conj())
    return agreed(geometry.comm, np.array(found))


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
