"""Writes frames into a recording. docs/formats.md has the layout."""

import dataclasses
from typing import Any

import numpy as np

from continuation.flow import Flow
from continuation.formats import RECORDING
from nftpetsc.analysis.workspace import Workspace
from nftpetsc.result_file import ResultFile
from nftpetsc.simulation.request import SimulationOptions

_BUFFER = 1 << 19
"""Numbers that a rank may hold before they are written."""
_CHUNK = 1 << 14


class RecordingFile(ResultFile):
    def __init__(self, work: Workspace, options: SimulationOptions, method: str) -> None:
        setting, sheet, grid = work.setting, work.sheet, work.sheet.grid
        stored = dataclasses.asdict(options) | {
            "method": method,
            "initial": setting.saved and setting.saved.identity,
        }
        super().__init__(setting, sheet, RECORDING, stored, may_change=("time",))
        self.written = 0
        self._fields = {name: list(setting.model.fields).index(name) for name in options.fields}
        self._times: list[float] = []
        self._frames: list[np.ndarray] = []

        numbers = np.array([j * grid.nx + i for i, j in options.nodes], int)
        mine = sheet.node_numbers().ravel()
        self._columns = np.flatnonzero(np.isin(numbers, mine))
        self._picked: Any = (
            np.searchsorted(mine, numbers[self._columns]) if len(numbers) else slice(None)
        )
        self._selected = len(numbers)
        frame = len(self._fields) * (len(numbers) or -(-grid.nodes // self.comm.size))
        self._capacity = min(max(_BUFFER // frame, 1), 4096)
        if not self.is_resumed:
            self.set_attributes("/", {"seed": options.seed})
            self._create_tables(numbers)

    @property
    def is_full(self) -> bool:
        return len(self._times) >= self._capacity

    @property
    def frames(self) -> int:
        return self.written + len(self._times)

    def record(self, time: float, flow: Flow) -> None:
        fields = self.sheet.fields
        self._times.append(time)
        self._frames.append(
            np.array([flow.component(k, fields)[self._picked] for k in self._fields.values()])
        )

    def keep(self, frames: int) -> None:
        """Drop all frames after the first `frames`."""
        self.written = min(self.written, frames)
        del self._times[frames - self.written :], self._frames[frames - self.written :]

    def write_frames(self) -> None:
        """The tables then end with them, whatever a resumed file held beyond."""
        count, sheet, scales = len(self._times), self.sheet, self.setting.compiled.scales
        self.write_rows(
            "time", self.written, [] if self.comm.rank else [((), np.array(self._times))]
        )
        for slot, (name, field) in enumerate(self._fields.items()):
            shape = (len(self._columns),) if self._selected else sheet.shape[:2]
            values = (
                np.array([frame[slot] for frame in self._frames]).reshape(count, *shape)
                * scales[field]
            )
            parts = self._gathered(values) if self._selected else sheet.parts_on_root(values)
            self.write_rows(f"fields/{name}", self.written, parts)
        self.written += count
        self._times.clear()
        self._frames.clear()

    def _gathered(self, values: np.ndarray) -> list[tuple[Any, np.ndarray]]:
        table = np.empty((len(values), self._selected))
        for columns, part in self.comm.gather((self._columns, values)) or ():
            table[:, columns] = part
        return [] if self.comm.rank else [((), table)]

    def _create_tables(self, numbers: np.ndarray) -> None:
        grid = self.sheet.grid
        shape = (len(numbers),) if len(numbers) else (grid.ny, grid.nx)
        piece = tuple(min(side, 128) for side in shape)
        self.create_table("time", (), float, (1024,))
        for name in self._fields:
            self.create_table(
                f"fields/{name}",
                shape,
                float,
                (min(max(_CHUNK // int(np.prod(piece)), 1), 1024), *piece),
            )
            self.set_attributes(f"fields/{name}", {"unit": self.setting.model.fields[name].unit})
        if len(numbers):
            self.write("nodes", numbers)
