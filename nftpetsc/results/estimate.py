"""Welch's estimate of a recording's spectrum, mode by mode."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from continuation.errors import InputError, InputWarning
from nftpetsc.inputs.time_units import from_seconds, time_text
from nftpetsc.results.conduction import mode_filter
from nftpetsc.results.power import PowerSpectrum, usual_field
from nftpetsc.results.recording import Recording

_USUAL_SECONDS, _USUAL_FRAMES = 4.0, 512
"""A segment is the longer of these, but at most half the recording."""
_FEWEST_FRAMES = 8
_BLOCK = 1 << 22
"""Numbers that are read at once."""
_MOST_NUMBERS = 1 << 26
"""Beyond these, the mean density at a node is taken over an even sample of the nodes."""


def regular_frames(
    recording: Recording, start: float = -np.inf, purpose: str = "a spectrum"
) -> tuple[slice, float]:
    """Those from `start` on, less a last one that ends a shorter interval; and their spacing."""
    time = recording.time
    first, end = int(np.searchsorted(time, start - 1e-12)), len(time)
    if end - first < _FEWEST_FRAMES:
        since = f" from {time_text(start, recording.time_unit)} on" if first else ""
        raise InputError(
            f"{recording.path} has {end - first} frames{since}; {purpose} needs {_FEWEST_FRAMES}."
        )
    end -= abs((time[-1] - time[-2]) / (time[first + 1] - time[first]) - 1) > 1e-6
    return slice(first, end), float((time[end - 1] - time[first]) / (end - 1 - first))


def weighted_signals(recording: Recording, field: str, frames: slice, k0: float) -> np.ndarray:
    """Frames × signals, whose densities add up to the spectrum."""
    first = recording.field(field, frames.start)
    rows = max(_BLOCK // first.size, 1)
    parts = (slice(k, min(k + rows, frames.stop)) for k in range(frames.start, frames.stop, rows))
    blocks = (recording.field(field, part) for part in parts)
    if recording.nodes is None and k0 < np.inf and first.size > 1:
        return np.concatenate(list(map(mode_filter(recording.domain, k0), blocks)))
    surface = recording.surface if recording.nodes is None else None
    nodes = surface.used if surface else np.arange(first.size)
    stride = -(-len(nodes) * (frames.stop - frames.start) // _MOST_NUMBERS)
    while stride > 1 and math.gcd(stride, first.shape[-1]) > 1:  # or whole columns drop out
        stride += 1
    nodes = nodes[::stride]
    areas = surface.vertex_areas[nodes] if surface else np.ones(len(nodes))
    signals = np.concatenate([block.reshape(len(block), -1)[:, nodes] for block in blocks])
    signals *= np.sqrt(areas / areas.sum())
    return signals


def why_no_spectrum(signals: np.ndarray, time: np.ndarray, time_unit: str) -> str:
    """For frames × signals; empty if they have one."""
    if not (is_finite := np.isfinite(signals).all(axis=1)).all():
        return f"is not finite at t = {time_text(time[is_finite.argmin()], time_unit)}"
    is_constant = np.ptp(signals, axis=0).max() <= 1e-13 * max(signals.max(), -signals.min())
    return "is constant, to round-off" if is_constant else ""


def segment_densities(signals: np.ndarray, length: int, spacing: float, stride: int) -> np.ndarray:
    """One-sided, under a Hann window and without each segment's mean: segments × frequencies."""
    from scipy.signal import periodogram  # slow to load, and the exports need none of it

    # One segment at a time: all of them at once would take several times the signals' memory.
    segments = (signals[k : k + length] for k in range(0, len(signals) - length + 1, stride))
    return np.array([periodogram(s, 1 / spacing, "hann", axis=0)[1].sum(axis=1) for s in segments])


def estimated_spectrum(
    recording: Recording,
    field: str | None,
    k0: float,
    segment: float | None,
    start: float,
    sensors: Sequence[int] = (),
) -> PowerSpectrum:
    """Of the nodes, or else of these `sensors`."""
    if not recording.fields:
        raise InputError(f"{recording.path} records no quantity.")
    field = field or usual_field(recording.fields)
    frames, spacing = regular_frames(recording, start)
    count = frames.stop - frames.start
    unit = recording.time_unit
    usual = max(from_seconds(_USUAL_SECONDS, unit) / spacing, _USUAL_FRAMES)
    usual = min(usual, max(count / 2, _FEWEST_FRAMES - 1))
    length = round(min(segment / spacing, 2 * count) if segment else usual)
    if not _FEWEST_FRAMES - 1 <= length <= count:
        raise InputError(
            f"a segment must be from {_FEWEST_FRAMES * spacing:g} to "
            f"{time_text(count * spacing, unit)} for this recording."
        )
    if sensors:
        signals = recording.sensors[recording.chosen(field)][frames, sensors] / len(sensors) ** 0.5
    else:
        signals = weighted_signals(recording, field, frames, k0)
    if cause := why_no_spectrum(signals, recording.time[frames], unit):
        raise InputError(f"{field} {cause}, so it has no spectrum.")
    densities = segment_densities(signals, length, spacing, length // 2)
    share = densities.mean(axis=0)[1:].sum() / (length * spacing) / signals.var(axis=0).sum()
    if share < 0.5:
        warnings.warn(
            f"the spectrum holds only {share:.0%} of the variance of {field}. The rest is slower "
            f"than a segment of {time_text(length * spacing, unit, '.3g')}, or lies at the ends "
            "of the recording.",
            InputWarning,
            stacklevel=3,
        )
    # Hann windows that overlap by half are worth 0.95 of as many independent ones.
    spread = (
        densities.std(axis=0, ddof=1) / np.sqrt(0.95 * len(densities))
        if len(densities) > 1
        else densities[0]
    )
    return PowerSpectrum(
        field=field,
        unit=recording.units.get(field, ""),
        frequency=np.fft.rfftfreq(length, spacing)[1:],
        power=densities.mean(axis=0)[1:],
        error=spread[1:],
        k0=k0,
        length_unit=recording.length_unit,
        sensors=tuple(sensors),
        time_unit=unit,
    )
