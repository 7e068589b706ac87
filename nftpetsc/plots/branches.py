"""Branches against their parameter."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from continuation.errors import InputError
from nftpetsc.display.diagram import line_of
from nftpetsc.display.reading import Source
from nftpetsc.inputs.time_units import frequency_text
from nftpetsc.plots.canvas import (
    new_axes,
    plain,
    report_of,
)
from nftpetsc.results.report import Branch
from nftpetsc.results.result import with_unit

_MARKERS = {
    "Hopf": "o",
    "fold": "s",
    "Turing": "D",
    "branch": "^",
    "period-doubling": "v",
    "torus": "*",
    "pitchfork": "^",
    "transcritical": ">",
    "homoclinic": "H",
    "SNIC": "P",
    "cusp": "d",
    "Bautin": "p",
    "Bogdanov–Takens": "X",
    "zero-Hopf": "<",
    "double-Hopf": "8",
}
_MAJOR = ("fold", "homoclinic", "snic", "cusp", "bautin", "bogdanov-takens")
"""Kinds that are labelled first, like any point that borders on stability."""
_LEADER = {"arrowstyle": "-", "color": "0.6", "linewidth": 0.6}
_MOST_LABELS = 12
_MOST_ENTRIES = 10
"""Branches in the legend. The colours repeat after that."""
_PLACES = [
    (x * side, y * up)
    for x, y in ((0, 15), (34, 0), (28, 14), (28, 28), (0, 32), (50, 20), (40, 44), (0, 50))
    for side, up in ((-1, 1), (1, -1), (1, 1), (-1, -1))
]
"""Where a label may stand, in points from its marker."""


def bifurcation_diagram(source: Source, field: str | None = None, *, into: Any = None) -> Figure:
    """The greatest and least `field` along each branch of a report; solid where stable."""
    report = report_of(source)
    field = report.chosen(field, report.quantities)
    figure, axes = new_axes(into, report.label(report.parameter), report.label(field))
    branches = {k: b for k, b in enumerate(report.branches) if b.kind != "curve"}
    has_range = any(b.pattern != "uniform" or b.period is not None for b in branches.values())
    axes.set_title("Greatest and least values" if has_range else "", fontsize="medium")
    _draw(axes, {k: (b, [b.maximum[field], b.minimum[field]]) for k, b in branches.items()})
    return figure


def curves(source: Source, *, into: Any = None) -> Figure:
    """Special points in two parameters; solid where no other root is unstable."""
    report = report_of(source)
    found = {
        k: (b, [b.second_parameter])
        for k, b in enumerate(report.branches)
        if b.second_parameter is not None
    }
    if not found:
        raise InputError(f"{report.path} has no curve; `continue --curve` computes them.")
    second = str(report.branches[min(found)].second)
    figure, axes = new_axes(into, report.label(report.parameter), report.label(second))
    _draw(axes, found)
    return figure


def neutral_curve(source: Source, *, into: Any = None) -> Figure:
    """The parameter at which each wavelength changes stability, on an unbounded sheet."""
    report = report_of(source)
    curve, onset = report.neutral_curve, report.onset
    if not np.isfinite(curve.get("parameter", [])).any():
        raise InputError(f"{report.path} has no neutral curve.")
    names = with_unit("wavelength", report.length_unit), report.label(report.parameter)
    figure, axes = new_axes(into, *names, "Neutral curve")
    axes.plot(curve["wavelength"], curve["parameter"])
    axes.set_xscale("log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    if onset:
        tip = onset["wavelength"], onset["parameter"]
        text = f"onset: {report.parameter} = {tip[1]:.6g}"
        text += f" at wavelength {tip[0]:.4g} {report.length_unit}".rstrip()
        if onset["frequency"]:
            text += f", {frequency_text(onset['frequency'], report.time_unit, '.4g')}"
        axes.plot(*tip, "ko", label=plain(text))
        axes.legend(fontsize="small")
    return figure


def _draw(axes: Any, branches: dict[int, tuple[Branch, list[np.ndarray]]]) -> None:
    marks, labels = dict[str, list[tuple[float, float]]](), []
    origins: dict[tuple[int | None, int | None], tuple[float, float]] = {}
    for index, (branch, heights) in branches.items():
        colour, lines = f"C{index}", [line_of(branch, y) for y in heights]
        if len(axes.get_legend_handles_labels()[1]) < _MOST_ENTRIES:
            axes.plot([], [], color=colour, label=plain(branch.title(index)))
        for line in lines[: 1 + (not np.allclose(heights[0], heights[-1], 1e-9, 0))]:
            axes.plot(*line.stretches(True), color=colour, linewidth=2.2)
            axes.plot(*line.stretches(False), "--", color=colour, linewidth=1.2)
            if origin := origins.get((branch.parent, branch.origin)):
                ends = np.transpose([origin, (line.x[0], line.y[0])])
                axes.plot(*ends, ":", color=colour, linewidth=1)
            if len(line.x) == 1:
                fill = "none" if branch.unstable[0] else "full"
                axes.plot(line.x, line.y, "o", color=colour, fillstyle=fill)
        for number, (point, k) in enumerate(zip(branch.special, lines[0].special, strict=False)):
            place = lines[0].x[k], lines[0].y[k]
            origins[index, number] = place
            marks.setdefault(branch.kind_of(point), []).append(place)
            is_minor = not lines[0].is_stable[k - 1 : k + 1].any() and point.kind not in _MAJOR
            labels.append((is_minor, branch.title_of(point), place))
    axes.plot([], [], "k", linewidth=2.2, label="otherwise stable" if branch.curve_of else "stable")
    axes.plot([], [], "k--", linewidth=1.2, label="unstable")
    for kind, places in marks.items():
        marker = _MARKERS.get(kind, "x")
        axes.plot(*np.transpose(places), marker, color="k", markersize=4.5, label=plain(kind))
    axes.margins(0.14)
    _annotate(axes, [entry[1:] for entry in sorted(labels, key=lambda entry: entry[0])])
    axes.legend(
        fontsize="small", ncols=3, loc="upper center", bbox_to_anchor=(0.5, -0.16), frameon=False
    )


def _annotate(axes: Any, labels: list[tuple[str, tuple[float, float]]]) -> None:
    """In order of importance, as far as there is room."""
    axes.autoscale_view()
    size = np.array([340, 200])  # about the axes', in points
    lines = [
        axes.transLimits.transform(line.get_xydata()) * size
        for line in axes.lines
        if line.get_linestyle() != "None"
    ]
    ink = np.concatenate([np.linspace(line[:-1], line[1:], 12).reshape(-1, 2) for line in lines])
    taken: list[np.ndarray] = []
    for text, place in labels:
        middle, half = axes.transLimits.transform(place) * size, np.array([2.4 * len(text) + 3, 7])
        for offset in _PLACES if len(taken) < _MOST_LABELS else ():
            spot = middle + offset
            is_inside = (spot > half).all() and (spot < size - half).all()
            is_clear = not (np.abs(ink - spot) < half).all(axis=1).any()
            if is_inside and is_clear and all((np.abs(spot - t) > (52, 12)).any() for t in taken):
                taken.append(spot)
                axes.annotate(
                    plain(text), place, offset, textcoords="offset points", fontsize=8,
                    ha="center", va="center", arrowprops=_LEADER,
                )  # fmt: skip
                break
