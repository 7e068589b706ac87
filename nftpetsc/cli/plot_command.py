"""`plot`: a figure of a report or a recording."""

import inspect
from collections.abc import Sequence

from continuation.errors import InputError, suggestion
from nftpetsc.cli.reading import (
    add_nodes,
    checked_output,
    nodes_of,
    plotting_libraries,
    read_for_showing,
    reading_parser,
    writing,
)
from nftpetsc.cli.solving import given
from nftpetsc.inputs.units import parse_quantity

PICTURES = (".png", ".pdf", ".svg")
DOTS_AN_INCH = 150
_FLAGS = {"nodes": "node", "times": "time", "where": "special"}


def plot_command(program: str, words: Sequence[str]) -> None:
    parser = reading_parser(
        program, "Draw a report or a recording.", ".png (the default), .pdf or .svg"
    )
    parser.option(
        "--kind",
        default="overview",
        help="overview (the default); of a report, bifurcation-diagram, eigenvalues, "
        "multipliers, growth-rates, neutral-curve, curves, eigenmode or state; "
        "of a recording, snapshots, traces, spectrum or spectrogram",
    )
    parser.option("--field", metavar="NAME", help="default: the first, or a network's first phi")
    for name, what in (
        ("branch", "branch"),
        ("point", "point of a branch"),
        ("special", "special point"),
    ):
        parser.option(f"--{name}", metavar="N", type=int, help=f"a {what}, from 0; -1 is the last")
    parser.option(
        "--time",
        metavar="SECONDS",
        action="append",
        default=[],
        help="of a snapshot; may be repeated",
    )
    add_nodes(parser)
    arguments = parser.parse(words)
    with plotting_libraries():
        from nftpetsc import plots

    kinds = {name.replace("_", "-"): getattr(plots, name) for name in plots.__all__}
    if (draw := kinds.get(arguments.kind)) is None:
        raise InputError(f"unknown kind {arguments.kind!r}. {suggestion(arguments.kind, kinds)}")
    keywords = given(arguments, "field", "branch", "point", "special")
    lists = {
        "nodes": nodes_of(arguments),
        "times": [parse_quantity(t, "s", "--time") for t in arguments.time],
    }
    keywords |= {name: values for name, values in lists.items() if values}
    if draw is plots.state and "special" in keywords:
        keywords["where"] = keywords.pop("special")
        keywords.setdefault("branch", 0)
    if unused := [name for name in keywords if name not in inspect.signature(draw).parameters]:
        raise InputError(
            f"--{_FLAGS.get(unused[0], unused[0])} does not apply to the kind {arguments.kind}."
        )
    output = checked_output(arguments, PICTURES)
    figure = draw(read_for_showing(arguments.file), **keywords)
    with writing(output) as draft:
        figure.savefig(draft, dpi=DOTS_AN_INCH)
