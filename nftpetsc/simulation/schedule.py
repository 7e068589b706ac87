"""How many steps a run takes, and after which of them it records a frame."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Schedule:
    """The regular frames are taken after `start + k·every` steps, for k from 1."""

    time: float
    steps: float
    """inf for a run until it is stopped."""
    every: int
    start: int = 0
    has_ends: bool = True
    """Whether the first state and the last are frames too."""
    shows_present: bool = False
    """Whether the frames of an unfinished run end with the state of its checkpoint."""
    last_dt: float = 0.0
    """The last step, if it is cut short to land on `time`."""

    def frames_until(self, step: int) -> int:
        return max(step - self.start, 0) // self.every + self.has_ends

    def frames_between(self, step: int, last: int) -> range:
        """The steps after `step`, up to and including `last`, that end in a regular frame."""
        taken = max(step - self.start, 0) // self.every
        return range(self.start + (taken + 1) * self.every, last + 1, self.every)

    def has_extra_frame(self, step: int) -> bool:
        """Whether a run that is saved at `step` ends with a frame between regular ones."""
        is_shown = self.shows_present or (self.has_ends and step == self.steps)
        return is_shown and step % self.every != 0
