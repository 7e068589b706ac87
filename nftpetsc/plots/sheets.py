"""Fields over the sheet or the surface."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from continuation.errors import InputError
from nftpetsc.display.diagram import place_of, shown_eigenmode
from nftpetsc.display.reading import Source
from nftpetsc.display.traces import finite_range, require_sheet
from nftpetsc.inputs.time_units import time_text
from nftpetsc.plots.canvas import (
    branch_of,
    canvas,
    numbered,
    plain,
    recording_of,
)
from nftpetsc.plots.painters import Painter, painter_of
from nftpetsc.results.result import Result


def snapshots(
    source: Source, field: str | None = None, times: Sequence[float] = (), *, into: Any = None
) -> Figure:
    """The frames nearest to `times`, on one colour scale; by default four, ending with the last."""
    recording = recording_of(source)
    field, time = recording.chosen(field), recording.time
    require_sheet(recording, field, "a snapshot")
    unit = recording.time_unit
    slack = np.diff(time).max(initial=1e-9)
    if outside := [t for t in times if not time[0] - slack <= t <= time[-1] + slack]:
        raise InputError(
            f"the recording runs from {time[0]:g} to {time_text(time[-1], unit)}, and has no "
            f"frame at {time_text(outside[0], unit)}."
        )
    wanted = times if len(times) else np.linspace(time[0], time[-1], 5)[1:]
    frames = dict.fromkeys(int(np.abs(time - t).argmin()) for t in wanted)
    planes = {f"t = {time_text(time[k], unit)}": recording.field(field, k) for k in frames}
    return images(recording, planes, recording.label(field), into)[0]


def state(
    source: Source,
    branch: int = -1,
    where: str | int = "last",
    field: str | None = None,
    *,
    into: Any = None,
) -> Figure:
    """A branch's state at "first", "last" or a special point's number; of an orbit, one moment."""
    report, branch, along = branch_of(source, branch)
    field = report.chosen(field)
    if not isinstance(where, str):
        where = numbered(where, len(along.special), "special point")
    values, (_, at) = report.state(branch, where, field), place_of(along, where)
    planes = {f"Branch {branch} at {report.parameter} = {at:.6g}": values}
    return images(report, planes, report.label(field), into)[0]


def eigenmode(
    source: Source, branch: int = 0, special: int = 0, field: str | None = None, *, into: Any = None
) -> Figure:
    """One critical eigenvector, at the phase at which it is greatest, scaled to a peak of 1."""
    report, branch, along = branch_of(source, branch)
    field = report.chosen(field)
    point = along.special[special := numbered(special, len(along.special), "special point")]
    values = shown_eigenmode(report, branch, special, field)
    title = f"Eigenmode of {along.title_of(point)} at {report.parameter} = {point.parameter:.6g}"
    name = f"{field}, relative to its peak"
    return images(report, {title: values}, name, into, (-1, 1), "RdBu_r")[0]


def images(
    result: Result,
    planes: dict[str, np.ndarray],
    name: str,
    into: Any,
    limits: tuple[float, float] | None = None,
    colours: str = "viridis",
) -> tuple[Figure, Any, Painter]:
    """The figure, its last axes, and what painted them. `planes` go by their titles."""
    columns = min(len(planes), 4)
    rows = -(-len(planes) // columns)
    painter = painter_of(result, is_alone=columns == 1)
    width, height = painter.inches
    figure = canvas(into, width * columns + 1.4, height * rows + 0.2)
    grid = figure.subplots(rows, columns, squeeze=False).ravel()
    low, high = limits or finite_range(np.array(list(planes.values())))
    for index, (axes, (title, plane)) in enumerate(zip(grid, planes.items(), strict=False)):
        painter.paint(axes, plane, not index % columns, cmap=colours, vmin=low, vmax=high)
        axes.set_title(plain(title), fontsize="medium")
    for axes in grid[len(planes) :]:
        axes.set_visible(False)
    bar = figure.colorbar(grid[0].images[0], ax=grid.tolist(), label=plain(name), shrink=0.9)
    bar.formatter.set_useOffset(False)
    return figure, grid[len(planes) - 1], painter
