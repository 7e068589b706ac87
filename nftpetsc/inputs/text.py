"""Text files, however an editor saved them."""

import codecs
from pathlib import Path

from continuation.errors import InputError

LARGEST_FILE = 16 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What pasting from a paper or a web page leaves behind.
_PLAIN = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\ufeff": "", "\u200b": "", "\x1a": ""}
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
)


def plain(text: str) -> str:
    return text.translate(_PLAIN)


def read_text(path: Path) -> str:
    """The file's text with Unix line ends, ASCII minus signs and ordinary spaces."""
    try:
        with path.open("rb") as stream:
            data = stream.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from error
    if len(data) > LARGEST_FILE:
        raise InputError(f"{path} is larger than the limit of {LARGEST_FILE >> 20} MiB for text.")
    if "\0" in (text := decoded(data)):
        raise InputError(f"{path} is not a text file, or is damaged.")
    return text


def decoded(data: bytes) -> str:
    """As `read_text` gives it; a null character if it is not text."""
    try:
        text = _decode(data)
    except UnicodeDecodeError:
        text = "\0"
    return plain(text).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def is_wide(data: bytes) -> bool:
    """Whether it looks like UTF-16 or UTF-32."""
    return max(data[0::2].count(0), data[1::2].count(0)) > len(data) / 4


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if is_wide(data):
        return data.decode("utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Names and numbers are ASCII in every code page, so a wrong guess cannot change a value.
        return data.decode("cp1252", "replace")
