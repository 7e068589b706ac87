"""The keywords that all analyses take."""

import os
from collections.abc import Mapping
from typing import Any, TypedDict


class Shared(TypedDict, total=False):
    output: str | os.PathLike[str]
    overwrite: bool
    resume: bool
    walltime: float | None
    grid: int | tuple[int, int] | None
    length: float | tuple[float, float] | None
    values: Mapping[str, Any] | None
    equilibrium: int
    verbose: bool
    comm: Any


def refuse_unknown_keywords(given: Mapping[str, Any]) -> None:
    if unknown := sorted(set(given) - set(Shared.__annotations__)):
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
