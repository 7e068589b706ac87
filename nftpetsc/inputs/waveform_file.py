"""Tables of samples, from .npy files or from text as programs and spreadsheets save it."""

import csv
import functools
import itertools
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from continuation.errors import InputError
from nftpetsc.inputs.map_file import open_map
from nftpetsc.inputs.text import read_text
from nftpetsc.inputs.units import NUMBER
from nftpetsc.process.console import warn_once

MOST_NUMBERS = 1 << 26

_COMMENT = re.compile(r"#(?!N/A|NAME\?|(DIV/0|VALUE|REF|NUM|NULL)!).*|^\s*(%|//|```).*")
_ROW = re.compile(r"""[\s,;|"']*([-+(]?[.,]?\d|[-+]?(nan?|n/a|inf|null|none)\b|#)""", re.I)
_TITLE = re.compile(r"[^\s,;|]+( +[^\W\d]{2,}){2}")
_DAMAGED_ROW = re.compile(
    r'[^\w,]{0,3}[^\W\d]{0,9} ?[-+]?(\d+\.\d+(\W|$)|\d+"?[,;\t]"?[-+]?[\d.]+\W*$)'
)
_REMARK = re.compile(r"(?!(nan?|n/a|inf|infinity|null|none|[mµu]?s)$)[^\W\d]", re.I)
_TIME = re.compile(r"(?:timestamp|times?|t)(?:[\W_]+(?:in\W+)?(.*?))?\W*", re.I)
_COUNTER = re.compile(r"|unnamed: 0|index|row", re.I)
_SECONDS = {"s|secs?|seconds?": 1, "ms|msecs?|milliseconds?": 1e3, "[uµμ]s|microseconds?": 1e6}
_SECONDS |= {"mins?|minutes?": 1 / 60}


@dataclass(frozen=True, eq=False)
class Samples:
    """The numbers of a file: a row for each sample. A column of times is the first, in seconds."""

    path: Path
    table: np.ndarray
    has_times: bool
    """Whether a heading says so."""
    names_unit: bool = False
    """Whether it also gives their unit. Otherwise they are as they were written."""

    @functools.cached_property
    def checksum(self) -> int:
        return zlib.crc32(self.table, self.table.shape[1])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Samples) and np.array_equal(self.table, other.table)

    def __hash__(self) -> int:
        return self.checksum

    def __str__(self) -> str:
        return str(self.path)


def read_samples(path: Path) -> Samples:
    table, unit = (_array(path), None) if path.suffix.lower() == ".npy" else _text(path)
    table = np.ascontiguousarray(table, "<f8")
    if not (is_sound := np.abs(table) < 1e100).all():
        row = np.argmin(is_sound.all(axis=1)) + 1
        raise InputError(f"{path}: sample {row} is not finite, or beyond 1e100.")
    table.flags.writeable = False
    return Samples(path.absolute(), table, unit is not None, bool(unit))


def _array(path: Path) -> np.ndarray:
    try:
        array = open_map(path)
    except ValueError as error:
        raise InputError(f"{error}.") from None
    if array.dtype.kind not in "fiub" or not (1 <= array.ndim <= 3 and array.size):
        raise InputError(
            f"{path} holds {array.dtype.name} of shape {array.shape}. It needs real numbers, with "
            "the samples along the first of at most three axes."
        )
    if array.size > MOST_NUMBERS:
        raise InputError(f"{path} has {array.size:,} numbers; the limit is {MOST_NUMBERS:,}.")
    return np.array(array, float).reshape(len(array), -1)


def _text(path: Path) -> tuple[np.ndarray, str | None]:
    """The table, and the unit in the heading of its times, if it has such a heading."""
    raw = read_text(path).split("\n")
    lines = [_COMMENT.sub("", line) for line in raw]
    rows = (k for k, line in enumerate(lines) if _ROW.match(line) and not _TITLE.match(line))
    if (first := next(rows, None)) is None:
        raise InputError(f"{path} holds no rows of numbers.")
    if re.fullmatch(r'"*,0(,\d+)*', lines[first].strip()):  # pandas numbers nameless columns
        first = next(rows, first)
    if first and _DAMAGED_ROW.match(lines[first - 1]):
        raise InputError(
            f"{path}, line {first}: {lines[first - 1][:40]!r} is neither a heading nor a row of "
            "numbers. A comment begins with #."
        )
    body = "\n".join(lines[first:])
    separator = _separator(body)
    if separator != "," and "," in body:
        _require_decimal_commas(path, body)
    try:
        table, filled = _numbers(path, lines[first:], separator, first + 1)
        above = (re.sub(r"^\s*(#|%|//)+", "", line) for line in raw[max(first - 5, 0) : first])
        joined = [re.sub(r"(?<=\w) +(?=[(\[])", "", line) for line in above]
        heads = [c for c in _cells(joined, separator) if len(c) > filled[-1] and any(c)]
    except csv.Error as error:
        raise InputError(f"{path} is not a table of numbers: {error}.") from None
    if separator == " ":  # the words of a title are not its columns
        heads = [cells for cells in heads if len(cells) == len(filled)]
    for k, name in enumerate(heads[-1] if heads else []):
        if name.strip() and k not in filled:
            warn_once(f"{path}: the column {name[:40]!r} has no numbers, and is left out.")
    block = "\n".join(raw[first - 1 if heads else first :]).strip()
    if len(filled) == 1 and 0 < len(re.findall(r'\n[ \t"]*(?=\n)', block)) < len(table) - 1:
        warn_once(f"{path}: its empty rows are left out, so the samples after them come earlier.")
    return _by_headings(path, table, [[cells[k].strip() for k in filled] for cells in heads])


def _separator(body: str) -> str:
    """A blank stands for any white space."""
    unquoted = re.sub(r'"[^"\n]*"', "0", body)
    for separator in ";|":
        if separator in unquoted:
            return separator
    if "," in unquoted and not re.search(r"\d[ \t]+[-+.\d]", unquoted):
        return ","
    return "\t" if re.search(r"\d *\t+ *[-+.\d]", unquoted) else " " if "," not in body else '"'


def _cells(lines: list[str], separator: str) -> Iterator[list[str]]:
    if separator in ' "':
        return (line.replace('"', " ").split() for line in lines)
    return (next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines)


def _require_decimal_commas(path: Path, body: str) -> None:
    """A comma within a number is its decimal mark, unless it might group thousands."""
    numbers = re.findall(r"(?<![\d,])\d*,[\d,]+", body)
    if numbers and ("." in body or all(re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", n) for n in numbers)):
        raise InputError(
            f"{path}: the comma in {numbers[0][:40]} could mark decimals or thousands. Write "
            "decimal points, and no separators within a number."
        )


def _numbers(
    path: Path, lines: list[str], separator: str, first: int
) -> tuple[np.ndarray, list[int]]:
    """The table, and which cells of a row it comes from. The others are empty, or remarks."""
    filled: list[int] = []

    def numbers() -> Iterator[list[float]]:
        for line, cells in enumerate(_cells(lines, separator), first):
            if not (words := {k: word for k, c in enumerate(cells) if (word := c.strip(" \t'"))}):
                continue
            if separator not in ' "':
                words = {k: w for k, w in words.items() if k in filled or not _REMARK.match(w)}
            for word in words.values():
                if not NUMBER.fullmatch(word.replace(",", ".")):
                    raise InputError(f"{path}, line {line}: {word[:40]!r} is not a number.")
            filled[:] = filled or words
            if list(words) != filled or not words:
                raise InputError(
                    f"{path}, line {line} has {len(words)} number(s), and line {first} has "
                    f"{len(filled)}. Each row needs one in every column."
                )
            yield [float(word.replace(",", ".")) for word in words.values()]

    values = np.fromiter(itertools.chain.from_iterable(numbers()), float)
    if not filled:
        raise InputError(f"{path} holds no rows of numbers.")
    return values.reshape(-1, len(filled)), filled


def _by_headings(
    path: Path, table: np.ndarray, headings: list[list[str]]
) -> tuple[np.ndarray, str | None]:
    """Without a column that numbers the rows, and with that of the times first, in seconds."""
    names, columns = headings[-1] if headings else ["?"], list(range(table.shape[1]))
    is_counted = len(columns) > 1 and table[0, 0] in (0, 1) and (np.diff(table[:, 0]) == 1).all()
    columns = columns[1:] if is_counted and _COUNTER.fullmatch(names[0]) else columns
    for row, below in itertools.pairwise([*headings, [""] * table.shape[1]]):
        for k in columns:
            if found := _TIME.fullmatch(row[k][:80]):
                unit = found[1] or below[k].strip("()[]-")
                factors = [f for u, f in _SECONDS.items() if re.fullmatch(u, unit or "s", re.I)]
                if not factors:
                    raise InputError(f"{path}: times are in s, ms, us or min, not {unit[:40]!r}.")
                table[:, k] /= factors[0]
                return table[:, [k, *(other for other in columns if other != k)]], unit
    return table[:, columns], None
