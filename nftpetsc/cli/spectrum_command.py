"""`spectrum`: estimated from a recording, or predicted for a model."""

from collections.abc import Sequence

import numpy as np

from nftpetsc.api.model_file import load_model
from nftpetsc.cli.arguments import given
from nftpetsc.cli.plot_command import DOTS_AN_INCH, PICTURES
from nftpetsc.cli.reading import checked_output, reading_parser, writing
from nftpetsc.cli.simulate_command import noise_entry
from nftpetsc.cli.solving import add_geometry_options, add_value_options, sheet_keywords, values_of
from nftpetsc.display.spectra import spectrum
from nftpetsc.exports.tables import write_spectrum
from nftpetsc.inputs.shared import GEOMETRY
from nftpetsc.inputs.time_units import frequency_unit, seconds_in
from nftpetsc.process.console import show
from nftpetsc.process.launcher import spare_a_lone_process_the_network
from nftpetsc.results.power import PowerSpectrum, density_unit
from nftpetsc.summary.text import frequency_heading, printable, table

_BANDS = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 60)}


def spectrum_command(program: str, words: Sequence[str]) -> None:
    description = "The power spectrum of a recording, or the linear spectrum of a model."
    parser = reading_parser(program, description, ".csv, .png, .pdf or .svg; without it, a summary")
    parser.option("--field NAME", "default: the first, or a network's first phi")
    parser.option("--k0 K", "the cutoff of volume conduction (default 10/m); inf for none")
    parser.option("--start TIME", "of a recording: leave out what is earlier")
    parser.option("--segment TIME", "of a recording: Welch's segments (default 4 s, or 512 frames)")
    parser.repeated("--sensor N", "of a recording with sensors, from 0 (default all)", type=int)
    parser.option("--equilibrium N", "of a model (default 0)", type=int)
    parser.option("--highest FREQUENCY", "of a model (default 60 Hz, or by its fastest rate)")
    parser.option("--points N", "of a model: the count of frequencies (default 480)", type=int)
    parser.repeated("--noise NAME=SD", "of a Model: noise on a parameter, as in `simulate`")
    parser.option("--noise-interval TIME", "of a Model: between draws, as in `simulate`")
    add_geometry_options(parser)
    add_value_options(parser)
    arguments = parser.parse(words)
    output = arguments.output and checked_output(arguments, (".csv", *PICTURES))
    source = arguments.file
    if source.suffix.lower() in (".conf", ".py"):
        spare_a_lone_process_the_network()
        source = load_model(source)
    keywords = given(arguments, "field", "k0", "start", "segment", "equilibrium", "highest")
    keywords |= given(arguments, "points", "noise_interval", "cutoff", *GEOMETRY)
    keywords |= sheet_keywords(arguments, source) | {"verbose": True}
    keywords["noise"] = dict(noise_entry(text, None) for text in arguments.noise)
    found = spectrum(source, values=values_of(arguments), sensors=arguments.sensor, **keywords)
    show(_summary(found))
    if output:
        with writing(output) as draft:
            if output.suffix.lower() == ".csv":
                write_spectrum(found, draft)
            else:
                from nftpetsc import plots

                plots.spectrum(found).savefig(draft, dpi=DOTS_AN_INCH)


def _summary(found: PowerSpectrum) -> str:
    """A table of the whole range, and of each band that the frequencies cover and resolve."""
    frequency, power = found.frequency, found.power
    spacing, highest = frequency[0], frequency[-1]
    edges = np.append(frequency, highest + spacing) - spacing / 2
    rows = []
    seconds = seconds_in(found.time_unit)
    bands = {n: (low * seconds, high * seconds) for n, (low, high) in _BANDS.items() if seconds}
    for name, (low, high) in ({"all": (0, highest + spacing / 2)} | bands).items():
        if name == "all" or (high - low >= 2 * spacing and spacing <= low and high <= highest):
            peak = np.where((frequency >= low) & (frequency <= high), power, -1).argmax()
            numbers = power @ np.diff(np.clip(edges, low, high)), frequency[peak], power[peak]
            rows.append([name, f"{low:g}-{min(high, highest):g}", *(f"{x:.5g}" for x in numbers)])
    unit = density_unit(found.unit, found.time_unit).replace("²", "^2") or "density"
    cycles = frequency_heading(found.time_unit)
    lines = table(["band", cycles, "integral", f"greatest at {cycles}", unit], rows)
    step = f"{spacing:.4g} {frequency_unit(found.time_unit)}".rstrip()
    title = f"Power of {found.field}, {found.filtering}, in steps of {step}"
    return printable("\n".join([title, *lines, ""]))
