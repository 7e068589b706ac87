"""Runs any stepper to its end: frames, checkpoints, signals and progress."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

from continuation import interruption
from continuation.errors import InputError
from continuation.parallel import warn_on_root
from continuation.storage import PAUSE
from nftpetsc.inputs.time_units import time_text
from nftpetsc.process.progress import Progress
from nftpetsc.results.result_file import ResultFile
from nftpetsc.simulation.stepper import Frames, TimeStepper


class FrameFile(ResultFile, ABC):
    """A result that takes a run's frames."""

    @abstractmethod
    def begin(self, stepper: TimeStepper, is_loaded: bool) -> None:
        """Afresh, or after the frames that the loaded checkpoint knows of."""

    @abstractmethod
    def record(self, frames: Frames) -> None: ...

    @abstractmethod
    def write_checkpoint(self, stepper: TimeStepper, is_sound: bool) -> None:
        """Write the frames so far. Only a sound state replaces the checkpoint before it."""


def run(
    stepper: TimeStepper,
    file: FrameFile,
    progress: Progress,
    notes: Sequence[str] = (),
    pause: float = PAUSE,
) -> None:
    """Step to the end, recording frames and saving checkpoints on the way.

    `notes` are warnings for a run that does begin. The first save waits `pause` seconds.
    """
    _begin(stepper, file, progress)
    warn_on_root(file.comm, *notes)
    schedule, is_sound = stepper.schedule, False
    of_all = f" of {schedule.time:g}" if schedule.time >= 0 else ""

    def checkpoint() -> bool:
        file.write_checkpoint(stepper, is_sound)
        return True

    with file.saving_on_exit(checkpoint):
        stepper.require_sound()
        is_sound = True
        file.expect_checkpoint(stepper.checkpoint_bytes, pause)
        while stepper.step < schedule.steps:
            is_sound = False
            for frames in next_frames(stepper):
                file.record(frames)
            progress.now_and_then(f"t = {time_text(stepper.time, stepper.time_unit)}{of_all}")
            interruption.note_progress()
            is_last = stepper.step == schedule.steps
            if is_last or interruption.is_requested(file.comm) or file.is_due():
                stepper.require_sound()
                is_sound = True
                if not is_last:
                    interruption.check(file.comm)
                    checkpoint()
                    file.save()


def next_frames(stepper: TimeStepper) -> Iterator[Frames]:
    """Takes one stretch of steps."""
    last = int(min(stepper.step + stepper.stretch, stepper.schedule.steps))
    return stepper.frames(last, stepper.schedule.frames_between(stepper.step, last))


def _begin(stepper: TimeStepper, file: FrameFile, progress: Progress) -> None:
    if is_loaded := file.is_resumed and file.holds("checkpoint"):
        stepper.load(file)
        time = time_text(stepper.step * stepper.dt, stepper.time_unit)
        if stepper.step > stepper.schedule.steps - bool(stepper.schedule.last_dt):
            raise InputError(f"cannot resume {file.path}: it is at {time}, past this time.")
        progress.status(f"resuming at t = {time}")
    else:
        stepper.begin()
    file.begin(stepper, is_loaded)
    if stepper.schedule.has_ends and not is_loaded:
        file.record(stepper.frame())
