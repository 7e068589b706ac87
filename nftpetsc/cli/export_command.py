"""`export`: a report or a recording in another tool's format."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from continuation.errors import InputError
from nftpetsc.cli.arguments import given, node_numbers
from nftpetsc.cli.reading import checked_output, read_for_showing, reading_parser, writing
from nftpetsc.cli.runner import complain
from nftpetsc.display.traces import require_sheet, traces_of
from nftpetsc.exports import tables, xdmf
from nftpetsc.inputs.options import whole_number
from nftpetsc.results.recording import Recording
from nftpetsc.results.report import Report

_MOST_NODES = {".csv": 256, ".edf": 64}
_MOVIES = (".mp4", ".gif")
_APPLIES_TO = {"node": tuple(_MOST_NODES), "frames": _MOVIES, "fps": _MOVIES}


def export_command(program: str, words: Sequence[str]) -> None:
    parser = reading_parser(
        program, "Convert a report or a recording.", ".csv (the default), .xdmf, .edf, .mp4 or .gif"
    )
    parser.repeated("--field NAME", "may be repeated; default all, or one for a movie")
    parser.repeated("--node I,J", "counted from 0; may be repeated")
    parser.option("--frames N", "the most in a movie (default 600)", type=int)
    parser.option("--fps N", "a movie's frames a second (default 25)", type=int)
    arguments = parser.parse(words)
    output = checked_output(arguments, [*_MOST_NODES, ".xdmf", ".xmf", *_MOVIES])
    suffix = output.suffix.lower()
    for name, suffixes in _APPLIES_TO.items():
        if getattr(arguments, name) not in (None, []) and suffix not in suffixes:
            raise InputError(f"--{name} does not apply to a {suffix} file.")
    export = _tables if suffix in _MOST_NODES else _movie if suffix in _MOVIES else _xdmf
    for note in export(arguments, read_for_showing(arguments.file), output):
        complain("note", note)


def _fields(arguments: Namespace, result: Recording | Report, names: list[str]) -> list[str]:
    wanted = arguments.field or names or [None]
    return list(dict.fromkeys(result.chosen(name, names) for name in wanted))


def _only_for_recordings(purpose: str, report: Report) -> InputError:
    return InputError(f"{purpose} is for recordings, and {report.path} is a report.")


def _tables(arguments: Namespace, result: Recording | Report, output: Path) -> list[str]:
    suffix, nodes = output.suffix.lower(), node_numbers(arguments.node)
    if isinstance(result, Report):
        if suffix == ".edf" or nodes:
            raise _only_for_recordings("--node" if nodes else "EDF", result)
        with writing(output) as draft:
            tables.write_branches(result, _fields(arguments, result, result.quantities), draft)
        return []
    fields = _fields(arguments, result, result.fields)
    traces = {name: traces_of(result, name, nodes, _MOST_NODES[suffix]) for name in fields}
    first = traces[fields[0]]
    held = f"it holds {len(first.nodes)} of the {len(first.nodes) + first.left_out} recorded nodes"
    notes = [f"{held}; choose others with --node."] if first.left_out else []
    with writing(output) as draft:
        if suffix == ".csv":
            tables.write_traces(result, traces, draft)
        else:
            from nftpetsc.exports.edf import write_edf

            notes += write_edf(result, traces, draft)
    return notes


def _xdmf(arguments: Namespace, result: Recording | Report, output: Path) -> list[str]:
    fields = _fields(arguments, result, result.fields)
    data = checked_output(arguments, [".h5"], xdmf.data_beside(output))
    if isinstance(result, Recording):
        for name in fields:
            require_sheet(result, name, "XDMF")
    with writing(output) as draft, writing(data) as data_draft:
        xdmf.write_xdmf(result, fields, draft, data_draft, data.name)
    return []


def _movie(arguments: Namespace, result: Recording | Report, output: Path) -> list[str]:
    from nftpetsc.exports.movie import write_movie

    if isinstance(result, Report):
        raise _only_for_recordings("a movie", result)
    if len(arguments.field) > 1:
        raise InputError("a movie shows one field.")
    field = result.chosen(next(iter(arguments.field), None))
    require_sheet(result, field, "a movie")
    chosen = {"frames": 600, "fps": 25} | given(arguments, "frames", "fps")
    frames = whole_number(chosen["frames"], "frames", 1, 100_000)
    with writing(output) as draft:
        return write_movie(result, field, draft, frames, whole_number(chosen["fps"], "fps", 1, 100))
