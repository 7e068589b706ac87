"""Splits a command line into our options and PETSc's, and parses ours."""

import argparse
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from continuation.errors import InputError, suggestion
from nftpetsc.process.console import show
from nftpetsc.process.launcher import is_first_process

_PETSC_OPTION = re.compile(r"-[A-Za-z]\w+")
_FILE_OF_OURS = re.compile(r".*\.(py|conf)", re.I)


class Parser(argparse.ArgumentParser):
    def __init__(self, prog: str, description: str) -> None:
        super().__init__(prog, description=description, allow_abbrev=False)
        self._takes_value: dict[str, bool] = {"-h": False, "--help": False}

    def option(self, usage: str, help: str | None = None, **settings: Any) -> None:
        """`usage` is the option's flags and then its value's name, as in "-o --output FILE"."""
        flags = [word for word in usage.split() if word.startswith("-")]
        if value := usage.split()[len(flags) :]:
            settings["metavar"] = value[0]
        action = self.add_argument(*flags, help=help, **settings)
        self._takes_value |= dict.fromkeys(flags, action.nargs != 0)

    def switch(self, usage: str, help: str) -> None:
        self.option(usage, help, action="store_true")

    def repeated(self, usage: str, help: str, **settings: Any) -> None:
        self.option(usage, help, action="append", default=[], **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")

    def print_help(self, file: Any = None) -> None:
        if is_first_process():
            show(self.format_help())

    def split(self, words: Sequence[str]) -> tuple[list[str], list[str]]:
        """Our words, and PETSc's single-dash options with their values."""
        ours: list[str] = []
        petsc: list[str] = []
        rest = list(words)
        while rest:
            word = rest.pop(0)
            has_value = bool(rest) and not self._is_option(rest[0])
            if self._takes_value.get(word) and has_value:
                ours.append(f"{word}={rest.pop(0)}")  # argparse would take -1e-3 for an option
            elif _PETSC_OPTION.fullmatch(word) and f"-{word}" not in self._takes_value:
                is_its_value = has_value and not _FILE_OF_OURS.fullmatch(rest[0])
                petsc += [word, rest.pop(0)] if is_its_value else [word]
            else:
                ours.append(word)
        return ours, petsc

    def parse(self, words: Sequence[str]) -> argparse.Namespace:
        for word in words:
            name = word.partition("=")[0]
            if self._is_option(name) and name not in self._takes_value:
                raise InputError(f"unknown option {name}. {suggestion(name, self._takes_value)}")
        return self.parse_args(words)

    @staticmethod
    def _is_option(word: str) -> bool:
        return bool(re.match(r"--|-(?!inf|nan)[A-Za-z]", word, re.I))


def given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those options that were given, so that the API's defaults hold for the rest."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def whole_numbers(text: str, separator: str, option: str, example: str) -> tuple[int, ...]:
    parts = re.split(separator, text.strip())
    if len(parts) > 2 or not all(re.fullmatch(r"\s*[+-]?[0-9]{1,18}\s*", part) for part in parts):
        raise InputError(f"{option} {text!r} is not of the form {example}.")
    return tuple(map(int, parts))


def mode_numbers(text: str, option: str) -> int | tuple[int, int]:
    numbers = whole_numbers(text, ",", option, "M,N, or K on a surface")
    return numbers[0] if len(numbers) == 1 else (abs(numbers[0]), abs(numbers[1]))


def node_numbers(texts: Sequence[str]) -> list[Any]:
    nodes = (whole_numbers(text, ",", "--node", "I,J, or V on a surface") for text in texts)
    return [node[0] if len(node) == 1 else node for node in nodes]
