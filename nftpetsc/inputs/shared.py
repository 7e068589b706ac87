"""The keywords that all analyses take."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, TypedDict

from continuation.errors import InputError
from nftpetsc.inputs.options import equilibrium_number

GEOMETRY = ("grid", "length", "edges", "surface", "surface_unit", "mask", "sphere")


class Shared(TypedDict, total=False):
    """The keywords that `follow_equilibria`, `follow_orbits` and `simulate` all take."""

    output: str | os.PathLike[str]
    """The file of the result."""
    overwrite: bool
    """Whether an existing result may be replaced."""
    resume: bool
    """Whether to go on from the checkpoint in `output`, if that exists."""
    walltime: float | None
    """The seconds after which the run saves itself and raises `Stopped`."""
    grid: int | tuple[int, int] | None
    """The sheet's nodes along each side, or along x and y."""
    length: float | tuple[float, float] | None
    """The sheet's sides, in the model's unit."""
    edges: str | tuple[str, str] | None
    """One of "periodic", "no-flux", "fixed" and "absorbing", or a pair of them for x and y."""
    surface: Any
    """In place of the sheet: a file, a pair of vertices and triangles, or a result's surface."""
    surface_unit: str | None
    """The unit of the surface's coordinates; mm by default."""
    mask: Any
    """A file or an array with a value for each vertex. Triangles that touch a 0 are left out."""
    sphere: float | str | None
    """The radius of a sphere with at least `grid` vertices, in place of the sheet."""
    cutoff: float | None
    """On a surface, the distance beyond which kernels count as 0."""
    sensors: Any
    """A lead field of sensors × nodes, as a file or an array. A recording then has its signals."""
    values: Mapping[str, Any] | None
    """Parameters by name. Each is a number, text with a unit, or a map with a value at each node.

    A map is a file, an array, or a function of the arrays x and y. In the simulation of a `Model` a
    value may also be a function of `t`, a formula in `model.t`, or text such as "pulse(...)".
    """
    equilibrium: int
    """Which uniform equilibrium to start from, counted from 0."""
    verbose: bool
    """Whether to print progress."""
    comm: Any
    """The MPI communicator to run on; by default all ranks."""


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
