"""Splits the functions on a finite group into parts that no operator with that symmetry mixes.

A group is its table of `products`, in which element 0 is the identity. Element h takes a function
U(g) to U(h⁻¹g). Each irreducible representation owns one subspace of these functions, and an
operator that commutes with the group acts alike on several equal parts of it.
"""

from dataclasses import dataclass

import numpy as np

_SAME = 1e-7


@dataclass(frozen=True)
class SymmetryType:
    functions: np.ndarray
    """Orthonormal columns, which span one of the equal parts."""
    copies: int
    keeps: np.ndarray
    """Whether each element leaves all these functions as they are."""


def symmetry_types(products: np.ndarray, conjugation: np.ndarray) -> list[SymmetryType]:
    """The fully symmetric type first. Those that the automorphism `conjugation` takes into each
    other count as copies of one."""
    order, inverses = len(products), products.argmin(axis=1)
    weights = np.random.default_rng(0).random((2, order))

    def convolution(c: np.ndarray) -> np.ndarray:
        return (c + c[inverses])[products[:, inverses]]

    classes = products[products, inverses[:, None]].min(axis=0)
    spaces = _eigenspaces(convolution(weights[0][classes]))[::-1]  # the constant's value is largest
    characters = np.array([space @ space[0] for space in spaces])
    generic, types, taken = convolution(weights[1]), [], set()
    for index, space in enumerate(spaces):
        alike, image = 0, index
        while image not in taken:
            taken.add(image)
            alike += 1
            image = int(np.abs(characters - characters[image][conjugation]).max(axis=1).argmin())
        if alike:
            part = _most_symmetric(space, products)
            part = part @ _eigenspaces(part.T @ generic @ part)[0]
            keeps = np.abs(part[products] - part).max(axis=(1, 2)) < _SAME
            types.append(SymmetryType(part, alike * space.shape[1] // part.shape[1], keeps))
    return types


def _eigenspaces(matrix: np.ndarray) -> list[np.ndarray]:
    values, vectors = np.linalg.eigh(matrix)
    return np.split(vectors, np.flatnonzero(np.diff(values) > _SAME) + 1, axis=1)


def _most_symmetric(space: np.ndarray, products: np.ndarray) -> np.ndarray:
    """A subspace that many elements fix: its states then have few distinct nodes."""
    for moved in products if space.shape[1] > 2 else ():
        overlap = space.T @ space[moved]
        values, vectors = np.linalg.eigh(overlap + overlap.T)
        if 0 < np.count_nonzero(is_fixed := values > 2 - _SAME) < len(values):
            space = space @ vectors[:, is_fixed]
    return space
