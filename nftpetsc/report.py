"""A stability report read back into plain Python objects. It needs neither PETSc nor MPI."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from continuation.formats import NO_MODE, REPORT, open_result


@dataclass(frozen=True, kw_only=True)
class SpecialPoint:
    kind: str
    parameter: float
    frequency: float
    mode: tuple[int, int] | None
    multiplicity: int
    precision: float
    change: int
    after: int


@dataclass(frozen=True, kw_only=True)
class Branch:
    kind: str
    pattern: str
    ending: str
    parameter: np.ndarray
    unstable: np.ndarray
    unlocated: np.ndarray
    neutral_error: np.ndarray
    eigenvalues: np.ndarray | None
    multipliers: np.ndarray | None
    period: np.ndarray | None
    criticality: str | None
    minimum: dict[str, np.ndarray]
    maximum: dict[str, np.ndarray]
    special: list[SpecialPoint]


@dataclass(frozen=True, kw_only=True)
class Report:
    """The tables of a report, under the names that they have in the file; states stay on disk."""

    status: str
    branches: list[Branch]
    neutral_curve: dict[str, np.ndarray]
    onset: dict[str, float]
    """The tip of the neutral curve, if it has one."""


def read_report(path: str | os.PathLike[str]) -> Report:
    """Raises InputError if `path` is not a whole stability report that this release can read."""
    with open_result(Path(path), REPORT) as file:
        return report_from(file)


def report_from(file: Any) -> Report:
    branches = file.get("branches", {})
    tip = file["neutral_curve"].attrs if "neutral_curve" in file else {}
    return Report(
        status=file.attrs["status"],
        branches=[branch_from(branches[str(index)]) for index in range(len(branches))],
        neutral_curve=_tables(file.get("neutral_curve", {})),
        onset={key.removeprefix("onset_"): float(value) for key, value in tip.items()},
    )


def _tables(group: Any) -> dict[str, np.ndarray]:
    return {name: table[()] for name, table in group.items()}


def branch_from(group: Any) -> Branch:
    columns = {name: table.tolist() for name, table in _tables(group["special"]).items()}
    columns["kind"] = [kind.decode() for kind in columns["kind"]]
    columns["mode"] = [None if tuple(mode) == NO_MODE else tuple(mode) for mode in columns["mode"]]
    rows = zip(*columns.values(), strict=True)
    optional: dict[str, Any] = {
        name: group[name][()] if name in group else None
        for name in ("eigenvalues", "multipliers", "period")
    }
    return Branch(
        **{name: group.attrs[name] for name in ("kind", "pattern", "ending")},
        **{
            name: group[name][()]
            for name in ("parameter", "unstable", "unlocated", "neutral_error")
        },
        **optional,
        criticality=group.attrs.get("criticality"),
        minimum=_tables(group["minimum"]),
        maximum=_tables(group["maximum"]),
        special=[SpecialPoint(**dict(zip(columns, row, strict=True))) for row in rows],
    )
