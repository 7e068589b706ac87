"""Any result as text for the terminal."""

from pathlib import Path
from typing import Any

import numpy as np

from continuation.formats import RECORDING, REPORT, open_result
from nftpetsc.display.reading import read_recording
from nftpetsc.geometry.domain import describe, has_edges
from nftpetsc.geometry.mesh import Mesh
from nftpetsc.inputs.stored_domain import stored_domain
from nftpetsc.inputs.time_units import time_text
from nftpetsc.results.recording import Recording, is_text_output
from nftpetsc.results.result import stored_time_unit
from nftpetsc.summary.report import report_sections
from nftpetsc.summary.text import printable, table

_RECORDED_LISTED = 30


def summarize(path: Path, explains_failure: bool = True) -> str:
    if is_text_output(path):
        recording = read_recording(path)
        sections = _frames(recording, "")
        if recording.status != "complete":
            sections.append(["This result is incomplete: it ends before its Time."])
    else:
        sections = _sections(path, explains_failure)
    return printable("\n\n".join("\n".join(lines) for lines in sections if lines) + "\n")


def _sections(path: Path, explains_failure: bool) -> list[list[str]]:
    with open_result(path, REPORT, RECORDING) as file:
        if file.attrs["format"] == REPORT:
            sections = report_sections(file, _heading(file))
        else:
            step = time_text(file.attrs["dt"], stored_time_unit(file))
            method = f", by {file['options'].attrs['method']} in steps of {step}"
            sections = _frames(read_recording(path), method)
            sections[0].insert(0, _heading(file))
        sections[0][1:1] = _cutoff(file["options"].attrs)
        if courses := file["options"].attrs.get("functions_of_time"):
            sections[0].append(f"In time, {courses}")
        if file.attrs["status"] != "complete" and explains_failure:
            cause = file.attrs["message"] or "the run is still going, or ended without saving."
            sections.append([f"This result is incomplete: {cause}"])
    return sections


def _heading(file: Any) -> str:
    domain, unit = stored_domain(file), file.attrs["length_unit"]
    if isinstance(domain, Mesh):
        area = f"{domain.triangle_areas.sum():.8g}" + (f" {unit}^2" if unit else "")
        place = f"{describe(domain)}, with an area of {area}"
    else:
        place = f"{domain.nx} x {domain.ny} nodes, {domain.lx:g} x {domain.ly:g} {unit}".rstrip()
        place += f", edges {','.join(domain.edges)}" if has_edges(domain) else ""
    unknowns = domain.nodes * len(file.attrs["fields"])
    count = "" if "configuration" in file else f", {unknowns:,} unknowns"
    return f"Model {file.attrs['model']} on {place}{count}"


def _cutoff(options: Any) -> list[str]:
    if options.get("cutoff", np.inf) == np.inf:
        return []
    return [
        f"Kernels are cut off at a distance of {options['cutoff']:g}, which on a plane drops "
        f"{100 * options['beyond_cutoff']:.2g}% of their weight"
    ]


def _last_frame(recording: Recording, name: str) -> tuple[float, float, float]:
    """Its least, mean and greatest value. The mean over a whole surface is by area."""
    values, areas = recording.field(name, -1), None
    if (surface := recording.surface) and recording.nodes is None:
        values, areas = values[surface.used], surface.vertex_areas[surface.used]
    return values.min(), np.average(values, weights=areas), values.max()


def _frames(recording: Recording, method: str) -> list[list[str]]:
    time, nodes, names = recording.time, recording.nodes, recording.fields
    if not len(time):
        return [[f"No frames{method}"], []]
    whole = "the whole surface" if recording.surface else "the whole sheet"
    where = whole if nodes is None else f"{len(nodes)} of the nodes"
    where += f" and of {recording.sensor_count} sensors" if recording.sensor_count else ""
    count = f"{len(time)} frame{'s' * (len(time) > 1)}"
    rows = [
        [name, *(f"{x:.8g}" for x in _last_frame(recording, name)), recording.units[name]]
        for name in names[:_RECORDED_LISTED]
    ]
    end = time_text(time[-1], recording.time_unit)
    more = [f"  and {len(names) - len(rows)} more"] if len(names) > len(rows) else []
    return [
        [f"{count} of {where} from {time[0]:g} to {end}{method}"],
        table(["last frame", "least", "mean", "greatest", ""], rows) + more,
    ]
