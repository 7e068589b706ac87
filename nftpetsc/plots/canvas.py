"""What all figures share: their source, their frame and their text."""

from typing import Any

from matplotlib.figure import Figure

from continuation.errors import InputError
from nftpetsc.display.reading import Source, read_result
from nftpetsc.process.console import printable
from nftpetsc.results.recording import Recording
from nftpetsc.results.report import Branch, Report


def recording_of(source: Source) -> Recording:
    if not isinstance(result := read_result(source), Recording):
        raise InputError(f"this figure needs a recording, and {result.path} is not one.")
    return result


def report_of(source: Source) -> Report:
    if not isinstance(result := read_result(source), Report):
        raise InputError(f"this figure needs a report, and {result.path} is not one.")
    return result


def branch_of(source: Source, index: int) -> tuple[Report, int, Branch]:
    """The report, and a branch of it with its number from 0."""
    report = report_of(source)
    index = numbered(index, len(report.branches), "branch")
    return report, index, report.branches[index]


def canvas(into: Any, width: float = 6.4, height: float = 4.4) -> Figure:
    return into or Figure((width, height), layout="constrained")


def new_axes(into: Any, x: str, y: str, title: str = "") -> tuple[Figure, Any]:
    figure = canvas(into)
    axes = figure.subplots()
    axes.set(xlabel=plain(x), ylabel=plain(y))
    axes.set_title(plain(title), fontsize="medium")
    axes.ticklabel_format(useOffset=False, scilimits=(-4, 6))
    axes.locator_params("x", nbins=5)
    axes.grid(alpha=0.2)
    return figure, axes


def plain(text: str) -> str:
    """Matplotlib would set what is between dollar signs as mathematics."""
    return printable(text, keeps_lines=True).replace("$", r"\$")


def numbered(index: int, count: int, what: str) -> int:
    if not count:
        raise InputError(f"this branch has no {what}.")
    if not -count <= index < count:
        raise InputError(f"there is no {what} {index}: there are {count}, numbered from 0.")
    return index % count
