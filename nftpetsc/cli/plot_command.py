"""`plot`: a figure of a report or a recording."""

import inspect
from collections.abc import Sequence

from continuation.errors import InputError, suggestion
from nftpetsc.cli.arguments import given, node_numbers
from nftpetsc.cli.reading import checked_output, read_for_showing, reading_parser, writing
from nftpetsc.inputs.units import parse_quantity

PICTURES = (".png", ".pdf", ".svg")
DOTS_AN_INCH = 150
_FLAGS = {"nodes": "node", "sensors": "sensor", "times": "time", "where": "special"}


def plot_command(program: str, words: Sequence[str]) -> None:
    parser = reading_parser(
        program, "Draw a report or a recording.", ".png (the default), .pdf or .svg"
    )
    parser.option(
        "--kind KIND",
        "overview (the default); of a report, bifurcation-diagram, eigenvalues, "
        "multipliers, growth-rates, neutral-curve, curves, eigenmode or state; "
        "of a recording, snapshots, traces, spectrum or spectrogram",
        default="overview",
    )
    parser.option("--field NAME", "default: the first, or a network's first phi")
    parser.option("--branch N", "a branch, from 0; -1 is the last", type=int)
    parser.option("--point N", "a point of a branch, from 0; -1 is the last", type=int)
    parser.option("--special N", "a special point, from 0; -1 is the last", type=int)
    parser.repeated("--time TIME", "of a snapshot; may be repeated")
    parser.repeated("--node I,J", "or V on a surface; counted from 0; may be repeated")
    parser.repeated("--sensor N", "counted from 0; may be repeated", type=int)
    arguments = parser.parse(words)
    from nftpetsc import plots

    kinds = {name.replace("_", "-"): getattr(plots, name) for name in plots.__all__}
    if (draw := kinds.get(arguments.kind)) is None:
        raise InputError(f"unknown kind {arguments.kind!r}. {suggestion(arguments.kind, kinds)}")
    keywords = given(arguments, "field", "branch", "point", "special")
    if arguments.node:
        keywords["nodes"] = node_numbers(arguments.node)
    if arguments.sensor:
        keywords["sensors"] = arguments.sensor
    if arguments.time:
        keywords["times"] = arguments.time
    if draw is plots.state and "special" in keywords:
        keywords["where"] = keywords.pop("special")
        keywords.setdefault("branch", 0)
    if unused := [name for name in keywords if name not in inspect.signature(draw).parameters]:
        raise InputError(
            f"--{_FLAGS.get(unused[0], unused[0])} does not apply to the kind {arguments.kind}."
        )
    output = checked_output(arguments, PICTURES)
    result = read_for_showing(arguments.file)
    if arguments.time:
        keywords["times"] = [parse_quantity(t, result.time_unit, "--time") for t in arguments.time]
    figure = draw(result, **keywords)
    with writing(output) as draft:
        figure.savefig(draft, dpi=DOTS_AN_INCH)
