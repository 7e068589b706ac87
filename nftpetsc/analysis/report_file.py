"""Writes what the main job finds into a stability report. docs/formats.md has the layout."""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from continuation.branch import Step
from continuation.errors import SolverError
from continuation.formats import REPORT
from continuation.point import Point
from continuation.report import BranchWriter
from continuation.storage import SafeFile
from nftpetsc.analysis.mode_check import CheckedMode
from nftpetsc.analysis.neutral_curve import NeutralCurve
from nftpetsc.analysis.request import Request
from nftpetsc.provenance import write_provenance
from nftpetsc.sheet.sheet import Sheet


class ReportFile:
    def __init__(self, request: Request, sheet: Sheet) -> None:
        self._request, self._sheet = request, sheet
        self._fields, self._scales = list(request.model.fields), request.compiled.scales
        self._file = SafeFile(request.output, request.overwrite, request.comm)
        self._branches = 0
        self._last: Point | None = None
        write_provenance(self._file, REPORT, request.model, sheet, request.values)
        self._file.set_attributes("/", {"status": "running", "parameter": request.parameter})
        options = {
            k: str(v or "") if k in ("switch", "pattern") else v
            for k, v in dataclasses.asdict(request.options).items()
        }
        self._file.set_attributes(
            "options", {"from": request.course.start, "to": request.course.target, **options}
        )

    def destroy(self) -> None:
        self._file.destroy()

    @contextlib.contextmanager
    def saving_on_exit(self) -> Iterator[None]:
        try:
            yield
        except SolverError as error:
            if not self._branches:  # nothing worth replacing an older report with
                raise
            self._file.set_attributes("/", {"status": "failed", "message": str(error)})
            self._file.save()
            kept = f"What was computed is in {self._request.output}."
            raise SolverError(
                error.problem, f"{error.remedy} {kept}".strip(), is_saved=True
            ) from error
        self._file.set_attributes("/", {"status": "complete"})
        self._file.save()

    def write_uniform_equilibria(self, states: np.ndarray, unstable: np.ndarray) -> None:
        self._file.write("uniform_equilibria/states", states * self._scales)
        self._file.write("uniform_equilibria/unstable", unstable)

    def begin_branch(self, pattern: str, **attributes: int) -> None:
        request = self._request
        self._is_uniform = pattern == "uniform"
        self._branch = BranchWriter(
            self._file,
            self._branches,
            self._fields,
            min(
                request.options.eigenvalues,
                request.grid.nodes * len(self._fields) - 2 * (not self._is_uniform),
            ),
            kind="equilibrium",
            pattern=pattern,
            eigensolver="fourier" if self._is_uniform and request.uses_fourier else "slepc",
            **attributes,
        )
        self._branches += 1

    def add(self, step: Step, on_sheet: Point) -> None:
        branch = self._branch
        if not branch.points:
            self._write_state("first", step.point)
        for index, special in enumerate(step.special, branch.special_points):
            self._write_state(f"special_{index}", special.point)
            if (vector := special.crossing.eigenvector) is not None:
                is_one_node = self._is_uniform and self._request.uses_fourier
                self._write_fields(f"{branch.name}/eigenmodes/special_{index}", vector, is_one_node)
        low, high = self._sheet.extremes(on_sheet.unknown)
        branch.add(step, low * self._scales, high * self._scales)
        self._last = step.point
        self._file.save_if_due()

    def end_branch(self, ending: str) -> None:
        if self._last is not None:
            self._write_state("last", self._last)
            self._file.set_attributes(self._branch.name, {"ending": ending})
            self._last = None
            self._file.save()

    def write_neutral_curve(self, curve: NeutralCurve) -> None:
        for name in ("wavelength", "parameter", "frequency"):
            self._file.write(f"neutral_curve/{name}", getattr(curve, name))
        self._file.set_attributes(
            "neutral_curve", {f"onset_{k}": v for k, v in curve.onset.items()}
        )

    def write_check(self, special: int, check: CheckedMode) -> None:
        self._write_fields(
            "branches/0/checked_eigenmode",
            check.eigenvector,
            is_one_node=False,
            special=special,
            eigenvalue=check.eigenvalue,
            multiplicity=check.multiplicity,
            residual=check.residual,
        )

    def _write_state(self, label: str, point: Point) -> None:
        name = f"{self._branch.name}/states/{label}"
        self._write_fields(name, point.unknown, self._is_uniform, parameter=point.parameter)

    def _write_fields(
        self, name: str, scaled: np.ndarray, is_one_node: bool, **attributes: Any
    ) -> None:
        sheet = self._sheet
        if is_one_node:
            self._file.write(name, scaled.reshape(1, 1, -1) * self._scales, **attributes)
        else:
            parts = sheet.parts_on_root(scaled.reshape(sheet.shape) * self._scales)
            shape = sheet.grid.ny, sheet.grid.nx, sheet.fields
            self._file.write_parts(name, shape, parts, **attributes)
