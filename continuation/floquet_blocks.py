"""Floquet multipliers by symmetry type, from invariant subspaces that are carried along a branch.

Each block's subspace is predicted from the latest orbits, and converged by Arnoldi's method. A
second run starts from noise at right angles to it. That one either shows a further multiplier, such
as a second copy, or proves that the noise holds almost nothing of any. It needs few digits, and so
takes longer time steps.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Protocol

import numpy as np

from continuation import interruption
from continuation.arnoldi import Arnoldi, Parts, advance, begin
from continuation.errors import SolverError
from continuation.floquet import REACH, ZERO
from continuation.flow import Flow
from continuation.leading import Leading
from continuation.orbit import Orbit, OrbitProblem
from continuation.parallel import on_root, principal_axes
from continuation.point import Point
from continuation.ritz import RitzPairs
from continuation.spectrum import Uncountable, logarithms_of
from continuation.trail import Trail

MARGIN = 2e-3
"""The relative error in a multiplier's modulus that the longer time steps may make."""
_TOLERANCE = 1e-10
_HIDDEN = 1e-5
"""About the chance that the noise holds too little of a multiplier to show it."""
_SMALLEST = 1e-9
_LARGEST = 1e12
"""Round-off in a period is 1e-16 of the largest multiplier, and would hide those near 1."""
_BELOW = 0.3
"""Estimates of logarithms are used this far below the converged ones."""
_ROOM, _STRIDE, _MOST_STEPS = 60, 3, 3000


class SymmetryBlocks(Protocol):
    """Orthogonal subspaces that the monodromy preserves. Block 0 has the orbit's own symmetry."""

    copies: np.ndarray
    """How many subspaces have the multipliers of each."""

    def split(self, state: np.ndarray, blocks: Sequence[int]) -> dict[int, np.ndarray]:
        """A state's coordinates in these blocks."""

    def join(self, parts: Parts) -> np.ndarray:
        """The transpose of `split`."""

    def flow_for(self, blocks: Sequence[int]) -> Flow:
        """The cheapest that can step the orbit with changes in these blocks."""


class OneBlock:
    copies = np.ones(1, int)

    def __init__(self, flow: Flow) -> None:
        self._flow = flow

    def split(self, state: np.ndarray, blocks: Sequence[int]) -> dict[int, np.ndarray]:
        return {0: state}

    def join(self, parts: Parts) -> np.ndarray:
        return parts[0]

    def flow_for(self, blocks: Sequence[int]) -> Flow:
        return self._flow


@dataclass
class _Block:
    copies: int
    directions: np.ndarray
    """The neutral ones, as orthonormal rows."""
    basis: np.ndarray
    matrix: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    moduli: np.ndarray = field(default_factory=lambda: np.empty(0))
    beyond: np.ndarray = field(default_factory=lambda: np.empty(0, complex))
    """An estimate of the next multiplier, or pair."""


class CarriedMultipliers:
    """`rough_steps(orbit)` are enough for multipliers to `MARGIN`.

    Unless `most_unstable` is infinite, the search gives up on more, or on a crowd that it cannot
    resolve.
    """

    def __init__(
        self,
        problem: OrbitProblem,
        blocks: SymmetryBlocks,
        span: float,
        rough_steps: Callable[[Orbit], int],
        most_unstable: float,
    ) -> None:
        self._problem, self._blocks, self._comm = problem, blocks, problem.comm
        self._span, self._rough_steps, self._most_unstable = span, rough_steps, most_unstable
        self._trails: dict[tuple[int, int], Trail] = {}
        self._next: dict[int, np.ndarray] = {}
        """The vector of each block's `beyond`, at the latest orbit."""
        self._proof_lengths: dict[int, int] = {}
        """The steps after which each block's latest survey ended."""
        self._pinned: set[int] = set()
        """Blocks in which a neutral multiplier has strayed, and is sought as far as `REACH`."""

    def find(
        self, point: Point, count: int, only: int | None = None, floor: float = -math.inf
    ) -> dict[int, Leading]:
        """In each block, or `only` one, the logarithms of the multipliers that are unstable or
        among the `count` largest, then an estimate of the next. None is sought below `floor`."""
        orbit, noises = self._problem.orbit(point), iter(range(2, 1000))
        chosen = range(len(self._blocks.copies)) if only is None else [only]
        blocks = self._empty_blocks(orbit, chosen, only is None)
        count += sum(block.copies * len(block.directions) for block in blocks.values())
        exact = partial(self._monodromy, orbit, self._problem.steps)
        rough = partial(self._monodromy, orbit, self._rough_steps(orbit))

        def noise(among: Iterable[int]) -> Parts:
            return self._blocks.split(self._problem.system.noise(next(noises)), list(among))

        starts: Parts = {
            k: self._start(point, k, blocks[k], part, only is not None)
            for k, part in noise(chosen).items()
        }
        least, unproven, misses = max(math.exp(floor), _SMALLEST), set(chosen), 0
        while True:
            before = sum(len(block.basis) for block in blocks.values())
            threshold = self._converge(blocks, starts, exact, count, least)
            misses += sum(len(block.basis) for block in blocks.values()) == before > 0
            top = on_root(self._comm, partial(_largest_modulus, blocks))
            if top > _LARGEST:
                raise SolverError(
                    f"a Floquet multiplier of {top:.1e} leaves too few digits for those near 1",
                    "End the range before this.",
                )
            if misses > 3:
                raise SolverError("the search for Floquet multipliers finds nothing new")
            # A large multiplier would magnify the error of longer steps.
            operator = exact if misses or top > 10 else rough
            starts = self._survey(blocks, noise(sorted(unproven)), operator, threshold)
            unproven = set(starts)
            if starts:
                continue
            floor = max(floor, math.log(threshold) - _BELOW)
            found = {k: self._leading(b, max(ZERO, 1e-15 * top), floor) for k, b in blocks.items()}
            unproven = {k for k in chosen if len(found[k].neutral) < len(blocks[k].directions)}
            if not (unproven := unproven - self._pinned):
                break
            self._pinned |= unproven
            starts = noise(sorted(unproven))
        for k, block in blocks.items():
            trail = self._trail(point, k)
            trail.keep(block.basis, 0, trail.rows() == len(block.basis))
        return found

    def _empty_blocks(self, orbit: Orbit, chosen: Sequence[int], is_all: bool) -> dict[int, _Block]:
        neutral = self._problem.neutral_directions(replace(orbit, later=None))
        parts, blocks = [self._blocks.split(row, chosen) for row in neutral], {}
        for k in chosen:
            rows = np.array([part[k] for part in parts])
            squares, axes = principal_axes(self._comm, rows)
            directions = (axes[:, squares > 0.5] / np.sqrt(squares[squares > 0.5])).T @ rows
            blocks[k] = _Block(int(self._blocks.copies[k]) if is_all else 1, directions, rows[:0])
        return blocks

    def _trail(self, point: Point, block: int) -> Trail:
        key = block, self._problem.orbit(point).segments
        trail = self._trails.setdefault(key, Trail(self._comm, self._span, 0))
        trail.point = point
        return trail

    def _start(
        self, point: Point, index: int, block: _Block, noise: np.ndarray, is_probe: bool
    ) -> np.ndarray:
        trail = self._trail(point, index)
        trail.is_probe = is_probe
        if (prediction := trail.predict(len(noise))) and len(rows := prediction.rows):
            return np.sqrt(np.arange(1.0, len(rows) + 1)) @ rows
        return self._next.get(index, noise)

    def _monodromy(self, orbit: Orbit, steps: int, parts: Parts) -> Parts:
        blocks, chosen = self._blocks, list(parts)
        flow = blocks.flow_for(chosen)
        image = self._problem.monodromy(orbit, blocks.join(parts), flow, steps)
        interruption.check(self._comm)
        return blocks.split(image, chosen)

    def _threshold_in(self, block: int, threshold: float) -> float:
        return min(threshold, 1 - REACH) if block in self._pinned else threshold

    def _converge(
        self,
        blocks: dict[int, _Block],
        starts: Parts,
        operator: Callable[[Parts], Parts],
        count: int,
        least: float,
    ) -> float:
        """Adds what the `starts` hold of the wanted multipliers. Returns their least modulus."""
        runs = {k: Arnoldi(blocks[k].basis, start) for k, start in starts.items()}

        def verdict() -> tuple[float, list[int]]:
            moduli = [np.repeat(block.moduli, block.copies) for block in blocks.values()]
            moduli += [
                np.repeat(abs(r.ritz_values()[0]), blocks[k].copies) for k, r in runs.items()
            ]
            ranked = np.sort(np.concatenate([*moduli, np.zeros(count)]))
            threshold = float(np.clip(ranked[-count], least, 1.0))
            tolerance = max(_TOLERANCE, 1e-15 * ranked[-1])
            return threshold, [
                k for k, run in runs.items() if not _is_done(run, lowest(k, threshold), tolerance)
            ]

        def lowest(block: int, threshold: float) -> float:
            return (1 - 3 * MARGIN) * self._threshold_in(block, threshold)

        begin(self._comm, runs)
        busy, threshold = list(runs), 1.0
        for _ in self._strides():
            self._stride({k: runs[k] for k in busy}, operator, lowest(-1, threshold))
            threshold, busy, unstable = on_root(
                self._comm, lambda: (*verdict(), _surely_unstable(blocks, runs))
            )
            if unstable > self._most_unstable:
                raise Uncountable
            if not busy:
                break
        for k, run in runs.items():
            vectors = on_root(self._comm, partial(run.schur_vectors, lowest(k, threshold)))[0]
            if added := vectors.shape[1]:
                block, columns = blocks[k], on_root(self._comm, partial(run.columns, vectors))
                block.basis = np.concatenate([block.basis, run.rows(vectors)])
                block.matrix = np.hstack([np.pad(block.matrix, ((0, added), (0, 0))), columns])
                block.moduli = np.abs(np.linalg.eigvals(block.matrix))
        return threshold

    def _survey(
        self,
        blocks: dict[int, _Block],
        noise: Parts,
        operator: Callable[[Parts], Parts],
        threshold: float,
    ) -> Parts:
        """For each block that has more multipliers of this modulus, a start that holds them."""
        runs = {k: Arnoldi(blocks[k].basis, part) for k, part in noise.items()}
        starts = {}

        def verdict(index: int) -> tuple[np.ndarray, np.ndarray | None] | None:
            """The coordinates of a vector, and the next multipliers if none is missing."""
            run, radius = runs[index], self._threshold_in(index, threshold)
            expected = min(self._proof_lengths.get(index, 0), _ROOM)
            if run.size < 0.8 * expected and not run.is_exhausted:
                return None  # too early to be worth an eigenvalue problem
            (values, errors), low = run.ritz_values(), (1 - 2 * MARGIN) * radius
            if not len(values):
                return np.empty(0), values
            top = abs(values[0])
            if top >= low and errors[0] <= 0.1 * MARGIN * top:
                return run.schur_vectors(low)[0].sum(axis=1), None
            if run.largest_hidden_share((1 - MARGIN) * radius) < _HIDDEN:
                vectors = run.schur_vectors((1 - 1e-9) * top)[0]
                return vectors.sum(axis=1), values[: 1 + bool(values[0].imag)]
            return None

        begin(self._comm, runs)
        for _ in self._strides():
            self._stride(runs, operator, threshold)
            for k, found in on_root(
                self._comm, lambda: {run: verdict(run) for run in runs}
            ).items():
                if found is not None:
                    self._proof_lengths[k] = 0 if found[1] is None else runs[k].size
                    vector = runs.pop(k).rows(found[0])
                    if found[1] is None:
                        starts[k] = vector
                    elif len(found[1]):
                        self._next[k], blocks[k].beyond = vector, found[1]
            if not runs:
                break
        return starts

    def _strides(self) -> Iterable[int]:
        yield from range(_MOST_STEPS // _STRIDE)
        if self._most_unstable < math.inf:
            raise Uncountable
        raise SolverError(
            f"the Floquet multipliers have not converged in {_MOST_STEPS} periods",
            "Ask for fewer with --multipliers, or try --eigensolver slepc.",
        )

    def _stride(
        self, runs: dict[int, Arnoldi], operator: Callable[[Parts], Parts], wanted: float
    ) -> None:
        for run in runs.values():
            if run.size >= _ROOM and (kept := on_root(self._comm, partial(_to_keep, run, wanted))):
                run.restart(*kept)
        for _ in range(_STRIDE):
            advance(self._comm, runs, operator)

    def _leading(self, block: _Block, zero: float, floor: float) -> Leading:
        pairs = replace(RitzPairs.of_matrix(self._comm, block.matrix), basis=block.basis)
        remain, values = pairs.set_aside(block.directions, 1.0, REACH)
        leading, neutral = on_root(
            self._comm,
            lambda: [
                logarithms_of(v) for v in (np.append(values[remain], block.beyond), values[~remain])
            ],
        )
        return Leading(pairs, leading[leading.real > floor], neutral, zero, floor, block.directions)


def _largest_modulus(blocks: dict[int, _Block]) -> float:
    return float(max(block.moduli.max(initial=0.0) for block in blocks.values()))


def _surely_unstable(blocks: dict[int, _Block], runs: dict[int, Arnoldi]) -> int:
    """Those that have been found, and the Ritz values that exceed 1 by more than their residual."""
    least = 1 + 1e-6  # which leaves out the neutral ones
    count = sum(block.copies * np.count_nonzero(block.moduli > least) for block in blocks.values())
    for k, run in runs.items():
        values, errors = run.ritz_values()
        count += blocks[k].copies * np.count_nonzero(np.abs(values) - errors > least)
    return int(count)


def _is_done(run: Arnoldi, least: float, tolerance: float) -> bool:
    """Whether the wanted values have converged, and the largest is clearly wanted or not."""
    if run.is_exhausted:
        return True
    values, errors = run.ritz_values()
    if not (is_wanted := np.abs(values) >= least).any():
        return bool(abs(values[0]) + 3 * errors[0] < least)
    return bool(errors[is_wanted].max() <= tolerance and run.schur_vectors(least)[1] <= tolerance)


def _to_keep(run: Arnoldi, wanted: float) -> tuple[np.ndarray, np.ndarray] | None:
    """The Schur vectors that a restart keeps and the values that it drops, unless there is room."""
    values = run.ritz_values()[0]
    moduli = np.abs(values)
    count = int(np.count_nonzero(moduli >= wanted))
    if run.size < _ROOM + 2 * count:
        return None
    first = (run.size + count) // 2
    last = first + int(np.argmax(-np.diff(moduli[first : first + 6])))  # at a clear gap
    vectors = run.schur_vectors((moduli[last] + moduli[last + 1]) / 2)[0]
    return vectors, values[vectors.shape[1] :]
