"""Splits the text of a .conf file into keys, each with the words that follow it."""

import difflib
import itertools
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace
from typing import NoReturn

import numpy as np

from nftpetsc.inputs.units import NUMBER
from nftpetsc.robinson.conf_comments import restored, without_comments
from nftpetsc.robinson.conf_opening import first_setting
from nftpetsc.robinson.conf_source import Source

NUMBERED = ("population", "dendrite", "propagator", "coupling", "to")
OLD_NAMES = {"propag": "propagator", "couple": "coupling", "std": "stddev", "psd": "asd"}
OLD_NAMES |= {"longside": "longside nodes", "standard deviation": "stddev", "amp": "amplitude"}
OLD_NAMES |= {"nus": "nu", "delt": "delta"}

_NUMBER_AND_PROSE = re.compile(r"\s*\d\w*\.?\s+[^\W\d]{2,}\s+[^\W\d]")
_PUNCTUATION = "-.=;|*_—"
_UNITS = {"s", "ms", "us", "µs", "sec", "v", "mv", "hz", "khz", "m", "cm", "mm", "m/s", "/s", "1/s"}
_IN_OUTPUT = (*NUMBERED, "output", "node", "start", "interval")


@dataclass
class Entry:
    """A key, in lower case, and the words after it, line by line and without stray punctuation."""

    source: Source
    line: int
    key: str = ""
    written: str = ""
    number: int | None = None
    lines: list[tuple[int, list[str]]] = field(default_factory=list)
    ends_a_section: bool = False
    """NFTsim reads no further, so the lines after it may hold anything."""

    @property
    def words(self) -> list[str]:
        return [word for _, words in self.lines for word in words if word.strip(_PUNCTUATION)]

    @property
    def first(self) -> str:
        return (self.words or [""])[0]

    def refuse(self, cause: str) -> NoReturn:
        self.source.refuse(self.line, cause)

    def copy(self) -> "Entry":
        """Reading an entry uses its words up."""
        return replace(self, lines=[(line, list(words)) for line, words in self.lines])

    def rewrite(self, word: str) -> None:
        self.lines = [(self.line, [word])]

    def take_word(self, on_same_line: bool = False) -> str | None:
        for line, words in self.lines:
            while words and (line == self.line or not on_same_line):
                if word := words.pop(0).strip(_PUNCTUATION):
                    return word
        return None

    def take_line(self) -> str:
        is_there = self.lines and self.lines[0][0] == self.line
        return restored(" ".join(self.lines.pop(0)[1])) if is_there else ""

    def take_numbers(self) -> np.ndarray:
        if not NUMBER.match(self.first):
            found = f", not {self.first[:40]!r}" if self.first else ""
            self.refuse(f"{self.written} needs a number{found}.")
        return np.array(self.take_all(NUMBER.fullmatch), float)

    def take_all(self, fits: Callable[[str], object]) -> list[str]:
        """The words as far as they fit. That finishes the entry."""
        taken: list[str] = []
        for line, words in self.lines:
            for index, written in enumerate(words):
                word = written.rstrip("=;")
                if fits(word):
                    if index and words[index - 1] == "-" and NUMBER.fullmatch(word):
                        self.source.refuse(
                            line, f"a lone minus stands before {word}. Join or remove it."
                        )
                    taken.append(word)
                elif word.strip(_PUNCTUATION):
                    del words[:index]
                    self.finish()
                    return taken
            words.clear()
        return taken

    def finish(self) -> None:
        """Text without a colon is a comment, as in NFTsim, unless it looks like a slip."""
        source = self.source
        for line, written in self.lines:
            if not (words := [word for word in written if word.strip(_PUNCTUATION)]):
                continue
            first, text = words[0], " ".join(words)
            is_number = re.match(r"[+-]?\.?\d", first) or NUMBER.fullmatch(first)
            slips = self._keys_without_colon(text)
            if self.ends_a_section and line > self.line and (is_number or slips):
                source.skip(line, text)
                continue
            if is_number:
                source.refuse(line, _bad_number(first[:40], self.written))
            if slips and (line == self.line or text.startswith(slips[0])):
                source.refuse(line, f"{slips[0]} needs a colon after it.")
            if line == self.line and first.strip("([])").casefold() in _UNITS:
                source.refuse(line, f"{self.written} is in SI units: write it without {first!r}.")
            if line == self.line or any(len(key) > 2 for key in slips):
                source.skip(line, text)

    def _keys_without_colon(self, text: str) -> list[str]:
        """Prose may well say "Population 2", except among the outputs."""
        source, exempt = (
            self.source,
            () if self.number is None and self.key in _IN_OUTPUT else NUMBERED,
        )
        words = re.sub(r"[=;,]", " ", text).split()
        pairs = itertools.pairwise(words)
        candidates = [key for key, value in pairs if source.is_value(value) or value[0].isdigit()]
        names = [(key, OLD_NAMES.get(key.casefold(), key.casefold())) for key in candidates]
        return [
            key for key, name in names if name in (*source.keys, "scaling") and name not in exempt
        ]


@dataclass
class Block:
    """A component's own entry, and those that give its values."""

    head: Entry
    entries: list[Entry] = field(default_factory=list)
    inner: list["Block"] = field(default_factory=list)

    def entry(self, key: str) -> Entry | None:
        return next((entry for entry in self.entries if entry.key == key), None)

    @property
    def is_empty(self) -> bool:
        return not (self.head.words or self.entries)

    def kind_word(self) -> str:
        return self.head.first.strip(_PUNCTUATION)


def _bad_number(word: str, key: str) -> str:
    if re.search(r"\d,\d", word):
        return f"{word} after {key} has a comma. Write a decimal point, and no separators."
    if "," in word:
        return f"{word!r} after {key} has a comma. Separate numbers by spaces."
    if NUMBER.fullmatch(word):
        return f"the number {word} is left over after {key}."
    return f"{word!r} after {key} is not a number."


def split_entries(text: str, source: Source) -> tuple[str, list[Entry]]:
    """The comment that opens the file, and the entries after it, unknown ones too."""
    plain, unclosed = without_comments(text)
    raw, lines, keys = text.split("\n"), plain.split("\n"), source.keys
    first, column = first_setting(lines, source)
    for number in (number for number in unclosed if number > first):
        source.warn(number, "this /* is never closed, so the comment ends with its line.")
    opening = "\n".join(re.sub(r"^# ?", "", line) for line in [*raw[:first], raw[first][:column]])
    lines[first] = lines[first][column:]
    entries: list[Entry] = []
    for number, line in enumerate(lines[first:], first + 1):
        if line.strip() == "EOF":
            break
        before, *found = _entries_on(line, number, source)
        is_full = entries and (entries[-1].words or entries[-1].written.casefold() == "coupling")
        is_counted = not found and _NUMBER_AND_PROSE.match(line) and is_full
        if is_counted or (found and _is_prose(found, keys)):
            source.skip(number, line)
            continue
        if entries:
            entries[-1].lines += before.lines
        for entry in found:
            head = entries[-1] if entries else entry
            is_in_name = head.key == "population" and head.number and head.line == number
            if entry.key not in keys and is_in_name and not NUMBER.match(" ".join(entry.words)):
                head.lines[0][1].extend([entry.written, *entry.words])
            else:
                entries.append(entry)
    return opening.strip(), entries


def _entries_on(line: str, number: int, source: Source) -> Iterator[Entry]:
    """The first has no key, and holds what continues the line before."""
    entry = Entry(source, number)
    *pieces, last = line.split(":")
    for piece in pieces:
        words = piece.split()
        following, length = _key_ending(words, number, source)
        entry.lines.append((number, words[:-length]))
        yield entry
        entry = following
    entry.lines.append((number, last.split()))
    yield entry


def _key_ending(words: list[str], line: int, source: Source) -> tuple[Entry, int]:
    """The key that `words` end with, and how many of them it takes."""
    two, one = (" ".join(words[-n:]).lstrip(_PUNCTUATION + " ") for n in (2, 1))
    key = OLD_NAMES.get(two.casefold(), two.casefold())
    if len(words) > 1 and " " in two and key in source.keys:
        return Entry(source, line, key, two), 2
    written = two if one.isdigit() else one
    key, number = written.casefold(), None
    if numbered := re.fullmatch(r"([a-z]+) ?([0-9]{1,9})", key):
        family = OLD_NAMES.get(numbered[1], numbered[1])
        if family in NUMBERED:
            key, number = family, int(numbered[2])
    return Entry(source, line, OLD_NAMES.get(key, key), written, number), 1 + (" " in written)


def _is_prose(entries: list[Entry], keys: Collection[str]) -> bool:
    """Such as "Note: the delay was halved", which no slip in a key would produce."""
    first = entries[0]
    has_values = any(NUMBER.match(entry.first) for entry in entries)
    is_heading = len(entries) == 1 and not first.words
    is_near_a_key = difflib.get_close_matches(first.key.split(" ")[0][:40], keys, 1, 0.85)
    is_text = len(first.words) > 1 or (is_heading and not is_near_a_key)
    return first.key not in keys and not has_values and is_text
