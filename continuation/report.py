"""Writes a branch's tables into a stability report."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from continuation.branch import Step
from continuation.formats import NO_MODE
from continuation.point import Point
from continuation.storage import SafeFile

_SPECIAL_ROW: dict[str, Any] = {"kind": "", "parameter": 0.0, "frequency": 0.0, "precision": 0.0}
_SPECIAL_ROW |= {"mode": NO_MODE, "multiplicity": 0, "change": 0, "after": 0, "name": ""}
"""It gives those tables their types, since they exist even if there is no special point."""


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
        columns: Mapping[str, Any],
    ) -> None:
        """`columns` has the fields' `minimum` and `maximum`, and the same others at every point."""
        spectrum, is_orbit = step.spectrum, step.spectrum.is_logarithmic
        row = {
            "multipliers" if is_orbit else "eigenvalues": spectrum.leading(leading),
            "parameter": parameter_at(step.point),
            "unstable": spectrum.unstable() if spectrum.is_known else -1,
            "unlocated": step.unlocated,
            "neutral_error": np.abs(
                np.expm1(spectrum.neutral) if is_orbit else spectrum.neutral
            ).max(initial=0.0),
            **columns,
        }
        for end in ("minimum", "maximum"):
            row |= zip((f"{end}/{field}" for field in self._fields), row.pop(end), strict=True)
        if not self.points:
            self._create_tables(self.name, row)
            self._create_tables(f"{self.name}/special", _SPECIAL_ROW)
        for special in step.special:
            crossing = special.crossing
            entries = {
                "kind": crossing.kind,
                "name": crossing.name or crossing.kind,
                "parameter": parameter_at(special.point),
                "frequency": crossing.frequency,
                "mode": crossing.mode or NO_MODE,
                "multiplicity": crossing.multiplicity,
                "precision": special.precision,
                "change": special.change,
                "after": self.points - 1,
            }
            self._append(f"{self.name}/special", entries)
        for cause, count in step.missed.items():
            missed = {"after": self.points - 1, "count": count, "cause": cause}
            if not self._file.read(lambda file: f"{self.name}/missed" in file):
                self._create_tables(f"{self.name}/missed", missed)
            self._append(f"{self.name}/missed", missed)
        self._append(self.name, row)
        self.points += 1
        self.special_points += len(step.special)

    def restore_names(self, names: Sequence[str]) -> None:
        """Writes the table of names anew. The first release's reports lack it."""
        # Through `read`, since rows may still be waiting to go into the old table.
        self._file.read(lambda file: file[f"{self.name}/special"].pop("name", None) is None)
        self._create_tables(f"{self.name}/special", {"name": ""})
        for name in names:
            self._append(f"{self.name}/special", {"name": name})

    def _create_tables(self, group: str, like: Mapping[str, Any]) -> None:
        for table, value in like.items():
            kind = str if isinstance(value, str) else np.asarray(value).dtype
            self._file.create_table(f"{group}/{table}", np.shape(value), kind)

    def _append(self, group: str, row: Mapping[str, Any]) -> None:
        for table, value in row.items():
            self._file.append(f"{group}/{table}", value)
