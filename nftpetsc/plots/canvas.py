"""What all figures share: their source, their frame and their text."""

import os
from typing import Any, TypeVar

from matplotlib.figure import Figure

from continuation.errors import InputError
from nftpetsc.display.reading import read_result
from nftpetsc.results.names import Result, require_content
from nftpetsc.results.recording import Recording
from nftpetsc.results.report import Report

Source = Result | str | os.PathLike[str]
Kind = TypeVar("Kind", Recording, Report)


def result_of(source: Source) -> Result:
    result = source if isinstance(source, Recording | Report) else read_result(source)
    require_content(result)
    return result


def opened(source: Source, kind: type[Kind]) -> Kind:
    if not isinstance(result := result_of(source), kind):
        raise InputError(
            f"this figure needs a {kind.__name__.lower()}, and {result.path} is not one."
        )
    return result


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
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text).replace("$", r"\$")


def numbered(index: int, count: int, what: str) -> int:
    if not count:
        raise InputError(f"this branch has no {what}.")
    if not -count <= index < count:
        raise InputError(f"there is no {what} {index}: there are {count}, numbered from 0.")
    return index % count
