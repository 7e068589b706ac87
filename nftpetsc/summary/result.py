"""Any result as text for the terminal."""

from pathlib import Path
from typing import Any

import numpy as np

from continuation.formats import RECORDING, REPORT, open_result
from nftpetsc.display.reading import read_recording
from nftpetsc.results.recording import Recording, is_text_output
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
            method = f", by {file['options'].attrs['method']} in steps of {file.attrs['dt']:g} s"
            sections = _frames(read_recording(path), method)
            sections[0].insert(0, _heading(file))
        if file.attrs["status"] != "complete" and explains_failure:
            cause = file.attrs["message"] or "the run is still going, or ended without saving."
            sections.append([f"This result is incomplete: {cause}"])
    return sections


def _heading(file: Any) -> str:
    (nx, ny), (lx, ly) = file.attrs["grid"], file.attrs["length"]
    size = f"{lx:g} x {ly:g} {file.attrs['length_unit']}".rstrip()
    unknowns = int(nx) * int(ny) * len(file.attrs["fields"])
    count = "" if "configuration" in file else f", {unknowns:,} unknowns"
    return f"Model {file.attrs['model']} on {nx} x {ny} nodes, {size}{count}"


def _frames(recording: Recording, method: str) -> list[list[str]]:
    time, nodes, names = recording.time, recording.nodes, recording.fields
    if not len(time):
        return [[f"No frames{method}"], []]
    where = "the whole sheet" if nodes is None else f"{len(nodes)} of the nodes"
    count = f"{len(time)} frame{'s' * (len(time) > 1)}"
    last = {name: recording.field(name, -1) for name in names[:_RECORDED_LISTED]}
    rows = [
        [name, *(f"{f(values):.8g}" for f in (np.min, np.mean, np.max)), recording.units[name]]
        for name, values in last.items()
    ]
    more = [f"  and {len(names) - len(last)} more"] if len(names) > len(last) else []
    return [
        [f"{count} of {where} from {time[0]:g} to {time[-1]:g} s{method}"],
        table(["last frame", "least", "mean", "greatest", ""], rows) + more,
    ]
