"""Finds combinations of the fields in which S·u − ∇²u = c can be solved a few fields at a time.

Liley's two waves have one speed and one source, so one combination of them obeys an equation of its
own. Two scalar equations take a quarter of the work of a coupled pair.
"""

import numpy as np

from continuation.parallel import agreed, largest
from nftpetsc.geometry.protocol import Geometry

_ROUND_OFF = 1e-13
_WORST_CONDITION = 1e3


def triangular_form(geometry: Geometry, local: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """A basis V, and groups of its members such that in V⁻¹·S·V none depends on a later one.

    What every node's S leaves invariant, the mean does too. So V holds its eigenvectors, unless
    the fields themselves do as well. `local` is S, with the nodes last.
    """
    identity = np.eye(len(local))
    groups = _groups(geometry, local)
    if len(groups) == len(local):
        return identity, groups
    mean = geometry.mean(np.moveaxis(local, -1, 0)).reshape(identity.shape)
    basis = agreed(geometry.comm, _eigenvectors(mean))
    if basis is not None:
        finer = _groups(geometry, in_basis(basis, local))
        if len(finer) > len(groups):
            return basis, finer
    return identity, groups


def in_basis(basis: np.ndarray, local: np.ndarray) -> np.ndarray:
    """V⁻¹·S·V at each node."""
    both = np.kron(np.linalg.inv(basis), basis.T)
    return (both @ local.reshape(len(both), -1)).reshape(local.shape)


def _eigenvectors(mean: np.ndarray) -> np.ndarray | None:
    """None if they are nearly dependent, or would make real equations complex."""
    vectors = np.linalg.eig(mean)[1]
    is_useful = vectors.dtype == mean.dtype and np.linalg.cond(vectors) < _WORST_CONDITION
    return vectors if is_useful else None


def _groups(geometry: Geometry, local: np.ndarray) -> list[np.ndarray]:
    sizes = largest(geometry.comm, np.abs(local).max(axis=-1))
    own = np.diag(sizes)
    needs = (sizes > _ROUND_OFF * np.minimum.outer(own, own)) | np.eye(len(sizes), dtype=bool)
    for _ in range(len(needs).bit_length()):
        needs = needs @ needs
    kinds, kind_of = np.unique(needs, axis=0, return_inverse=True)
    return [np.flatnonzero(kind_of == k) for k in np.argsort(kinds.sum(axis=1), kind="stable")]
