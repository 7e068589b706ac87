"""Checks of single options."""

from numbers import Integral
from typing import Any

from continuation.errors import InputError, suggestion
from nftpetsc.geometry.domain import Domain, describe
from nftpetsc.geometry.mesh import Mesh

Quantity = float | str
"""A number, or text with a unit."""
Label = int | tuple[int, int]
"""Names a mode or a node: two numbers on a sheet, and one on a surface."""


def whole_number(value: Any, option: str, low: int, high: int) -> int:
    if not (isinstance(value, Integral) and low <= int(value) <= high):
        raise InputError(f"{option} must be a whole number from {low} to {high}, not {value}.")
    return int(value)


def equilibrium_number(value: Any) -> int:
    return whole_number(value, "equilibrium", 0, 10_000)


def one_of(value: Any, choices: tuple[str, ...], option: str) -> None:
    if value not in choices:
        raise InputError(f"unknown {option} {value!r}. {suggestion(str(value), choices)}")


def chosen_fields(given: Any, known: list[str]) -> list[str]:
    """From "all", one name or several; each only once."""
    names = known if given == "all" else [given] if isinstance(given, str) else given
    for name in names:
        one_of(name, tuple(known), "field")
    return list(dict.fromkeys(names))


def mode_on(domain: Domain, mode: Any, option: str) -> tuple[int, int]:
    """(|m|, |n|) of a wave that a sheet can hold, or (k, 0) for mode k of a surface."""
    if isinstance(domain, Mesh):
        if not 0 <= (k := _one_number(mode, f"the mode of {option}")) < domain.nodes:
            raise InputError(
                f"{option}: there is no mode {k}; those of this surface run from 0 to "
                f"{domain.nodes - 1}."
            )
        return k, 0
    if not _is_pair(mode):
        raise InputError(
            f"on a sheet the mode of {option} must be two whole numbers, M,N, and not {mode}."
        )
    (x, y), m, n = domain.axes, abs(int(mode[0])), abs(int(mode[1]))
    if m > x.waves[-1] or n > y.waves[-1]:
        raise InputError(
            f"{option}: mode ({m},{n}) does not fit {describe(domain)}, whose shortest "
            f"wave is ({x.waves[-1]},{y.waves[-1]})."
        )
    if m < x.waves[0] or n < y.waves[0]:
        raise InputError(
            f"{option}: there is no mode ({m},{n}) between fixed edges, where the longest wave "
            f"is ({x.waves[0]},{y.waves[0]})."
        )
    return m, n


def nodes_on(domain: Domain, nodes: Any) -> list[tuple[int, int]]:
    """(i, j) on a sheet, and (v, 0) for vertex v of a surface."""
    if isinstance(domain, Mesh):
        return [(_vertex_on(domain, node), 0) for node in nodes]
    for node in nodes:
        if not (_is_pair(node) and 0 <= node[0] < domain.nx and 0 <= node[1] < domain.ny):
            raise InputError(
                f"node {node} is not on the grid, which runs from (0, 0) to "
                f"({domain.nx - 1}, {domain.ny - 1})."
            )
    return [(int(i), int(j)) for i, j in nodes]


def node_numbers_on(domain: Domain, nodes: Any) -> list[int]:
    """Their places in a file."""
    row = 0 if isinstance(domain, Mesh) else domain.nx
    return [j * row + i for i, j in nodes_on(domain, nodes)]


def _vertex_on(mesh: Mesh, node: Any) -> int:
    if not 0 <= (vertex := _one_number(node, "a node")) < len(mesh.vertices):
        raise InputError(
            f"node {vertex} is not on the surface, whose vertices run from 0 to "
            f"{len(mesh.vertices) - 1}."
        )
    if not mesh.mask[vertex]:
        raise InputError(f"node {vertex} is masked, or belongs to no triangle.")
    return vertex


def _one_number(given: Any, what: str) -> int:
    """(k, 0) is taken too, since reports name a surface's modes so."""
    number = given[0] if _is_pair(given) and not given[1] else given
    if not isinstance(number, Integral):
        raise InputError(f"on a surface {what} is one whole number, and not {given}.")
    return int(number)


def _is_pair(given: Any) -> bool:
    is_two = isinstance(given, tuple | list) and len(given) == 2
    return is_two and all(isinstance(k, Integral) for k in given)
