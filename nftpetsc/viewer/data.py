"""What a page holds of a result, thinned to a size that a browser takes."""

import base64
from collections.abc import Callable
from typing import Any

import numpy as np

from nftpetsc.display.anatomy import broadest_axis, pieces_of
from nftpetsc.display.diagram import line_of, place_of
from nftpetsc.display.traces import evenly, finite_range, has_sheet, traces_of
from nftpetsc.geometry.mesh import Mesh
from nftpetsc.inputs.time_units import frequency_text
from nftpetsc.results.recording import Recording
from nftpetsc.results.report import Branch, Report
from nftpetsc.results.result import Result, with_unit

SIDE, FRAMES, SAMPLES, FIELDS = 128, 600, 20_000, 8
NUMBERS = 6_000_000
_STATES = 200
Pick = Callable[[np.ndarray], np.ndarray]
"""Takes the values at all nodes to those that the page shows."""


def page_data(result: Recording | Report, field: str | None) -> dict[str, Any]:
    names = result.fields if isinstance(result, Recording) else result.quantities
    names = list(dict.fromkeys([result.chosen(field, names), *names]))
    notes: list[str] = []
    data, pick = _surface(result.surface) if result.surface else _sheet(result, notes)
    data |= {"title": result.path.name, "status": result.status, "timeLabels": result.time_labels}
    data |= {"timeUnit": result.time_unit}
    if isinstance(result, Recording):
        data |= _recording(result, names, pick, notes)
    else:
        data |= _report(result, names, pick, notes)
    return data | {"note": f"Thinned: this page shows {'; '.join(notes)}." if notes else ""}


def _sheet(result: Result, notes: list[str]) -> tuple[dict[str, Any], Pick]:
    x, y = result.coordinates()
    box = evenly(len(y), SIDE), evenly(len(x), SIDE)
    data = {
        "x": x[box[1]].tolist(),
        "y": y[box[0]].tolist(),
        "xLabel": with_unit("x", result.length_unit),
        "yLabel": with_unit("y", result.length_unit),
    }
    if max(result.grid) > SIDE:
        notes.append(f"{len(data['x'])} × {len(data['y'])} of the {len(x)} × {len(y)} nodes")
    return data, lambda values: values[box]


def _surface(mesh: Mesh) -> tuple[dict[str, Any], Pick]:
    """Each piece has its own vertices, of which the nodes come first. Values are in that order."""
    pieces, parts, nodes = pieces_of(mesh), [], []
    for number, piece in enumerate(pieces, 1):
        vertices, is_shown = np.unique(piece.triangles), mesh.mask[piece.triangles].all(axis=1)
        vertices = vertices[np.argsort(~mesh.mask[vertices], kind="stable")]
        nodes.append(vertices[mesh.mask[vertices]])
        place = np.zeros(len(mesh.vertices), int)
        place[vertices] = np.arange(len(vertices))
        parts.append(
            {
                "name": f"{piece.side} hemisphere" if piece.side else f"piece {number}",
                "nodes": _encoded(nodes[-1], "<u4"),
                "points": [_packed(along) for along in mesh.vertices[vertices].T],
                "shown": [_encoded(corner, "<u4") for corner in place[piece.triangles[is_shown]].T],
                "masked": [_encoded(c, "<u4") for c in place[piece.triangles[~is_shown]].T],
            }
        )
    axis, order = broadest_axis(mesh.vertices, mesh.triangles), np.concatenate(nodes)
    eye = np.eye(3)[axis] * (1 if pieces[0].side == "right" or axis == 2 else -1)
    data = {"pieces": parts, "eye": eye.tolist(), "up": np.eye(3)[1 if axis == 2 else 2].tolist()}
    return data, lambda values: np.broadcast_to(values, mesh.mask.shape)[order]


def _recording(
    recording: Recording, names: list[str], pick: Pick, notes: list[str]
) -> dict[str, Any]:
    count, time, fields = len(recording.time), recording.time, list[dict[str, Any]]()
    if len(names) > FIELDS:
        notes.append(f"{FIELDS} of the {len(names)} fields (--field picks one)")
    names = names[:FIELDS]
    sheets = [name for name in names if has_sheet(recording, name)]
    size = sum(pick(recording.field(name, 0)).size for name in sheets)
    frames = evenly(count, min(FRAMES, max(NUMBERS // size, 1)) if sheets else SAMPLES)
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
            planes = [pick(recording.field(name, k)) for k in range(count)[frames]]
            fields[-1]["frames"] = _packed(np.array(planes))
    return {
        "kind": "recording",
        "time": time[frames].tolist(),
        "traceTime": time[samples].tolist(),
        "fields": fields,
    }


def _report(report: Report, names: list[str], pick: Pick, notes: list[str]) -> dict[str, Any]:
    field = report.chosen(names[0] if names[0] in report.fields else None)
    most = min(_STATES, NUMBERS // report.surface.nodes) if report.surface else _STATES
    branches, room = [], most
    for index, branch in enumerate(report.branches):
        entry = _branch(index, branch, names, report.time_unit)
        for where in branch.stored if branch.pattern != "uniform" else ():
            if (room := room - 1) >= 0 or isinstance(where, str):
                point, at = place_of(branch, where)
                values = _packed(pick(report.state(index, where, field)))
                entry["states"].append({"point": point, "parameter": at, "values": values})
        branches.append(entry)
    if room < 0:
        notes.append(f"the states of only the first {most} special points")
    return {
        "kind": "report",
        "parameter": report.parameter,
        "parameterLabel": report.label(report.parameter),
        "labels": [report.label(name) for name in names],
        "second": next((report.label(b.second) for b in report.branches if b.second), None),
        "stateLabel": report.label(field),
        "branches": branches,
    }


def _branch(index: int, branch: Branch, names: list[str], time_unit: str) -> dict[str, Any]:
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
                "frequency": p.frequency and frequency_text(p.frequency, time_unit),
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
    return {"low": low, "high": high, "bytes": _encoded((values - low) / (high - low), "<f4")}


def _encoded(values: np.ndarray, kind: str) -> str:
    return base64.b64encode(values.astype(kind).tobytes()).decode()
