"""Finds where a configuration's opening comment ends. It may hold anything, colons included."""

import difflib
import re

from nftpetsc.robinson.conf_source import Source

_MATRIX = re.compile(
    r"connection[ \t]+matrix[ \t]*:[\s-]{0,200}from[ \t]*:|^[ \t]*from[ \t]*:[ \t]*1\b", re.I | re.M
)
_KEY_AND_VALUE = re.compile(r"\s*([A-Za-z]{1,20}(?: [A-Za-z]{1,20})?)\s*:\s*([^\s:]+)")


def first_setting(lines: list[str], source: Source) -> tuple[int, int]:
    """The index of its line, and its column."""
    text = "\n".join(lines)
    matrices = list(_MATRIX.finditer(text))
    if not matrices and (old := re.search(r"population connection matrix", text, re.I)):
        source.refuse(
            text.count("\n", 0, old.start()) + 1,
            "this is NeuroField's first format, which it gave up in 2012. Write the model again "
            "with a Connection matrix, as in the examples.",
        )
    if not matrices:
        source.refuse(len(lines), "the file ends without a Connection matrix. Is it a .conf file?")
    matrix = text.count("\n", 0, matrices[-1].start())
    first, column = _anchor(lines, matrix, source)
    given = {
        key.casefold() for key in re.findall(r"(\w+)\s*:", " ".join(lines[first : matrix + 1]))
    }
    is_adjacent = not column
    for index in range(first - 1, -1, -1):
        found = _KEY_AND_VALUE.match(lines[index])
        key = found[1].casefold() if found and source.is_value(found[2]) else ""
        if key in source.settings and key not in given and is_adjacent:
            first = index
        elif lines[index].strip():
            is_adjacent = False
            if set(difflib.get_close_matches(key, source.settings, 1, 0.8)) - given:
                source.skip(index + 1, lines[index])
    return first, column


def _anchor(lines: list[str], matrix: int, source: Source) -> tuple[int, int]:
    """The last Time before the matrix, or if that is misspelt, what follows it."""
    for key in ("time", "deltat", "nodes"):
        for index in range(matrix, -1, -1):
            if found := re.search(rf"(?<!\w){key}\s*:", lines[index], re.I):
                opening = _KEY_AND_VALUE.match(lines[index])
                is_setting = key != "time" or (opening and opening[1].casefold() in source.settings)
                return index, 0 if is_setting else found.start()
    return matrix, 0
