"""CSV tables of branches, traces and spectra."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nftpetsc.display.names import label, special_kind, with_unit
from nftpetsc.display.traces import Traces
from nftpetsc.recording import Recording
from nftpetsc.report import Report
from nftpetsc.spectra.power import PowerSpectrum, density_unit


def write_branches(report: Report, fields: Sequence[str], path: Path) -> None:
    """A row for each point, and one for each special point in its place between them."""
    second = next(
        (label(report, b.second) for b in report.branches if b.second), "second parameter"
    )
    extremes = [(end, name) for name in fields for end in ("minimum", "maximum")]
    header = [
        "branch",
        "kind",
        "pattern",
        "special",
        label(report, report.parameter),
        second,
        "unstable",
    ]
    header += [
        "frequency (Hz)",
        "period (s)",
        "m",
        "n",
        "multiplicity",
        "leading real",
        "leading imaginary",
    ]
    rows: list[list[Any]] = []
    for index, branch in enumerate(report.branches):
        start = [index, branch.kind, branch.pattern]
        for k, parameter in enumerate(branch.parameter):
            other, frequency, period = (
                "" if v is None else v[k]
                for v in (branch.second_parameter, branch.frequency, branch.period)
            )
            leading = branch.leading[k, 0]
            rows.append(
                [*start, "", parameter, other, branch.unstable[k], frequency, period, "", "", ""]
            )
            rows[-1] += [leading.real, leading.imag] if np.isfinite(leading) else ["", ""]
            rows[-1] += [getattr(branch, end)[name][k] for end, name in extremes]
            for point in (point for point in branch.special if point.after == k):
                rows.append(
                    [
                        *start,
                        special_kind(branch, point),
                        point.parameter,
                        "",
                        "",
                        point.frequency,
                        "",
                    ]
                )
                rows[-1] += [
                    *(point.mode or ("", "")),
                    point.multiplicity,
                    *[""] * (2 + len(extremes)),
                ]
    _write(path, header + [f"{end} {label(report, name)}" for end, name in extremes], rows)


def write_traces(recording: Recording, traces: dict[str, Traces], path: Path) -> None:
    header = [
        with_unit(f"{name}[{i} {j}]", recording.units[name])
        for name, found in traces.items()
        for i, j in found.nodes
    ]
    table = np.column_stack([recording.time, *(found.values for found in traces.values())])
    _write(path, ["time (s)", *header], (row.tolist() for row in table))


def write_spectrum(spectrum: PowerSpectrum, path: Path) -> None:
    unit = density_unit(spectrum.unit)
    header = ["frequency (Hz)", f"power of {spectrum.field} ({unit})", f"standard error ({unit})"]
    _write(
        path, header, np.column_stack([spectrum.frequency, spectrum.power, spectrum.error]).tolist()
    )


def _write(path: Path, header: list[str], rows: Iterable[list[Any]]) -> None:
    """Without a byte-order mark, Excel takes UTF-8 for a Windows code page."""
    with path.open(
        "w", newline="", encoding="utf-8" if "".join(header).isascii() else "utf-8-sig"
    ) as stream:
        writer = csv.writer(stream)
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def _cell(value: Any) -> Any:
    """A spreadsheet would take some text for a formula."""
    if not isinstance(value, str):
        return value.item() if isinstance(value, np.generic) else value
    return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
