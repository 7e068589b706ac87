"""Traces branches into a stability report, with checkpoints. docs/formats.md has the layout."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from continuation import interruption
from continuation.arclength import ArclengthStepper
from continuation.branch import Bookmark, Continuation, Step
from continuation.errors import SolverError
from continuation.formats import REPORT
from continuation.point import Point
from continuation.report import BranchWriter
from nftpetsc.analysis.discretisation import Discretisation
from nftpetsc.analysis.origin import Origin, Stored
from nftpetsc.analysis.track import Track
from nftpetsc.geometry.domain import domain_of
from nftpetsc.geometry.mesh import Mesh
from nftpetsc.geometry.protocol import Mode
from nftpetsc.results import report
from nftpetsc.results.endings import ending_of
from nftpetsc.results.result_file import ResultFile

_OPEN_ENDINGS = ("unfinished", "failed")


class ReportFile(ResultFile):
    """A resumed job traces the same branches in the same order; finished ones return at once.

    A branch that fails does not keep later ones from running. The job fails once they have.
    """

    def __init__(self, model: Discretisation, options: Mapping[str, Any]) -> None:
        options = {"equilibrium": model.equilibrium, "parameter": model.name, **options}
        super().__init__(model.destination, model.subject, model.geometry, REPORT, options)
        self._model, self._budget = model, options["max_special"]
        self._attempts, self.count = 0, 0
        self._failures: list[SolverError] = []
        self._unsaved: tuple[Track, Bookmark, dict[str, float]] | None = None
        names, units = list(model.quantities), list(model.quantities.values())
        self.set_attributes(
            "/", {"parameter": model.name, "quantities": names, "quantity_units": units}
        )

    @contextmanager
    def saving(self) -> Iterator[None]:
        with self.saving_on_exit(self._write_checkpoint):
            yield
            self._raise_failures()

    @contextmanager
    def going_on(self) -> Iterator[None]:
        """A solver's failure in the block is kept for the end of the job."""
        try:
            yield
        except SolverError as error:
            if interruption.noticed_stop():
                raise
            self._failures.append(error)
            self._model.progress.status(error.problem)
            self._write_checkpoint()

    def trace(
        self, track: Track, start: Callable[[], ArclengthStepper], most_points: int | None = None
    ) -> report.Branch:
        """Follow the report's next branch as far as it goes. If it has no point, that is raised."""
        attempt, self._attempts = self._attempts, self._attempts + 1
        index, failures = self.count, len(self._failures)
        attempts, failure = self.read(lambda file: _progress(file, attempt))
        track.attributes["attempt"] = attempt
        if failure and max(attempts, default=0) > attempt:  # its checkpoint has been replaced
            self._failures.append(SolverError(failure[0], failure[1]))
        else:
            with self.going_on():
                self._follow(index, track, start, most_points)
            for error in self._failures[failures:]:
                self.set_attributes("failures", {str(attempt): [error.problem, error.remedy]})
        if attempt not in self.read(lambda file: _progress(file, attempt))[0]:
            raise self._failures.pop()
        self.count += 1
        return self.branch(index)

    def _follow(
        self,
        index: int,
        track: Track,
        start: Callable[[], ArclengthStepper],
        most_points: int | None,
    ) -> None:
        name, fields = f"branches/{index}", list(track.model.quantities)
        known = self.branch(index) if self.holds(name) else None
        if known and known.ending not in _OPEN_ENDINGS:
            return
        self.read(lambda file: _forget_failure(file, track.attributes["attempt"]))
        counts = (len(known.parameter), len(known.special)) if known else ()
        self._writer = BranchWriter(self, name, fields, *counts)
        if known:
            track.leading = known.leading.shape[1]  # an older run may have stored more
            self._writer.restore_names([point.name for point in known.special])
        varied = str(track.attributes.get("second_parameter", self._model.name))
        label, branch = f"{track.attributes['pattern']} {track.attributes['kind']}", None
        try:
            if known:
                branch = self._resumed(track, most_points)
            else:
                self._model.progress.status(f"starting the {label} branch")
                branch = Continuation(
                    start(), track.stability, self._budget, most_points, track.reports_turns
                )
            for step in branch:
                self._add(track, branch, step)
                first = f" at {self._model.name} = {track.first_parameter(step.point):.8g}"
                where = label if varied == self._model.name else label + first
                self._model.progress.step(where, varied, step)
        except SolverError as error:
            if self._writer.points:
                self.set_attributes(name, {"ending": "failed"})
            where = "at the start of"
            if branch:
                where = f"at {varied} = {branch.stepper.point.parameter:.10g} on"
            raise SolverError(
                f"gave up {where} the {label} branch: {error.problem}",
                track.remedy or error.remedy,
            ) from error
        if self._unsaved:
            self._write_state(track, "last", self._unsaved[1].points["point"])
            self._unsaved = None
        self.set_attributes(name, {"ending": branch.ending})
        self.remove("checkpoint")
        self.save()

    def write_scaled(
        self,
        name: str,
        scaled: np.ndarray,
        scales: np.ndarray,
        is_one_node: bool,
        **attributes: Any,
    ) -> None:
        self.write_fields(name, scaled.reshape(-1, len(scales)) * scales, is_one_node, **attributes)

    def origin(self, number: int, index: int, scales: np.ndarray | None = None) -> Origin:
        """A special point of a branch that has been traced. An orbit's history has `scales`."""

        def reader(name: str, is_one_node: bool) -> Stored | None:
            return self.read_fields(name, is_one_node) if self.holds(name) else None

        scales = self._model.scales if scales is None else scales
        return Origin.read_from(reader, self.branch(number), number, index, scales)

    def traced(self) -> list[report.Branch]:
        """The branches that the job has come to so far, though a resumed file may hold more."""
        return [self.branch(number) for number in range(self.count)]

    def rename(self, number: int, names: list[str]) -> None:
        """A finished branch's special points."""
        BranchWriter(self, f"branches/{number}", []).restore_names(names)

    def require_target(self, branch: report.Branch, target: float) -> None:
        """The job is to fail if this branch has ended elsewhere."""
        if branch.ending not in ("target", "points", "failed"):
            problem = (
                f"the branch never reaches {self._model.name} = {target:.10g}: it "
                f"{ending_of(branch)}, at {branch.parameter[-1]:.10g}"
            )
            self._failures.append(SolverError(problem, "The report shows where it goes."))

    def _raise_failures(self) -> None:
        if self._failures:
            first, *others = self._failures
            also = (f"Also: {str(error).rstrip('.')}." for error in others)
            raise SolverError(first.problem, " ".join([first.remedy, *also]).strip())

    def branch(self, index: int) -> report.Branch:
        return self.read(lambda file: report.branch_from(file[f"branches/{index}"]))

    def _add(self, track: Track, branch: Continuation, step: Step) -> None:
        # Measuring can fail or be stopped, so it goes before any write.
        columns = track.measure(step.point)
        crossings = [replace(s.crossing, name=track.name_of(s)) for s in step.special]
        named = [replace(s, crossing=c) for s, c in zip(step.special, crossings, strict=True)]
        step = replace(step, special=named)
        interruption.check(self.comm)
        writer = self._writer
        if not writer.points:
            self.remove("checkpoint")  # that of a branch which failed
            self.set_attributes(writer.name, track.attributes)
            self._write_state(track, "first", step.point)
        self.set_attributes(writer.name, {"ending": "unfinished"})
        for index, special in enumerate(step.special, writer.special_points):
            self._write_state(track, f"special_{index}", special.point)
            if special.crossing.kind == "branch":  # it tells this branch from the one that crosses
                self._write_profile(track, f"after_{index}", step.point)
            if (vector := special.crossing.eigenvector) is not None:
                is_one_node = track.attributes["eigensolver"] == "fourier"
                wave = {"wave": special.crossing.wave} if special.crossing.wave else {}
                name = f"{writer.name}/eigenmodes/special_{index}"
                self.write_scaled(name, vector, track.model.scales, is_one_node, **wave)
                if is_one_node:
                    self._write_eigenfunction(special.crossing.mode or (0, 0))
        writer.add(step, track.first_parameter, track.leading, columns)
        self._unsaved = track, branch.bookmark(), track.memory()
        interruption.note_progress()
        if not branch.ending and self.is_due():
            self._write_checkpoint()
            self.save()

    def _write_eigenfunction(self, mode: Mode) -> None:
        """A reader can compute a sheet's waves, but not which of a surface's we chose."""
        geometry, name = self._model.geometry, f"surface/modes/{mode[0]}"
        if isinstance(domain_of(geometry), Mesh) and not self.holds(name):
            parts = geometry.parts_on_root(geometry.modes.standing_wave(mode, 1.0))
            self.write_parts(name, geometry.stored_shape, parts)

    def _write_state(self, track: Track, label: str, point: Point) -> None:
        state, attributes = track.state(point)
        name = f"{self._writer.name}/states/{label}"
        attributes["parameter"] = track.first_parameter(point)
        self.write_scaled(name, state, track.model.scales, track.is_uniform, **attributes)
        self._write_profile(track, label, point)

    def _write_profile(self, track: Track, label: str, point: Point) -> None:
        if (table := track.profile(point)) is not None:
            name = f"{self._writer.name}/profiles/{label}"
            self.write(name, table, parameter=track.first_parameter(point))

    def _write_checkpoint(self) -> bool:
        if self._unsaved:
            (track, mark, memory), self._unsaved = self._unsaved, None
            self._write_state(track, "last", mark.points["point"])
            for label, unpacked in mark.points.items():
                point = track.packed(unpacked)
                # Rank 0 has the scalars, and is the one that writes.
                body, scalars = np.split(point.unknown, [track.field_count(point)])
                rest = {"parameter": point.parameter, "scalars": scalars}
                self.write_fields(f"checkpoint/{label}", body, track.is_uniform, **rest)
            self.set_attributes("checkpoint", mark.numbers | memory)
        return self.holds("branches")

    def _resumed(self, track: Track, most_points: int | None) -> Continuation:
        labels, numbers = self.read(
            lambda file: (list(file["checkpoint"]), dict(file["checkpoint"].attrs))
        )
        points = {}
        for label in labels:
            body, attributes = self.read_fields(f"checkpoint/{label}", track.is_uniform)
            scalars = attributes["scalars"] if track.is_uniform or self.comm.rank == 0 else []
            points[label] = track.unpacked(
                Point(np.append(body, scalars), float(attributes["parameter"]))
            )
        track.recall(numbers)
        stepper = track.stepper(points["point"], points["tangent"], float(numbers["step"]))
        self._model.progress.status("resuming")
        branch = Continuation(
            stepper, track.stability, self._budget, most_points, track.reports_turns
        )
        branch.resume(Bookmark(points, numbers))
        return branch


def _progress(file: Any, attempt: int) -> tuple[list[int], list[str]]:
    """The attempts that have left a branch; and how this one failed before, if it did."""
    branches = file.get("branches", {})
    attempts = [int(group.attrs.get("attempt", index)) for index, group in branches.items()]
    failures = file["failures"].attrs if "failures" in file else {}
    return attempts, list(failures.get(str(attempt), []))


def _forget_failure(file: Any, attempt: int) -> None:
    if "failures" in file:
        file["failures"].attrs.pop(str(attempt), None)
