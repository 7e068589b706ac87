"""Which quantity to show, what to call it, and where the nodes lie."""

from collections.abc import Sequence

import numpy as np

from continuation.errors import InputError, suggestion
from nftpetsc.results.power import usual_field
from nftpetsc.results.recording import Recording
from nftpetsc.results.report import Branch, Report, SpecialPoint

Result = Recording | Report


def chosen(result: Result, name: str | None, names: Sequence[str]) -> str:
    if not names:
        raise InputError(f"{result.path} records no quantity.")
    if name is not None and name not in names:
        raise InputError(f"{result.path} has no {name!r}. {suggestion(name, names)}")
    return name or usual_field(names)


def with_unit(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name


def label(result: Result, name: str) -> str:
    return with_unit(name, result.units.get(name))


def coordinates(result: Result) -> tuple[np.ndarray, np.ndarray]:
    """x and y of the nodes. An integral field has its origin in the middle."""
    x, y = (
        (np.arange(n) - n // 2 * (result.model == "integral")) * (side or n) / n
        for n, side in zip(result.grid, result.length, strict=True)
    )
    return x, y


def require_content(result: Result) -> None:
    if not len(result.time if isinstance(result, Recording) else result.branches):
        raise InputError(f"{result.path} holds no frame or branch yet.")


def branch_title(index: int, branch: Branch) -> str:
    if branch.curve_of:
        return f"{index}: {branch.curve_of.replace('hopf', 'Hopf')} curve"
    kind = {"periodic": "orbits", "equilibrium": "equilibria"}[branch.kind]
    return f"{index}: {kind}, {branch.pattern}"


def special_kind(branch: Branch, point: SpecialPoint) -> str:
    is_turing = branch.period is None and point.kind == "branch" and any(point.mode or ())
    return "Turing" if is_turing else point.kind.replace("hopf", "Hopf")


def special_title(branch: Branch, point: SpecialPoint) -> str:
    mode = " ({},{})".format(*point.mode) if point.mode and point.kind != "fold" else ""
    return special_kind(branch, point) + mode
