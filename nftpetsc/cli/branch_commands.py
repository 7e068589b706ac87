"""`continue` and `orbit`: follow equilibria or periodic orbits, and write a stability report."""

from argparse import Namespace
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NoReturn

import nftpetsc
from continuation.errors import InputError
from nftpetsc.cli.arguments import Parser, mode_numbers
from nftpetsc.cli.solving import BuiltIn, given, solve, solving_parser

if TYPE_CHECKING:
    from nftpetsc.api.families import AnyModel

_SHARED = (
    "eigensolver",
    "max_special",
    "max_step",
    "multipliers",
    "orbit_points",
    "pattern",
    "guess",
    "history",
)


def continue_command(
    program: str, words: Sequence[str], built_in: BuiltIn | None = None
) -> NoReturn:
    description = (
        "Follow an equilibrium in one parameter, and locate its fold, Hopf and Turing points."
    )
    parser = solving_parser(program, description, built_in)
    _add_range(parser, built_in, f" (default {built_in.stop})" if built_in else "")
    parser.option(
        "--eigenvalues", type=int, metavar="K", help="stored at each point (default 32, or 8)"
    )
    parser.option("--guess", metavar="FILE.h5", help="an integral field's bump to start from")
    parser.option(
        "--switch",
        nargs="?",
        const=True,
        metavar="M,N",
        help="also follow the patterns from the first Turing point, or from that of mode M,N; "
        "with 0,0, the other uniform branch through a transcritical or pitchfork point",
    )
    parser.option("--pattern", metavar="rolls|squares", help="with --switch (default both)")
    parser.option(
        "--orbits", action="store_true", help="also follow every pattern of the first Hopf point"
    )
    parser.option(
        "--curve", metavar="NAME", help="also follow fold and Hopf points in this parameter"
    )
    parser.option(
        "--curve-to",
        metavar="VALUE",
        action="append",
        help="where they end; repeat it to go both ways",
    )
    parser.option(
        "--curve-of",
        metavar="N",
        type=int,
        action="append",
        help="a special point, from 0 (default: the first fold and Hopf point)",
    )
    _add_branch_options(parser)

    def analysis(arguments: Namespace, model: "AnyModel", keywords: dict[str, Any]) -> None:
        name, stop = arguments.parameter, arguments.stop
        if built_in:
            from nftpetsc.pde.values import find_parameter

            find_parameter(built_in.model, name)  # a mistyped name comes before a missing --to
        if stop is None and built_in and name == built_in.parameter:
            stop = built_in.stop
        if stop is None:
            raise InputError(f"--to is missing: give the value of {name} at which to end.")
        keywords |= given(
            arguments, *_SHARED, "eigenvalues", "orbits", "curve", "curve_to", "curve_of"
        )
        if (switch := arguments.switch) is not None:
            keywords["switch"] = switch is True or mode_numbers(switch, "--switch")
        nftpetsc.follow_equilibria(model, name, arguments.start, stop, **keywords)

    solve(parser, words, built_in, "stability-report.h5", analysis)


def orbit_command(program: str, words: Sequence[str], built_in: BuiltIn | None = None) -> NoReturn:
    description = "Follow periodic orbits in one parameter, with their Floquet multipliers."
    parser = solving_parser(program, description, built_in)
    parser.option("--hopf", metavar="M,N", help="start at this mode's Hopf point nearest to --from")
    parser.option(
        "--pattern",
        metavar="NAME",
        help="uniform, standing-rolls, standing-squares (the default where there is one), "
        "alternating-rolls, travelling-rolls or travelling-squares",
    )
    parser.option(
        "--guess", metavar="FILE.h5", help="start from a recording, or an orbit on any grid"
    )
    _add_range(parser, built_in, " (default: a few points, or one from a guess)")
    parser.option("--method", metavar="rk4|beuler", help="the time stepper (default rk4)")
    parser.option("--dt", metavar="SECONDS", help="the longest time step (default: by its error)")
    _add_branch_options(parser)

    def analysis(arguments: Namespace, model: "AnyModel", keywords: dict[str, Any]) -> None:
        keywords |= given(arguments, *_SHARED, "method", "dt")
        if arguments.hopf is not None:
            keywords["hopf"] = mode_numbers(arguments.hopf, "--hopf")
        nftpetsc.follow_orbits(
            model, arguments.parameter, arguments.start, arguments.stop, **keywords
        )

    solve(parser, words, built_in, "orbit-report.h5", analysis)


def _add_range(parser: Parser, built_in: BuiltIn | None, usual_stop: str) -> None:
    usual = built_in.parameter if built_in else None
    purpose = f"what to vary (default {usual})" if usual else "what to vary"
    parser.option("--parameter", metavar="NAME", default=usual, required=not usual, help=purpose)
    parser.option("--from", dest="start", metavar="VALUE", help="default: its current value")
    parser.option("--to", dest="stop", metavar="VALUE", help=f"where the branch ends{usual_stop}")


def _add_branch_options(parser: Parser) -> None:
    parser.option(
        "--multipliers", type=int, metavar="K", help="stored for each orbit (default 12, or 32)"
    )
    parser.option("--orbit-points", type=int, metavar="N", help="the most orbits on a branch")
    parser.option("--history", type=int, metavar="N", help="points of a network's past, for orbits")
    parser.option("--eigensolver", metavar="auto|fourier|slepc", help="auto: Fourier if uniform")
    parser.option(
        "--max-special", type=int, metavar="N", help="crossings located on a branch (default 100)"
    )
    parser.option(
        "--max-step", type=float, metavar="S", help="as a fraction of the range (default 0.05)"
    )
