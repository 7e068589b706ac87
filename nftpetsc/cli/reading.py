"""What the commands that read a result and write another kind of file share."""

import contextlib
import os
from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path

from continuation.errors import InputError
from continuation.outputs import check_output, written_whole
from nftpetsc.cli.arguments import Parser
from nftpetsc.cli.runner import complain
from nftpetsc.display.reading import read_result
from nftpetsc.process.console import show
from nftpetsc.results.recording import Recording
from nftpetsc.results.report import Report


def reading_parser(program: str, description: str, output: str) -> Parser:
    parser = Parser(program, description)
    parser.add_argument("file", metavar="FILE", type=Path)
    parser.option("-o --output FILE", output, type=Path)
    parser.switch("--overwrite", "replace an existing output")
    return parser


def read_for_showing(path: Path) -> Recording | Report:
    if (result := read_result(path)).status != "complete":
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
