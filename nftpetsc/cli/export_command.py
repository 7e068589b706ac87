"""`export`: a report or a recording in another tool's format."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from continuation.errors import InputError
from nftpetsc.cli.reading import (
    add_nodes,
    checked_output,
    nodes_of,
    plotting_libraries,
    read_for_showing,
    reading_parser,
    writing,
)
from nftpetsc.cli.runner import complain

_OPTIONS = {
    ".csv": ["node"],
    ".edf": ["node"],
    ".xdmf": [],
    ".xmf": [],
    ".mp4": ["frames", "fps"],
    ".gif": ["frames", "fps"],
}
_MOST_NODES = {".csv": 256, ".edf": 64}


def export_command(program: str, words: Sequence[str]) -> None:
    parser = reading_parser(
        program, "Convert a report or a recording.", ".csv (the default), .xdmf, .edf, .mp4 or .gif"
    )
    parser.option(
        "--field",
        metavar="NAME",
        action="append",
        default=[],
        help="may be repeated; default all, or one for a movie",
    )
    add_nodes(parser)
    parser.option("--frames", type=int, metavar="N", help="the most in a movie (default 600)")
    parser.option("--fps", type=int, metavar="N", help="a movie's frames a second (default 25)")
    arguments = parser.parse(words)
    output = checked_output(arguments, list(_OPTIONS))
    suffix = output.suffix.lower()
    for name in ("node", "frames", "fps"):
        if getattr(arguments, name) not in (None, []) and name not in _OPTIONS[suffix]:
            raise InputError(f"--{name} does not apply to a {suffix} file.")
    result = read_for_showing(arguments.file)
    export = _tables if suffix in _MOST_NODES else _movie if _OPTIONS[suffix] else _xdmf
    with plotting_libraries():
        for note in export(arguments, result, output):
            complain("note", note)


def _fields(arguments: Namespace, result: Any, names: list[str]) -> list[str]:
    from nftpetsc.results.names import chosen

    return list(
        dict.fromkeys(chosen(result, name, names) for name in arguments.field or names or [None])
    )


def _require_recording(result: Any, purpose: str) -> None:
    if not hasattr(result, "time"):
        raise InputError(f"{purpose} is for recordings, and {result.path} is a report.")


def _tables(arguments: Namespace, result: Any, output: Path) -> list[str]:
    from nftpetsc.display.traces import traces_of
    from nftpetsc.exports import tables

    suffix, nodes = output.suffix.lower(), nodes_of(arguments)
    if suffix == ".edf" or nodes:
        _require_recording(result, "--node" if nodes else "EDF")
    if not hasattr(result, "time"):
        with writing(output) as draft:
            tables.write_branches(result, _fields(arguments, result, result.quantities), draft)
        return []
    traces = {
        name: traces_of(result, name, nodes, _MOST_NODES[suffix])
        for name in _fields(arguments, result, result.fields)
    }
    first = next(iter(traces.values()))
    held = f"it holds {len(first.nodes)} of the {len(first.nodes) + first.left_out} recorded nodes"
    notes = [f"{held}; choose others with --node."] if first.left_out else []
    with writing(output) as draft:
        if suffix == ".csv":
            tables.write_traces(result, traces, draft)
        else:
            from nftpetsc.exports.edf import write_edf

            notes += write_edf(result, traces, draft)
    return notes


def _xdmf(arguments: Namespace, result: Any, output: Path) -> list[str]:
    from nftpetsc.display.traces import require_sheet
    from nftpetsc.exports.xdmf import data_beside, write_xdmf

    fields = _fields(arguments, result, result.fields)
    data = checked_output(arguments, [".h5"], data_beside(output))
    for name in fields if hasattr(result, "time") else ():
        require_sheet(result, name, "XDMF")
    with writing(output) as draft, writing(data) as data_draft:
        write_xdmf(result, fields, draft, data_draft, data.name)
    return []


def _movie(arguments: Namespace, result: Any, output: Path) -> list[str]:
    from nftpetsc.display.traces import require_sheet
    from nftpetsc.exports.movie import write_movie
    from nftpetsc.inputs.options import whole_number
    from nftpetsc.results.names import chosen

    _require_recording(result, "a movie")
    if len(arguments.field) > 1:
        raise InputError("a movie shows one field.")
    field = chosen(result, next(iter(arguments.field), None), result.fields)
    require_sheet(result, field, "a movie")
    frames = whole_number(
        600 if arguments.frames is None else arguments.frames, "frames", 1, 100_000
    )
    rate = whole_number(25 if arguments.fps is None else arguments.fps, "fps", 1, 100)
    with writing(output) as draft:
        return write_movie(result, field, draft, frames, rate)
