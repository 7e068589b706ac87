"""Writes frames into a recording. docs/formats.md has the layout."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from continuation.formats import RECORDING
from nftpetsc.geometry.protocol import STRIP
from nftpetsc.inputs.destination import Destination
from nftpetsc.results.provenance import Subject
from nftpetsc.simulation.driver import FrameFile
from nftpetsc.simulation.selection import Selection
from nftpetsc.simulation.stepper import Frames, TimeStepper

_BUFFER = 1 << 19
"""Numbers that a rank may hold before they are written."""
_CHUNK = 1 << 14


class RecordingFile(FrameFile):
    """A recording that is being written.

    `names` are the fields of `subject` that a frame holds. The run's time may be extended.
    """

    def __init__(
        self,
        destination: Destination,
        subject: Subject,
        options: Mapping[str, Any],
        names: Sequence[str],
        selection: Selection,
        configuration: str | None = None,
    ) -> None:
        options = {**options, "sensors": selection.sensors and selection.sensors.fingerprint}
        super().__init__(destination, subject, selection.layout, RECORDING, options, ("time",))
        self._written, self._configuration = 0, configuration
        self._names, self.selection = list(names), selection
        self._times: list[float] = []
        self._frames: list[np.ndarray] = []
        frame = max(len(names), 1) * selection.largest_share
        in_strip = STRIP // selection.layout.strip_nodes if selection.is_whole else STRIP
        self._capacity = max(min(_BUFFER // frame, in_strip, 4096), 1)
        if not self.is_resumed:
            self.set_attributes("/", {"seed": options.get("seed", 0)})
            self._create_tables()

    def describe(self, dt: float, every: int) -> None:
        self.set_attributes("/", {"dt": dt, "record_every": every})
        if self._configuration is not None:
            self.write("configuration", self._configuration)

    def begin(self, stepper: TimeStepper, is_loaded: bool) -> None:
        self._written = stepper.schedule.frames_until(stepper.step) if is_loaded else 0
        self.describe(stepper.dt, stepper.schedule.every)

    def record(self, frames: Frames) -> None:
        self._times.extend(frames[0])
        self._frames.extend(frames[1])
        if len(self._times) >= self._capacity:
            self.write_frames()

    def write_checkpoint(self, stepper: TimeStepper, is_sound: bool) -> None:
        schedule, trusted = stepper.schedule, stepper.trusted_step
        regular = schedule.frames_until(stepper.step if trusted is None else trusted)
        del self._times[max(regular - self._written, 0) :]
        del self._frames[len(self._times) :]
        self._written = min(self._written, regular)
        if is_sound:
            if schedule.has_extra_frame(stepper.step):
                self.record(stepper.frame())
            stepper.save(self)
        self.write_frames()
        self._written = min(self._written, regular)  # the next frame replaces an extra one

    def write_frames(self) -> None:
        """The tables then end with them, whatever a resumed file held beyond."""
        count, selection = len(self._times), self.selection
        self.write_rows(
            "time", self._written, [] if self.comm.rank else [((), np.array(self._times))]
        )
        frames = np.array(self._frames).reshape(count, len(self._names), len(selection.picked))
        for name in dict.fromkeys(self._names):
            values = frames[:, self._names.index(name)]
            self.write_rows(f"fields/{name}", self._written, selection.parts_on_root(values))
            if selection.sensors:
                signals = selection.sensors.signals(values)
                parts = [] if self.comm.rank else [((), signals)]
                self.write_rows(f"sensors/{name}", self._written, parts)
        self._written += count
        self._times.clear()
        self._frames.clear()

    def _create_tables(self) -> None:
        shape, sensors = self.selection.shape, self.selection.sensors
        # Whole rows, since HDF5 reads and rewrites any chunk that a strip covers only in part.
        rows = (
            max(_CHUNK // shape[1], 1) if shape[1:] else _CHUNK if self.selection.is_whole else 128
        )
        piece = (min(shape[0], rows), *shape[1:2])
        chunk = (min(max(_CHUNK // int(np.prod(piece)), 1), 1024), *piece)
        self.create_table("time", (), float, (1024,))
        self.set_attributes("fields", {})
        for name in dict.fromkeys(self._names):
            self.create_table(f"fields/{name}", shape, float, chunk)
            self.set_attributes(f"fields/{name}", {"unit": self.subject.fields[name]})
            if sensors:
                chunks = max(_CHUNK // sensors.count // 4, 1), sensors.count
                self.create_table(f"sensors/{name}", (sensors.count,), float, chunks)
        if not self.selection.is_whole:
            self.write("nodes", self.selection.numbers)
