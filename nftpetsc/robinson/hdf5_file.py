"""Writes a network's frames as a recording, with true times."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nftpetsc.inputs.destination import Destination
from nftpetsc.provenance import Subject
from nftpetsc.robinson.stepper import Stepper
from nftpetsc.simulation.recording_file import RecordingFile


class NetworkRecording(RecordingFile):
    is_finished = False

    def __init__(
        self,
        destination: Destination,
        subject: Subject,
        options: Mapping[str, Any],
        stepper: Stepper,
    ) -> None:
        super().__init__(destination, subject, options, list(subject.fields), stepper.selection)
        self._stepper, names = stepper, [column.name for column in stepper.columns]
        self._distinct = [names.index(name) for name in subject.fields]

    def begin(self, is_loaded: bool) -> None:
        stepper = self._stepper
        self.written = stepper.frames.count(stepper.step)
        self.describe(stepper.network.deltat, stepper.frames.every, stepper.network.text)

    def add(self, numbers: np.ndarray, frames: np.ndarray) -> None:
        times = self._stepper.frames.step_of(numbers) * self._stepper.network.deltat
        self.record(np.ravel(times).tolist(), frames[:, self._distinct])
        if self.is_full:
            self.write_frames()
