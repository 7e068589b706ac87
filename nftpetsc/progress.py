"""Tells how a run is going: one line that is redrawn on a terminal, plain lines in a log."""

import shutil
import time

from continuation.branch import SpecialPoint
from nftpetsc.console import show, writes_to_terminal

_REDRAW_SECONDS = 0.1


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

    def point(self, branch: str, name: str, value: float, unstable: int) -> None:
        if not self._redraws or time.monotonic() - self._began > self._drawn + _REDRAW_SECONDS:
            found = f", {self._found} special points so far" if self._redraws else ""
            self.status(f"{branch}: {name} = {value:.8g}, {unstable} unstable{found}")

    def special(self, name: str, special: SpecialPoint) -> None:
        self._found += 1
        if not self._redraws:
            mode = f", mode {special.crossing.mode}" if special.crossing.mode else ""
            self.status(
                f"  found {special.crossing.kind} at {name} = {special.point.parameter:.10g}{mode}"
            )

    def destroy(self) -> None:
        if self._redraws:
            self._write("\r\x1b[K")

    def _write(self, text: str) -> None:
        if self._is_shown:
            show(text)
