"""A state in one of our own files, to start from."""

import contextlib
import functools
import os
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from continuation.errors import InputError, suggestion
from continuation.formats import CHECKPOINT, RECORDING, REPORT, open_result
from continuation.parallel import Comm, failing_together
from nftpetsc.geometry.protocol import NodeLayout

_FORMATS = RECORDING, REPORT, CHECKPOINT


@dataclass(frozen=True)
class SavedState:
    """A stored state, with the geometry and the parameters that it belongs to.

    `FILE` is a recording's last state, or the last of a report; `FILE:PATH` names another.
    """

    path: Path
    name: str
    fields: list[str]
    grid: tuple[int, int]
    length: tuple[float, float]
    values: dict[str, Any]
    """The parameters at that state. Maps are HDF5 paths."""
    attributes: dict[str, Any]
    pattern: str
    identity: str
    """Tells this state from any other, for a resumed run to compare."""

    @classmethod
    def open(
        cls,
        where: str | os.PathLike[str],
        model: str,
        fields: list[str] | None,
        output: Path,
        is_partial: bool = False,
    ) -> "SavedState":
        """The file must have these `fields`, or begin with them; for None, this `model`."""
        path, name = Path(where), ""
        if not path.exists() and ":" in str(where):
            file_name, _, name = str(where).rpartition(":")
            path = Path(file_name)
        with open_result(path, *_FORMATS) as file:
            if output.exists() and output.samefile(path):
                raise InputError(
                    f"{output} is the file to start from; write the result to another."
                )
            stored = list(file.attrs["fields"])
            shared = stored[: len(fields)] if fields and is_partial else stored
            if file.attrs["model"] != model if fields is None else shared != fields:
                raise InputError(
                    f"{path} holds another model: its fields are not those of {model}."
                )
            states = _states_in(file)
            if not states:
                raise InputError(f"{path} holds no state yet.")
            name = name.strip("/") or states[-1]
            if name not in states:
                raise InputError(f"{path} has no state {name!r}. {suggestion(name, states)}")
            attributes = dict(file[name].attrs)
            values = {
                key: item.name if item.ndim else float(item[()])
                for key, item in file.get("parameters", {}).items()
            }
            if "parameter" in attributes:
                values[file.attrs["parameter"]] = float(attributes["parameter"])
            (nx, ny), (lx, ly) = file.attrs["grid"].tolist(), file.attrs["length"].tolist()
            branch = file[name].parent.parent.attrs
            is_patterned = "period" in attributes and branch["pattern"] != "uniform"
            pattern = branch["pattern"] if is_patterned else "non-uniform"
            if "second_parameter" in attributes:
                values[branch["second_parameter"]] = float(attributes["second_parameter"])
            tables = list(file[name].values()) if name == "checkpoint" else [file[name]]
            rows = (row for table in tables if hasattr(table, "shape") for row in table)
            checksum = functools.reduce(lambda c, row: zlib.crc32(row.tobytes(), c), rows, 0)
            identity = f"{path.name}:{name} (checksum {checksum:08x})"
            return cls(
                path, name, stored, (nx, ny), (lx, ly), values, attributes, pattern, identity
            )

    @contextlib.contextmanager
    def open_file(self, comm: Comm) -> Iterator[Any]:
        """Its file, on every rank. The block must not communicate."""
        with failing_together(comm), open_result(self.path, *_FORMATS) as file:
            yield file

    def read(self, layout: NodeLayout) -> np.ndarray:
        """This rank's part, in the model's units."""
        with self.open_file(layout.comm) as file:
            part = layout.read(file[self.name])
            if not np.isfinite(part).all():
                raise InputError(f"the state in {self.path} is not finite.")
        return part

    def read_map(self, name: str, layout: NodeLayout) -> np.ndarray:
        with open_result(self.path, *_FORMATS) as file:
            if (stored := file[self.values[name]]).shape != layout.stored_shape:
                raise InputError(
                    f"{name} is a map in {self.path}; give one for the new grid with --set."
                )
            return layout.read(stored)


def _states_in(file: Any) -> list[str]:
    """The latest last."""
    is_network_run = file.attrs["model"] == "robinson" and file.attrs["format"] != REPORT
    names = [name for name in ["checkpoint" if is_network_run else "state"] if name in file]
    for index in range(len(file.get("branches", ()))):
        states = f"branches/{index}/states"
        names += sorted(
            (f"{states}/{name}" for name in file[states]), key=lambda n: n.endswith("last")
        )
    return names
