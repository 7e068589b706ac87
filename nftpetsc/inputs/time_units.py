"""A model's unit of time, and those of its rates and frequencies. "" is dimensionless time."""

import math
from numbers import Real
from typing import Any

from continuation.errors import InputError
from nftpetsc.inputs.units import conversion, parse_quantity

_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
"""The usual units, which should not wait for Pint to load."""
_FREQUENCIES = {"s": "Hz", "ms": "kHz", "us": "MHz"}


def checked_time_unit(unit: Any) -> str:
    """The usual ones in their usual spelling."""
    if not isinstance(unit, str) or (unit and not seconds_in(unit)):
        raise InputError(
            f'time_unit = {str(unit)[:40]!r} is not a unit of time, such as "s" or "ms". '
            'For dimensionless time, give "".'
        )
    return next((name for name, size in _SECONDS.items() if size == seconds_in(unit)), unit)


def seconds_in(unit: str) -> float | None:
    """None if it is no unit of time."""
    if unit in _SECONDS or not unit.strip():
        return _SECONDS.get(unit)
    try:
        return conversion(unit, "s", "time")
    except InputError:
        return None


def duration(value: Any, option: str, unit: str = "s") -> float:
    """A positive time in `unit`, from a number in that unit or from text with its own."""
    value = parse_quantity(value, unit, option) if isinstance(value, str) else value
    if not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise InputError(f"{option} must be a positive, finite time, not {value}.")
    return float(value)


def from_seconds(seconds: float, unit: str) -> float:
    """A default that suits brain rhythms, in `unit`; 0 for dimensionless time."""
    return seconds / (seconds_in(unit) or math.inf)


def rate_unit(unit: str) -> str:
    return f"1/{unit}" if unit else ""


def frequency_unit(unit: str) -> str:
    """Of cycles in one unit of time."""
    return _FREQUENCIES.get(unit, rate_unit(unit))


def time_text(time: float, unit: str, style: str = "g") -> str:
    return f"{time:{style}} {unit}".rstrip()


def frequency_text(frequency: float, unit: str, style: str = "g") -> str:
    """A dimensionless number needs its name."""
    number = f"{frequency:{style}}"
    return f"{number} {frequency_unit(unit)}" if unit else f"frequency {number}"
