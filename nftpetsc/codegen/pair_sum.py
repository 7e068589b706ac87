"""Sums over pairs of nodes, of weights times what the other node sent some time ago."""

from nftpetsc.codegen.lanes import VECTOR, WIDTH, Lanes
from nftpetsc.codegen.routine import Address, Integer, Routine


def pair_sum() -> Routine:
    """(starts, places, weights, past, sums, rows): sums[r, s] += Σₖ weightsₖ·past[placesₖ + s].

    The sum is over k from starts[r] up to starts[r + 1], and s counts the eight steps.
    """
    routine = Routine(*[Address] * 5, Integer)
    starts, places, weights, past, sums, rows = routine.arguments
    with routine.loop(rows) as row:
        first = (starts + row).integer()
        total: list[Lanes] = [(sums + row * WIDTH).lanes()]
        with routine.loop((starts + row + 1).integer() - first, total) as k:
            place = (places + first + k).integer()
            total[0] += (weights + first + k).number() * (past + place).lanes()
        (sums + row * WIDTH).store(total[0])
    return routine.finish()


def polynomial_pair_sum() -> Routine:
    """(starts, places, weights, x, table, sums, rows): as `pair_sum`, with each term times xₖˢ.

    So `table` holds polynomials of degree 7, and a row of `sums` adds up to their values' sum.
    """
    routine = Routine(*[Address] * 6, Integer)
    starts, places, weights, x, table, sums, rows = routine.arguments
    with routine.loop(rows) as row:
        first = (starts + row).integer()
        total: list[Lanes] = [(sums + row * WIDTH).lanes()]
        with routine.loop((starts + row + 1).integer() - first, total) as k:
            term = (weights + first + k).number() * (table + (places + first + k).integer()).lanes()
            power = (x + first + k).number()
            for bit in (1, 2, 4):
                has_bit, lacks_bit = (
                    Lanes(routine.builder, VECTOR([float(s & bit == b) for s in range(WIDTH)]))
                    for b in (bit, 0)
                )
                term, power = term * (power * has_bit + lacks_bit), power * power
            total[0] += term
        (sums + row * WIDTH).store(total[0])
    return routine.finish()
