"""Writes a branch's tables into a stability report."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from continuation.branch import Step
from continuation.formats import NO_MODE
from continuation.storage import SafeFile


class BranchWriter:
    def __init__(
        self, file: SafeFile, index: int, fields: Sequence[str], leading: int, **attributes: Any
    ) -> None:
        self.name = f"branches/{index}"
        self.points = self.special_points = 0
        self._file, self._fields, self._leading = file, fields, leading
        file.set_attributes(self.name, {"ending": "unfinished", **attributes})
        tables: dict[str, tuple[tuple[int, ...], Any]] = {
            "parameter": ((), float),
            "unstable": ((), np.int64),
            "unlocated": ((), np.int64),
            "eigenvalues": ((leading,), complex),
            "neutral_error": ((), float),
            "special/kind": ((), str),
            "special/parameter": ((), float),
            "special/frequency": ((), float),
            "special/mode": ((2,), np.int64),
            "special/multiplicity": ((), np.int64),
            "special/precision": ((), float),
            "special/change": ((), np.int64),
            "special/after": ((), np.int64),
        }
        tables |= {f"{end}/{f}": ((), float) for end in ("minimum", "maximum") for f in fields}
        for table, (row_shape, kind) in tables.items():
            file.create_table(f"{self.name}/{table}", row_shape, kind)

    def add(self, step: Step, minimum: np.ndarray, maximum: np.ndarray) -> None:
        for special in step.special:
            self._append(
                "special/",
                kind=special.crossing.kind,
                parameter=special.point.parameter,
                frequency=special.crossing.frequency,
                mode=special.crossing.mode or NO_MODE,
                multiplicity=special.crossing.multiplicity,
                precision=special.precision,
                change=special.change,
                after=self.points - 1,
            )
        self._append(
            "",
            parameter=step.point.parameter,
            unstable=step.spectrum.unstable(),
            unlocated=step.unlocated,
            eigenvalues=step.spectrum.leading(self._leading),
            neutral_error=np.abs(step.spectrum.neutral).max(initial=0.0),
        )
        self._append("minimum/", **dict(zip(self._fields, minimum, strict=True)))
        self._append("maximum/", **dict(zip(self._fields, maximum, strict=True)))
        self.points += 1
        self.special_points += len(step.special)

    def _append(self, group: str, /, **row: Any) -> None:
        for table, value in row.items():
            self._file.append(f"{self.name}/{group}{table}", value)
