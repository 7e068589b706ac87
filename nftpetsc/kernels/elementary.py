"""An exponential that vectorises: Numba's own calls the C library one number at a time."""

import math
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic

from nftpetsc.kernels.simd import OPTIONS

_LOG2_E = 1 / math.log(2)
# ln 2 in two parts, the first short enough for its product with an exponent to be exact.
_LN2_HIGH = float.fromhex("0x1.62e42fee00000p-1")
_LN2_LOW = float.fromhex("0x1.a39ef35793c76p-33")
# Adding this rounds to an integer and leaves that integer in the lowest bits.
_ROUNDER = 1.5 * 2.0**52
_T = tuple(1 / math.factorial(k) for k in range(14))


@intrinsic
def _power_of_two(typing: Any, rounded: Any) -> Any:
    """2ⁿ from n + _ROUNDER."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        integer = ir.IntType(64)
        biased = builder.add(builder.bitcast(arguments[0], integer), ir.Constant(integer, 1023))
        return builder.bitcast(builder.shl(biased, ir.Constant(integer, 52)), ir.DoubleType())

    return types.float64(types.float64), generate


@njit(forceinline=True, **OPTIONS)
def exp(x: float) -> float:
    """eˣ = 2ⁿ·eʳ with |r| ≤ ½ ln 2, where 14 Taylor terms reach round-off."""
    x = 710.0 if x > 710.0 else x
    x = -746.0 if x < -746.0 else x
    n = (x * _LOG2_E + _ROUNDER) - _ROUNDER
    r = (x - n * _LN2_HIGH) - n * _LN2_LOW
    # Estrin's scheme: Horner's would be one long chain of dependent operations.
    r2 = r * r
    r4 = r2 * r2
    low = (_T[2] + _T[3] * r) + (_T[4] + _T[5] * r) * r2
    middle = (_T[6] + _T[7] * r) + (_T[8] + _T[9] * r) * r2
    high = (_T[10] + _T[11] * r) + (_T[12] + _T[13] * r) * r2
    series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))
    # Two factors, since 2ⁿ itself is out of range next to overflow and underflow.
    half = 0.5 * n + _ROUNDER
    return series * _power_of_two(half) * _power_of_two(n - (half - _ROUNDER) + _ROUNDER)


@njit(forceinline=True, **OPTIONS)
def logistic(x: float) -> float:
    return 1.0 / (1.0 + exp(-x))
