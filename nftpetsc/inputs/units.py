"""Numbers that may carry a unit, such as "32.209 ms"."""

import functools
import re
from typing import Any

from continuation.errors import InputError
from nftpetsc.inputs.text import plain

NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|inf(inity)?|nan)", re.I | re.A)
_FACTOR = r"[A-Za-zµμ%]+(\s*(\^|\*\*)\s*[+-]?\d|⁻?[¹²³])?"
# Pint evaluates arithmetic, which a unit has no use for and which can run for ever (9**9**9).
_UNIT = re.compile(rf"(1?\s*/\s*)?{_FACTOR}((\s*[*/·]\s*|\s+){_FACTOR}){{0,4}}")
METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6}
"""Every run on a surface converts a length, and should not wait for Pint to load."""


def parse_quantity(text: str, unit: str, name: str) -> float:
    """The value of `text` in `unit`, which is also the unit of a bare number."""
    text = plain(text).strip()
    number = NUMBER.match(text)
    rest = text[number.end() :].strip() if number else ""
    if number and re.match(r",\d", rest):
        raise InputError(
            f"{name} = {text!r} has a comma. Write a decimal point, and no separators."
        )
    if not number or (rest and not _is_unit(rest)):
        raise InputError(f"{name} = {text[:60]!r} is not a number, or a number and a unit.")
    value = float(number.group())
    factor = conversion(rest, unit, name)
    # Rounding makes "32.209 ms" the very same number as 0.032209.
    return value if factor == 1 else float(f"{value * factor:.15g}")


def conversion(given: str, unit: str, name: str) -> float:
    """The factor that takes a value from the unit `given`, if there is one, to `unit`."""
    given = plain(given).strip()
    if not given or given == unit:
        return 1.0
    if given in METRES and unit in METRES:
        return float(f"{METRES[given] / METRES[unit]:.15g}")
    import pint  # slow, and most runs have no use for it

    try:
        if not _is_unit(given):
            raise ValueError(given)
        quantity = _registry().Quantity(1.0, "1" + given if given.startswith("/") else given)
        return float(f"{quantity.to(unit).magnitude:.15g}")
    except pint.DimensionalityError:
        wanted = f"is in {unit}" if unit else "has no unit"
        raise InputError(f"{name} {wanted}, so it cannot be given in {given}.") from None
    except (pint.PintError, ValueError, TypeError):
        raise InputError(
            f"{name}: cannot convert from the unit {given[:40]!r} to {unit or 'a pure number'}. "
            "Units are case-sensitive, as in ms, mV, cm/s, 1/s."
        ) from None


def _is_unit(text: str) -> bool:
    return len(text) <= 40 and _UNIT.fullmatch(text) is not None


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
