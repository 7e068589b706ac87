"""The job that starts from a special point of another report."""

import os
import re
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from continuation.arclength import ParameterRange
from continuation.errors import InputError, SolverError
from continuation.formats import REPORT, open_result
from continuation.parallel import Comm, agreed, failing_together, on_root
from continuation.shells import Owner
from nftpetsc.analysis.curves import follow_curves_of
from nftpetsc.analysis.diagram import FERTILE, Diagram
from nftpetsc.analysis.discretisation import Discretisation
from nftpetsc.analysis.normal_forms import name_of, normal_forms
from nftpetsc.analysis.origin import Origin, Stored
from nftpetsc.analysis.patterns import steady_patterns
from nftpetsc.analysis.protocols import Analysis
from nftpetsc.analysis.report_file import ReportFile
from nftpetsc.analysis.request import BranchOptions, OrbitOptions, Sequels
from nftpetsc.geometry.domain import difference, domain_of
from nftpetsc.results.comparison import Comparison
from nftpetsc.results.report import Branch, read_report


@dataclass(frozen=True)
class StoredPoint:
    """Special point `index` of branch `number` in the report at `path`."""

    path: Path
    number: int
    index: int
    branch: Branch
    parameter: str

    @classmethod
    def named(cls, at: str | os.PathLike[str], comm: Comm) -> "StoredPoint":
        if not (parts := re.fullmatch(r"(.+):\s*([0-9]{1,9})\s*,\s*([0-9]{1,9})\s*", str(at))):
            raise InputError(
                f"--at takes REPORT.h5:B,S, for special point S of branch B, not {str(at)!r}."
            )
        path, number, index = Path(parts[1]), int(parts[2]), int(parts[3])
        report = on_root(comm, lambda: read_report(path))
        if number >= (count := len(report.branches)):
            raise InputError(f"{path} has no branch {number}: it has {count}, numbered from 0.")
        if index >= (count := len(report.branches[number].special)):
            raise InputError(
                f"branch {number} of {path} has no special point {index}: it has {count}, "
                "numbered from 0."
            )
        return cls(path, number, index, report.branches[number], report.parameter)

    @property
    def state(self) -> str:
        """As `--guess` would name it."""
        return f"{self.path}:branches/{self.number}/states/special_{self.index}"

    @property
    def value(self) -> float:
        return self.branch.special[self.index].parameter

    def check(self, parameter: str, is_for_curves: bool) -> None:
        special = self.branch.special[self.index]
        what = f"special point {self.index} of branch {self.number}"
        if parameter != self.parameter:
            raise InputError(f"{self.path} varies {self.parameter}, and so must a run from it.")
        if self.branch.kind == "curve":
            raise InputError(
                f"{what} lies on a curve. Give its value of {self.branch.second} with --set, and "
                "follow the equilibrium there."
            )
        if not is_for_curves and special.kind not in FERTILE:
            raise InputError(
                f"{what} is a {special.name} point, at which no branch of equilibria or of "
                "periodic orbits is born."
            )

    def origin(self, model: Discretisation, scales: np.ndarray) -> Origin:
        def reader(name: str, is_one_node: bool) -> Stored | None:
            with failing_together(model.comm), open_result(self.path, REPORT) as file:
                if name not in file:
                    return None
                values = file[name][()]
                if not is_one_node:
                    real, imaginary = map(model.geometry.read, (values.real, values.imag))
                    values = real + 1j * imaginary if np.iscomplexobj(values) else real
                return values.reshape(-1, values.shape[-1]), dict(file[name].attrs)

        return Origin.read_from(reader, self.branch, self.number, self.index, scales)

    def require_same_model(self, model: Discretisation) -> None:
        """On another grid or at other values the point is not special."""
        subject, geometry, saved = model.subject, model.geometry, model.saved
        assert saved is not None
        if (domain := domain_of(geometry)) and (cause := difference(saved.domain, domain)):
            raise InputError(f"cannot start from {self.path}: {cause}.")
        comparison, exempt = Comparison(subject, geometry), {model.name, *subject.consequences}
        with failing_together(model.comm), open_result(self.path, REPORT) as file:
            names = [name for name in file.get("parameters", {}) if name not in exempt]
            changed = comparison.changed(comparison.model(file) | comparison.geometry(file))
            if changed := changed or comparison.changed(comparison.parameters(file, names)):
                raise InputError(
                    f"cannot start from {self.path}, which was computed with other settings: "
                    f"{', '.join(changed)}. Give the same ones again."
                )


def trace_from_report(
    analysis: Analysis,
    stored_point: StoredPoint,
    asked: ParameterRange,
    options: BranchOptions,
    orbit_options: OrbitOptions,
    sequels: Sequels,
) -> None:
    """With curves it follows the point itself in the second parameter; else what is born there."""
    model, pattern = analysis.model, sequels.pattern
    asked, sequels = agreed(model.comm, (asked, sequels))
    stored_point.require_same_model(model)
    _check_pattern(analysis, stored_point, pattern)
    assert model.saved is not None
    stored = asdict(options) | asdict(orbit_options) | {"from": asked.start, "to": asked.target}
    stored |= {"at": model.saved.identity, "pattern": pattern} | sequels.of_any_job()
    with Owner() as scope, (report := scope.own(ReportFile(model, stored))).saving():
        diagram = Diagram(analysis, report, asked, options, orbit_options, sequels.normal_forms)
        is_orbit = stored_point.branch.kind == "periodic"
        origin = stored_point.origin(model, (diagram.orbits.model if is_orbit else model).scales)
        origin = replace(_named(analysis, origin, asked.span), number=-1)
        if sequels.curves:
            follow_curves_of(diagram, origin, sequels.curves)
        else:
            has_walls = asked.start != stored_point.value
            diagram.leave(origin, diagram.walled if has_walls else asked, pattern)
            diagram.grow(sequels.depth)


def _named(analysis: Analysis, origin: Origin, span: float) -> Origin:
    """An older report does not tell a pitchfork from a transcritical point."""
    special = origin.special
    if (origin.branch.kind, special.name) != ("equilibrium", "branch"):
        return origin
    try:
        name = name_of(special, normal_forms(analysis, origin, span) if special.change else [])
    except SolverError:
        return origin
    points = [replace(p, name=name) if p is special else p for p in origin.branch.special]
    return replace(origin, branch=replace(origin.branch, special=points))


def _check_pattern(analysis: Analysis, point: StoredPoint, pattern: str | None) -> None:
    special, symmetries = point.branch.special[point.index], analysis.model.geometry.symmetries
    names: list[str] = []
    if special.mode and special.kind == "hopf":
        names = list(symmetries.oscillating_patterns(special.mode))
    elif special.mode and special.name == "turing":
        names = list(steady_patterns(analysis.model.geometry, special.mode))
    if pattern is not None and pattern not in names:
        others = f"only {', '.join(names)}" if names else "since it has no patterns to choose from"
        raise InputError(f"no {pattern} branch is born at that point, {others}.")
