"""Eigenvalues and Floquet multipliers."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from continuation.errors import InputError
from nftpetsc.display.reading import Source
from nftpetsc.plots.canvas import (
    branch_of,
    new_axes,
    numbered,
    report_of,
)

_THRESHOLD = {"color": "0.4", "linewidth": 0.8}
"""The style of the line between stable and unstable."""


def multipliers(
    source: Source, branch: int | None = None, point: int = -1, *, into: Any = None
) -> Figure:
    """As `eigenvalues`, by default of the first branch of orbits."""
    report = report_of(source)
    orbits = [k for k, along in enumerate(report.branches) if along.period is not None]
    if not orbits or (branch is not None and branch_of(report, branch)[1] not in orbits):
        raise InputError(
            f"only orbits have multipliers, and the branches of orbits are {orbits or 'none'}."
        )
    return eigenvalues(report, orbits[0] if branch is None else branch, point, into=into)


def eigenvalues(source: Source, branch: int = 0, point: int = -1, *, into: Any = None) -> Figure:
    """The leading eigenvalues or multipliers at a point of a branch, with their multiplicities."""
    report, branch, chosen = branch_of(source, branch)
    point, is_orbit = numbered(point, len(chosen.parameter), "point"), chosen.period is not None
    values = chosen.leading[point][np.isfinite(chosen.leading[point])]
    where = f"of branch {branch}\nat {report.parameter} = {chosen.parameter[point]:.6g}"
    unstable = f"{chosen.unstable[point]} unstable"
    where += f", with {unstable if chosen.unstable[point] >= 0 else 'stability not computed'}"
    if is_orbit:
        title = f"{len(values)} leading multipliers {where}"
        figure, axes = new_axes(into, "real part", "imaginary part", title)
        circle = np.exp(2j * np.pi * np.linspace(0, 1, 361))
        axes.plot(circle.real, circle.imag, **_THRESHOLD)
        axes.set_aspect("equal", "datalim")
    else:
        title = f"{len(values)} leading eigenvalues {where}"
        labels = report.time_labels
        figure, axes = new_axes(into, labels["growth rate"], labels["frequency"], title)
        axes.axvline(0, **_THRESHOLD)
    is_unstable = np.abs(values) > 1 if is_orbit else values.real > 0
    points = values if is_orbit else values.real + 1j * values.imag / (2 * np.pi)
    for which, style, name in ((~is_unstable, "C0o", "stable"), (is_unstable, "C3^", "unstable")):
        if which.any():
            axes.plot(points[which].real, points[which].imag, style, markersize=5, label=name)
    _label_repeats(axes, values, points, is_cut=len(values) == chosen.leading.shape[1])
    axes.margins(0.1)
    if len(values):
        axes.legend(fontsize="small")
    return figure


def _label_repeats(axes: Any, values: np.ndarray, points: np.ndarray, is_cut: bool) -> None:
    """Markers that are too close to tell apart share a label. The table may end within a group."""
    size = np.abs(values).max(initial=0)
    room = 0.06 * axes.dataLim.size
    groups = dict[tuple[float, float], list[str]]()
    for k, same in enumerate(np.abs(values[:, None] - values) <= 1e-6 * size):
        if same.argmax() == k and values[k].imag > -1e-9 * size:
            is_last = same[-1] or abs(values[k].conjugate() - values[-1]) <= 1e-6 * size
            count = f"≥{same.sum()}" if is_cut and is_last else str(same.sum())
            spot = points[k].real, points[k].imag
            near = (other for other in groups if (np.abs(np.subtract(other, spot)) <= room).all())
            groups.setdefault(next(near, spot), []).append(count)
    for place, counts in groups.items():
        if set(counts) - {"1", "≥1"}:
            text = "×" + ", ".join(counts[:4]) + (", …" if len(counts) > 4 else "")
            axes.annotate(text, place, (0, 7), textcoords="offset points", fontsize=8, ha="center")


def growth_rates(source: Source, branch: int = 0, *, into: Any = None) -> Figure:
    """The real parts of the leading eigenvalues along a branch, or the multipliers' moduli."""
    report, index, chosen = branch_of(source, branch)
    is_orbit = chosen.period is not None
    name = "modulus of the multipliers" if is_orbit else report.time_labels["growth rate"]
    figure, axes = new_axes(
        into, report.label(report.parameter), name, f"Branch {chosen.title(index)}"
    )
    heights = np.abs(chosen.leading) if is_orbit else chosen.leading.real
    axes.axhline(float(is_orbit), **_THRESHOLD)
    axes.plot(chosen.parameter, heights, ".", color="0.6", markersize=3)
    axes.plot(chosen.parameter, heights[:, 0], "C0.-", label="leading")
    axes.legend(fontsize="small")
    return figure
