"""Normal random numbers, eight at a time."""

import math

from llvmlite import ir

from nftpetsc.codegen.elementary import log, small_sine
from nftpetsc.codegen.lanes import WIDTH, Lanes, shuffle
from nftpetsc.codegen.routine import WORD, Address, Integer, Routine

_DEGREE, _MIDDLE = 312, 156


def twister_normals() -> Routine:
    """(words, rounds, first, end, out) → count: `std::normal_distribution` on `std::mt19937_64`.

    A round takes the 312 words of state through 624 new ones, in the room behind them. Marsaglia's
    polar method turns each pair (x, y) in the unit disc into (y, x)·√(−2·ln r² / r²), in the
    order of libstdc++. A pair outside is stored too, and then overwritten. Only the rounds from
    `first` to before `end` give numbers; to pass over the others costs little.
    """
    routine = Routine(Address, *[Integer] * 3, Address)
    builder, (words, rounds, first_round, end, out) = routine.builder, routine.arguments
    count = [routine.constant(0)]
    with routine.loop(rounds, count) as turn:
        with routine.loop(2 * _DEGREE // WIDTH) as block:
            at = words + block * WIDTH
            joined = (at.integers() & -(2**31)) | ((at + 1).integers() & (2**31 - 1))
            odd = (joined & 1).compare("!=", 0)
            shifted = (at + _MIDDLE).integers() ^ (joined >> 1)
            (at + _DEGREE).store((shifted ^ 0xB5026F5AA96619E9).where(odd, shifted))
        is_wanted = builder.and_(turn.compare(">=", first_round), turn.compare("<", end))
        with routine.loop(routine.constant(_DEGREE // WIDTH).where(is_wanted, 0), count) as block:
            at = words + _DEGREE + block * (2 * WIDTH)
            low, high = (_centred(_tempered((at + k).integers())).value for k in (0, WIDTH))
            x, y = (
                Lanes(builder, shuffle(builder, low, high, list(range(k, 2 * WIDTH, 2))))
                for k in (0, 1)
            )
            square = x * x + y * y
            inside = builder.and_(square.compare("<=", 1).value, square.compare(">", 0).value)
            safe = Lanes(builder, inside).select(square, 0.5)
            factor = (-2.0 * log(safe) / safe).intrinsic("sqrt")
            first, second = (y * factor).value, (x * factor).value
            mask = Integer(builder, builder.zext(builder.bitcast(inside, ir.IntType(WIDTH)), WORD))
            for lane in range(WIDTH):
                (out + count[0]).store(shuffle(builder, first, second, [lane, WIDTH + lane]))
                count[0] += (mask >> lane & 1) << 1
        with routine.loop(_DEGREE // WIDTH) as block:
            at = words + block * WIDTH
            at.store((at + 2 * _DEGREE).integers())
    return routine.finish(count[0])


def counter_normals() -> Routine:
    """(counters, blocks, start, stride, rows, out): row r has the numbers of counters + r·stride.

    Two outputs of SplitMix64 give u and v, and then z = √(−2·ln u)·sin(π·(v − ½)) (Box–Muller).
    """
    routine = Routine(Address, *[Integer] * 4, Address)
    counters, blocks, start, stride, rows, out = routine.arguments
    golden = 0x9E3779B97F4A7C15
    with routine.loop(rows) as row:
        offset = (row * stride * (2 * golden) + start).in_all_lanes()
        with routine.loop(blocks) as block:
            state = (counters + block * WIDTH).integers() * (2 * golden) + offset
            u, v = (
                ((_mixed(s) >> 12).as_numbers() + 0.5) * 2.0**-52 for s in (state, state + golden)
            )
            normal = (-2.0 * log(u)).intrinsic("sqrt") * small_sine(math.pi * (v - 0.5))
            (out + (row * blocks + block) * WIDTH).store(normal)
    return routine.finish()


def _tempered(word: Integer) -> Integer:
    word ^= (word >> 29) & 0x5555555555555555
    word ^= (word << 17) & 0x71D67FFFEDA60000
    word ^= (word << 37) & 0xFFF7EEE000000000
    return word ^ (word >> 43)


def _centred(word: Integer) -> Lanes:
    """2·U − 1, with U = word / 2⁶⁴."""
    return word.as_numbers() * 2.0**-63 - 1.0


def _mixed(bits: Integer) -> Integer:
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> shift)) * factor
    return bits ^ (bits >> 31)
