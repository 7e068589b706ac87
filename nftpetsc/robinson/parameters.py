"""The values that a component of a network takes: how they are declared and checked."""

import dataclasses
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any, Literal

import numpy as np
import numpy.typing as npt

from continuation.errors import InputError, suggestion
from nftpetsc.inputs.map_file import is_map_file, open_map
from nftpetsc.inputs.text import plain
from nftpetsc.inputs.units import NUMBER, parse_quantity
from nftpetsc.inputs.waveform_file import Samples, read_samples

Values = Any
"""A number or an array; within a kind's equations, also a quantity that changes in time."""
Form = Literal[
    "number", "per node", "per pair", "list", "whole", "nodes", "choice", "quantities", "file"
]


@dataclass(frozen=True)
class Declaration:
    key: str
    unit: str
    form: Form
    sign: Literal["positive", "nonnegative"] | None
    choices: tuple[str, ...]
    unset: str
    """The word, if any, that stands for None."""

    def checked(self, given: Any) -> Any:
        """`given` in its standard form. It may be text, with a unit, or name a map's file."""
        if self.form == "file":
            if not isinstance(given, str | os.PathLike | Samples) or "\0" in str(given):
                raise InputError(f"{self.key} takes a file's name, not a {type(given).__name__}.")
            return given if isinstance(given, Samples) else read_samples(Path(given))
        if isinstance(given, str):
            given = plain(given).strip()
            if self.unset and given.casefold() == self.unset.casefold():
                return None
        if self.form == "choice":
            return self._choice(str(given))
        if self.form == "quantities":
            return self._quantities(given)
        if self.form == "whole":
            return self._whole(given)
        numbers = self.numbers(given)
        if self.form == "nodes":
            if not numbers.size or numbers.ndim > 1:
                raise InputError(f"{self.key} takes a list of at least one node's number, or All.")
            return tuple(map(self._whole, numbers.ravel().tolist()))
        if not numbers.size or (numbers.size > 1 and self.form == "number"):
            raise InputError(f"{self.key} takes one number, and has {numbers.size}.")
        for extreme in (numbers.min(), numbers.max()):
            self._check_range(extreme)
        if numbers.size == 1 and self.form != "list":
            return numbers.item()
        numbers.flags.writeable = False
        return numbers if numbers.ndim else numbers[None]

    def numbers(self, given: Any) -> npt.NDArray[np.float64]:
        """As they are given, before any check of their count or their range."""
        try:
            if isinstance(given, os.PathLike) or is_map_file(given):
                given = open_map(given)
            elif isinstance(given, str):
                words = given.replace(",", " " if self.form == "nodes" else ",").split()
                is_list = len(words) != 1 and all(map(NUMBER.fullmatch, words))
                given = [
                    parse_quantity(w, self.unit, self.key) for w in (words if is_list else [given])
                ]
            if (numbers := np.asarray(given)).dtype.kind not in "fiu":
                raise ValueError("it must be real numbers")
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"{self.key} cannot be used: {error}.") from error
        return np.array(numbers, float)

    def _check_range(self, value: float) -> None:
        if not abs(value) < 1e100:
            raise InputError(f"{self.key} = {value:g} is not finite, or beyond 1e100.")
        if self.sign == "positive" and value <= 0:
            raise InputError(f"{self.key} must be positive, not {value:g}.")
        if self.sign == "nonnegative" and value < 0:
            raise InputError(f"{self.key} cannot be negative, and is {value:g}.")

    def _whole(self, given: Any) -> int:
        if isinstance(given, str):
            is_exact = re.fullmatch(r"[0-9]{1,30}", given)
            given = int(given) if is_exact else parse_quantity(given, "", self.key)
        lowest = 0 if self.sign == "nonnegative" else 1
        is_whole = isinstance(given, Integral) or (isinstance(given, float) and given.is_integer())
        if not (is_whole and lowest <= given < 2**64):
            shown = f"{given:g}" if isinstance(given, float) else str(given)[:40]
            raise InputError(f"{self.key} takes whole numbers from {lowest}, not {shown}.")
        return int(given)

    def _choice(self, given: str) -> str:
        for choice in self.choices:
            if squeezed(choice) == squeezed(given):
                return choice
        raise InputError(f"unknown {self.key} {given[:40]!r}. {suggestion(given, self.choices)}")

    def _quantities(self, given: Any) -> tuple[str, ...]:
        if isinstance(given, str) or not isinstance(given, Iterable):
            given = str("" if given is None else given).replace(",", " ").split()
        for word in (words := tuple(map(str, given))):
            if not re.fullmatch(r"[0-9]{1,9}(\.[A-Za-z][\w.]*)?", word):
                raise InputError(f"{word[:40]!r} under {self.key} is not of the form 1 or 1.phi.")
        return words


def parameter(
    key: str,
    unit: str = "",
    form: Form = "number",
    sign: Literal["positive", "nonnegative"] | None = None,
    *,
    default: Any = dataclasses.MISSING,
    choices: tuple[str, ...] = (),
    unset: str = "",
) -> Any:
    """Declares a value of a kind, which a .conf file gives as `key`."""
    declared = Declaration(key, unit, form, sign, choices, unset)
    return dataclasses.field(default=default, metadata={"parameter": declared})


def squeezed(name: str) -> str:
    """What is left of a name however its words are joined and capitalised."""
    return re.sub(r"[\s_-]", "", name).casefold()
