"""Writes a branch's tables into a stability report."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from continuation.branch import Step
from continuation.formats import NO_MODE
from continuation.point import Point
from continuation.storage import SafeFile

_SPECIAL_TABLES: dict[str, tuple[tuple[int, ...], Any]] = {
    "kind": ((), str),
    "parameter": ((), float),
    "frequency": ((), float),
    "mode": ((2,), np.int64),
    "multiplicity": ((), np.int64),
    "precision": ((), float),
    "change": ((), np.int64),
    "after": ((), np.int64),
}


class BranchWriter:
    """Appends to the tables of the group `name`, which hold these many rows already."""

    def __init__(
        self,
        file: SafeFile,
        name: str,
        fields: Sequence[str],
        points: int = 0,
        special_points: int = 0,
    ) -> None:
        self.name, self.points, self.special_points = name, points, special_points
        self._file, self._fields = file, fields

    def add(
        self,
        step: Step,
        parameter_at: Callable[[Point], float],
        leading: int,
        minimum: np.ndarray,
        maximum: np.ndarray,
        **more: Any,
    ) -> None:
        """`more` are further columns, the same at every point."""
        values = {
            "multipliers" if step.spectrum.is_logarithmic else "eigenvalues": step.spectrum.leading(
                leading
            )
        }
        neutral = step.spectrum.neutral
        row = {
            "parameter": parameter_at(step.point),
            "unstable": step.spectrum.unstable(),
            "unlocated": step.unlocated,
            "neutral_error": np.abs(
                np.expm1(neutral) if step.spectrum.is_logarithmic else neutral
            ).max(initial=0.0),
            **values,
            **more,
        }
        for end, extremes in (("minimum", minimum), ("maximum", maximum)):
            row |= {
                f"{end}/{field}": value for field, value in zip(self._fields, extremes, strict=True)
            }
        if not self.points:
            self._create_tables(row)
        for special in step.special:
            crossing = special.crossing
            entries = (
                crossing.kind,
                parameter_at(special.point),
                crossing.frequency,
                crossing.mode or NO_MODE,
                crossing.multiplicity,
                special.precision,
                special.change,
                self.points - 1,
            )
            for table, value in zip(_SPECIAL_TABLES, entries, strict=True):
                self._file.append(f"{self.name}/special/{table}", value)
        for cause, count in step.missed.items():
            self._add_missed({"after": self.points - 1, "count": count, "cause": cause})
        for table, value in row.items():
            self._file.append(f"{self.name}/{table}", value)
        self.points += 1
        self.special_points += len(step.special)

    def _add_missed(self, row: dict[str, int | str]) -> None:
        is_new = not self._file.read(lambda file: f"{self.name}/missed" in file)
        for table, value in row.items():
            if is_new:
                kind = str if isinstance(value, str) else np.int64
                self._file.create_table(f"{self.name}/missed/{table}", (), kind)
            self._file.append(f"{self.name}/missed/{table}", value)

    def _create_tables(self, row: dict[str, Any]) -> None:
        for table, value in row.items():
            self._file.create_table(
                f"{self.name}/{table}", np.shape(value), np.asarray(value).dtype
            )
        for table, (shape, kind) in _SPECIAL_TABLES.items():
            self._file.create_table(f"{self.name}/special/{table}", shape, kind)
