"""What a report and a recording share once they are read back: nodes, and named quantities."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from continuation.errors import InputError, suggestion
from continuation.formats import open_result
from nftpetsc.geometry.domain import PERIODIC, Domain
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.mesh import Mesh
from nftpetsc.inputs.stored_domain import stored_edges, stored_surface
from nftpetsc.inputs.time_units import frequency_unit, rate_unit
from nftpetsc.results.power import usual_field


@dataclass(frozen=True, kw_only=True)
class Result:
    """What a `Report` and a `Recording` both have."""

    path: Path
    """The file that it was read from."""
    status: str
    """It is "complete" if the run reached its end."""
    model: str
    """The model's name."""
    fields: list[str]
    """The names of the fields that the file holds."""
    units: dict[str, str]
    """The unit of each field, and of a report's parameters and quantities."""
    grid: tuple[int, int]
    """The sheet's nodes along x and y."""
    length: tuple[float, float]
    """The sheet's sides, in `length_unit`."""
    length_unit: str
    """It is "" if lengths are dimensionless."""
    time_unit: str = "s"
    """Of all times; rates and frequencies are in its inverse. It is "" if time is dimensionless."""
    edges: tuple[str, str] = PERIODIC
    """The kinds of a sheet's edges, along x and y."""
    surface: Mesh | None = field(default=None, repr=False)
    """If there is one, values have one axis of nodes: its vertices, with NaN where masked."""
    _run_id: str | None = field(default=None, repr=False)

    @property
    def domain(self) -> Domain:
        return self.surface or Grid(*self.grid, *self.length, self.edges)

    def chosen(self, name: str | None, among: Sequence[str] | None = None) -> str:
        """The quantity to show: `name`, or else the usual one. By default it is a field."""
        if not (names := self.fields if among is None else among):
            raise InputError(f"{self.path} records no quantity.")
        if name is not None and name not in names:
            raise InputError(f"{self.path} has no {name!r}. {suggestion(name, names)}")
        return name or usual_field(names)

    def label(self, name: str) -> str:
        return with_unit(name, self.units.get(name))

    @property
    def time_labels(self) -> dict[str, str]:
        """For axes and columns: "time", "period", "frequency" and "growth rate", with units."""
        unit = self.time_unit
        units = {"time": unit, "period": unit, "frequency": frequency_unit(unit)}
        return {k: with_unit(k, u) for k, u in (units | {"growth rate": rate_unit(unit)}).items()}

    def coordinates(self) -> list[np.ndarray]:
        """x of a sheet's columns and y of its rows, or x, y and z of a surface's vertices.

        An integral field has its origin at the middle node, or midway between two edges. For any
        other model the cells begin at an edge.
        """
        if self.surface:
            return list(self.surface.vertices.T)
        axes = []
        for n, side, edge in zip(self.grid, self.length, self.edges, strict=True):
            if self.model == "integral":
                first = -(n // 2) if edge == "periodic" else -(n - 1) / 2
            else:
                first = 0 if edge == "periodic" else 0.5
            axes.append((first + np.arange(n)) * (side or n) / n)
        return axes

    @contextlib.contextmanager
    def _open_again(self, file_format: str) -> Iterator[Any]:
        with open_result(self.path, file_format) as file:
            if file.attrs.get("run_id") != self._run_id:
                raise InputError(
                    f"{self.path} now holds another run. Give each run its own output."
                )
            yield file


def heading_of(file: Any) -> dict[str, Any]:
    """The members of a `Result` that all HDF5 files hold alike."""
    return {
        "path": Path(file.filename).absolute(),
        **{name: file.attrs[name] for name in ("status", "model", "length_unit")},
        **{name: tuple(file.attrs[name].tolist()) for name in ("grid", "length")},
        "time_unit": stored_time_unit(file),
        "edges": stored_edges(file),
        "surface": stored_surface(file),
        "_run_id": file.attrs.get("run_id"),
    }


def stored_time_unit(file: Any) -> str:
    return str(file.attrs.get("time_unit", "s"))


def with_unit(name: str, unit: str | None) -> str:
    return f"{name} ({unit})" if unit else name
