"""Eigenvalues and Floquet multipliers."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from continuation.errors import InputError
from nftpetsc.plots.canvas import Source, new_axes, numbered, opened
from nftpetsc.results.names import branch_title, label
from nftpetsc.results.report import Report


def multipliers(
    source: Source, branch: int | None = None, point: int = -1, *, into: Any = None
) -> Figure:
    """As `eigenvalues`, by default of the first branch of orbits."""
    report = opened(source, Report)
    orbits = [k for k, along in enumerate(report.branches) if along.period is not None]
    if not orbits or (
        branch is not None and numbered(branch, len(report.branches), "branch") not in orbits
    ):
        raise InputError(
            f"only orbits have multipliers, and the branches of orbits are {orbits or 'none'}."
        )
    return eigenvalues(report, orbits[0] if branch is None else branch, point, into=into)


def eigenvalues(source: Source, branch: int = 0, point: int = -1, *, into: Any = None) -> Figure:
    """The leading ones at a point, or an orbit's multipliers, with how often each is repeated."""
    report = opened(source, Report)
    chosen = report.branches[branch := numbered(branch, len(report.branches), "branch")]
    point, is_orbit = numbered(point, len(chosen.parameter), "point"), chosen.period is not None
    values = chosen.leading[point][np.isfinite(chosen.leading[point])]
    where = f"of branch {branch}\nat {report.parameter} = {chosen.parameter[point]:.6g}"
    where += f", with {chosen.unstable[point]} unstable"
    if is_orbit:
        figure, axes = new_axes(
            into, "real part", "imaginary part", f"{len(values)} leading multipliers {where}"
        )
        circle = np.exp(2j * np.pi * np.linspace(0, 1, 361))
        axes.plot(circle.real, circle.imag, color="0.4", linewidth=0.8)
        axes.set_aspect("equal", "datalim")
    else:
        figure, axes = new_axes(
            into,
            "growth rate (1/s)",
            "frequency (Hz)",
            f"{len(values)} leading eigenvalues {where}",
        )
        axes.axvline(0, color="0.4", linewidth=0.8)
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
    groups = dict[complex, list[str]]()
    for k, same in enumerate(np.abs(values[:, None] - values) <= 1e-6 * size):
        if same.argmax() == k and values[k].imag > -1e-9 * size:
            is_last = same[-1] or abs(values[k].conjugate() - values[-1]) <= 1e-6 * size
            near = (
                p
                for p in groups
                if abs((p - points[k]).real) <= room[0] and abs((p - points[k]).imag) <= room[1]
            )
            groups.setdefault(next(near, points[k]), []).append(
                f"≥{same.sum()}" if is_cut and is_last else str(same.sum())
            )
    for place, counts in groups.items():
        if set(counts) - {"1", "≥1"}:
            text = "×" + ", ".join(counts[:4]) + (", …" if len(counts) > 4 else "")
            axes.annotate(
                text,
                (place.real, place.imag),
                (0, 7),
                textcoords="offset points",
                fontsize=8,
                ha="center",
            )


def growth_rates(source: Source, branch: int = 0, *, into: Any = None) -> Figure:
    """The real parts of the leading eigenvalues along a branch, or the multipliers' moduli."""
    report = opened(source, Report)
    index = numbered(branch, len(report.branches), "branch")
    chosen = report.branches[index]
    is_orbit = chosen.period is not None
    name = "modulus of the multipliers" if is_orbit else "growth rate (1/s)"
    figure, axes = new_axes(
        into, label(report, report.parameter), name, f"Branch {branch_title(index, chosen)}"
    )
    heights = np.abs(chosen.leading) if is_orbit else chosen.leading.real
    axes.axhline(float(is_orbit), color="0.4", linewidth=0.8)
    axes.plot(chosen.parameter, heights, ".", color="0.6", markersize=3)
    axes.plot(chosen.parameter, heights[:, 0], "C0.-", label="leading")
    axes.legend(fontsize="small")
    return figure
