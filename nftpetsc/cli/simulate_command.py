"""`simulate`: step a model in time, and write a recording."""

from collections.abc import Sequence
from typing import Any, NoReturn

from continuation.errors import InputError
from nftpetsc.cli.arguments import mode_numbers, node_numbers
from nftpetsc.cli.solving import BuiltIn, solve, solving_parser
from nftpetsc.equations.statement import Statement


def simulate_command(
    program: str, words: Sequence[str], built_in: BuiltIn | None = None
) -> NoReturn:
    parser = solving_parser(program, "Simulate from the equilibrium or a saved state.", built_in)
    time, interval = (built_in.time, built_in.interval) if built_in else (None, None)
    usual_time = f"default {time} s" if time else "in the model's unit of time, or with a unit"
    parser.option("--time TIME", usual_time, default=time)
    parser.option("--dt TIME", "default: stable and accurate on this grid")
    parser.option(
        "--method NAME",
        "rk4 (default; ab3 with delays or convolutions), or a type of PETSc's TS: beuler, cn, "
        "bdf, ...; for a network, first-order (default), second-order or a type of TS; for an "
        "integral field, euler (default) or heun",
    )
    parser.repeated(
        "--kick M,N:A",
        "add A·cos(2πMx/Lx)·cos(2πNy/Ly) to the first field; on a surface, K:A adds mode K",
    )
    parser.repeated("--eigenmode M,N:A", "as --kick, along the mode's leading eigenvector")
    parser.option("--initial FILE.h5", "start from a saved state, with its history")
    parser.switch("--steady", "start a network or an integral field from a steady state")
    parser.repeated("--noise NAME=SD", "add normal noise to a parameter at each node")
    parser.option(
        "--noise-interval TIME",
        "between draws (default 0.001, or 1 for a model in ms)",
    )
    parser.option("--seed N", "of the noise (default 0)", type=int)
    parser.option("--fields A,B|all", "to record (default: the first)")
    parser.repeated("--node I,J", "record only these nodes, counted from 0; on a surface, V")
    parser.option("--interval TIME", "between frames", default=interval)

    def analysis(model: Statement, keywords: dict[str, Any]) -> None:
        from nftpetsc.api.simulations import run_simulation

        keywords["kicks"] = _amplitudes(keywords.pop("kick"), "--kick")
        keywords["eigenmodes"] = _amplitudes(keywords.pop("eigenmode"), "--eigenmode")
        keywords["noise"] = dict(noise_entry(text, built_in) for text in keywords["noise"])
        keywords["nodes"] = node_numbers(keywords.pop("node"))
        if keywords.get("fields", "all") != "all":
            keywords["fields"] = [name.strip() for name in keywords["fields"].split(",")]
        run_simulation(model, keywords)

    output = f"{built_in.model.name}-run.h5" if built_in else "run.h5"
    solve(parser, words, built_in, output, analysis)


def _amplitudes(texts: list[str], option: str) -> dict[Any, str]:
    amplitudes = {}
    for text in texts:
        numbers, colon, amplitude = text.partition(":")
        if not colon:
            raise InputError(f"{option} {text!r} is not of the form M,N:AMPLITUDE or K:AMPLITUDE.")
        if (mode := mode_numbers(numbers, option)) in amplitudes:
            raise InputError(f"{option} names mode {mode} twice.")
        amplitudes[mode] = amplitude
    return amplitudes


def noise_entry(text: str, built_in: BuiltIn | None) -> tuple[str, str]:
    name, equals, deviation = text.partition("=")
    if equals:
        return name.strip(), deviation
    if built_in is None:
        raise InputError(f"--noise {text!r} is not of the form NAME=SD.")
    return built_in.noisy_input, text
