"""Sums of kernel rings times past spectra, for several coming steps in one pass over memory."""

from typing import Any

from llvmlite import ir

from nftpetsc.codegen.lanes import DOUBLE, VECTOR, WIDTH, Lanes, shuffle
from nftpetsc.codegen.routine import Address, Integer, Routine

_TILE = 128
"""Blocks that all rings pass over before the next are begun, so that the sums stay in the cache."""
_AHEAD = 12 * WIDTH


def ring_sum(steps: int, group: int, is_imaginary: bool) -> Routine:
    """(rings, past, starts, sums, groups, blocks): sumsₛ = startsₛ + Σⱼ ringsⱼ·past[j+steps−1−s].

    The first four are tables of rows' addresses. There are groups·group rings, which are real, and
    are taken times i if `is_imaginary`. The other rows are complex, in blocks of four modes.
    """
    routine = Routine(*[Address] * 4, Integer, Integer)
    builder, (rings, past, starts, sums, groups, blocks) = routine.builder, routine.arguments

    def row(table: Address, index: Any) -> Address:
        return (table + index).integer().as_address()

    def load_ring(address: Address) -> Lanes:
        values = address.load(ir.VectorType(DOUBLE, WIDTH // 2))
        return Lanes(
            builder, shuffle(builder, values, values, [lane // 2 for lane in range(WIDTH)])
        )

    def times_i(z: Lanes) -> Lanes:
        swapped = shuffle(builder, z.value, z.value, [lane ^ 1 for lane in range(WIDTH)])
        return Lanes(builder, swapped) * Lanes(builder, VECTOR([-1.0, 1.0] * (WIDTH // 2)))

    with routine.loop((blocks + (_TILE - 1)) // _TILE) as tile:
        left = blocks - tile * _TILE
        with routine.loop(groups) as g:
            sources = [
                (starts + s).integer().where(g.compare("==", 0), (sums + s).integer()).as_address()
                for s in range(steps)
            ]
            targets = [row(sums, s) for s in range(steps)]
            weights = [row(rings, g * group + j) for j in range(group)]
            spectra = [row(past, g * group + k) for k in range(group + steps - 1)]
            with routine.loop(left.where(left.compare("<", _TILE), _TILE)) as block:
                half = (tile * _TILE + block) * (WIDTH // 2)
                at, factors = half * 2, [load_ring(weight + half) for weight in weights]
                totals = [(source + at).lanes() for source in sources]
                for weight in weights:
                    (weight + half + _AHEAD // 2).prefetch()
                for k, spectrum in enumerate(spectra):
                    (spectrum + at + _AHEAD).prefetch()
                    z = (
                        times_i((spectrum + at).lanes())
                        if is_imaginary
                        else (spectrum + at).lanes()
                    )
                    for s in range(steps):
                        if 0 <= (j := k - (steps - 1 - s)) < group:
                            totals[s] += factors[j] * z
                for target, total in zip(targets, totals, strict=True):
                    (target + at).store(total)
    return routine.finish()
