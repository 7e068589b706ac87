"""The eigenvalues of a long product of small matrices, however widely their sizes differ.

Forming the product would lose all that lie 1e16 times below the largest. Orthogonal iteration
through the factors, Qₖ·Rₖ = Aₖ·Qₖ₋₁, instead splits it into groups of like size, and each group's
product is formed alone.
"""

from itertools import pairwise

import numpy as np

from continuation.spectrum import logarithms_of, sort_by_growth

_SWEEPS = 3
_SPLIT = 1e-12
_LARGEST = 690.0
"""A logarithm whose exponential is still a number."""


def multiplied(factors: np.ndarray) -> np.ndarray:
    """The product along the first axis, in which the first factor acts first."""
    while len(factors) > 1:
        factors = np.concatenate([factors[1::2] @ factors[:-1:2], factors[len(factors) & ~1 :]])
    return factors[0]


def logarithms_of_product(factors: np.ndarray) -> np.ndarray:
    """Sorted by growth. The first factor acts first, and each must be well conditioned."""
    size = factors.shape[1]
    if size == 1 or len(factors) == 1:
        return _group(factors) if size else np.empty(0, complex)
    basis = np.linalg.qr(np.sin(np.arange(1.0, size**2 + 1) ** 2).reshape(size, -1))[0]
    triangles: list[np.ndarray]
    for _ in range(_SWEEPS):
        first, triangles = basis, []
        for factor in factors:
            basis, triangle = np.linalg.qr(factor @ basis)
            triangles.append(triangle)
    cycle = np.array([*triangles, turn := first.T @ basis])
    cuts = [k for k in range(1, size) if np.abs(turn[k:, :k]).max() < _SPLIT]
    groups = (_group(cycle[:, a:b, a:b]) for a, b in pairwise([0, *cuts, size]))
    return sort_by_growth(np.concatenate(list(groups)))


def _group(factors: np.ndarray) -> np.ndarray:
    scale = 0.0
    while True:
        sizes = np.abs(factors).max(axis=(1, 2), keepdims=True) + 1e-300
        factors, scale = factors / sizes, scale + np.log(sizes).sum()
        if len(factors) == 1:
            break
        factors = np.concatenate([factors[1::2] @ factors[:-1:2], factors[len(factors) & ~1 :]])
    values = logarithms_of(np.linalg.eigvals(factors[0]))
    return np.clip(values.real + scale, -_LARGEST, _LARGEST) + 1j * values.imag
