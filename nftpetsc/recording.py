"""A recording read back. It needs neither PETSc nor MPI."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from continuation.errors import InputError, suggestion
from continuation.formats import RECORDING, open_result


@dataclass(frozen=True, kw_only=True)
class Recording:
    """The frames stay on disk until they are asked for."""

    path: Path
    status: str
    time: np.ndarray
    fields: list[str]

    def field(self, name: str, frames: Any = slice(None)) -> np.ndarray:
        """Frames × rows × columns, or frames × nodes for a selection."""
        if name not in self.fields:
            raise InputError(f"{name!r} was not recorded. {suggestion(name, self.fields)}")
        with open_result(self.path, RECORDING) as file:
            return file["fields"][name][frames]


def read_recording(path: str | os.PathLike[str]) -> Recording:
    with open_result(Path(path), RECORDING) as file:
        return Recording(
            path=Path(path).absolute(),
            status=file.attrs["status"],
            time=file["time"][()],
            fields=list(file["fields"]),
        )
