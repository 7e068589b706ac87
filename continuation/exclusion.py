"""Shows that a region holds no eigenvalue beyond those of a known invariant subspace.

After m steps of Arnoldi's method on the deflated resolvent, from a unit vector w, the next vector
is p(R)·w, where p has the Ritz values as its zeros. Let λ be a further eigenvalue, with the unit
left eigenvector ℓ. That vector's length of 1 then gives

    |ℓᴴw| · |p(1 / (σ − λ))| ≤ 1.

For a random complex w of n components, |ℓᴴw| < 1/a has a probability of about n/a². So wherever
|p| > a, there is no such λ. This holds for repeated and defective ones, and for any skew of J.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from continuation import interruption
from continuation.errors import SolverError
from continuation.parallel import on_root, summed
from continuation.region import Box
from continuation.resolvent import Resolvent
from continuation.subspace import InvariantSubspace

CHANCE = 1e-9
"""That one eigenvalue goes unnoticed."""
MOST_STEPS = 60
_MANY_SUSPECTS = 4
_MOST_CELLS = 3000
_WORTH_A_SHIFT = 24
"""Steps that cost as much as a new factorisation and a short run with it."""
_CONVERGED = 1e-4


@dataclass(frozen=True)
class Cells:
    """Rectangles of the complex plane: their centres, and half of each one's diagonal."""

    centres: np.ndarray
    halves: np.ndarray

    @classmethod
    def of(cls, floor: float, boxes: list[Box]) -> "Cells":
        low = np.array([complex(floor, box.bottom) for box in boxes], complex)
        high = np.array([complex(box.right, box.top) for box in boxes], complex)
        return cls((high + low) / 2, (high - low) / 2).right_of(floor)

    def __len__(self) -> int:
        return len(self.centres)

    def __getitem__(self, which: np.ndarray) -> "Cells":
        return Cells(self.centres[which], self.halves[which])

    def __add__(self, other: "Cells") -> "Cells":
        return Cells(np.append(self.centres, other.centres), np.append(self.halves, other.halves))

    def right_of(self, floor: float) -> "Cells":
        cut = np.maximum(floor - (self.centres - self.halves).real, 0) / 2
        return Cells(self.centres + cut, self.halves - cut)[cut < self.halves.real]

    def halved(self) -> "Cells":
        """Across each one's longer side."""
        is_wide = self.halves.real > self.halves.imag
        offsets = np.where(is_wide, self.halves.real, 1j * self.halves.imag) / 2
        halves = self.halves - offsets
        return Cells(self.centres - offsets, halves) + Cells(self.centres + offsets, halves)

    def distances(self, points: np.ndarray, sign: int = -1) -> np.ndarray:
        """Cells × points: the least distance, or with a `sign` of 1 the greatest."""
        offsets, halves = self.centres[:, None] - points, sign * self.halves[:, None]
        along = np.abs(offsets.real) + halves.real, np.abs(offsets.imag) + halves.imag
        return np.hypot(*np.maximum(along, 0))


@dataclass(frozen=True)
class Verdict:
    """Of the steps so far. Ritz values are given as eigenvalues of J."""

    remaining: Cells
    values: np.ndarray
    coordinates: np.ndarray
    is_converged: np.ndarray
    is_suspect: np.ndarray
    """It lies in the remaining cells, near the shift."""
    is_final: bool


def exclude(
    subspace: InvariantSubspace, resolvent: Resolvent, shift: complex, radius: float, cells: Cells
) -> tuple[Verdict, np.ndarray]:
    """Clears what it can of `cells`, and tries hard within `radius` of the shift.

    It also gives the rows to which the verdict's coordinates refer.
    """
    comm, most = subspace.comm, min(MOST_STEPS, subspace.size - len(subspace.basis))
    needed = math.log(subspace.size / CHANCE) / 2
    vectors = np.empty((most + 1, subspace.basis.shape[1]), complex)
    hessenberg = np.zeros((most + 1, most), complex)
    vectors[0] = subspace.random_vector() + 1j * subspace.random_vector()
    subspace.deflate(vectors[:1])
    vectors[0] /= _length(subspace, vectors[0])
    for step in range(1, most + 1):
        interruption.check(comm)
        image, column = resolvent.solve(vectors[step - 1 : step], 1e-11), hessenberg[:, step - 1]
        # The bound needs no orthogonality, so a second pass is spent only on a heavy cancellation.
        for _ in range(2):
            before = _length(subspace, image[0])
            subspace.deflate(image)
            overlaps = summed(comm, (vectors[:step] @ image[0].conj()).conj())
            image[0] -= overlaps @ vectors[:step]
            column[:step] += overlaps
            if (length := _length(subspace, image[0])) > 0.02 * before:
                break
        if not math.isfinite(length):
            raise SolverError("the resolvent is not finite")
        noise = 1e-13 * float(np.abs(hessenberg.real).max() + np.abs(hessenberg.imag).max())
        column[step], is_last = max(length, noise), step == most or length <= noise
        if is_last or (step >= 6 and step % 2 == 0):
            known = hessenberg[: step + 1, :step]
            verdict = on_root(comm, partial(_judge, known, shift, radius, cells, needed, is_last))
            if verdict.is_final:
                return verdict, vectors[:step]
            cells = verdict.remaining
        np.divide(image[0], length, out=vectors[step])
    raise SolverError("the subspace is already the whole space")


def _length(subspace: InvariantSubspace, vector: np.ndarray) -> float:
    parts = vector.view(float)
    return math.sqrt(summed(subspace.comm, parts @ parts))


def _judge(
    hessenberg: np.ndarray,
    shift: complex,
    radius: float,
    cells: Cells,
    needed: float,
    is_last: bool,
) -> Verdict:
    """|p(1 / (σ − λ))| = Π |θ|·|λ − λ(θ)| / (|σ − λ|·h), over Ritz values θ and subdiagonal h."""
    steps, lengths = hessenberg.shape[1], np.diag(hessenberg, -1).real
    thetas, coordinates = np.linalg.eig(hessenberg[:-1])
    thetas[np.abs(thetas) < 1e-100] = 1e-100
    values, constant = shift - 1 / thetas, np.log(np.abs(thetas) / lengths).sum()

    def least_logarithm(part: Cells) -> np.ndarray:
        ratios = part.distances(values) / (part.distances(np.array([shift]), 1) + 1e-300)
        return constant + np.log(ratios + 1e-300).sum(axis=1)

    remaining = cells[np.zeros(len(cells), bool)]
    while len(cells := cells[least_logarithm(cells) < needed]):
        at_centres = least_logarithm(Cells(cells.centres, 0 * cells.halves))
        is_large = np.abs(cells.halves) > np.abs(cells.centres - shift).clip(cells.halves.real) / 6
        is_large &= np.abs(cells.halves) > np.abs(values - shift).min() / 6
        is_split = ((at_centres > needed + 1) | is_large) & (len(remaining + cells) < _MOST_CELLS)
        is_split &= np.abs(cells.halves) > 1e-14 * np.abs(cells.centres)
        remaining, cells = remaining + cells[~is_split], cells[is_split].halved()

    is_converged = lengths[-1] * np.abs(coordinates[-1]) < _CONVERGED * np.abs(thetas)
    mirrored = values.real + 1j * np.abs(values.imag)
    is_suspect = (remaining.distances(mirrored) == 0).any(axis=0) & (abs(values - shift) < radius)
    near = remaining[remaining.distances(np.array([shift]))[:, 0] < radius]
    is_final = is_last or not len(near)
    if is_suspect.any():
        is_final |= is_converged[is_suspect].all()
        is_final |= steps >= 20 and np.count_nonzero(is_suspect) >= _MANY_SUSPECTS
    elif steps >= 16 and len(near):
        reached = least_logarithm(Cells(near.centres, 0 * near.halves))
        is_slow = reached * (steps + _WORTH_A_SHIFT) < needed * steps
        is_narrow = np.ptp(near.centres.imag) < 0.7 * np.abs(near.centres - shift).min()
        is_final |= is_slow.all() or (is_slow.any() and is_narrow)
    return Verdict(remaining, values, coordinates, is_converged, is_suspect, bool(is_final))
