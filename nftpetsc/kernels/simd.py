"""Raw pointers and 8×8 transposes, so that LLVM can vectorise what Numba's arrays hide."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

LANES = 8
POINTER = types.CPointer(types.float64)

# `contract` allows fused multiply-adds and nothing that would reorder sums or hide a NaN.
OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy"}

_DOUBLE = ir.DoubleType()


@intrinsic
def pointer(typing: Any, array: Any) -> Any:
    """The address of a contiguous array's first number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.make_array(array)(context, builder, arguments[0]).data

    return POINTER(array), generate


@intrinsic
def advance(typing: Any, address: Any, count: Any) -> Any:
    """The address `count` numbers further on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]], inbounds=True)

    return POINTER(POINTER, types.intp), generate


def aligned_scratch(size: int) -> Any:
    """An intrinsic that reserves `size` numbers on its caller's stack."""

    @intrinsic
    def reserve(typing: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            with builder.goto_entry_block():
                block = builder.alloca(ir.ArrayType(_DOUBLE, size))
                block.align = 64
            return builder.bitcast(block, _DOUBLE.as_pointer())

        return POINTER(), generate

    return reserve


def _vector_at(builder: Any, base: Any, offset: int, width: int) -> Any:
    address = builder.gep(base, [ir.Constant(ir.IntType(64), offset)], inbounds=True)
    return builder.bitcast(address, ir.VectorType(_DOUBLE, width).as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
    return builder.shuffle_vector(first, second, mask)


def _transpose(builder: Any, rows: list[Any]) -> list[Any]:
    """Swap the off-diagonal blocks of sizes 1, 2 and 4 in turn."""
    for block in (1, 2, 4):
        upper = [LANES + lane - block if lane & block else lane for lane in range(LANES)]
        lower = [LANES + lane if lane & block else lane + block for lane in range(LANES)]
        rows = [
            _shuffle(builder, rows[r & ~block], rows[r | block], lower if r & block else upper)
            for r in range(LANES)
        ]
    return rows


def deinterleaver(fields: int, wanted: tuple[int, ...], stride: int) -> Any:
    """An intrinsic for planes[f·stride + i] = nodes[i·fields + f], for 8 nodes i, f in `wanted`."""

    @intrinsic
    def deinterleave(typing: Any, nodes: Any, planes: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            for first in range(0, fields, LANES):
                width = min(LANES, fields - first)
                padded = [min(lane, width - 1) for lane in range(LANES)]
                rows = []
                for node in range(LANES):
                    source = _vector_at(builder, arguments[0], node * fields + first, width)
                    row = builder.load(source, align=8)
                    rows.append(_shuffle(builder, row, row, padded))
                for field, plane in enumerate(_transpose(builder, rows)[:width], first):
                    if field in wanted:
                        target = _vector_at(builder, arguments[1], field * stride, LANES)
                        builder.store(plane, target, align=8)

        return types.void(POINTER, POINTER), generate

    return deinterleave


def interleaver(fields: int, stride: int) -> Any:
    """An intrinsic for nodes[i·fields + f] = planes[f·stride + i], for 8 nodes i."""

    @intrinsic
    def interleave(typing: Any, planes: Any, nodes: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            for first in range(0, fields, LANES):
                width = min(LANES, fields - first)
                sources = [min(first + lane, fields - 1) * stride for lane in range(LANES)]
                rows = [
                    builder.load(_vector_at(builder, arguments[0], offset, LANES), align=8)
                    for offset in sources
                ]
                for node, row in enumerate(_transpose(builder, rows)):
                    target = _vector_at(builder, arguments[1], node * fields + first, width)
                    builder.store(_shuffle(builder, row, row, list(range(width))), target, align=8)

        return types.void(POINTER, POINTER), generate

    return interleave
