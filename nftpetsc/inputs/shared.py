"""The keywords that all analyses take."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, TypedDict

from continuation.errors import InputError
from nftpetsc.inputs.options import equilibrium_number

GEOMETRY = ("grid", "length", "edges", "surface", "surface_unit", "mask", "sphere")


class Shared(TypedDict, total=False):
    output: str | os.PathLike[str]
    overwrite: bool
    resume: bool
    walltime: float | None
    grid: int | tuple[int, int] | None
    length: float | tuple[float, float] | None
    edges: str | tuple[str, str] | None
    surface: Any
    """A file, a pair of vertices and triangles, or a result's surface."""
    surface_unit: str | None
    mask: Any
    sphere: float | str | None
    cutoff: float | None
    sensors: Any
    """A mask and a lead field are each a file or an array."""
    values: Mapping[str, Any] | None
    equilibrium: int
    verbose: bool
    comm: Any


def sheet_given(shared: Shared) -> dict[str, Any]:
    """The grid and the length, as far as they replace the model's own."""
    return {name: value for name in ("grid", "length") if (value := shared.get(name)) is not None}


def steady_choice(options: Mapping[str, Any], shared: Shared) -> int | None:
    """For a model with a start of its own: the equilibrium to take instead, if any."""
    if options.get("steady"):
        return equilibrium_number(shared.get("equilibrium", 0))
    if shared.get("equilibrium") is not None:
        raise InputError("this model has a start of its own; --equilibrium needs --steady.")
    return None


def refuse_unknown_keywords(
    given: Iterable[str], known: Iterable[str] = Shared.__annotations__
) -> None:
    if unknown := sorted(set(given) - set(known)):
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
