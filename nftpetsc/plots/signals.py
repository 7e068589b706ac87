"""Recordings against time and frequency."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from continuation.errors import InputError
from nftpetsc.display import spectra
from nftpetsc.display.reading import Source
from nftpetsc.display.traces import sensors_of, traces_of
from nftpetsc.inputs.options import Label
from nftpetsc.inputs.time_units import frequency_unit, from_seconds, time_text
from nftpetsc.plots.canvas import (
    new_axes,
    plain,
    recording_of,
)
from nftpetsc.results.estimate import regular_frames, segment_densities, why_no_spectrum
from nftpetsc.results.power import PowerSpectrum, density_unit
from nftpetsc.results.result import with_unit

_DECADES = 7
_ABOVE_THE_AXES = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "frameon": False}


def traces(
    source: Source,
    field: str | None = None,
    nodes: Sequence[Label] = (),
    *,
    sensors: Sequence[int] = (),
    into: Any = None,
) -> Figure:
    """A field against time, at `nodes` or `sensors`; by default at up to four.

    A node is a pair (i, j), or a vertex of a surface.
    """
    recording = recording_of(source)
    field = recording.chosen(field)
    found = traces_of(recording, field, nodes, 4, sensors)
    figure, axes = new_axes(into, recording.time_labels["time"], recording.label(field))
    widest = 2.6 if len(recording.time) < 2000 else 0.8  # so that none hides an equal one
    widths = np.linspace(0.8, widest, len(found.places))[::-1]
    if not np.isfinite(found.values).all():
        cause = why_no_spectrum(found.values, recording.time, recording.time_unit)
        axes.set_xlabel(plain(f"{recording.time_labels['time']}; it {cause}"))
    style = "-" if len(recording.time) > 1 else "o"
    for name, values, width in zip(found.names, found.values.T, widths, strict=True):
        axes.plot(recording.time, values, style, linewidth=width, label=name)
    if recording.grid != (1, 1) or found.kind == "sensor":
        axes.legend(fontsize="small", ncols=4, columnspacing=1, **_ABOVE_THE_AXES)
    return figure


def spectrum(
    source: Source | PowerSpectrum,
    field: str | None = None,
    *,
    sensors: Sequence[int] = (),
    into: Any = None,
) -> Figure:
    """A result of `nftpetsc.spectrum`, or a recording's mean density at a sensor or a node."""
    if not isinstance(source, PowerSpectrum):
        sensors = sensors_of(recording := recording_of(source), sensors)
        k0 = None if sensors else np.inf
        source = spectra.spectrum(recording, field=field, k0=k0, sensors=sensors)
    title = source.filtering.capitalize()
    name = with_unit(f"power of {source.field}", density_unit(source.unit, source.time_unit))
    along = with_unit("frequency", frequency_unit(source.time_unit))
    figure, axes = new_axes(into, along, name, title)
    frequency, power = source.frequency, source.power
    axes.plot(frequency, power, linewidth=1.2)
    if source.error.any():
        low, high = power - source.error, power + source.error
        axes.fill_between(frequency, low, high, alpha=0.25, linewidth=0, label="standard error")
        axes.legend(fontsize="small")
    if (positive := power[power > 0]).size:
        axes.set_yscale("log")
        axes.set_ylim(max(positive.min() / 2, positive.max() / 10**_DECADES), 3 * positive.max())
        axes.set_xlim(0, _highest(frequency, power))
    return figure


def spectrogram(
    source: Source,
    field: str | None = None,
    nodes: Sequence[Label] = (),
    *,
    sensors: Sequence[int] = (),
    into: Any = None,
) -> Figure:
    """The mean density at `nodes` or `sensors`, by default at up to 64, in sliding Hann windows."""
    recording = recording_of(source)
    field = recording.chosen(field)
    frames, spacing = regular_frames(recording)
    signals = traces_of(recording, field, nodes, 64, sensors).values[frames]
    unit, labels = recording.time_unit, recording.time_labels
    if cause := why_no_spectrum(signals, recording.time, unit):
        raise InputError(f"{field} {cause}, so it has no spectrum.")
    length = max(min(len(signals) // 5, round(max(from_seconds(2, unit) / spacing, 256))), 6)
    stride = max(length // 8, len(signals) // 1000, 1)
    power = segment_densities(signals, length, spacing, stride)[:, 1:].T / signals.shape[1]
    time = recording.time[frames][0] + spacing * (length / 2 + stride * np.arange(power.shape[1]))
    frequency, peak = np.fft.rfftfreq(length, spacing)[1:], power.max() or 1.0
    title = f"Windows of {time_text(length * spacing, unit, '.3g')}"
    figure, axes = new_axes(into, labels["time"], labels["frequency"], title)
    scale = LogNorm(peak / 1e5, peak, clip=True)
    style = {"norm": scale, "cmap": "magma", "shading": "nearest", "rasterized": True}
    mesh = axes.pcolormesh(time, frequency, np.maximum(power, scale.vmin), **style)
    axes.set_ylim(top=_highest(frequency, power.mean(axis=1)))
    axes.grid(False)
    name = with_unit(f"power of {field}", density_unit(recording.units[field], unit))
    figure.colorbar(mesh, ax=axes, label=plain(name))
    return figure


def _highest(frequency: np.ndarray, power: np.ndarray) -> float:
    """Beyond it there is next to nothing to see."""
    seen = np.flatnonzero(power > 1e-5 * power.max())
    return float(frequency[min(int(1.2 * seen.max(initial=0)) + 8, len(frequency) - 1)])
