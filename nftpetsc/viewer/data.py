"""What a page holds of a result, thinned to a size that a browser takes."""

import base64
from typing import Any

import numpy as np

from nftpetsc.display.diagram import line_of, place_of
from nftpetsc.display.traces import evenly, finite_range, has_sheet, traces_of
from nftpetsc.results.recording import Recording
from nftpetsc.results.report import Branch, Report
from nftpetsc.results.result import with_unit

SIDE, FRAMES, SAMPLES, FIELDS = 128, 600, 20_000, 8
NUMBERS = 6_000_000
_STATES = 200


def page_data(result: Recording | Report, field: str | None) -> dict[str, Any]:
    names = result.fields if isinstance(result, Recording) else result.quantities
    names = list(dict.fromkeys([result.chosen(field, names), *names]))
    (x, y), notes = result.coordinates(), []
    box = evenly(len(y), SIDE), evenly(len(x), SIDE)
    data = {
        "title": result.path.name,
        "status": result.status,
        "x": x[box[1]].tolist(),
        "y": y[box[0]].tolist(),
        "xLabel": with_unit("x", result.length_unit),
        "yLabel": with_unit("y", result.length_unit),
    }
    if max(result.grid) > SIDE:
        notes.append(f"{len(data['x'])} × {len(data['y'])} of the {len(x)} × {len(y)} nodes")
    if isinstance(result, Recording):
        data |= _recording(result, names, box, notes)
    else:
        data |= _report(result, names, box, notes)
    return data | {"note": f"Thinned: this page shows {'; '.join(notes)}." if notes else ""}


def _recording(
    recording: Recording, names: list[str], box: tuple[slice, slice], notes: list[str]
) -> dict[str, Any]:
    count, time, fields = len(recording.time), recording.time, list[dict[str, Any]]()
    if len(names) > FIELDS:
        notes.append(f"{FIELDS} of the {len(names)} fields (--field picks one)")
    names = names[:FIELDS]
    sheets = [name for name in names if has_sheet(recording, name)]
    size = sum(recording.field(name, (0, *box)).size for name in sheets)
    frames = evenly(count, min(FRAMES, NUMBERS // size) if sheets else SAMPLES)
    samples = evenly(count, SAMPLES)
    if sheets and frames.step > 1:
        notes.append(f"one frame in {frames.step}")
    if samples.step > 1:
        notes.append(f"one sample in {samples.step} of the traces")
    for name in names:
        found = traces_of(recording, name, (), 4)
        traces = [
            {"name": node, "values": _packed(values)}
            for node, values in zip(found.names, found.values[samples].T, strict=True)
        ]
        fields.append({"label": recording.label(name), "frames": None, "traces": traces})
        if name in sheets:
            planes = [recording.field(name, k)[box] for k in range(count)[frames]]
            fields[-1]["frames"] = _packed(np.array(planes))
    return {
        "kind": "recording",
        "time": time[frames].tolist(),
        "traceTime": time[samples].tolist(),
        "fields": fields,
    }


def _report(
    report: Report, names: list[str], box: tuple[slice, slice], notes: list[str]
) -> dict[str, Any]:
    field = report.chosen(names[0] if names[0] in report.fields else None)
    branches, room = [], _STATES
    for index, branch in enumerate(report.branches):
        entry = _branch(index, branch, names)
        for where in branch.stored if branch.pattern != "uniform" else ():
            if (room := room - 1) >= 0 or isinstance(where, str):
                point, at = place_of(branch, where)
                values = _packed(report.state(index, where, field)[box])
                entry["states"].append({"point": point, "parameter": at, "values": values})
        branches.append(entry)
    if room < 0:
        notes.append(f"the states of only the first {_STATES} special points")
    return {
        "kind": "report",
        "parameter": report.parameter,
        "parameterLabel": report.label(report.parameter),
        "labels": [report.label(name) for name in names],
        "second": next((report.label(b.second) for b in report.branches if b.second), None),
        "stateLabel": report.label(field),
        "branches": branches,
    }


def _branch(index: int, branch: Branch, names: list[str]) -> dict[str, Any]:
    def drawn(heights: np.ndarray) -> dict[str, Any]:
        line = line_of(branch, heights)
        return {
            "points": _listed(heights),
            "stable": [_listed(side) for side in line.stretches(True)],
            "unstable": [_listed(side) for side in line.stretches(False)],
            "special": _listed(line.y[line.special]),
        }

    return {
        "title": branch.title(index),
        "parameter": branch.parameter.tolist(),
        "unstable": branch.unstable.tolist(),
        "period": None if branch.period is None else branch.period.tolist(),
        "leading": [
            [_listed(part[np.isfinite(row)]) for part in (row.real, row.imag)]
            for row in branch.leading
        ],
        "extremes": [
            [drawn(end[name]) for end in (branch.maximum, branch.minimum)] for name in names
        ],
        "second": None if branch.second_parameter is None else drawn(branch.second_parameter),
        "special": [
            {
                "title": branch.title_of(p),
                "parameter": p.parameter,
                "frequency": p.frequency,
                "after": p.after,
            }
            for p in branch.special
        ],
        "states": [],
    }


def _listed(values: np.ndarray) -> list[float | None]:
    return [value if np.isfinite(value) else None for value in values.tolist()]


def _packed(values: np.ndarray) -> dict[str, Any]:
    """Single precision within the values' own range, so that a small ripple survives."""
    low, high = finite_range(values)
    scaled = ((values - low) / (high - low)).astype("<f4")
    return {"low": low, "high": high, "bytes": base64.b64encode(scaled.tobytes()).decode()}
