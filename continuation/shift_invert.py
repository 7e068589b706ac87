"""The rightmost eigenvalues by shift and invert, at a cost that grows as that of a linear solve.

The subspace of the points before is carried over and refined. A bound gives the region in which
any eigenvalue right of the last one wanted must lie, and `exclusion` clears that region or shows
where something is missing. SLEPc then finds it.
"""

import math
from functools import cached_property, partial

import numpy as np

from continuation.errors import SolverError
from continuation.exclusion import DOUBT, Cells, Verdict, exclude
from continuation.leading import Leading, LeadingSearch
from continuation.parallel import agreed, on_root
from continuation.refinement import Correction
from continuation.resolvent import Resolvent
from continuation.ritz import RitzPairs
from continuation.shells import Owner, Vec
from continuation.shifts import Sweep, serving
from continuation.system import Linearised
from continuation.trail import Trail

_NEWTON_STEPS = 8
_CROWD = 32
_FRUITLESS_SHIFTS = 60
_FACTORISED = 1 << 18
"""Unknowns on a rank, in all the resolvents that are kept at once."""


class ShiftInvertSearch(Owner):
    """Residuals are brought below `tolerance`."""

    def __init__(self, system: Linearised, search: LeadingSearch, tolerance: float) -> None:
        super().__init__()
        self._system, self._search, self._tolerance = system, search, tolerance
        self._subspace, self._comm = search.subspace, system.comm
        self._on_axis, self._blur = 100 * search.zero, 1e4 * search.zero
        self._resolvents: dict[complex, Resolvent] = {}
        self._is_sequel = True
        """The subspace has the members that were predicted."""

    def run(self, trail: Trail) -> Leading:
        search, subspace = self._search, self._subspace
        if prediction := trail.predict(subspace.basis.shape[1]):
            subspace.replace(prediction.rows)
            is_enough = trail.is_probe and prediction.complete >= search.count
            self._is_sequel = len(subspace.basis) == len(prediction.rows)
            del prediction
            if is_enough and (found := self._within_step()):
                return found
        search.count = max(search.count, trail.count)
        found, floor = self._completed(trail)
        self._drop_spare(found, floor)
        complete = len(found.values) if floor > search.floor else math.inf
        trail.keep(subspace.basis, complete, self._is_sequel)
        return found

    def destroy(self) -> None:
        while self._resolvents:
            self._resolvents.popitem()[1].destroy()

    def _within_step(self) -> Leading | None:
        """The subspace is complete at both ends, so only its leading part is refined."""
        pairs = self._subspace.ritz_pairs()
        for _ in range(_NEWTON_STEPS):
            floor = self._floor_of(self._search.select(pairs, -math.inf))
            floor = self._search.floor if floor is None else floor
            is_open = (pairs.residuals > self._tolerance) & (
                pairs.values.real > floor - 2 * self._blur
            )
            if not self._is_sequel:
                break
            if not is_open.any():
                return self._above(floor, pairs)
            pairs = self._corrected(pairs, is_open)
        return None

    def _completed(self, trail: Trail) -> tuple[Leading, float]:
        """All that is wanted, and a floor right of which nothing else lies."""
        search, pairs = self._search, self._refined()
        cells, cells_floor, sweep = Cells.of(0.0, []), math.inf, Sweep([])
        guess, fruitless, most_members = None, 0, len(pairs.values)
        while fruitless < _FRUITLESS_SHIFTS:
            if 2 * len(pairs.values) > self._subspace.size:  # a dense solve is now quicker
                self._subspace.fill()
                pairs, self._is_sequel = self._subspace.ritz_pairs(), False
                last = self._floor_of(search.select(pairs, -math.inf)) or search.floor
                return self._above(last, pairs), last
            found = search.select(pairs, -math.inf)
            floor = self._floor_of(found)
            if guess is not None and floor is not None and (floor >= guess or not len(cells)):
                guess, cells_floor = None, math.inf  # the bound is tighter at the true floor
            elif floor is None and (guess is None or not len(cells)):
                guess = self._lower_guess(found, guess)
            # What has been found may lie far left of what is still missing, so a guess comes first.
            floor = floor if guess is None else guess
            assert floor is not None
            if floor < cells_floor - 10 * search.zero:
                cells, cells_floor = Cells.of(floor, self._system.root_boxes(floor)), floor
                sweep = Sweep(sweep.learned or list(trail.hard_heights))
            cells, fruitless = cells.right_of(cells_floor := max(floor, cells_floor)), fruitless + 1
            if len(cells):
                members, cells = pairs.values, self._cleared(cells, sweep, found, floor)
                if len(self._subspace.basis) > len(members):
                    self._is_sequel, pairs = False, self._refined()
                    # The cells were cleared of all but the members, so none of those may be lost.
                    wanted = members[members.real > floor - 2 * self._blur]
                    if not agreed(self._comm, _are_among(wanted, pairs.values, self._blur)):
                        cells_floor = math.inf
                if len(pairs.values) > most_members:
                    fruitless, most_members = 0, len(pairs.values)
            elif guess in (None, search.floor):
                trail.hard_heights = sweep.learned
                return self._above(floor, pairs), floor
        raise SolverError("too many shifts are needed to rule out further eigenvalues")

    def _cleared(self, cells: Cells, sweep: Sweep, found: Leading, floor: float) -> Cells:
        """What one more shift leaves of them. The subspace takes in what was found missing."""
        aim = partial(sweep.next_shift, cells, reversed(self._resolvents))
        shift, radius = on_root(self._comm, aim)
        resolvent = self._resolvent(shift)
        verdict, vectors = exclude(self._subspace, found.pairs, resolvent, shift, radius, cells)
        suspects, distances = verdict.values[verdict.is_suspect], np.abs(verdict.values - shift)
        sweep.note(shift, verdict)
        nearer = agreed(
            self._comm, np.sum(distances <= distances[verdict.is_suspect].max(initial=0))
        )
        if verdict.is_converged[verdict.is_suspect].all():
            is_taken = agreed(self._comm, self._worth_taking(shift, verdict, found, floor))
            rows = verdict.coordinates[:, is_taken].T.astype(vectors.dtype) @ vectors
            self._subspace.append(np.vstack([rows.real, rows.imag]).astype(float))
        elif nearer > 1.5 * len(suspects):  # SLEPc would first find all of those
            sweep.close_in(shift, suspects[np.argmax(suspects.real)])
        else:
            del vectors
            self._discover(shift, len(suspects), self._search.count - len(found.values))
        return verdict.remaining

    def _last_wanted(self, found: Leading) -> float | None:
        """Its real part, if enough have been found."""
        growth = found.values.real
        needed = max(self._search.count, int(np.sum(growth > -self._on_axis)) + 1)
        return growth[needed - 1] if len(growth) >= needed else None

    def _floor_of(self, found: Leading) -> float | None:
        """Just left of the last value wanted. If that is one of a great crowd, the others in it
        matter only where they could be on the axis."""
        if (last := self._last_wanted(found)) is None:
            return None
        is_crowded = np.sum(np.abs(found.values.real - last) < 2 * self._blur) > _CROWD
        return min(last + self._blur * (1 if is_crowded else -1), -self._on_axis / 2)

    def _above(self, floor: float, pairs: RitzPairs) -> Leading:
        last = self._last_wanted(self._search.select(pairs, -math.inf))
        return self._search.select(
            pairs, floor if last is None else min(floor, last - self._on_axis)
        )

    def _lower_guess(self, found: Leading, guess: float | None) -> float:
        """At a floor right of which enough eigenvalues lie."""
        first, last = self._likely_growth
        lowest = min(found.values.real.min(initial=last), last, 0.0)
        step = max(first - lowest, -lowest / 2, 1e6 * self._search.zero)
        lower = lowest - 0.05 * step if guess is None else guess - max(step, first - guess) / 2
        return max(lower, self._search.floor)

    @cached_property
    def _likely_growth(self) -> tuple[float, float]:
        wanted = self._search.count + len(self._search.directions)
        leading = self._system.estimate_spectrum(wanted).leading
        return agreed(self._comm, (float(leading[0]), float(leading[-1])))

    def _refined(self) -> RitzPairs:
        """Members that do not converge are dropped. If they matter, they will be found again."""
        pairs, steps = self._subspace.ritz_pairs(), 0
        while (is_open := ~(pairs.residuals <= self._tolerance)).any():
            worst = pairs.residuals.max()
            if steps < _NEWTON_STEPS:
                pairs, steps = self._corrected(pairs, is_open), steps + 1
                if steps == 1 or pairs.residuals.max(initial=0) < max(worst / 5, self._tolerance):
                    continue
                is_open = ~(pairs.residuals <= max(pairs.residuals.max() / 100, self._tolerance))
            self._subspace.restrict(pairs, ~is_open)
            pairs, self._is_sequel = self._subspace.ritz_pairs(), False
        return pairs

    def _corrected(self, pairs: RitzPairs, is_open: np.ndarray) -> RitzPairs:
        # Those just within the tolerance could be pushed out of it by the others' correction.
        is_open = is_open | (pairs.residuals > self._tolerance / 1.5) & (
            pairs.values.real >= pairs.values.real[is_open].min()
        )
        indices = np.flatnonzero(is_open & (pairs.values.imag >= 0))
        correction = Correction(self._subspace, pairs, self._tolerance)
        # A Ritz value can be further off than its residual, and no shift should hit the true one.
        margin = max(self._margin(pairs.values.real), 3 * pairs.residuals[indices].max())
        edge = pairs.values.real.min() - margin
        groups = serving(pairs.values, indices, edge, reversed(self._resolvents))
        for shift, group in on_root(self._comm, lambda: list(groups)):
            correction.add(self._resolvent(shift), shift, group)
        correction.apply()
        self._is_sequel &= len(self._subspace.basis) == len(pairs.values)
        return self._subspace.ritz_pairs()

    def _margin(self, growth: np.ndarray) -> float:
        """Members up to so far beyond the last one wanted speed up its refinement."""
        return max(np.ptp(growth) / 4, abs(growth.min()) / 20, 1e6 * self._search.zero)

    def _worth_taking(
        self, shift: complex, verdict: Verdict, found: Leading, floor: float
    ) -> np.ndarray:
        """The converged Ritz values that were missing, and a few that lie just beyond."""
        growth, values = found.values.real, verdict.values
        # Single precision cannot tell on which side of the axis the nearest lie.
        lowest = np.minimum(floor, -DOUBT * np.abs(values - shift))
        is_taken = verdict.is_converged & (values.real > lowest)
        if len(wanted := growth[growth > floor - 2 * self._blur]):
            room = self._most_spare(len(wanted)) - (len(found.pairs.values) - len(wanted))
            is_near = verdict.is_converged & (values.real > floor - self._margin(wanted))
            near = np.flatnonzero(is_near & ~is_taken)
            is_taken[near[np.argsort(-values[near].real)][: max(room // 2, 0)]] = True
        return is_taken

    @staticmethod
    def _most_spare(wanted: int) -> int:
        return wanted // 2 + 8

    def _drop_spare(self, found: Leading, floor: float) -> None:
        growth = np.sort(found.pairs.values.real)[::-1]
        wanted = growth[growth > floor - 2 * self._blur]
        margin = self._margin(wanted) if len(wanted) else 0.0
        most = len(wanted) + self._most_spare(len(wanted))
        # A change of members costs the earlier subspaces, so it waits until it is worth that.
        if (
            np.any(growth < floor - margin * (4 if self._is_sequel else 1))
            or len(growth) > most + 8
        ):
            lowest = max(floor - margin, growth[:most].min())
            self._subspace.restrict(found.pairs, found.pairs.values.real >= lowest)
            self._is_sequel = False

    def _discover(self, shift: complex, suspects: int, lacking: int) -> None:
        """By SLEPc, on (σ − J)⁻¹·(σ̄ − J)⁻¹, which is real, and largest nearest to σ."""
        subspace, resolvent = self._subspace, self._resolvent(shift)

        def transform(vector: Vec, image: Vec) -> None:
            solution = resolvent.solve(np.array(vector.array_r, ndmin=2), 1e-10)[0]
            image.array_w[:] = solution.imag if shift.imag else solution.real

        wanted = max(suspects * (2 if shift.imag else 1), min(lacking + lacking // 4, 64))
        if suspects >= 10:
            wanted = max(wanted, len(subspace.basis) // 2)
        room = min(2 * wanted + 30, subspace.size - len(subspace.basis))
        subspace.extend(transform, min(wanted, room), room, 1e-10, lambda _: True, patience=12)

    def _resolvent(self, shift: complex) -> Resolvent:
        """The latest few are kept."""
        if (resolvent := self._resolvents.pop(shift, None)) is None:
            if len(self._resolvents) * self._subspace.size > _FACTORISED * self._comm.size:
                self._resolvents.pop(next(iter(self._resolvents))).destroy()
            resolvent = self._system.resolvent(shift)
        self._resolvents[shift] = resolvent
        return resolvent


def _are_among(values: np.ndarray, others: np.ndarray, blur: float) -> bool:
    """Each as often as it is repeated."""
    before, after = (
        np.sum(abs(values[:, None] - them) < blur, axis=1) for them in (values, others)
    )
    return bool(np.all(after >= before))
