"""Grows an invariant subspace until it holds the most unstable part of a spectrum without a gap."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from continuation.parallel import agreed, on_root
from continuation.ritz import RitzPairs
from continuation.shells import Action
from continuation.spectrum import ABSENT
from continuation.subspace import InvariantSubspace

_TINY_PROBLEM = 256


@dataclass(frozen=True)
class Leading:
    """Eigenvalues, or the logarithms of multipliers, sorted by growth."""

    pairs: RitzPairs
    values: np.ndarray
    neutral: np.ndarray
    zero: float
    floor: float
    directions: np.ndarray
    """Those of the neutral values, as orthonormal rows."""

    def eigenvector(
        self, value: complex, growth: complex, repeats: int, probe: np.ndarray
    ) -> np.ndarray:
        """Of the operator's eigenvalue `value`. If its `growth` is that of the neutral ones, the
        two cannot be told apart, and it is taken modulo their directions."""
        is_among_neutral = not growth.imag and 0 < len(self.neutral) == len(self.directions)
        pairs = self.pairs.modulo(self.directions) if is_among_neutral else self.pairs
        return pairs.eigenvector(value, repeats, probe)


@dataclass(frozen=True)
class Transform:
    """An operator whose largest eigenvalues belong to the most unstable modes."""

    apply: Action
    growth: Callable[[float], float]
    """Of a mode, from the modulus of its eigenvalue."""
    blur: float
    """Modes whose growth differs by less than this may come in either order."""
    tolerance: float
    largest_residual: float


class PoorTransform(Exception):
    """What the transform finds does not satisfy the operator."""


@dataclass
class LeadingSearch:
    """Finds `count` values, and all up to the first stable one.

    The modes along `directions` are neutral, with eigenvalues within `reach` of `ideal`.
    `as_growth` turns the operator's eigenvalues into sorted values whose real part is growth.
    """

    subspace: InvariantSubspace
    count: int
    zero: float
    directions: np.ndarray
    ideal: float
    reach: float
    as_growth: Callable[[np.ndarray], np.ndarray]
    floor: float = ABSENT
    """Values below it are not sought: they may be too crowded to converge, or spurious."""

    def densely(self) -> Leading | None:
        """For a problem so small that this is quicker than any search."""
        if self.subspace.size > max(_TINY_PROBLEM, 4 * self.count):
            return None
        self.subspace.fill()
        return self.select(self.subspace.ritz_pairs(), -np.inf)

    def run(self, transform: Transform, likely_unstable: int = 0) -> Leading:
        wanted = min(max(self.count + len(self.directions), likely_unstable + 1), 64)
        threshold, found, blur = -np.inf, None, transform.blur

        first_look = 1e-7 if self.floor == ABSENT else 1e-4

        def is_worth_having(modulus: float) -> bool:
            return bool(transform.growth(modulus) > max(threshold, self.floor))

        while len(self.subspace.basis) < self.subspace.size - 2 * wanted:
            room = min(2 * wanted + 40, self.subspace.size - len(self.subspace.basis))
            modulus = self.subspace.extend(
                transform.apply,
                wanted,
                room,
                transform.tolerance,
                is_worth_having,
                first_look=first_look,
            )
            if modulus is None:
                pairs = found.pairs if found else self.subspace.ritz_pairs()
                return self.select(pairs, threshold - 2 * blur)
            pairs = self.subspace.ritz_pairs()
            all_growth = self._growth(pairs.values[:, None]).real.ravel()
            if (
                np.abs(all_growth - agreed(pairs.comm, transform.growth(modulus))).min()
                > 1e3 * blur
            ):
                raise PoorTransform
            found = self.select(pairs, -np.inf)
            growth = found.values.real
            needed = max(self.count, int(np.sum(growth > -blur)) + 1)
            if len(growth) < needed:
                wanted, threshold = max(needed - len(growth), 16), -np.inf
                continue
            # Further copies of the last value matter only if it could be on the axis.
            last = growth[needed - 1]
            wanted, threshold = 2, min(last + blur, -blur / 2)
            if pairs.residuals[all_growth >= last].max(initial=0) > transform.largest_residual:
                raise PoorTransform
        self.subspace.fill()
        return self.select(self.subspace.ritz_pairs(), -np.inf)

    def _growth(self, values: np.ndarray) -> np.ndarray:
        return on_root(self.subspace.comm, lambda: self.as_growth(values))

    def select(self, pairs: RitzPairs, lowest: float) -> Leading:
        """Those from `lowest` up, with the neutral ones set aside."""
        remain, values = pairs.set_aside(self.directions, self.ideal, self.reach)
        leading = self._growth(values[remain])
        kept = leading[(leading.real >= lowest) & (leading.real > self.floor)]
        neutral = self._growth(values[~remain])
        return Leading(pairs, kept, neutral, self.zero, self.floor, self.directions)
