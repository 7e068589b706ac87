"""A state in one of our own files, to start from."""

import contextlib
import math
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
from nftpetsc.geometry.domain import Domain, difference
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.mesh import Mesh
from nftpetsc.geometry.protocol import NodeLayout
from nftpetsc.inputs.stored_domain import stored_edges, stored_surface

_FORMATS = RECORDING, REPORT, CHECKPOINT
_SLAB = 1 << 20
"""Numbers read at a time."""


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
    edges: tuple[str, str]
    surface: Mesh | None
    uniform: np.ndarray | None
    """The fields, if they are the same at every node and have no history."""

    @property
    def domain(self) -> Domain:
        return self.surface or Grid(*self.grid, *self.length, self.edges)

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
            items = dict(file.get("parameters", {}))
            items |= {key: c["last"] for key, c in file.get("courses", {}).items() if "last" in c}
            values = {key: v.name if v.ndim else float(v[()]) for key, v in items.items()}
            if "parameter" in attributes:
                values[file.attrs["parameter"]] = float(attributes["parameter"])
            (nx, ny), (lx, ly) = file.attrs["grid"].tolist(), file.attrs["length"].tolist()
            branch = file[name].parent.parent.attrs
            is_patterned = "period" in attributes and branch["pattern"] != "uniform"
            pattern = branch["pattern"] if is_patterned else "non-uniform"
            if "second_parameter" in attributes:
                values[branch["second_parameter"]] = float(attributes["second_parameter"])
            tables = list(file[name].values()) if name == "checkpoint" else [file[name]]
            checksum = 0
            for slab in (s for table in tables if hasattr(table, "shape") for s in _slabs(table)):
                checksum = zlib.crc32(slab.tobytes(), checksum)
            identity = f"{path.name}:{name} (checksum {checksum:08x})"
            return cls(
                *(path, name, stored, (nx, ny), (lx, ly), values, attributes, pattern, identity),
                edges=stored_edges(file),
                surface=stored_surface(file),
                uniform=None if name == "checkpoint" else _uniform(file[name]),
            )

    def require_usable_on(self, domain: Domain) -> None:
        if self.uniform is None and (cause := difference(self.domain, domain)):
            raise InputError(
                f"cannot start from {self.path}: {cause}. Only a uniform state without a history "
                "can pass to another geometry."
            )

    @contextlib.contextmanager
    def open_file(self, comm: Comm) -> Iterator[Any]:
        """Its file, on every rank. The block must not communicate."""
        with failing_together(comm), open_result(self.path, *_FORMATS) as file:
            yield file

    def read(self, layout: NodeLayout) -> np.ndarray:
        """This rank's part, in the model's units."""
        if self.uniform is not None:
            return np.tile(self.uniform, (*layout.shape[:-1], 1))
        with self.open_file(layout.comm) as file:
            part = layout.read(file[self.name])
            if not np.isfinite(part).all():
                raise InputError(f"the state in {self.path} is not finite.")
        return part

    def read_table(self, name: str, layout: NodeLayout) -> np.ndarray:
        """This rank's part of further values at the nodes, which go with the state."""
        with self.open_file(layout.comm) as file:
            if self.uniform is not None and (uniform := _uniform(file[name])) is not None:
                return np.tile(uniform, (*layout.shape[:-1], 1))
            return layout.read(file[name])

    def read_map(self, name: str, layout: NodeLayout) -> np.ndarray:
        with open_result(self.path, *_FORMATS) as file:
            if (stored := file[self.values[name]]).shape != layout.stored_shape:
                raise InputError(
                    f"{name} is a map in {self.path}; give one for the new nodes with --set."
                )
            return layout.read(stored)


def _slabs(table: Any) -> Iterator[np.ndarray]:
    rows = max(_SLAB // max(math.prod(table.shape[1:]), 1), 1)
    return (table[first : first + rows] for first in range(0, len(table), rows))


def _uniform(state: Any) -> np.ndarray | None:
    """A vertex at which all fields are NaN is masked."""
    first = None
    for slab in _slabs(state):
        nodes = slab.reshape(-1, state.shape[-1])
        nodes = nodes[~np.isnan(nodes).all(axis=1)] if state.ndim == 2 else nodes
        first = nodes[0] if first is None and len(nodes) else first
        if not (np.isfinite(nodes).all() and np.all(nodes == first)):
            return None
    return None if first is None else np.array(first, float)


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
