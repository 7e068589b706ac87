"""The Laplacian of any geometry, from a table of the links between its nodes.

    (∇²u)ᵢ = Σⱼ wᵢⱼ·(uⱼ − uᵢ)

It is exactly 0 on a uniform field. A node's terms are added in the order in which they are listed,
whichever nodes share its block, so that its result does not depend on where it is stored.

It is bound by its loads. So a plane keeps the fields of a node side by side, and one load fetches
them all. Their count, the plane's `span`, is rounded up to a power of two.
"""

from collections.abc import Sequence

import numpy as np
from llvmlite import ir

from nftpetsc.codegen.lanes import DOUBLE, WIDTH, Lanes, shuffle
from nftpetsc.codegen.routine import INT, WORD, Address, Integer, Routine

_TERM = WIDTH + WIDTH // 2
"""The words of one term at a block of nodes: its weights, and then two places to a word."""


def span_of(fields: int) -> int:
    return 1 << max(fields - 1, 0).bit_length()


def link_table(
    own: np.ndarray, rows: np.ndarray, places: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The first word of each block's terms, the end of the last, and then the terms.

    `own` has the place of each node in a plane, for whole blocks. Each term has the node that it
    belongs to in `rows`, which rise, and the place of its neighbour in `places`.
    """
    counts = np.bincount(rows, minlength=len(own))
    lengths = counts.reshape(-1, WIDTH).max(axis=1)
    starts = np.concatenate([[0], np.cumsum(lengths)])
    at = starts[rows // WIDTH] + np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    all_places = np.repeat(own.reshape(-1, WIDTH), lengths, axis=0).astype(np.int32)
    all_weights = np.zeros(all_places.shape)  # a node with fewer terms adds 0·(uᵢ − uᵢ)
    all_places[at, rows % WIDTH], all_weights[at, rows % WIDTH] = places, weights
    terms = np.hstack([all_weights.view(np.int64), all_places.view(np.int64)])
    return np.concatenate([len(starts) + starts * _TERM, terms.ravel()])


def linked_laplacians(
    routine: Routine,
    table: Address,
    block: Integer,
    planes: Sequence[Address],
    centre: Integer,
    span: int = 1,
) -> list[Lanes]:
    """Of each plane, by node and field, at the table's `block`, whose first node is at `centre`.

    Places count nodes, and not numbers.
    """
    builder, one_node = routine.builder, ir.VectorType(DOUBLE, span)
    first, end = ((table + block + k).integer() for k in range(2))
    centres = [side_by_side_at(plane + centre * span, span) for plane in planes]
    totals = [Lanes(builder, each.value.type(None)) for each in centres]
    with routine.loop((end - first) // _TERM, totals) as index:
        term = table + (first + index * _TERM)
        halves = builder.bitcast((term + WIDTH).value, INT.as_pointer())
        places = [
            Integer(builder, builder.zext(builder.load(builder.gep(halves, [WORD(lane)])), WORD))
            for lane in range(WIDTH)
        ]
        weights = side_by_side([term.lanes()] * span)
        for k, plane in enumerate(planes):
            nodes = [Lanes(builder, (plane + place * span).load(one_node)) for place in places]
            totals[k] += weights * (_joined(nodes) - centres[k])
    return totals


def side_by_side(fields: Sequence[Lanes]) -> Lanes:
    """By node and field. The last field fills the span."""
    span, last = span_of(len(fields)), len(fields) - 1
    joined = _joined([fields[min(k, last)] for k in range(span)])
    return _picked(joined, [k * WIDTH + lane for lane in range(WIDTH) for k in range(span)])


def side_by_side_at(start: Address, span: int) -> Lanes:
    return Lanes(start.builder, start.load(ir.VectorType(DOUBLE, WIDTH * span)))


def field_of(nodes: Lanes, index: int) -> Lanes:
    """The inverse of `side_by_side`."""
    count = nodes.value.type.count
    return _picked(nodes, list(range(index, count, count // WIDTH)))


def laplacians_of_plane(span: int) -> Routine:
    """(table, blocks, plane, result), of which the last two are by node and field."""
    routine = Routine(Address, Integer, Address, Address)
    table, blocks, plane, result = routine.arguments
    with routine.loop(blocks) as block:
        (found,) = linked_laplacians(routine, table, block, [plane], block * WIDTH, span)
        (result + block * (WIDTH * span)).store(found)
    return routine.finish()


def _joined(parts: Sequence[Lanes]) -> Lanes:
    if len(parts) == 1:
        return parts[0]
    low, high = _joined(parts[: len(parts) // 2]), _joined(parts[len(parts) // 2 :])
    both = list(range(2 * low.value.type.count))
    return Lanes(low.builder, shuffle(low.builder, low.value, high.value, both))


def _picked(numbers: Lanes, lanes: list[int]) -> Lanes:
    return Lanes(numbers.builder, shuffle(numbers.builder, numbers.value, numbers.value, lanes))
