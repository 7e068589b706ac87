"""Elementary functions of lanes, as generated formulas call them."""

import math
from typing import Any

from nftpetsc.codegen.lanes import Lanes

_LOG2_E = 1 / math.log(2)
# ln 2 in two parts, the first short enough for its product with an exponent to be exact.
_LN2_HIGH = float.fromhex("0x1.62e42fee00000p-1")
_LN2_LOW = float.fromhex("0x1.a39ef35793c76p-33")
# Adding this rounds to an integer and leaves that integer, plus the exponent's bias, in the
# lowest bits.
_ROUNDER = 1.5 * 2.0**52 + 1023
_TWO_TO_52 = 0x4330000000000000
_T = tuple(1 / math.factorial(k) for k in range(14))
_PADE = tuple(math.comb(6, k) / math.perm(12, k) for k in range(7))
"""Of p, where p(r)/p(−r) is within 2e-19 of eʳ for |r| ≤ ½ ln 2."""


def exp(x: Lanes) -> Lanes:
    """eˣ = 2ⁿ·eʳ, in two factors since 2ⁿ is out of range next to overflow and underflow."""
    rounded, r = _reduce(_clamp(x, -746.0, 710.0))
    series = _small_exp(r)
    half = 0.5 * (rounded - _ROUNDER) + _ROUNDER
    return series * _power_of_two(half) * _power_of_two(rounded - half + _ROUNDER)


def logistic(x: Lanes) -> Lanes:
    """1 / (1 + e⁻ˣ), with e⁻ˣ = 2ⁿ·p(r)/p(−r) by Padé, which shares the one division."""
    rounded, r = _reduce(_clamp(x, -700.0, 700.0), -1.0)
    square = r * r
    even = ((_PADE[6] * square + _PADE[4]) * square + _PADE[2]) * square + _PADE[0]
    odd = r * ((_PADE[5] * square + _PADE[3]) * square + _PADE[1])
    below = even - odd
    return below / (below + (even + odd) * _power_of_two(rounded))


def log(x: Lanes) -> Lanes:
    """ln x = n·ln 2 + 2·artanh((m − 1)/(m + 1)), for positive normal x = m·2ⁿ with m near 1."""
    builder = x.builder
    biased = (x * math.sqrt(2)).on_bits(
        lambda bits, constant: builder.or_(builder.lshr(bits, constant(52)), constant(_TWO_TO_52))
    )
    n = biased - (2.0**52 + 1023)
    m = x * _power_of_two(_ROUNDER - n)
    s = (m - 1.0) / (m + 1.0)
    series = polynomial(s * s, [2 / (2 * k + 1) for k in range(11)])
    return n * _LN2_HIGH + (n * _LN2_LOW + s * series)


def small_sine(x: Lanes) -> Lanes:
    """sin x for |x| ≤ π/2."""
    return x * polynomial(x * x, [(-1) ** k / math.factorial(2 * k + 1) for k in range(11)])


def polynomial(x: Any, coefficients: list[Any]) -> Any:
    """Σ cₖ·xᵏ, by Estrin's scheme."""
    if len(coefficients) == 1:
        return coefficients[0]
    pairs = [
        low + high * x for low, high in zip(coefficients[::2], coefficients[1::2], strict=False)
    ]
    return polynomial(x * x, pairs + coefficients[2 * len(pairs) :])


def power(base: Lanes, exponent: Any) -> Lanes:
    if isinstance(exponent, Lanes) or 2 * exponent % 1 or not 0 < abs(exponent) <= 16:
        return base.library("pow", exponent)
    if exponent < 0:
        return 1.0 / power(base, -exponent)
    if exponent % 1:
        return power(base.intrinsic("sqrt"), 2 * exponent)
    if exponent == 1:
        return base
    return base * power(base, exponent - 1) if exponent % 2 else power(base * base, exponent // 2)


def _clamp(x: Lanes, low: float, high: float) -> Lanes:
    """A NaN stays one."""
    x = x.compare(">", high).select(high, x)
    return x.compare("<", low).select(low, x)


def _reduce(x: Lanes, sign: float = 1.0) -> tuple[Lanes, Lanes]:
    """n + _ROUNDER and r, where ±x = n·ln 2 + r and |r| ≤ ½ ln 2."""
    rounded = x * (sign * _LOG2_E) + _ROUNDER
    n = rounded - _ROUNDER
    high = x - n * _LN2_HIGH if sign > 0 else n * -_LN2_HIGH - x
    return rounded, high - n * _LN2_LOW


def _small_exp(r: Lanes) -> Lanes:
    """For |r| ≤ ½ ln 2, where 14 terms reach round-off."""
    # Estrin's scheme: Horner's would be one long chain of dependent operations.
    r2 = r * r
    r4 = r2 * r2
    low, middle, high = (
        (_T[k] + _T[k + 1] * r) + (_T[k + 2] + _T[k + 3] * r) * r2 for k in (2, 6, 10)
    )
    return (1.0 + r) + r2 * (low + r4 * (middle + r4 * high))


def _power_of_two(rounded: Lanes) -> Lanes:
    return rounded.on_bits(lambda bits, constant: rounded.builder.shl(bits, constant(52)))
