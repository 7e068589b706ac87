"""`spectrum`: estimated from a recording, or predicted for a network."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import nftpetsc
from nftpetsc.cli.plot_command import DOTS_AN_INCH, PICTURES
from nftpetsc.cli.reading import checked_output, plotting_libraries, reading_parser, writing
from nftpetsc.cli.solving import add_value_options, given, values_of
from nftpetsc.process.console import show
from nftpetsc.process.launcher import spare_a_lone_process_the_network

if TYPE_CHECKING:
    from nftpetsc.results.power import PowerSpectrum

_BANDS = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 60)}


def spectrum_command(program: str, words: Sequence[str]) -> None:
    description = "The power spectrum of a recording, or the linear spectrum of a network's file."
    parser = reading_parser(program, description, ".csv, .png, .pdf or .svg; without it, a summary")
    parser.option("--field", metavar="NAME", help="default: the first, or a network's first phi")
    parser.option(
        "--k0", metavar="K", help="the cutoff of volume conduction (default 10/m); inf for none"
    )
    parser.option("--start", metavar="SECONDS", help="of a recording: leave out what is earlier")
    parser.option(
        "--segment",
        metavar="SECONDS",
        help="of a recording: Welch's segments (default 4, or 512 frames)",
    )
    parser.option("--equilibrium", type=int, metavar="N", help="of a network (default 0)")
    add_value_options(parser)
    arguments = parser.parse(words)
    output = arguments.output and checked_output(arguments, (".csv", *PICTURES))
    source = arguments.file
    if source.suffix.lower() in (".conf", ".py"):
        spare_a_lone_process_the_network()
        from nftpetsc.api.model_file import load_model

        source = load_model(source)
    keywords = given(arguments, "field", "k0", "start", "segment", "equilibrium")
    found = nftpetsc.spectrum(source, values=values_of(arguments), **keywords)
    show(_summary(found))
    if output:
        with plotting_libraries(), writing(output) as draft:
            if output.suffix.lower() == ".csv":
                from nftpetsc.exports.tables import write_spectrum

                write_spectrum(found, draft)
            else:
                from nftpetsc import plots

                plots.spectrum(found).savefig(draft, dpi=DOTS_AN_INCH)


def _summary(found: "PowerSpectrum") -> str:
    import numpy as np

    from nftpetsc.results.power import density_unit
    from nftpetsc.summary.text import printable, table

    frequency, power, spacing = found.frequency, found.power, found.frequency[0]
    rows = []
    for name, (low, high) in ({"all": (0, frequency[-1] + spacing / 2)} | _BANDS).items():
        if name == "all" or (
            high - low >= 2 * spacing and spacing <= low and high <= frequency[-1]
        ):
            widths = np.diff(
                np.clip(np.append(frequency, frequency[-1] + spacing) - spacing / 2, low, high)
            )
            peak = np.where((frequency >= low) & (frequency <= high), power, -1).argmax()
            numbers = power @ widths, frequency[peak], power[peak]
            rows.append(
                [
                    name,
                    f"{low:g}-{min(high, frequency[-1]):g}",
                    *(f"{value:.5g}" for value in numbers),
                ]
            )
    header = [
        "band",
        "Hz",
        "integral",
        "greatest at Hz",
        density_unit(found.unit).replace("²", "^2"),
    ]
    lines = [
        f"Power of {found.field}, {found.filtering}, in steps of {spacing:.4g} Hz",
        *table(header, rows),
    ]
    return printable("\n".join(lines) + "\n")
