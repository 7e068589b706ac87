"""Parameter files in TOML or JSON."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from continuation.errors import InputError
from nftpetsc.inputs.course_text import course_table
from nftpetsc.inputs.map_file import is_map_file
from nftpetsc.inputs.text import read_text


def read_parameter_file(path: Path) -> dict[str, Any]:
    """Names with their values as written. Paths are taken from the file's own folder."""
    text = read_text(path)
    is_json = text.lstrip().startswith("{") or path.suffix.lower() == ".json"
    try:
        entries = json.loads(text, object_pairs_hook=_unique) if is_json else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid {'JSON' if is_json else 'TOML'}: {error}.{_hint(text, error)}"
        ) from None
    if not isinstance(entries, dict):
        raise InputError(f"{path} must hold names with their values.")
    if list(entries) == ["parameters"] and isinstance(entries["parameters"], dict):
        entries = entries["parameters"]
    if not entries:
        raise InputError(f"{path} sets no parameter.")
    return _anchored("", entries, path.parent)


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for name, value in pairs:
        if name in entries:
            raise ValueError(f"{name} is given twice")
        entries[name] = value
    return entries


def _anchored(name: str, value: Any, folder: Path) -> Any:
    value = course_table(name[1:], value) or value
    if isinstance(value, dict):
        return {key: _anchored(f"{name}.{key}", inner, folder) for key, inner in value.items()}
    is_waveform = isinstance(value, str) and re.fullmatch(r"\.pop.*\.file", name, re.I)
    return str(folder / value.strip()) if is_waveform or is_map_file(value) else value


def _hint(text: str, error: Exception) -> str:
    place = re.search(r"line (\d+)", str(error))
    lines = text.rstrip().split("\n")
    line = lines[min(int(place.group(1)), len(lines)) - 1 if place else -1].strip()[:80]
    if re.search(r"[=:]\s*-?\d+,\d", line):
        return f" In {line!r}, write a decimal point and no separators."
    if re.search(r"[=:]\s*[-+.\deE]+\s*[A-Za-z/]", line):
        return f' In {line!r}, put a value with a unit in quotes: "32.2 ms".'
    return f" The line is {line!r}." if line else ""
