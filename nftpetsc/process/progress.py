"""Tells how a run is going: one line that is redrawn on a terminal, plain lines in a log."""

import shutil
import time
from typing import TYPE_CHECKING

from nftpetsc.process.console import show, writes_to_terminal

if TYPE_CHECKING:
    from continuation.branch import Step

_REDRAW_SECONDS = 0.1
_LOG_SECONDS = 5.0


class Progress:
    def __init__(self, is_shown: bool) -> None:
        self._is_shown = is_shown
        self._redraws = is_shown and writes_to_terminal()
        self._began = time.monotonic()
        self._drawn = -_REDRAW_SECONDS
        self._found = 0

    def status(self, text: str) -> None:
        self._drawn = time.monotonic() - self._began
        line = f"[{self._drawn:6.1f} s] {text}"
        if self._redraws:
            self._write(f"\r{line[: shutil.get_terminal_size().columns - 1]}\x1b[K")
        else:
            self._write(line + "\n")

    def now_and_then(self, text: str) -> None:
        pause = _REDRAW_SECONDS if self._redraws else _LOG_SECONDS
        if time.monotonic() - self._began > self._drawn + pause:
            self.status(text)

    def step(self, branch: str, name: str, step: "Step") -> None:
        line = f"{branch}: {name} = {step.point.parameter:.8g}"
        if step.spectrum.is_known:
            line += f", {step.spectrum.unstable()} unstable"
        elif step.is_uncountable:
            line += ", too many multipliers to count"
        self._found += len(step.special)
        if self._redraws:
            self.now_and_then(f"{line}, {self._found} special points so far")
            return
        for special in step.special:
            mode = f", mode {special.crossing.mode}" if special.crossing.mode else ""
            self.status(
                f"  found {special.crossing.kind} at {name} = {special.point.parameter:.10g}{mode}"
            )
        self.status(line)

    def destroy(self) -> None:
        if self._redraws:
            self._write("\r\x1b[K")

    def _write(self, text: str) -> None:
        if self._is_shown:
            show(text)
