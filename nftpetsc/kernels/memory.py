"""Moves lanes to and from memory, where fields are either planes or interleaved by node."""

import functools
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from nftpetsc.kernels.lanes import DOUBLE, WIDTH, Lanes, declared, shuffle

POINTER = types.CPointer(types.float64)


@intrinsic
def pointer(typing: Any, array: Any, offset: Any) -> Any:
    """The address of entry `offset` of a contiguous array, or that far on from an address."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        base = arguments[0]
        if array != POINTER:
            base = context.make_array(array)(context, builder, base).data
        return builder.gep(base, [arguments[1]])

    return POINTER(array, types.intp), generate


@njit
def copy_numbers(source: Any, target: Any, count: int) -> Any:
    for i in range(count):
        target[i] = source[i]
    return target


@njit
def load_maps(maps: Any, mapped: Any, node: int, count: int, coefficients: Any) -> None:
    """Put the maps' values at `count` nodes into the lanes of their coefficients."""
    for m in range(mapped.size):
        values = pointer(maps, m * maps.shape[1] + node)
        copy_numbers(values, pointer(coefficients, mapped[m] * WIDTH), count)


def vector_routine(body: Callable[..., None], *kinds: Any) -> Any:
    """An intrinsic that takes one tuple of `kinds`, with `body(*those)` as its code.

    The body gets an Address for a pointer, Lanes for a float, and LLVM's value for an integer.
    """

    @intrinsic
    def routine(typing: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> None:
            wrappers = {POINTER: Address, types.float64: Lanes.of}
            values = zip(kinds, cgutils.unpack_tuple(builder, packed[0]), strict=True)
            body(*(wrappers.get(kind, lambda _, v: v)(builder, value) for kind, value in values))

        return types.void(types.BaseTuple.from_types(kinds)), generate

    return routine


class Address:
    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def at(self, count: int, stride: Any = None) -> "Address":
        """`count` numbers further on, or that many strides."""
        offset = ir.IntType(64)(count)
        if stride is not None:
            offset = self.builder.mul(offset, stride)
        return Address(self.builder, self.builder.gep(self.value, [offset]))

    def load(self) -> Lanes:
        return Lanes(self.builder, self.builder.load(self._as_vector(WIDTH), align=8))

    def store(self, lanes: Any) -> None:
        self.builder.store(Lanes.of(self.builder, lanes).value, self._as_vector(WIDTH), align=8)

    def load_nodes(self, fields: int) -> list[Lanes]:
        """Each field at 8 interleaved nodes. The compiler drops the work for unused fields."""
        builder, width = self.builder, min(fields, WIDTH)
        padded = [min(lane, width - 1) for lane in range(WIDTH)]
        planes: list[Any] = [None] * fields
        for first in _blocks(fields):
            sources = (self.at(node * fields + first)._as_vector(width) for node in range(WIDTH))
            rows = [builder.load(source, align=8) for source in sources]
            columns = _transpose(builder, [shuffle(builder, row, row, padded) for row in rows])
            planes[first : first + width] = columns[:width]
        return [Lanes(builder, plane) for plane in planes]

    def store_nodes(self, planes: list[Any]) -> None:
        builder, fields, width = self.builder, len(planes), min(len(planes), WIDTH)
        values = [Lanes.of(builder, plane).value for plane in planes]
        for first in _blocks(fields):
            block = [values[min(first + lane, fields - 1)] for lane in range(WIDTH)]
            for node, row in enumerate(_transpose(builder, block)):
                target = self.at(node * fields + first)._as_vector(width)
                builder.store(shuffle(builder, row, row, list(range(width))), target, align=8)

    def prefetch(self, count: int) -> None:
        """Start loading `count` numbers into the cache. Any address is harmless."""
        builder, raw, integer = self.builder, ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [raw, integer, integer, integer])
        function = declared(builder, "llvm.prefetch.p0", kind)
        for_reading, into_all_levels, as_data = map(integer, (0, 3, 1))
        for line in range(0, count, 8):
            address = builder.bitcast(self.at(line).value, raw)
            builder.call(function, [address, for_reading, into_all_levels, as_data])

    def _as_vector(self, width: int) -> Any:
        return self.builder.bitcast(self.value, ir.VectorType(DOUBLE, width).as_pointer())


class Loads:
    """`loads[k]` is `fetch(k)`, emitted where it is first used: early loads crowd the registers."""

    def __init__(self, fetch: Callable[[int], Lanes]) -> None:
        self._fetch = functools.cache(fetch)

    def __getitem__(self, index: int) -> Lanes:
        return self._fetch(index)


def _blocks(fields: int) -> list[int]:
    """The first field of each block of 8. The last overlaps its neighbour, to stay in the node."""
    return [min(first, max(fields - WIDTH, 0)) for first in range(0, fields, WIDTH)]


def _transpose(builder: Any, rows: list[Any]) -> list[Any]:
    """Swap the off-diagonal blocks of sizes 1, 2 and 4 in turn."""
    for block in (1, 2, 4):
        upper = [WIDTH + lane - block if lane & block else lane for lane in range(WIDTH)]
        lower = [WIDTH + lane if lane & block else lane + block for lane in range(WIDTH)]
        rows = [
            shuffle(builder, rows[r & ~block], rows[r | block], lower if r & block else upper)
            for r in range(WIDTH)
        ]
    return rows
