"""A function of time as users write it, such as "pulse(onset=0.1, width=5 ms, amplitude=2)"."""

import re
from collections.abc import Mapping
from typing import Any

from continuation.errors import InputError
from nftpetsc.inputs.text import plain

_CALL = re.compile(r"([A-Za-z]\w*)\s*\((.*)\)", re.S)
_ENTRY = re.compile(r"""\s*(\w+)\s*[=:]\s*(\[[^\]]*\]|"[^"]*"|'[^']*'|[^,=\[]+)\s*(?:,|$)""")


def course_table(name: str, given: Any) -> dict[str, Any] | None:
    """Its `kind` and its other entries, from text or a table; None for any other value."""
    if isinstance(given, Mapping):
        return dict(given) if "kind" in given else None
    if not (isinstance(given, str) and (call := _CALL.fullmatch(plain(given).strip()))):
        return None
    table: dict[str, Any] = {"kind": call[1]}
    rest, place = call[2].rstrip(), 0
    while place < len(rest):
        if not (entry := _ENTRY.match(rest, place)):
            raise InputError(
                f"{name} = {given[:80]!r} cannot be read from {rest[place:][:20]!r} on. A function "
                "of time has named entries, as in pulse(onset=0.1, width=0.005, amplitude=2)."
            )
        key, value, place = entry[1], entry[2].strip(), entry.end()
        if key in table:
            raise InputError(f"the {table['kind']} of {name} has {key} twice.")
        table[key] = value[1:-1].split(",") if value[:1] == "[" else value.strip("\"'")
    return table


def overlaid(values: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """The `later` values win, but a function of time keeps an earlier value as its base."""
    merged = {**values, **later}
    for name in values.keys() & later.keys():
        if table := course_table(name, later[name]):
            earlier = course_table(name, values[name])
            base = earlier.get("base") if earlier else values[name]
            has_base = base is not None and str(table["kind"]).lower() != "ramp"
            merged[name] = {"base": base} | table if has_base else table
    return merged
