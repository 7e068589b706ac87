"""Writes frames as NFTsim's text output."""

import dataclasses
import os
import shutil
import warnings
import zlib
from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np

from continuation.errors import InputError, InputWarning
from continuation.formats import CHECKPOINT
from continuation.outputs import writing, written_whole
from continuation.parallel import on_root
from nftpetsc.inputs.destination import Destination
from nftpetsc.results.provenance import Subject
from nftpetsc.robinson import text_format
from nftpetsc.robinson.conf_reader import parse_conf
from nftpetsc.robinson.description import is_same_network
from nftpetsc.robinson.stepper import NetworkStepper
from nftpetsc.robinson.text_reader import read_text_output
from nftpetsc.simulation.driver import FrameFile
from nftpetsc.simulation.stepper import Frames, TimeStepper


def header_of(stepper: NetworkStepper) -> bytes:
    network, columns = stepper.network, stepper.columns
    nodes = network.output.node or range(1, network.nodes + 1)
    names, each = [c.name for c in columns], [[1] if c.is_single else nodes for c in columns]
    return text_format.header(network.text, names, each)


def rows_of(stepper: NetworkStepper, frames: Frames) -> bytes:
    """All ranks call it, and rank 0 gets the text. Its time counts from Start, as NFTsim's does.

    To write numbers out takes as long as many steps, so the frames are dealt out among the ranks.
    """
    comm, whole = stepper.selection.layout.comm, stepper.selection.gathered(frames[1])
    times = (np.rint(np.array(frames[0]) / stepper.dt) - stepper.schedule.start) * stepper.dt
    if comm.size == 1 or len(times) < 2:
        return b"" if comm.rank else _lines(stepper, times, whole)
    mine = comm.scatter(None if comm.rank else np.array_split(whole, comm.size))
    lines = _lines(stepper, np.array_split(times, comm.size)[comm.rank], mine)
    return b"".join(comm.gather(lines) or [])


def _lines(stepper: NetworkStepper, times: np.ndarray, whole: np.ndarray) -> bytes:
    groups = [whole[:, k, : 1 if c.is_single else None] for k, c in enumerate(stepper.columns)]
    return text_format.rows(times, groups) if len(times) else b""


class TextFile(FrameFile):
    """The text grows in place. While the run is unfinished, its checkpoint is a file beside it."""

    def __init__(
        self,
        destination: Destination,
        subject: Subject,
        options: Mapping[str, Any],
        stepper: NetworkStepper,
    ) -> None:
        self._stepper, self._text, comm = stepper, destination.output, destination.comm
        self._beside = self._text.with_name(self._text.name + ".checkpoint")
        has_text, has_checkpoint = on_root(
            comm, lambda: (self._text.exists(), self._beside.exists())
        )
        goes_on = destination.resume and has_text
        is_resumed = goes_on and has_checkpoint
        self.is_finished = goes_on and not has_checkpoint and on_root(comm, self._holds_this_run)
        self._may_replace_text = destination.overwrite or destination.resume
        self._stream: BinaryIO | None = None
        self._size = self._checksum = 0
        beside = dataclasses.replace(
            destination, output=self._beside, overwrite=True, resume=is_resumed
        )
        super().__init__(beside, subject, stepper.selection.layout, CHECKPOINT, options, ("time",))
        self.path = self._text

    def begin(self, stepper: TimeStepper, is_loaded: bool) -> None:
        if is_loaded:
            self._size, self._checksum = self.read(lambda f: f["checkpoint"].attrs["text"].tolist())
        on_root(self.comm, self._reopen if is_loaded else self._create)

    def record(self, frames: Frames) -> None:
        text = rows_of(self._stepper, frames)
        on_root(self.comm, lambda: self._write(text))
        self._size, self._checksum = self._size + len(text), zlib.crc32(text, self._checksum)

    def write_checkpoint(self, stepper: TimeStepper, is_sound: bool) -> None:
        if is_sound and stepper.step < stepper.schedule.steps:
            self.set_attributes("checkpoint", {"text": np.array([self._size, self._checksum])})
            stepper.save(self)

    def save(self, is_last: bool = False) -> None:
        on_root(self.comm, self._sync)
        super().save(is_last)

    def destroy(self) -> None:
        if self._stream:
            self._stream.close()
        super().destroy()

    def _end(self, status: str, message: str) -> None:
        if status == "stopped":
            super()._end(status, message)
        elif not self.comm.rank:
            self._beside.unlink(missing_ok=True)

    def _create(self) -> None:
        with writing(self._text):
            self._beside.unlink(missing_ok=True)
            self._stream = self._text.open("wb" if self._may_replace_text else "xb", buffering=0)
        self._write(header_of(self._stepper))

    def _reopen(self) -> None:
        header = header_of(self._stepper)
        with writing(self._text), self._text.open("rb") as old:
            old_header, checksum, left = b"".join(text_format.read_header(old) or []), 0, self._size
            while left and (block := old.read(min(left, 1 << 20))):
                checksum, left = zlib.crc32(block, checksum), left - len(block)
            if left or checksum != self._checksum:
                raise InputError(
                    f"cannot resume {self._text}: it has changed since its checkpoint."
                )
            if old_header != header:  # the time was extended
                old.seek(len(old_header))
                with written_whole(self._text) as draft, draft.open("xb") as new:
                    new.write(header)
                    shutil.copyfileobj(old, new)
            self._stream = self._text.open("r+b", buffering=0)
            self._stream.truncate(self._stream.seek(len(header) + self._size))

    def _holds_this_run(self) -> bool:
        """Without a checkpoint, only the beginning of this very run may be computed again."""
        if not self._text.stat().st_size:
            return False
        network, old = self._stepper.network, read_text_output(self._text)
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            before = parse_conf(old.conf, str(self._text))
        extended = before.with_values({"time": network.time})
        if before.time > network.time or not is_same_network(extended, network):
            raise InputError(f"cannot resume {self._text}: it is from another configuration.")
        return old.is_complete and before.time == network.time

    def _write(self, text: bytes) -> None:
        """Whole lines or nothing, even on a full disk."""
        assert self._stream is not None
        with writing(self._text):
            end, rest = self._stream.tell(), memoryview(text)
            try:
                while rest:
                    rest = rest[self._stream.write(rest) :]
            except OSError:
                self._stream.truncate(end)
                raise

    def _sync(self) -> None:
        assert self._stream is not None
        with writing(self._text):
            os.fsync(self._stream.fileno())
