"""A recording read back. It needs neither PETSc nor MPI."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from continuation.errors import InputError, suggestion
from continuation.formats import RECORDING, open_result
from nftpetsc.results.result import Result, heading_of


@dataclass(frozen=True, kw_only=True)
class Recording(Result):
    """The result of a simulation. Its frames stay on disk until they are asked for."""

    time: np.ndarray
    """The time of each frame."""
    nodes: np.ndarray | None
    """If only some nodes were recorded: j·Nx + i, or the vertex, for each column; else None."""
    sensor_count: int = 0
    _held: Mapping[str, np.ndarray] | None = field(default=None, repr=False)

    def field(self, name: str, frames: Any = slice(None)) -> np.ndarray:
        """A field's values, as frames × rows × columns; frames × nodes for a surface or some nodes.

        `frames` is an index or a slice, so `field(name, -1)` reads the last frame alone.
        """
        if name not in self.fields:
            raise InputError(f"{name!r} was not recorded. {suggestion(name, self.fields)}")
        if self._held is not None:
            return self._held[name][frames].copy()
        with self._open_again(RECORDING) as file:
            table = file["fields"][name]
            if len(table) == len(self.time) and self._still_holds(file, len(table) - 1):
                return table[frames]
            # The run has gone on since, and may have replaced a last frame between regular ones.
            first, *rest = (frames if isinstance(frames, tuple) else (frames,)) or (...,)
            chosen = np.arange(len(self.time))[first]
            if not self._still_holds(file, chosen.max(initial=-1)):
                raise InputError(f"{self.path} has gone on since it was read; read it again.")
            rows = slice(*first.indices(len(self.time))) if isinstance(first, slice) else chosen
            return table[(rows, *rest)]

    @cached_property
    def sensors(self) -> dict[str, np.ndarray]:
        """Frames × sensors for each field, if the run had a lead field; else empty."""
        if not self.sensor_count:
            return {}
        with self._open_again(RECORDING) as file:
            if self.time.size and not self._still_holds(file, len(self.time) - 1):
                raise InputError(f"{self.path} has gone on since it was read; read it again.")
            return {name: file["sensors"][name][: len(self.time)] for name in self.fields}

    def _still_holds(self, file: h5py.File, frame: int) -> bool:
        return np.array_equal(file["time"][frame : frame + 1], self.time[frame : frame + 1])


def read_hdf5_recording(path: Path) -> Recording:
    with open_result(path, RECORDING) as file:
        return Recording(
            **heading_of(file),
            time=file["time"][()],
            fields=[name for name in file.attrs["fields"] if name in file["fields"]],
            nodes=file["nodes"][()] if "nodes" in file else None,
            sensor_count=max((t.shape[1] for t in file.get("sensors", {}).values()), default=0),
            units={name: table.attrs["unit"] for name, table in file["fields"].items()},
        )


def is_text_name(path: Path) -> bool:
    return path.suffix.lower() not in (".h5", ".hdf5", ".hdf")


def is_text_output(path: Path) -> bool:
    try:
        return is_text_name(path) and path.is_file() and not h5py.is_hdf5(path)
    except OSError:  # whichever reader gets the file will name the cause
        return True
