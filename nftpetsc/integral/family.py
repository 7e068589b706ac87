"""Fields that depend on named parameters."""

import inspect
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

from continuation.errors import InputError, suggestion
from nftpetsc.equations.statement import Statement
from nftpetsc.inputs.map_file import is_map_file, open_map
from nftpetsc.inputs.program import UserProgram, located, model_in
from nftpetsc.inputs.units import parse_quantity
from nftpetsc.integral.field import Field
from nftpetsc.integral.sampling import file_of
from nftpetsc.integral.values_file import SHOWN, field_of_values


@dataclass(frozen=True)
class Member:
    """One field of a family, and what a result file says of where it came from."""

    field: Field
    parameters: dict[str, float]
    text: str = ""
    checksum: int = 0
    shown: str | None = None
    """The array that `showData` asks for in place of a run."""
    derived: frozenset[str] = frozenset()
    """Those parameters that the file computes."""


class Family(Statement):
    """Integral fields that differ in the values of their parameters.

    `build` makes a `Field` from keyword arguments, whose defaults are the parameters' values.
    """

    family_name = "integral"

    def __init__(self, build: Callable[..., Field]) -> None:
        self._build = build

    def __call__(self, **values: Any) -> Field:
        return self.member(values).field

    def member(self, values: Mapping[str, Any], seed: int = 0) -> Member:
        defaults = {n: p.default for n, p in inspect.signature(self._build).parameters.items()}
        for name in values:
            if name not in defaults:
                hint = suggestion(name, defaults) if defaults else "Make the Field a Family."
                raise InputError(f"unknown parameter {name!r}. {hint}")
        values = {
            n: v if isinstance(defaults[n], str) else _parsed(n, v) for n, v in values.items()
        }
        try:
            built = self._build(**values)
        except Exception as error:
            raise InputError(located(error, file_of(self._build))) from error
        if not isinstance(built, Field):
            raise InputError(f"a Family must build a Field, not a {type(built).__name__}.")
        numbers = {n: float(v) for n, v in (defaults | values).items() if isinstance(v, Real)}
        return Member(built, numbers)


class FileFamily(Family):
    """Any name that the file assigns is a parameter."""

    def __init__(self, program: UserProgram) -> None:
        self.program = program

    def member(self, values: Mapping[str, Any], seed: int = 0) -> Member:
        program, shown = self.program, None
        values = {name: _parsed(name, value) for name, value in values.items()}
        if program.is_values_file:
            built = field_of_values(program, values, seed)
            shown = SHOWN[program.namespace.get("showData", 1)]
        elif isinstance(found := model_in(program.run(values, seed), program.path), Field):
            built = found
        else:
            raise InputError(f"{program.path} defines no integral.Field.")
        derived = frozenset(program.numbers) - program.literals - set(values)
        return Member(built, program.numbers, program.text, program.checksum, shown, derived)


def read_field(path: str | os.PathLike[str]) -> Family:
    """The field in a `values.py`, or in a Python file with a `Field`. The file is run."""
    return FileFamily(UserProgram(Path(path)))


def as_family(model: Field | Family) -> Family:
    return model if isinstance(model, Family) else Family(lambda: model)


def _parsed(name: str, value: Any) -> Any:
    """Text is a number, a pair such as 64x48, None, or a map's file."""
    if not isinstance(value, str):
        return value
    if is_map_file(value):
        try:
            return open_map(value)[...].copy()
        except ValueError as error:
            raise InputError(f"{name}: {error}.") from None
    if value.strip() == "None":
        return None
    sides = re.split("[xX×]", value)
    numbers = [
        int(s) if re.fullmatch(r"\s*[+-]?[0-9]{1,18}\s*", s) else parse_quantity(s, "", name)
        for s in sides
    ]
    return numbers[0] if len(numbers) == 1 else tuple(numbers)
