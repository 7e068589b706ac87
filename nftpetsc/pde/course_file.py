"""A recording that also keeps the courses of its parameters."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from continuation.errors import InputError
from continuation.parallel import failing_together, summed
from continuation.point import weighed
from nftpetsc.pde.course import Course
from nftpetsc.pde.setting import Setting
from nftpetsc.pde.values import collapsed
from nftpetsc.results.likeness import is_same
from nftpetsc.results.provenance import Subject
from nftpetsc.simulation.recording_file import RecordingFile
from nftpetsc.simulation.selection import Selection
from nftpetsc.simulation.stepper import TimeStepper

_COMPARED = 1000
"""Frames at which a resumed run must find the values that the file has."""


class ModelRecording(RecordingFile):
    def __init__(
        self,
        setting: Setting,
        subject: Subject,
        options: Mapping[str, Any],
        names: Sequence[str],
        selection: Selection,
    ) -> None:
        self._courses = setting.courses
        texts = "; ".join(f"{name} = {course.text}" for name, course in self._courses.items())
        options = {**options, "functions_of_time": texts}
        super().__init__(setting, subject, options, names, selection)
        for name, course in () if self.is_resumed else self._courses.items():
            self.create_table(f"courses/{name}/values", (), float, (1024,))
            about = {"function": course.text, "source": course.source}
            self.set_attributes(f"courses/{name}", about | {"unit": course.parameter.unit})

    def begin(self, stepper: TimeStepper, is_loaded: bool) -> None:
        """A Python function is known only by its values."""
        super().begin(stepper, is_loaded)
        if not (self._written and self._courses):
            return
        frames = slice(0, self._written, self._written // _COMPARED + 1)
        times = self.read(lambda file: file["time"][frames])
        old = self.read(lambda file: {n: c["values"][frames] for n, c in file["courses"].items()})
        for name, course in self._courses.items():
            if not is_same(old[name], self._means(course, times)):
                raise InputError(
                    f"cannot resume {self.path}: the function for {name} now has other values at "
                    "the times that were recorded."
                )

    def write_frames(self) -> None:
        for name, course in self._courses.items():
            means = self._means(course, np.array(self._times))
            self.write_rows(
                f"courses/{name}/values", self._written, [] if self.comm.rank else [((), means)]
            )
        super().write_frames()

    def write_checkpoint(self, stepper: TimeStepper, is_sound: bool) -> None:
        """The values at the saved state are those that a run from it inherits."""
        super().write_checkpoint(stepper, is_sound)
        layout = self.layout
        for name, course in self._courses.items() if is_sound else ():
            with failing_together(self.comm):
                value = course.value(stepper.time)
            if isinstance(value := collapsed(value, self.comm), np.ndarray):
                parts = layout.parts_on_root(value)
                self.write_parts(f"courses/{name}/last", layout.stored_shape, parts)
            else:
                self.write(f"courses/{name}/last", value)

    def _means(self, course: Course, times: np.ndarray) -> np.ndarray:
        """Over the nodes."""
        with failing_together(self.comm):
            if not course.is_map:
                return course.at(times).ravel() if len(times) else times
            sums = [weighed(np.ravel(course.value(t)), self.layout.areas).sum() for t in times]
        return summed(self.comm, np.array(sums)) / self.layout.nodes
