"""Splits the text of a .conf file into keys, each with the words that follow it."""

import difflib
import itertools
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from typing import NoReturn

from continuation.errors import InputError, suggestion
from nftpetsc.inputs.units import NUMBER

NUMBERED = ("population", "dendrite", "propagator", "coupling", "to")
OLD_NAMES = {"propag": "propagator", "couple": "coupling", "std": "stddev", "psd": "asd"}
OLD_NAMES |= {"longside": "longside nodes"}

_COMMENT = re.compile(r"(?<!\S)(#|%|//).*")
_PUNCTUATION = "-.=;|*_—"
_UNITS = {"s", "ms", "us", "µs", "sec", "v", "mv", "hz", "khz", "m", "cm", "mm", "m/s", "/s", "1/s"}
_MATRIX = re.compile(
    r"connection[ \t]+matrix[ \t]*:[\s-]{0,200}from[ \t]*:|^[ \t]*from[ \t]*:[ \t]*1\b", re.I | re.M
)


@dataclass(frozen=True)
class Source:
    name: str
    warn: Callable[[str], None]

    def place(self, line: int) -> str:
        return f"{self.name}, line {line}"

    def refuse(self, line: int, cause: str) -> NoReturn:
        raise InputError(f"{self.place(line)}: {cause}")


@dataclass
class Entry:
    """`key` is in lower case. The words are kept line by line, without stray punctuation."""

    key: str
    number: int | None
    written: str
    line: int
    lines: list[tuple[int, list[str]]] = field(default_factory=list)

    @property
    def words(self) -> list[str]:
        return [word for _, words in self.lines for word in words if word.strip(_PUNCTUATION)]

    def take_word(self, on_same_line: bool = False) -> str | None:
        for line, words in self.lines:
            while words and (line == self.line or not on_same_line):
                if word := words.pop(0).strip(_PUNCTUATION):
                    return word
        return None

    def take_line(self) -> str:
        return (
            " ".join(self.lines.pop(0)[1]) if self.lines and self.lines[0][0] == self.line else ""
        )

    def take_while(self, fits: Callable[[str], object], source: Source) -> list[str]:
        taken: list[str] = []
        for line, words in self.lines:
            for index, written in enumerate(words):
                word = written.rstrip("=;")
                if fits(word):
                    if index and words[index - 1] == "-" and NUMBER.fullmatch(word):
                        source.refuse(
                            line, f"a lone minus stands before {word}. Join or remove it."
                        )
                    taken.append(word)
                elif word.strip(_PUNCTUATION):
                    del words[:index]
                    return taken
            words.clear()
        return taken

    def finish(self, source: Source, keys: Collection[str]) -> None:
        """Text without a colon is a comment, as in NFTsim, unless it looks like a slip."""
        for line, written in self.lines:
            if not (words := [word for word in written if word.strip(_PUNCTUATION)]):
                continue
            first, text = words[0], " ".join(words)[:60]
            if re.match(r"[+-]?\.?\d", first) or NUMBER.fullmatch(first):
                source.refuse(line, _bad_number(first[:40], self.written))
            pairs = list(itertools.pairwise(words))[: None if line == self.line else 1]
            for key, value in [*pairs, *(w.split("=", 1) for w in words[:1] if "=" in w)]:
                if (
                    key.casefold() in keys
                    and key.casefold() not in NUMBERED
                    and NUMBER.match(value)
                ):
                    source.refuse(line, f"{key} needs a colon after it.")
            if line == self.line and first.strip("([])").casefold() in _UNITS:
                source.refuse(line, f"{self.written} is in SI units: write it without {first!r}.")
            if line == self.line:
                source.warn(f"{source.place(line)}: {text!r} is taken as a comment.")


def _bad_number(word: str, key: str) -> str:
    if re.search(r"\d,\d", word):
        return f"{word} after {key} has a comma. Write a decimal point, and no separators."
    if "," in word:
        return f"{word!r} after {key} has a comma. Separate numbers by spaces."
    if NUMBER.fullmatch(word):
        return f"the number {word} is left over after {key}."
    return f"{word!r} after {key} is not a number."


def split_entries(
    text: str, source: Source, keys: dict[str, str], settings: Collection[str]
) -> tuple[str, list[Entry]]:
    """The comment that opens the file, and the entries after it.

    `keys` maps every known key to its usual spelling. `settings` are those before the matrix.
    """
    raw = text.split("\n")
    lines = [_COMMENT.sub("", line) for line in raw]
    first, column = _beginning(lines, source, settings)
    opening = "\n".join(re.sub(r"^# ?", "", line) for line in [*raw[:first], raw[first][:column]])
    lines[first] = lines[first][column:]
    entries: list[Entry] = []
    for number, line in enumerate(lines[first:], first + 1):
        if line.strip() == "EOF":
            break
        before, *found = _entries_on(line, number, source, keys)
        if found and _is_prose(found, keys):
            source.warn(f"{source.place(number)}: {line.strip()[:60]!r} is taken as a comment.")
            continue
        if entries:
            entries[-1].lines += before.lines
        for entry in found:
            head = entries[-1] if entries else entry
            is_in_name = head.key == "population" and head.number and head.line == number
            if entry.key in keys:
                entries.append(entry)
            elif is_in_name and not NUMBER.match(" ".join(entry.words)):
                head.lines[0][1].extend([entry.written, *entry.words])
            else:
                hint = suggestion(entry.written, keys.values())
                hint = hint if hint.startswith("Did") else "A comment begins with #."
                source.refuse(number, f"unknown key {entry.written[:40]!r}. {hint}")
    return opening.strip(), entries


def _beginning(lines: list[str], source: Source, settings: Collection[str]) -> tuple[int, int]:
    """Where the settings begin. The comment before them may hold anything, colons included."""
    text = "\n".join(lines)
    matrices = list(_MATRIX.finditer(text))
    if not matrices:
        source.refuse(len(lines), "the file ends without a Connection matrix. Is it a .conf file?")
    matrix = text.count("\n", 0, matrices[-1].start())
    opens = re.compile(rf"\s*({'|'.join(settings)})\s*:", re.I)
    for key in ("time", "deltat", "nodes"):
        for index in range(matrix, -1, -1):
            if found := re.search(rf"(?<!\w){key}\s*:", lines[index], re.I):
                if key == "time" and not opens.match(lines[index]):
                    return index, found.start()
                return _first_setting(lines, index, matrix, opens), 0
    return matrix, 0


def _first_setting(lines: list[str], first: int, matrix: int, opens: re.Pattern[str]) -> int:
    """Settings may stand above Time, unless they are given again below."""
    for index in range(first - 1, -1, -1):
        if lines[index].strip():
            found, below = opens.match(lines[index]), " ".join(lines[first : matrix + 1])
            if not found or re.search(rf"\b{found[1]}\s*:", below, re.I):
                break
            first = index
    return first


def _entries_on(line: str, number: int, source: Source, keys: Collection[str]) -> Iterator[Entry]:
    """The first has no key, and holds what continues the line before."""
    entry = Entry("", None, "", number)
    *pieces, last = line.split(":")
    for piece in pieces:
        words = piece.split()
        if not words:
            source.refuse(number, "a colon has no key before it.")
        following, length = _key_ending(words, number, keys)
        entry.lines.append((number, words[:-length]))
        yield entry
        entry = following
    entry.lines.append((number, last.split()))
    yield entry


def _key_ending(words: list[str], line: int, keys: Collection[str]) -> tuple[Entry, int]:
    """The key that `words` end with, and how many of them it takes."""
    two, one = (" ".join(words[-n:]).lstrip(_PUNCTUATION + " ") for n in (2, 1))
    if len(words) > 1 and " " in two and two.casefold() in keys:
        return Entry(two.casefold(), None, two, line), 2
    written = two if one.isdigit() else one
    key, number = written.casefold(), None
    if numbered := re.fullmatch(r"([a-z]+) ?([0-9]{1,9})", key):
        family = OLD_NAMES.get(numbered[1], numbered[1])
        if family in NUMBERED:
            key, number = family, int(numbered[2])
    return Entry(OLD_NAMES.get(key, key), number, written, line), 1 + (" " in written)


def _is_prose(entries: list[Entry], keys: Collection[str]) -> bool:
    """Such as "Note: the delay was halved", which no slip in a key would produce."""
    first = entries[0]
    has_values = any(entry.words and NUMBER.match(entry.words[0]) for entry in entries)
    is_heading = len(entries) == 1 and not first.words
    is_near_a_key = difflib.get_close_matches(first.key.split(" ")[0][:40], keys, 1, 0.85)
    is_text = len(first.words) > 1 or (is_heading and not is_near_a_key)
    return first.key not in keys and not has_values and is_text
