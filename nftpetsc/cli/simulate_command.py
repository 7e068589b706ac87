"""`simulate`: step a model in time, and write a recording."""

from argparse import Namespace
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NoReturn

from continuation.errors import InputError
from nftpetsc.cli.arguments import mode_numbers, whole_numbers
from nftpetsc.cli.solving import BuiltIn, given, solve, solving_parser

if TYPE_CHECKING:
    from nftpetsc.api.families import AnyModel


def simulate_command(
    program: str, words: Sequence[str], built_in: BuiltIn | None = None
) -> NoReturn:
    parser = solving_parser(program, "Simulate from the equilibrium or a saved state.", built_in)
    time, interval = (built_in.time, built_in.interval) if built_in else (None, None)
    repeated: dict[str, Any] = {"action": "append", "default": []}
    parser.option(
        "--time",
        metavar="SECONDS",
        default=time,
        help=f"default {time}" if time else "default: the model file's own",
    )
    parser.option("--dt", metavar="SECONDS", help="default: stable and accurate on this grid")
    parser.option(
        "--method",
        metavar="NAME",
        help="rk4 (default), or a type of PETSc's TS: beuler, cn, bdf, ...; for a network, "
        "first-order (default), second-order or a type of TS; for an integral field, euler "
        "(default) or heun",
    )
    parser.option(
        "--kick",
        metavar="M,N:A",
        **repeated,
        help="add A·cos(2πMx/Lx)·cos(2πNy/Ly) to the first field",
    )
    parser.option(
        "--eigenmode",
        metavar="M,N:A",
        **repeated,
        help="as --kick, along the mode's leading eigenvector",
    )
    parser.option("--initial", metavar="FILE.h5", help="start from a saved state, with its history")
    parser.option(
        "--steady",
        action="store_true",
        help="start a network or an integral field from a steady state",
    )
    parser.option(
        "--noise",
        metavar="NAME=SD",
        **repeated,
        help="add normal noise to a parameter at each node",
    )
    parser.option("--noise-interval", metavar="SECONDS", help="between draws (default 0.001)")
    parser.option("--seed", type=int, metavar="N", help="of the noise (default 0)")
    parser.option("--fields", metavar="A,B|all", help="to record (default: the first)")
    parser.option(
        "--node", metavar="I,J", **repeated, help="record only these nodes, counted from 0"
    )
    parser.option("--interval", metavar="SECONDS", default=interval, help="between frames")

    def analysis(arguments: Namespace, model: "AnyModel", keywords: Any) -> None:
        from nftpetsc.api.simulations import run_simulation

        options = given(
            arguments,
            "time",
            "dt",
            "method",
            "initial",
            "noise_interval",
            "seed",
            "interval",
            "steady",
        )
        options["kicks"] = _amplitudes(arguments.kick, "--kick")
        options["eigenmodes"] = _amplitudes(arguments.eigenmode, "--eigenmode")
        options["noise"] = dict(_noise(text, built_in) for text in arguments.noise)
        options["nodes"] = [whole_numbers(text, ",", "--node", "I,J") for text in arguments.node]
        if (fields := arguments.fields) is not None:
            options["fields"] = (
                fields if fields == "all" else [f.strip() for f in fields.split(",")]
            )
        run_simulation(model, options, keywords)

    solve(
        parser, words, built_in, f"{built_in.model.name}-run.h5" if built_in else "run.h5", analysis
    )


def _amplitudes(texts: list[str], option: str) -> dict[tuple[int, int], str]:
    amplitudes = {}
    for text in texts:
        numbers, colon, amplitude = text.partition(":")
        if not colon:
            raise InputError(f"{option} {text!r} is not of the form M,N:AMPLITUDE.")
        if (mode := mode_numbers(numbers, option)) in amplitudes:
            raise InputError(f"{option} names mode {mode} twice.")
        amplitudes[mode] = amplitude
    return amplitudes


def _noise(text: str, built_in: BuiltIn | None) -> tuple[str, str]:
    name, equals, deviation = text.partition("=")
    if equals:
        return name.strip(), deviation
    if built_in is None:
        raise InputError(f"--noise {text!r} is not of the form NAME=SD.")
    return built_in.noisy_input, text
