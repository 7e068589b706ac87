"""Checks of single options."""

import math
from numbers import Integral, Real
from typing import Any

from continuation.errors import InputError, suggestion
from nftpetsc.geometry.grid import Grid
from nftpetsc.inputs.units import parse_quantity

Quantity = float | str
"""A number, or text with a unit."""


def whole_number(value: Any, option: str, low: int, high: int) -> int:
    if not (isinstance(value, Integral) and low <= int(value) <= high):
        raise InputError(f"{option} must be a whole number from {low} to {high}, not {value}.")
    return int(value)


def equilibrium_number(value: Any) -> int:
    return whole_number(value, "equilibrium", 0, 10_000)


def seconds(value: Any, option: str) -> float:
    value = parse_quantity(value, "s", option) if isinstance(value, str) else value
    if not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise InputError(f"{option} must be a positive, finite time, not {value}.")
    return float(value)


def one_of(value: Any, choices: tuple[str, ...], option: str) -> None:
    if value not in choices:
        raise InputError(f"unknown {option} {value!r}. {suggestion(str(value), choices)}")


def chosen_fields(given: Any, known: list[str]) -> list[str]:
    """From "all", one name or several; each only once."""
    names = known if given == "all" else [given] if isinstance(given, str) else given
    for name in names:
        one_of(name, tuple(known), "field")
    return list(dict.fromkeys(names))


def mode_on(grid: Grid, mode: Any, option: str) -> tuple[int, int]:
    """(|m|, |n|) of a wave that the grid can hold."""
    if not _is_pair(mode):
        raise InputError(f"the mode of {option} must be two whole numbers, not {mode}.")
    m, n = abs(int(mode[0])), abs(int(mode[1]))
    if 2 * m > grid.nx or 2 * n > grid.ny:
        raise InputError(
            f"{option}: mode ({m},{n}) does not fit a {grid.nx}x{grid.ny} grid, whose shortest "
            f"wave is ({grid.nx // 2},{grid.ny // 2})."
        )
    return m, n


def nodes_on(grid: Grid, nodes: Any) -> list[tuple[int, int]]:
    for node in nodes:
        if not (_is_pair(node) and 0 <= node[0] < grid.nx and 0 <= node[1] < grid.ny):
            raise InputError(
                f"node {node} is not on the grid, which runs from (0, 0) to "
                f"({grid.nx - 1}, {grid.ny - 1})."
            )
    return [(int(i), int(j)) for i, j in nodes]


def _is_pair(given: Any) -> bool:
    is_two = isinstance(given, tuple | list) and len(given) == 2
    return is_two and all(isinstance(k, Integral) for k in given)
