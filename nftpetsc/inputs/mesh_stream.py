"""What the readers of surfaces share. A ValueError's text follows the file's name."""

from collections.abc import Sequence
from typing import Any

import numpy as np


class MeshStream:
    """Lines of a header, between runs of numbers that are text or binary."""

    def __init__(self, data: bytes) -> None:
        self.rest = data
        self.byte_order: str | None = None
        """"<" or ">"; None while numbers are text."""

    def line(self) -> str:
        line, _, self.rest = self.rest.partition(b"\n")
        return line.decode("latin-1").strip()

    def words(self) -> list[str]:
        """Of the next line that has any; none at the end."""
        self.rest = self.rest.lstrip()
        return self.line().split()

    def numbers(self, count: int, kind: str, what: str) -> np.ndarray:
        """`kind` is NumPy's code for a binary number, such as "f4". Text keeps all its digits."""
        if self.byte_order:
            return self.records(count, np.dtype(self.byte_order + kind), what)
        words = self.rest.split(None, min(count, len(self.rest)))
        if len(words) < count:
            raise cut_short(what)
        self.rest = b"".join(words[count:])
        return parsed(words[:count], float if kind[0] == "f" else np.int64, what)

    def records(self, count: int, kind: Any, what: str) -> np.ndarray:
        if len(self.rest) < (size := count * kind.itemsize):
            raise cut_short(what)
        values, self.rest = np.frombuffer(self.rest, kind, count), self.rest[size:]
        return values


def cut_short(what: str) -> ValueError:
    return ValueError(f"is cut short: it ends within its {what}")


def parsed(words: Sequence[Any], kind: Any, what: str) -> np.ndarray:
    try:
        return np.array(words, kind)
    except (ValueError, OverflowError):
        for word in words:
            try:
                kind(word)
            except (ValueError, OverflowError):
                shown = word.decode("utf-8", "replace") if isinstance(word, bytes) else word
                wanted = "number" if kind is float else "whole number"
                raise ValueError(f"has {shown[:40]!r} in its {what}, for a {wanted}") from None
        raise


def count_of(words: Sequence[Any], place: int, what: str) -> int:
    if len(words) <= place or not words[place].isdigit():
        raise ValueError(f"does not say how many {what} it has; it may be cut short")
    return int(words[place])


def counted_lists(numbers: np.ndarray, count: int, what: str) -> tuple[np.ndarray, np.ndarray]:
    """The sizes and the joined members of `count` lists, each of which follows its size."""
    if len(numbers) == 4 * count and np.all(numbers[::4] == 3):
        return np.full(count, 3), numbers.reshape(-1, 4)[:, 1:].ravel()
    is_member, place, listed = np.ones(len(numbers), bool), 0, numbers.tolist()
    for _ in range(count):
        if place >= len(listed) or not 0 <= listed[place] < len(listed) - place:
            raise cut_short(what)
        is_member[place] = False
        place += listed[place] + 1
    if place < len(listed):
        raise ValueError(f"has more numbers in its {what} than their count allows")
    return numbers[~is_member], numbers[is_member]


def triangles_of(sizes: np.ndarray, corners: np.ndarray, is_strip: Any = False) -> np.ndarray:
    """Polygons are cut into fans, in their order. `is_strip` may be given for each of them."""
    sizes = np.asarray(sizes, np.int64)
    if np.any(sizes < 3):
        raise ValueError(f"has fewer than three vertices in face {np.argmax(sizes < 3)}")
    face = np.repeat(np.arange(len(sizes)), sizes - 2)
    first = (np.cumsum(sizes) - sizes)[face]
    second = np.arange(len(face)) + 2 * face + 1
    first = np.where(np.broadcast_to(is_strip, sizes.shape)[face], second - 1, first)
    return np.asarray(corners, np.int64)[np.stack([first, second, second + 1], axis=1)]
