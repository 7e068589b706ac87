"""Evaluates a `Formula` row by row over a rank's box of nodes, in one pass over memory.

A first loop runs one row ahead. It keeps as planes the fields whose Laplacians are needed, and the
formula's slow terms, such as exponentials: in a short loop of their own, the processor overlaps
their long latencies. Three such rows are used in rotation.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from nftpetsc.codegen.formula import DIFFERENCES, Formula
from nftpetsc.codegen.lanes import WIDTH, Lanes, padded
from nftpetsc.codegen.laplacian import difference
from nftpetsc.codegen.routine import Address, Integer, Routine

Fields = Callable[[int], Lanes]
"""Loads a field at one block of nodes."""

BOX_ARGUMENTS = (Address,) * 4
"""The last arguments of a kernel: its `box`, and its `Coefficients`."""
_CACHED_LINES = 2048
"""Of a state, which with its work arrays still fits the second-level cache."""
_CUT = 32 * WIDTH
"""The nodes of a row, where the Laplacians are given."""


def box(ny: int, nx: int, wx: float = 0.0, wy: float = 0.0) -> np.ndarray:
    """Rows of nodes, with wx = 1/dx² and wy = 1/dy². If both are 0, the halo is not read."""
    return np.array([ny, nx, wx, wy], float)


class Coefficients(NamedTuple):
    """A sweep is the same whether a coefficient is a number or a map."""

    numbers: np.ndarray
    mapped: np.ndarray
    """The counts of coefficients and of maps, then the coefficient of each map."""
    maps: np.ndarray
    """By row, block of nodes, map and node."""

    @classmethod
    def pack(cls, values: Sequence[Any], shape: tuple[int, ...] = (1, -1)) -> "Coefficients":
        """From numbers, and maps over a box of nodes of this `shape`."""
        numbers, maps, mapped = list(values), np.empty(0), []
        for index in [k for k, value in enumerate(values) if isinstance(value, np.ndarray)]:
            if values[index].size == 1:
                numbers[index] = values[index].item()
            else:
                numbers[index] = 0.0
                mapped.append(index)
        if mapped:
            maps = padded(np.stack([values[index].reshape(shape) for index in mapped], axis=2))
            maps = np.ascontiguousarray(maps.reshape(-1, WIDTH, len(mapped)).swapaxes(1, 2), float)
        counts = len(values), len(mapped)
        return cls(np.array(numbers, float), np.array([*counts, *mapped], np.int64), maps)


class Rows:
    def __init__(self, routine: Routine, formula: Formula, has_laplacians: bool = False) -> None:
        """If the caller `has_laplacians`, its one long row is cut up, to stay in the cache."""
        self._routine, self._formula, self._has_laplacians = routine, formula, has_laplacians
        sizes, self._numbers, mapped, self._maps = routine.arguments[-len(BOX_ARGUMENTS) :]
        ny, nx, self._wx, self._wy = ((sizes + k).number() for k in range(4))
        self.ny, self.nx = Integer.of(ny).lane(0), Integer.of(nx).lane(0)
        self._nodes = self.ny * self.nx
        if has_laplacians:
            self.ny, self.nx = (self._nodes + (_CUT - 1)) // _CUT, routine.constant(_CUT)
        self.blocks = (self.nx + (WIDTH - 1)) // WIDTH
        count, self._map_count, self._mapped = mapped.integer(), (mapped + 1).integer(), mapped + 2
        self._diffusing = [] if has_laplacians else formula.diffusing()
        self._slow = formula.slow_terms()
        self._is_coupled = ((self._wx + self._wy) * len(self._diffusing)).compare("!=", 0).first()
        self._is_large = (self.ny * self.blocks * formula.fields).compare(">", _CACHED_LINES)
        planes, width = len(self._diffusing + self._slow), (self.blocks + 1) * WIDTH
        self._planes = [width * plane for plane in range(planes)]
        self._coefficients = routine.allocate((count + 1) * WIDTH + width * (3 * planes))
        self._rows = [
            self._coefficients + (count + 1) * WIDTH + width * k * planes for k in range(3)
        ]
        with routine.loop(count) as k:
            (self._coefficients + k * WIDTH).store((self._numbers + k).number())

    @contextlib.contextmanager
    def each_row(
        self,
        inside: Callable[[Integer, Integer], Fields],
        beyond: Callable[[Integer, Integer], Fields],
        beside: Callable[[Integer, int], Address],
    ) -> Iterator[Integer]:
        """Yields each row's index, once the row above it has been kept.

        `inside(row, block)` reads the box, and `beyond(0 or 1, block)` the row below or above it.
        `beside(k, field)` is the node left of row k, or from k = ny on that right of row k − ny.
        """
        routine, builder, rotated = self._routine, self._routine.builder, list(self._rows)
        lead = routine.constant(1).where(self._is_coupled, 0)  # lone nodes need no other rows
        with routine.loop(self.ny + 2 * lead, rotated) as turn:
            ahead, row = turn - lead, turn - 2 * lead
            _, here, above = self._near = tuple(rotated)
            target = above.where(self._is_coupled, here)
            is_inside = builder.and_(ahead.compare(">=", 0), ahead.compare("<", self.ny))
            with builder.if_else(is_inside) as (within, outside):
                with within, self.each_block(ahead) as block:
                    self._keep(target + block * WIDTH, inside(ahead, block), self._slow)
                with outside, routine.loop(self.blocks) as block:
                    side = turn.where(turn.compare("==", 0), 1)
                    self._keep(target + block * WIDTH, beyond(side, block), [])
            with builder.if_then(row.compare(">=", 0)):
                with builder.if_then(self._is_coupled):
                    for plane, field in zip(self._planes, self._diffusing, strict=False):
                        for column, k in ((-1, row), (self.nx, row + self.ny)):
                            (here + plane + column).store(beside(k, field).integer())
                yield row
            rotated.append(rotated.pop(0))

    @contextlib.contextmanager
    def each_block(self, row: Integer) -> Iterator[Integer]:
        """Yields each block's index, with the maps' values in the lanes of their coefficients."""
        routine, count = self._routine, self._map_count
        with routine.loop((self.length_of(row) + (WIDTH - 1)) // WIDTH) as block:
            with routine.builder.if_then(count.compare("!=", 0)), routine.loop(count) as k:
                values = self._maps + ((row * self.blocks + block) * count + k) * WIDTH
                (self._coefficients + (self._mapped + k).integer() * WIDTH).store(values.lanes())
            yield block

    def length_of(self, row: Integer) -> Integer:
        if not self._has_laplacians:
            return self.nx
        left = self._nodes - row * self.nx
        return left.where(left.compare("<", self.nx), self.nx)

    def prefetch(self, lines: int, *starts: Address) -> None:
        """Only for a box that is too large for the cache, since it takes time of its own."""
        with self._routine.builder.if_then(self._is_large):
            for start in starts:
                for line in range(lines):
                    (start + line * WIDTH).prefetch()

    def results(self, block: Integer, fields: Fields, given_laplacians: Fields) -> list[Lanes]:
        """At a block of the present row."""
        below, here, above = (row + block * WIDTH for row in self._near)

        def read(kind: str, index: int) -> Lanes:
            if kind == "kept":
                return (here + self._planes[len(self._diffusing) + index]).lanes()
            if kind == "laplacian" and self._has_laplacians:
                return given_laplacians(index)
            if kind in DIFFERENCES:
                plane = self._planes[self._diffusing.index(index)]
                around = here, here + -1, here + 1, below, above
                values = [(node + plane).lanes() for node in around]
                return difference(kind, values, (self._wx, self._wy))
            return self._read(fields, kind, index)

        return self._formula.write(self._routine.builder, self._formula.results, read, self._slow)

    def _keep(self, target: Address, fields: Fields, terms: list[int]) -> None:
        slow = self._formula.write(target.builder, terms, lambda *at: self._read(fields, *at))
        for plane, values in zip(
            self._planes, [*map(fields, self._diffusing), *slow], strict=False
        ):
            (target + plane).store(values)

    def _read(self, fields: Fields, kind: str, index: int) -> Lanes:
        if kind == "number":  # never a map; these can be many, and so take less of the cache
            return (self._numbers + index).number()
        return fields(index) if kind == "field" else (self._coefficients + index * WIDTH).lanes()
