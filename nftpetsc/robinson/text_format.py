"""The layout of NFTsim's text output, and numbers as C's %.14e writes them."""

import functools
import re
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np

RULE = "=" * 45

_NODES = re.compile(rb"[\s|]*(\d{1,18}[\s|]+)*(\d{1,18})?")
_LOWEST = -324
_BLOCK = 1 << 14
"""Numbers that are formatted at once, so that the work stays in the cache."""


def header(conf: str, names: Sequence[str], nodes: Sequence[Sequence[int]]) -> bytes:
    """`nodes` has, for each name, the numbers of its columns' nodes."""
    titles = "".join(
        f"  {name:>20}" * len(each) + "  " for name, each in zip(names, nodes, strict=True)
    )
    numbers = "".join("".join(f"  {node:>20}" for node in each) + "  " for each in nodes)
    return f"{conf}\n{RULE}\n\n {'Time':>20}  {titles}\n{'':23}{numbers}\n".encode(errors="replace")


def read_header(stream: BinaryIO) -> list[bytes] | None:
    """The lines up to the first row, or None if there is no table."""
    lines: list[bytes] = []
    for line in iter(stream.readline, b""):
        lines.append(line)
        if len(lines) > 2 and lines[-2].split()[:1] == [b"Time"] and _NODES.fullmatch(line):
            above = b"".join(lines[-4:-2]).rstrip()
            titles, nodes = (text.replace(b"|", b" ").split() for text in lines[-2:])
            if above.endswith(RULE[:20].encode()) and len(nodes) == len(titles) - 1:
                return lines
    return None


def rows(times: np.ndarray, groups: Sequence[np.ndarray]) -> bytes:
    """A line for each time. Each group is times × its columns, and ends in two spaces."""
    words = _words(np.column_stack([times, *groups]))
    words[:, 0, 0] &= ~_packed([b"\xff"])[0]
    ends = np.cumsum([1, *(group.shape[1] for group in groups)]) * 6
    line = np.insert(
        words.reshape(len(times), -1),
        [*ends, ends[-1]],
        _packed([b"  "] * len(ends) + [b"\n"]),
        axis=1,
    )
    return line.tobytes().translate(None, b"\0")


def _words(values: np.ndarray) -> np.ndarray:
    """Six words of four characters for each number; zero bytes stand for nothing."""
    flat = values.ravel()
    words = np.empty((len(flat), 6), np.uint32)
    for first in range(0, len(flat), _BLOCK):
        _fill(flat[first : first + _BLOCK], words[first : first + _BLOCK])
    return words.reshape(*values.shape, 6)


def _fill(values: np.ndarray, words: np.ndarray) -> None:
    """The digits come from a product in extended precision. Python decides the doubtful cases."""
    scales, leads, fours, tails, exponents = _tables()
    size = np.abs(values)
    with np.errstate(all="ignore"):
        exponent = np.floor(np.log10(np.where(size > 0, size, 1))).astype(np.intp) - _LOWEST
        scaled = scales[exponent] * size + 0.5
        digits = scaled.astype(np.int64)
        from_half = np.abs((scaled - digits).astype(float) - 0.5)
    is_sure = (from_half < 0.5 - 3e15 * float(np.finfo(np.longdouble).eps)) & (digits < 10**15)
    is_sure &= (digits > 10**14) | (size == 0) | ((digits == 10**14) & (from_half < 0.04))
    for index in np.flatnonzero(~is_sure):
        mantissa, power = f"{size[index]:.14e}".replace(".", "").split("e")
        digits[index], exponent[index] = int(mantissa), int(power) - _LOWEST
    for column, unit in enumerate((10**14, 10**10, 10**6, 10**2)):
        high = digits // unit
        digits -= high * unit
        words[:, column] = fours[high] if column else leads[high + 10 * (values < 0)]
    words[:, 4] = tails[digits + 100 * (exponent < -_LOWEST)]
    words[:, 5] = exponents[exponent]


@functools.cache
def _tables() -> tuple[np.ndarray, ...]:
    powers = range(_LOWEST, 309)
    with np.errstate(over="ignore"):
        scales = np.array([f"1e{14 - power}" for power in powers]).astype(np.longdouble)
    return (
        scales,
        _packed([b" %c%d." % (sign, digit) for sign in b" -" for digit in range(10)]),
        _packed([b"%04d" % number for number in range(10**4)]),
        _packed([b"%02de%c" % (number, sign) for sign in b"+-" for number in range(100)]),
        _packed([b"%02d" % abs(power) for power in powers]),
    )


def _packed(texts: list[bytes]) -> np.ndarray:
    return np.array(texts, "S4").view(np.uint32)
