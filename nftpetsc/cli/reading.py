"""What the commands that read a result and write another kind of file share."""

import contextlib
import os
from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from continuation.errors import InputError
from continuation.outputs import check_output, written_whole
from nftpetsc.cli.arguments import Parser, whole_numbers
from nftpetsc.cli.runner import complain
from nftpetsc.process.console import show

_PLOTTING = ("edfio", "imageio_ffmpeg", "matplotlib", "plotly")


def reading_parser(program: str, description: str, output: str) -> Parser:
    parser = Parser(program, description)
    parser.option("file", metavar="FILE", type=Path)
    parser.option("-o", "--output", metavar="FILE", type=Path, help=output)
    parser.option("--overwrite", action="store_true", help="replace an existing output")
    return parser


def add_nodes(parser: Parser) -> None:
    parser.option(
        "--node", metavar="I,J", action="append", default=[], help="counted from 0; may be repeated"
    )


def nodes_of(arguments: Namespace) -> list[Any]:
    return [whole_numbers(text, ",", "--node", "I,J") for text in arguments.node]


def read_for_showing(path: Path) -> Any:
    from nftpetsc.display.reading import read_result
    from nftpetsc.results.names import require_content

    require_content(result := read_result(path))
    if result.status != "complete":
        complain("note", f"{path} is incomplete; `nftpetsc show` says why.")
    return result


def checked_output(arguments: Namespace, suffixes: Sequence[str], path: Path | None = None) -> Path:
    """By default the source's name, with the first suffix."""
    source = arguments.file
    path = path or arguments.output or source.parent / (source.stem + suffixes[0])
    if path.suffix.lower() not in suffixes:
        raise InputError(f"the output's name must end in {', '.join(suffixes)}; {path} does not.")
    if os.path.exists(path) and os.path.exists(source) and path.samefile(source):  # noqa: PTH110 (it never raises)
        raise InputError(f"the output {path} is the file to read; write to another.")
    check_output(path, arguments.overwrite, "--overwrite")
    return path


@contextlib.contextmanager
def writing(path: Path) -> Iterator[Path]:
    with written_whole(path) as draft:
        yield draft
    show(f"Written to {path}\n")


@contextlib.contextmanager
def plotting_libraries() -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        if (name := str(error.name).partition(".")[0]) not in _PLOTTING:
            raise
        raise InputError(
            f"this needs {name}. Install the extra `plot`: in a clone, pip install '.[plot]'."
        ) from None
