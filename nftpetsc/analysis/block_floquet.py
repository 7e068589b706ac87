"""Stability of non-uniform orbits, with a block of the spectrum for each symmetry type."""

import math
from collections import deque

import numpy as np

from continuation.floquet_blocks import CarriedMultipliers, SymmetryBlocks
from continuation.leading import Leading
from continuation.orbit import OrbitProblem
from continuation.point import Point
from continuation.spectrum import Crossing, Spectrum, describe_multiplier, filled
from nftpetsc.geometry.protocol import Geometry


class BlockFloquet:
    """`count` multipliers are wanted at the points of the branch."""

    def __init__(
        self,
        problem: OrbitProblem,
        geometry: Geometry,
        blocks: SymmetryBlocks,
        search: CarriedMultipliers,
        count: int,
    ) -> None:
        self._problem, self._geometry, self._blocks, self._count = problem, geometry, blocks, count
        self._search = search
        self._floor = -math.inf
        self._at_ends: deque[tuple[Point, list[np.ndarray]]] = deque(maxlen=3)
        self._latest: tuple[Point, int, Leading] | None = None

    def spectrum(self, point: Point) -> Spectrum:
        found, comm, copies = (
            self._search.find(point, self._count),
            self._problem.comm,
            self._blocks.copies,
        )
        self._floor, zero = found[0].floor, found[0].zero
        rows = [filled(each.values, 1, self._floor) for each in found.values()]
        self._at_ends.append((point, rows))
        values = np.array([filled(row, max(map(len, rows))) for row in rows])
        neutral = np.concatenate([np.tile(each.neutral, copies[k]) for k, each in found.items()])
        held = np.arange(len(rows) * (comm.rank == 0))
        return Spectrum(comm, held, copies[held], values[held], zero, neutral, True, self._floor)

    def block(self, point: Point, block: int, at_least: int) -> np.ndarray:
        for known, rows in self._at_ends:
            if known is point and len(rows[block]) >= at_least:
                return rows[block]
        return filled(self._solve(point, block, at_least).values, at_least, self._floor)

    def describe(self, point: Point, block: int, value: complex, repeats: int) -> Crossing:
        geometry, blocks, orbit = self._geometry, self._blocks, self._problem.orbit(point)
        latest = self._latest
        is_known = latest is not None and latest[0] is point and latest[1] == block
        found = latest[2] if latest and is_known else self._solve(point, block, 1)
        probe = blocks.split(geometry.noise(0), [block])[block]
        part = found.eigenvector(np.exp(value), value, repeats, probe)
        vector = blocks.join({block: part.real}) + 1j * blocks.join({block: part.imag})
        multiplicity = repeats * int(blocks.copies[block])
        return Crossing(*describe_multiplier(value, orbit.period), multiplicity, None, vector)

    def _solve(self, point: Point, block: int, count: int) -> Leading:
        found = self._search.find(point, count, block, self._floor)[block]
        self._latest = point, block, found
        return found
