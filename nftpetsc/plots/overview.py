"""The figures that suit a result, side by side."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from nftpetsc.display.reading import Source, read_result
from nftpetsc.display.traces import has_sheet, traces_of
from nftpetsc.plots import branches, sheets, signals, stability
from nftpetsc.plots.canvas import (
    canvas,
    plain,
)
from nftpetsc.results.estimate import why_no_spectrum
from nftpetsc.results.recording import Recording
from nftpetsc.results.report import Report

Panel = Callable[..., Figure]
_FEWEST_FRAMES = 32


def overview(source: Source, field: str | None = None, *, into: Any = None) -> Figure:
    """The figures that suit a report or a recording, side by side."""
    result = read_result(source)
    rows = _of_report(result, field) if isinstance(result, Report) else _of_recording(result, field)
    heights = [4.2 if len(row) > 1 else 3.2 for row in rows]
    if isinstance(result, Recording) and result.surface and result.nodes is None:
        heights[0] = 4.2  # its snapshots have two views each
    figure = canvas(into, 12, sum(heights) + 0.3)
    figure.suptitle(
        plain(result.path.name + ("" if result.status == "complete" else " (incomplete)"))
    )
    bands = figure.subfigures(len(rows), squeeze=False, height_ratios=heights)[:, 0]
    for band, row in zip(bands, rows, strict=True):
        for part, panel in zip(band.subfigures(1, len(row), squeeze=False)[0], row, strict=True):
            panel(result, into=part)
    return figure


def _of_report(report: Report, field: str | None) -> list[list[Panel]]:
    last = max(k for k, branch in enumerate(report.branches) if branch.kind != "curve")
    shown = field if field in report.fields else None
    panels: list[Panel] = [
        partial(branches.bifurcation_diagram, field=field),
        partial(stability.eigenvalues, branch=last),
    ]
    if any(branch.kind == "curve" for branch in report.branches):
        panels.append(branches.curves)
    if np.isfinite(report.neutral_curve.get("parameter", [])).any():
        panels.append(branches.neutral_curve)
    first = report.branches[0]
    if report.branches[last].pattern != "uniform":
        panels.append(partial(sheets.state, branch=last, field=shown))
    elif first.period is None and first.special and first.special[0].mode != (0, 0):
        panels.append(partial(sheets.eigenmode, field=shown))
    panels += [partial(stability.growth_rates, branch=last)] * (len(panels) % 2)
    return [panels[k : k + 2] for k in range(0, len(panels), 2)]


def _of_recording(recording: Recording, field: str | None) -> list[list[Panel]]:
    field, frames = recording.chosen(field), len(recording.time)
    rows: list[list[Panel]] = [[sheets.snapshots]] if has_sheet(recording, field) else []
    if frames > 1 or not rows:
        rows.append([signals.traces])
    if frames >= _FEWEST_FRAMES:
        some = traces_of(recording, field, (), 64).values
        if not why_no_spectrum(some[:-1], recording.time, recording.time_unit):
            rows.append([signals.spectrum, signals.spectrogram])
    return [[partial(panel, field=field) for panel in row] for row in rows]
