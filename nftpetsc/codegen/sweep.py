"""Applies a `Formula` to PETSc's vectors.

PETSc interleaves the fields of a node, while vector instructions want one field in all lanes.
So each block of nodes is transposed in registers.
"""

import functools
from typing import Any

from llvmlite import ir

from nftpetsc.codegen.formula import Formula
from nftpetsc.codegen.lanes import DOUBLE, WIDTH, Lanes, shuffle
from nftpetsc.codegen.routine import Address, Integer, Routine
from nftpetsc.codegen.rows import BOX_ARGUMENTS, Fields, Rows
from nftpetsc.codegen.sparse import field_of, side_by_side_at, span_of

_AHEAD = 64
"""Nodes by which prefetches lead."""


def sweep(formula: Formula, vectors: int = 1, linked: tuple[int, ...] = ()) -> Routine:
    """(each vector and its halo, result, *BOX_ARGUMENTS); the vectors share the formula's fields.

    A halo holds the rows below and above, then the columns left and right, by node and field.
    If any fields are `linked`, the box is one row, and in place of a halo come their Laplacians,
    side by side and for whole blocks.
    """
    routine = Routine(*[Address] * (2 * vectors + 1), *BOX_ARGUMENTS)
    *sources, result = routine.arguments[: 2 * vectors + 1]
    states, halos, rows = sources[::2], sources[1::2], Rows(routine, formula, bool(linked))
    fields, results, nx = formula.fields // vectors, len(formula.results), rows.nx
    # The last block of a row may be partial, and then passes through these.
    stages = routine.allocate(WIDTH * (formula.fields + results))

    def place(row: Integer, block: Integer) -> tuple[Integer, Integer, Any]:
        left = rows.length_of(row) - block * WIDTH
        return row * nx + block * WIDTH, left, left.compare("<", WIDTH)

    def read(
        arrays: list[Address], row: Integer, block: Integer, prefetches: bool = False
    ) -> Fields:
        (node, left, is_partial), starts = place(row, block), []
        for k, array in enumerate(arrays):
            start, stage = array + node * fields, stages + k * fields * WIDTH
            rows.prefetch(prefetches * fields, start + _AHEAD * fields)
            with routine.builder.if_then(is_partial, likely=False):
                routine.copy(start, stage, left * fields)
            starts.append(stage.where(is_partial, start))
        loaded = functools.cache(lambda k: _load_nodes(starts[k], fields))
        return lambda field: loaded(field // fields)[field % fields]

    def given_laplacian(node: Integer, field: int) -> Lanes:
        span = span_of(len(linked))
        found = side_by_side_at(halos[field // fields] + node * span, span)
        return field_of(found, linked.index(field % fields))

    with (
        rows.each_row(
            functools.partial(read, states, prefetches=True),
            functools.partial(read, halos),
            lambda k, field: halos[field // fields] + (2 * nx + k) * fields + field % fields,
        ) as row,
        rows.each_block(row) as block,
    ):
        node, left, is_partial = place(row, block)
        laplacians = functools.partial(given_laplacian, node)
        values = rows.results(block, read(states, row, block), laplacians)
        target, stage = result + node * results, stages + formula.fields * WIDTH
        rows.prefetch(results, target + _AHEAD * results)
        _store_nodes(stage.where(is_partial, target), values)
        with routine.builder.if_then(is_partial, likely=False):
            routine.copy(stage, target, left * results)
    return routine.finish()


def _load_nodes(start: Address, fields: int) -> list[Lanes]:
    """Each field at 8 interleaved nodes. The compiler drops the work for unused fields."""
    builder, width = start.builder, min(fields, WIDTH)
    kind, widened = ir.VectorType(DOUBLE, width), [min(lane, width - 1) for lane in range(WIDTH)]
    planes: list[Any] = [None] * fields
    for first in _groups(fields):
        nodes = [(start + (node * fields + first)).load(kind) for node in range(WIDTH)]
        columns = _transpose(builder, [shuffle(builder, node, node, widened) for node in nodes])
        planes[first : first + width] = columns[:width]
    return [Lanes(builder, plane) for plane in planes]


def _store_nodes(start: Address, planes: list[Lanes]) -> None:
    builder, fields, width = start.builder, len(planes), min(len(planes), WIDTH)
    for first in _groups(fields):
        group = [planes[min(first + lane, fields - 1)].value for lane in range(WIDTH)]
        for node, row in enumerate(_transpose(builder, group)):
            (start + (node * fields + first)).store(shuffle(builder, row, row, list(range(width))))


def _groups(fields: int) -> list[int]:
    """The first field of each group of 8. The last overlaps its neighbour, to stay in the node."""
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
