"""Writes frames into a recording. docs/formats.md has the layout."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from continuation.formats import RECORDING
from nftpetsc.inputs.destination import Destination
from nftpetsc.provenance import Subject
from nftpetsc.result_file import ResultFile
from nftpetsc.sheet.sheet import STRIP
from nftpetsc.simulation.selection import Selection

_BUFFER = 1 << 19
"""Numbers that a rank may hold before they are written."""
_CHUNK = 1 << 14


class RecordingFile(ResultFile):
    """`names` are the fields of `subject` that a frame holds. The run's time may be extended."""

    def __init__(
        self,
        destination: Destination,
        subject: Subject,
        options: Mapping[str, Any],
        names: Sequence[str],
        selection: Selection,
    ) -> None:
        super().__init__(destination, subject, selection.sheet, RECORDING, options, ("time",))
        self.written = 0
        self._names, self.selection = list(names), selection
        self._times: list[float] = []
        self._frames: list[np.ndarray] = []
        frame = max(len(names), 1) * selection.largest_share
        in_strip = STRIP // selection.sheet.strip_nodes if selection.is_whole else STRIP
        self._capacity = max(min(_BUFFER // frame, in_strip, 4096), 1)
        if not self.is_resumed:
            self.set_attributes("/", {"seed": options.get("seed", 0)})
            self._create_tables()

    @property
    def is_full(self) -> bool:
        return len(self._times) >= self._capacity

    @property
    def frames(self) -> int:
        return self.written + len(self._times)

    def describe(self, dt: float, every: int, configuration: str | None = None) -> None:
        self.set_attributes("/", {"dt": dt, "record_every": every})
        if configuration is not None:
            self.write("configuration", configuration)

    def record(self, times: Sequence[float], frames: Any) -> None:
        """`frames` is times × names × the selection's picked nodes."""
        self._times.extend(times)
        self._frames.extend(frames)

    def keep(self, frames: int) -> None:
        """Drop all frames after the first `frames`."""
        self.written = min(self.written, frames)
        del self._times[frames - self.written :], self._frames[frames - self.written :]

    def write_frames(self) -> None:
        """The tables then end with them, whatever a resumed file held beyond."""
        count, selection = len(self._times), self.selection
        self.write_rows(
            "time", self.written, [] if self.comm.rank else [((), np.array(self._times))]
        )
        frames = np.array(self._frames).reshape(count, len(self._names), len(selection.picked))
        for slot, name in enumerate(self._names):
            parts = selection.parts_on_root(frames[:, slot])
            self.write_rows(f"fields/{name}", self.written, parts)
        self.written += count
        self._times.clear()
        self._frames.clear()

    def _create_tables(self) -> None:
        shape = self.selection.shape
        # Whole rows, since HDF5 reads and rewrites any chunk that a strip covers only in part.
        piece = (
            (min(shape[0], max(_CHUNK // shape[1], 1)), shape[1])
            if shape[1:]
            else (min(shape[0], 128),)
        )
        chunk = (min(max(_CHUNK // int(np.prod(piece)), 1), 1024), *piece)
        self.create_table("time", (), float, (1024,))
        self.set_attributes("fields", {})
        for name in self._names:
            self.create_table(f"fields/{name}", shape, float, chunk)
            self.set_attributes(f"fields/{name}", {"unit": self.subject.fields[name]})
        if not self.selection.is_whole:
            self.write("nodes", self.selection.numbers)
