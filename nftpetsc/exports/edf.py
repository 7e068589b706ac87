"""EDF, for EEG tools."""

import math
import re
from pathlib import Path

import edfio
import numpy as np

from continuation.errors import InputError
from nftpetsc.display.traces import Traces
from nftpetsc.inputs.time_units import seconds_in, time_text
from nftpetsc.results.estimate import regular_frames
from nftpetsc.results.recording import Recording

_VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "µV": 1e-6}
_LABEL, _DIGITS = 16, 8
_MOST_CHANNELS = 9999
_RECORD_SAMPLES = 61_440 // 2
"""Of all channels together: the format recommends at most 61,440 bytes in a record."""


def write_edf(recording: Recording, traces: dict[str, Traces], path: Path) -> list[str]:
    """Samples have 16 bits over each channel's own range. Returns what the user should know."""
    frames, spacing = regular_frames(recording, purpose="EDF")
    seconds = seconds_in(recording.time_unit)
    count, spacing = frames.stop, spacing * (seconds or 1)
    channels = sum(len(found.places) for found in traces.values())
    if channels > _MOST_CHANNELS:
        raise InputError(f"EDF holds at most {_MOST_CHANNELS} channels, not {channels}.")
    samples, duration = _record(count, spacing, _RECORD_SAMPLES // channels)
    count -= count % samples
    signals, notes = [], []
    for number, (name, found) in enumerate(traces.items(), 1):
        if not np.isfinite(found.values).all():
            raise InputError(f"{name} is not finite throughout, and EDF cannot hold that.")
        factor, unit = _scale(recording.units[name], float(np.abs(found.values).max()))
        is_single = recording.grid == (1, 1) and found.kind == "node"
        places = ["" if is_single else f" {tag}" for tag in found.tags(",")]
        short = _short(name, number, _LABEL - max(map(len, places)))
        if short != name:
            notes.append(f"{name} is called {short}.")
        if 0 < np.ptp(found.values, axis=0).max() < 1e-8 * np.abs(found.values).max():
            notes.append(f"{name} varies too little beside its mean for EDF to resolve it.")
        signals += [
            edfio.EdfSignal(
                values * factor, samples / duration, label=short + place, physical_dimension=unit
            )
            for place, values in zip(places, found.values[:count].T, strict=True)
        ]
    edfio.Edf(signals, data_record_duration=duration).write(path)
    if not seconds:
        notes.append("the model's time has no unit, and EDF takes it for seconds.")
    if first := recording.time[0]:
        notes.append(f"EDF's time 0 is the recording's {time_text(first, recording.time_unit)}.")
    if left_out := len(recording.time) - count:
        notes.append(
            f"the last {left_out} of the frames fill no whole EDF record, and are left out."
        )
    if (error := abs(duration / (samples * spacing) - 1)) > 1e-9:
        notes.append(
            f"EDF cannot state this sampling rate, and has it wrong by {error:.0e} of itself."
        )
    return notes


def _short(name: str, number: int, room: int) -> str:
    short = re.sub(r"^(Pr(?=opagator)|De(?=ndrite)|Co(?=upling))[a-z]+", r"\1", _ascii(name))
    return short if len(short) <= room else f"{number}:{short}"[:room]


def _record(count: int, spacing: float, most: int) -> tuple[int, float]:
    """Samples in a record, and its duration, which must be written in eight characters."""

    def written(samples: int) -> float:
        return round(samples * spacing, _DIGITS - 1 - len(str(int(samples * spacing))))

    def fault(samples: int) -> tuple[float, int, float]:
        error = abs(written(samples) / (samples * spacing) - 1) + (written(samples) < 1e-4)
        return max(error, 1e-9), count % samples, abs(math.log(samples * spacing))

    samples = min(range(1, min(count, most) + 1), key=fault)
    return samples, written(samples)


def _scale(unit: str, size: float) -> tuple[float, str]:
    """A range is written in eight characters too, so small values need a small unit."""
    if unit in _VOLTS:
        wanted = next((name for name in ("V", "mV") if size * _VOLTS[unit] >= _VOLTS[name]), "uV")
        return _VOLTS[unit] / _VOLTS[wanted], wanted
    power = 0 if 0.1 <= size < 1e6 or not size else 3 * math.floor(math.log10(size) / 3)
    label = f"1e{power}" + _ascii(unit).replace("1/", "/") if power else _ascii(unit)
    return 10.0**-power, label[:_DIGITS]


def _ascii(text: str) -> str:
    return "".join(c if " " <= c <= "~" else "_" for c in text)
