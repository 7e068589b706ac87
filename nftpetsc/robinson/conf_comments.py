"""Takes the comments out of a configuration. NFTsim has none, and reads what stands in them."""

import itertools
import re
from collections.abc import Iterator

from nftpetsc.robinson.conf_source import Source

_FILE = r"""\bfile[ \t]*:[ \t]*(?P<name>"[^"\n]*"|'[^'\n]*'|“[^”\n]{0,4096}”|(?!#|/\*)\S+)"""
# Within a word, as in runs/*.conf, a block opens only after a number or if it closes on its line.
_OPENING = r"(?<![^\s\d/])/\*|/\*(?=[^\n]{0,200}\*/)"
_MARK = re.compile(rf"{_FILE}|(?P<block>{_OPENING})|#.*|(?<!\S)(%|//).*", re.I)
_SEPARATORS, _STAND_INS = " :", "\ue000\ue001"
_HEADING = re.compile(r"(Population|Propagator|Coupling) \d+[ \t]*:")
_SETTING = re.compile(r"\b([A-Za-z]\w{0,20})(?: \d{1,9})?:[ \t]*([^\s:*]+)")


def without_comments(text: str) -> tuple[str, list[int]]:
    """The text with blanks for its comments, and the lines on which a /* is never closed.

    Such a comment ends with its line. A file's name is made one word, which `restored` undoes.
    """
    pieces, unclosed, done, line, last_end = list[str](), list[int](), 0, 1, text.rfind("*/")
    while found := _MARK.search(text, done):
        start, end = found.span("name" if found["name"] else 0)
        line += text.count("\n", done, start)
        if found["block"] and last_end >= end:
            end = text.index("*/", end) + 2
        elif found["block"]:
            end = text.find("\n", end) % (len(text) + 1)
            unclosed.append(line)
        if found["name"]:
            kept = found["name"].translate(str.maketrans(_SEPARATORS, _STAND_INS))
        else:
            kept = "\n".join(" " * len(part) for part in text[start:end].split("\n"))
        pieces += [text[done:start], kept]
        done, line = end, line + kept.count("\n")
    return "".join([*pieces, text[done:]]), unclosed


def restored(words: str) -> str:
    return words.translate(str.maketrans(_STAND_INS, _SEPARATORS))


def read_by_nftsim(text: str, source: Source, lines: range) -> Iterator[tuple[int, str]]:
    """A line and a note, wherever NFTsim takes a value from a comment. It reads these `lines` key
    by key, and looks up a part's starting value after the first mention of the part."""
    plain = without_comments(text)[0]
    headings = list(itertools.islice(_HEADING.finditer(plain), 10_000))
    for heading, end in zip(headings, [*(h.start() for h in headings[1:]), len(plain)]):  # noqa: B905
        part, key = heading[0].rstrip(" \t:"), "nu" if heading[1] == "Coupling" else "Q|Mean"
        ours = re.compile(rf"({key}):\s*([-+.\deE]+)").search(plain, heading.start(), end)
        if not ours or plain.find(part) > heading.start():
            continue
        theirs = re.compile(rf"{ours[1]}:\s*([-+.\deE]+)").search(text, text.find(part))
        if theirs and theirs[1] != ours[2] and plain.find(heading[0]) == heading.start():
            yield (
                text.count("\n", 0, text.find(part)) + 1,
                f"NFTsim looks up {part} from here on, comments included, and takes its {ours[1]} "
                f"to be {theirs[1]}, not {ours[2]}. So its numbers can differ.",
            )
            return
    for found in _SETTING.finditer(text, len("\n".join(text.split("\n")[: lines.start - 1]))):
        is_hidden = plain[found.start()] == " " and found[1].casefold() in source.keys
        if is_hidden and (source.is_value(found[2]) or source.is_kind(found[2])):
            if (line := text.count("\n", 0, found.start()) + 1) in lines:
                yield (
                    line,
                    f"{found[0][:40]!r} is in a comment, and is not applied. NFTsim knows no "
                    "comments, so it applies it or stops.",
                )
            return
