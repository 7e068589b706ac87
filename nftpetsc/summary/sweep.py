"""Many stability reports in one table."""

import re
from collections.abc import Sequence
from pathlib import Path

from continuation.errors import InputError
from continuation.formats import REPORT, open_result
from nftpetsc.results.report import Report, report_from
from nftpetsc.summary.text import frequency_heading, printable, table

_MOST_SETTINGS = 6


def tabulate(paths: Sequence[Path]) -> tuple[str, list[InputError]]:
    """Rows of the settings that differ and of each first branch; and what could not be read."""
    reports, failures = {}, []
    for path in sorted(paths, key=_with_numbers_in_order):
        try:
            with open_result(path, REPORT) as file:
                values = {
                    name: f"{v[()]:.10g}" for name, v in file["parameters"].items() if not v.ndim
                }
                report = report_from(file)
                unit = {"time unit": report.time_unit or "none"}
                reports[path] = unit | values | _geometry(report), report
        except InputError as error:
            failures.append(error)
    settings = [values for values, _ in reports.values()]
    names = dict.fromkeys(name for values in settings for name in values)
    differing = [name for name in names if len({values.get(name) for values in settings}) > 1]
    shown = differing[:_MOST_SETTINGS]
    rows = [
        [str(path), *(values.get(name, "-") for name in shown), *_outcome(report)]
        for path, (values, report) in reports.items()
    ]
    units = {report.time_unit for _, report in reports.values()}
    cycles = frequency_heading(units.pop() if len(units) == 1 else "")
    outcome = ["status", "first special point", "at", cycles, "special points", "unstable"]
    lines = table(["file", *shown, *outcome], rows) if rows else []
    if differing != shown:
        lines.append(f"  {len(differing) - len(shown)} more settings differ.")
    return printable("".join(f"{line}\n" for line in lines)), failures


def _geometry(report: Report) -> dict[str, str]:
    if surface := report.surface:
        return {"nodes": str(surface.nodes), "area": f"{surface.triangle_areas.sum():.8g}"}
    return {
        "grid": "{:g}x{:g}".format(*report.grid),
        "length": "{:g}x{:g}".format(*report.length),
        "edges": ",".join(report.edges),
    }


def _outcome(report: Report) -> list[str]:
    if not report.branches:
        return [report.status, *"-----"]
    branch, first = report.branches[0], ["none", "-", "-"]
    if has_more := bool(branch.unlocated.any() or branch.missed):
        first[0] = "not located"
    for point in branch.special[:1]:
        frequency = f"{point.frequency:.6f}" if point.frequency else "-"
        first = [branch.title_of(point), f"{report.parameter} = {point.parameter:#.9g}", frequency]
    count = f"{len(branch.special)}{'+' if has_more else ''}"
    unstable = f"{branch.unstable[0]} to {branch.unstable[-1] if branch.unstable[-1] >= 0 else '?'}"
    return [report.status, *first, count, unstable if branch.has_stability else "not computed"]


def _with_numbers_in_order(path: Path) -> list[str | int]:
    return [int(part) if k % 2 else part for k, part in enumerate(re.split("([0-9]+)", str(path)))]
