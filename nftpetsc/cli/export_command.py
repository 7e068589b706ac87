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
_APPLIES_TO = {
    "node": _MOST_NODES,
    "sensor": _MOST_NODES,
    "frames": (*_MOVIES, ".gii"),
    "fps": _MOVIES,
}


def export_command(program: str, words: Sequence[str]) -> None:
    parser = reading_parser(
        program,
        "Convert a report or a recording.",
        ".csv (the default), .xdmf, .gii, .surf.gii, .edf, .mp4 or .gif",
    )
    parser.repeated("--field NAME", "may be repeated; default all, or one for GIFTI or a movie")
    parser.repeated("--node I,J", "or V on a surface; counted from 0; may be repeated")
    parser.repeated("--sensor N", "counted from 0; may be repeated (default all)", type=int)
    parser.option("--frames N", "the most in a movie (default 600), or in GIFTI", type=int)
    parser.option("--fps N", "a movie's frames a second (default 25)", type=int)
    arguments = parser.parse(words)
    output = checked_output(arguments, [*_MOST_NODES, ".xdmf", ".xmf", ".gii", *_MOVIES])
    suffix = output.suffix.lower()
    for name, suffixes in _APPLIES_TO.items():
        if getattr(arguments, name) not in (None, []) and suffix not in suffixes:
            raise InputError(f"--{name} does not apply to a {suffix} file.")
    exports = dict.fromkeys(_MOST_NODES, _tables) | dict.fromkeys(_MOVIES, _movie)
    export = _gifti if suffix == ".gii" else exports.get(suffix, _xdmf)
    for note in export(arguments, read_for_showing(arguments.file), output):
        complain("note", note)


def _fields(arguments: Namespace, result: Recording | Report, names: list[str]) -> list[str]:
    wanted = arguments.field or names or [None]
    return list(dict.fromkeys(result.chosen(name, names) for name in wanted))


def _only_for_recordings(purpose: str, report: Report) -> InputError:
    return InputError(f"{purpose} is for recordings, and {report.path} is a report.")


def _tables(arguments: Namespace, result: Recording | Report, output: Path) -> list[str]:
    suffix, nodes = output.suffix.lower(), node_numbers(arguments.node)
    sensors = arguments.sensor
    if isinstance(result, Report):
        if suffix == ".edf" or nodes or sensors:
            raise _only_for_recordings(
                "--node" if nodes else "--sensor" if sensors else "EDF", result
            )
        with writing(output) as draft:
            tables.write_branches(result, _fields(arguments, result, result.quantities), draft)
        return []
    fields = _fields(arguments, result, result.fields)
    most = result.sensor_count or _MOST_NODES[suffix]
    traces = {name: traces_of(result, name, nodes, most, sensors) for name in fields}
    first = traces[fields[0]]
    count = len(first.places)
    held = f"it holds {count} of the {count + first.left_out} recorded nodes"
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


def _one_field(arguments: Namespace, result: Recording | Report, purpose: str) -> str:
    if len(arguments.field) > 1:
        raise InputError(f"{purpose} shows one field.")
    field = result.chosen(next(iter(arguments.field), None))
    if isinstance(result, Recording):
        require_sheet(result, field, purpose)
    return field


def _gifti(arguments: Namespace, result: Recording | Report, output: Path) -> list[str]:
    from nftpetsc.exports import gifti

    if not (surface := result.surface):
        raise InputError(f"GIFTI is for surfaces, and {result.path} is on a sheet; use .xdmf.")
    if output.name.lower().endswith(".surf.gii"):
        if arguments.field or arguments.frames is not None:
            raise InputError("a .surf.gii file holds only the surface. Values go into .func.gii.")
        with writing(output) as draft:
            gifti.write_surface(surface, result.length_unit, draft)
        return []
    field, frames = _one_field(arguments, result, "a GIFTI file"), arguments.frames
    if frames is not None:
        if isinstance(result, Report):
            raise _only_for_recordings("--frames", result)
        frames = whole_number(frames, "frames", 1, 10**9)
    with writing(output) as draft:
        return gifti.write_values(result, surface, field, draft, frames)


def _movie(arguments: Namespace, result: Recording | Report, output: Path) -> list[str]:
    from nftpetsc.exports.movie import write_movie

    if isinstance(result, Report):
        raise _only_for_recordings("a movie", result)
    field = _one_field(arguments, result, "a movie")
    chosen = {"frames": 600, "fps": 25} | given(arguments, "frames", "fps")
    frames = whole_number(chosen["frames"], "frames", 1, 100_000)
    with writing(output) as draft:
        return write_movie(result, field, draft, frames, whole_number(chosen["fps"], "fps", 1, 100))
