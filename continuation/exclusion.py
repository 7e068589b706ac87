"""Shows that a region holds no eigenvalue beyond those of a known invariant subspace.

After m steps of Arnoldi's method on the deflated resolvent, from a unit vector w, the next vector
is p(R)·w, where p has the Ritz values as its zeros. Let λ be a further eigenvalue, with the unit
left eigenvector ℓ. That vector's length of 1 then gives

    |ℓᴴw| · |p(1 / (σ − λ))| ≤ 1.

For a random complex w of n components, |ℓᴴw| < 1/a has a probability of about n/a². So wherever
|p| > a, there is no such λ. This holds for repeated and defective ones, and for any skew of J.
Errors of 1e-7 are far below the 3e-5 of its usual size that |ℓᴴw| would have to fall to, so the
vectors are kept in single precision.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from continuation import interruption
from continuation.deflation import Deflation
from continuation.errors import SolverError
from continuation.parallel import Comm, on_root, summed
from continuation.region import Box
from continuation.resolvent import Resolvent
from continuation.ritz import RitzPairs
from continuation.subspace import InvariantSubspace

CHANCE = 1e-9
"""That one eigenvalue goes unnoticed."""
DOUBT = 1e-3
"""In a converged Ritz value, relative to its distance from the shift."""
_MOST_STEPS = 60
_SMALL = 20_000
"""Unknowns up to which a verdict costs more than three steps, and so is sought less often."""
_MANY_SUSPECTS = 4
_MOST_CELLS = 3000
_WORTH_A_SHIFT = 24
"""Steps that cost as much as a new factorisation and a short run with it."""
_CONVERGED = 1e-4
_ACCURACY = 1e-7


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
        along = np.maximum(np.abs(offsets.real) + halves.real, 0)
        across = np.maximum(np.abs(offsets.imag) + halves.imag, 0)
        return np.sqrt(along * along + across * across)


@dataclass(frozen=True)
class Verdict:
    """Of the steps so far. Ritz values are given as eigenvalues of J."""

    remaining: Cells
    values: np.ndarray
    coordinates: np.ndarray
    is_converged: np.ndarray
    is_suspect: np.ndarray
    """It lies in the remaining cells, near the shift."""
    hardest: float
    """The height of the cells near the shift that were cleared last, or not at all."""
    is_final: bool


def exclude(
    subspace: InvariantSubspace,
    pairs: RitzPairs,
    resolvent: Resolvent,
    shift: complex,
    radius: float,
    cells: Cells,
) -> tuple[Verdict, np.ndarray]:
    """Clears what it can of `cells`, and tries hard within `radius` of the shift.

    It also gives the rows to which the verdict's coordinates refer.
    """
    comm, deflation = subspace.comm, Deflation(pairs, shift, 3 * radius, np.complex64)
    known, needed = len(deflation.rows), math.log(subspace.size / CHANCE) / 2
    most = min(_MOST_STEPS, subspace.size - known)
    vectors = np.empty((known + most + 1, subspace.basis.shape[1]), np.complex64)
    vectors[:known], hessenberg = deflation.rows, np.zeros((most + 1, most), complex)
    del deflation
    _append(comm, vectors, known, subspace.random_vector() + 1j * subspace.random_vector())
    for step in range(1, most + 1):
        interruption.check(comm)
        image = resolvent.solve(vectors[None, known + step - 1].astype(complex), _ACCURACY)[0]
        hessenberg[: step + 1, step - 1] = _append(comm, vectors, known + step, image)[known:]
        if not np.isfinite(hessenberg).all():
            raise SolverError("the resolvent is not finite")
        noise = 10 * _ACCURACY * np.abs(hessenberg.view(float)).max()
        is_last = step == most or hessenberg[step, step - 1].real <= noise
        hessenberg[step, step - 1] = max(hessenberg[step, step - 1].real, noise)
        if is_last or (step >= 6 and step % (3 if subspace.size > _SMALL else 6) == 0):
            so_far = hessenberg[: step + 1, :step]
            verdict = on_root(comm, partial(_judge, so_far, shift, radius, cells, needed, is_last))
            if verdict.is_final:
                return verdict, vectors[known : known + step]
            cells = verdict.remaining
    raise SolverError("the subspace is already the whole space")


def _append(comm: Comm, vectors: np.ndarray, count: int, image: np.ndarray) -> np.ndarray:
    """Sets row `count` by Gram–Schmidt, and gives the coordinates of `image` in the rows.

    The bound needs no orthogonality, so a second pass is spent only on a heavy cancellation.
    """
    rows, new, coordinates = vectors[:count], vectors[count], np.zeros(count + 1, complex)
    new[:] = image
    for _ in range(2):
        overlaps = summed(comm, (rows @ new.conj()).conj())
        new -= overlaps @ rows
        coordinates[:-1] += overlaps
        length = coordinates[-1] = math.sqrt(summed(comm, float(np.vdot(new, new).real)))
        if length > 0.1 * np.abs(overlaps.view(np.float32)).max(initial=0):
            break
    new *= 1 / (length or 1.0)
    return coordinates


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
    # Round-off moves a Ritz value. What is left around it must still hold any further copies.
    doubt = (
        DOUBT * np.abs(values - shift) * (values.real > (cells.centres - cells.halves).real.min())
    )

    def least_logarithm(part: Cells) -> np.ndarray:
        distances = np.maximum(part.distances(values) - doubt, 0)
        ratios = distances / (part.distances(np.array([shift]), 1) + 1e-300)
        return constant + np.log(ratios + 1e-300).sum(axis=1)

    given = cells.centres[np.abs(cells.centres - shift) < radius]
    hardest = float(np.median(given.imag)) if len(given) else shift.imag
    remaining = cells[np.zeros(len(cells), bool)]
    while len(cells := cells[least_logarithm(cells) < needed]):
        at_centres = least_logarithm(Cells(cells.centres, 0 * cells.halves))
        is_large = np.abs(cells.halves) > np.abs(cells.centres - shift).clip(cells.halves.real) / 6
        is_large &= np.abs(cells.halves) > np.abs(values - shift).min() / 6
        is_split = ((at_centres > needed + 1) | is_large) & (len(remaining + cells) < _MOST_CELLS)
        is_split &= np.abs(cells.halves) > 1e-14 * np.abs(cells.centres)
        remaining, cells = remaining + cells[~is_split], cells[is_split].halved()

    is_converged = lengths[-1] * np.abs(coordinates[-1]) < _CONVERGED * np.abs(thetas)
    is_converged &= abs(values - shift) < 2 * radius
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
    return Verdict(
        remaining, values, coordinates, is_converged, is_suspect, hardest, bool(is_final)
    )
