"""CSV tables of branches, traces and spectra."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nftpetsc.display.traces import Traces
from nftpetsc.inputs.time_units import frequency_unit
from nftpetsc.results.power import PowerSpectrum, density_unit
from nftpetsc.results.recording import Recording
from nftpetsc.results.report import Report
from nftpetsc.results.result import with_unit

_MODULUS = "greatest modulus of a multiplier"


def write_branches(report: Report, fields: Sequence[str], path: Path) -> None:
    """A row for each point, and one for each special point in its place between them."""
    seconds = (f" {report.label(branch.second)}" for branch in report.branches if branch.second)
    parameter = f"parameter {report.label(report.parameter)}"
    second = "second parameter" + next(seconds, "")
    frequency, period = report.time_labels["frequency"], report.time_labels["period"]
    growth = f"greatest {report.time_labels['growth rate']}"
    extremes = {
        f"{end} {report.label(name)}": (end, name)
        for name in fields
        for end in ("minimum", "maximum")
    }
    header = ["branch", "kind", "pattern", "special", parameter, second, "unstable"]
    header += [frequency, period, "m", "n", "multiplicity", growth, _MODULUS]
    header += extremes
    rows: list[dict[str, Any]] = []
    for index, branch in enumerate(report.branches):
        start = {"branch": index, "kind": branch.kind, "pattern": branch.pattern}
        first = branch.leading[:, 0]
        columns = {
            parameter: branch.parameter,
            second: branch.second_parameter,
            "unstable": branch.unstable,
            frequency: branch.frequency,
            period: branch.period,
            **({growth: first.real} if branch.period is None else {_MODULUS: np.abs(first)}),
            **{title: getattr(branch, end)[name] for title, (end, name) in extremes.items()},
        }
        for k in range(len(branch.parameter)):
            rows.append(start | {name: v[k] for name, v in columns.items() if v is not None})
            for point in (point for point in branch.special if point.after == k):
                names = "m" if branch.on_surface else "mn"
                rows.append(start | dict(zip(names, point.mode or (), strict=False)))
                rows[-1] |= {"special": branch.kind_of(point), parameter: point.parameter}
                rows[-1] |= {frequency: point.frequency, "multiplicity": point.multiplicity}
                rows[-1][second] = point.second_parameter
    _write(path, header, ([row.get(name, "") for name in header] for row in rows))


def write_traces(recording: Recording, traces: dict[str, Traces], path: Path) -> None:
    header = [
        with_unit(f"{name}[{tag}]", recording.units[name])
        for name, found in traces.items()
        for tag in found.tags(" ")
    ]
    table = np.column_stack([recording.time, *(found.values for found in traces.values())])
    _write(path, [recording.time_labels["time"], *header], (row.tolist() for row in table))


def write_spectrum(spectrum: PowerSpectrum, path: Path) -> None:
    unit = density_unit(spectrum.unit, spectrum.time_unit)
    along = with_unit("frequency", frequency_unit(spectrum.time_unit))
    header = [
        along,
        *(with_unit(n, unit) for n in (f"power of {spectrum.field}", "standard error")),
    ]
    table = np.column_stack([spectrum.frequency, spectrum.power, spectrum.error])
    _write(path, header, table.tolist())


def _write(path: Path, header: list[str], rows: Iterable[list[Any]]) -> None:
    """Without a byte-order mark, Excel takes UTF-8 for a Windows code page."""
    encoding = "utf-8" if "".join(header).isascii() else "utf-8-sig"
    with path.open("w", newline="", encoding=encoding) as stream:
        writer = csv.writer(stream)
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def _cell(value: Any) -> Any:
    """A spreadsheet would take some text for a formula."""
    if not isinstance(value, str):
        return value.item() if isinstance(value, np.generic) else value
    return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
