"""`continue` and `orbit`: follow equilibria or periodic orbits, and write a stability report."""

from collections.abc import Sequence
from typing import Any, NoReturn

import nftpetsc
from continuation.errors import InputError
from nftpetsc.cli.arguments import Parser, mode_numbers
from nftpetsc.cli.solving import BuiltIn, solve, solving_parser
from nftpetsc.equations.statement import Statement


def continue_command(
    program: str, words: Sequence[str], built_in: BuiltIn | None = None
) -> NoReturn:
    description = (
        "Follow an equilibrium in one parameter, and locate its fold, Hopf and Turing points."
    )
    parser = solving_parser(program, description, built_in)
    _add_range(parser, built_in, f" (default {built_in.stop})" if built_in else "")
    parser.option("--eigenvalues K", "stored at each point (default 32, or 8)", type=int)
    parser.option("--guess FILE.h5", "a bump to start from, if the model has a convolution")
    parser.option(
        "--switch M,N",
        "also follow the patterns from the first Turing point, or from that of mode M,N "
        "(K on a surface); "
        "with 0,0, the other uniform branch through a transcritical or pitchfork point",
        nargs="?",
        const=True,
    )
    parser.option(
        "--pattern NAME",
        "with --switch or --at: rolls, squares or hexagons; between edges also mixed or opposed "
        "(default all)",
    )
    parser.switch("--orbits", "also follow every pattern of the first Hopf point")
    parser.switch("--normal-forms", "at every Hopf and branch point of equilibria")
    _add_branch_options(parser)

    def analysis(model: Statement, keywords: dict[str, Any]) -> None:
        name = keywords["parameter"]
        if built_in:
            from nftpetsc.pde.values import find_parameter

            find_parameter(built_in.model, name)  # a mistyped name comes before a missing --to
            if name == built_in.parameter:
                keywords.setdefault("stop", built_in.stop)
        if "stop" not in keywords:
            raise InputError(f"--to is missing: give the value of {name} at which to end.")
        if isinstance(keywords.get("switch"), str):
            keywords["switch"] = mode_numbers(keywords["switch"], "--switch")
        nftpetsc.follow_equilibria(model, start=keywords.pop("start", None), **keywords)

    solve(parser, words, built_in, "stability-report.h5", analysis)


def orbit_command(program: str, words: Sequence[str], built_in: BuiltIn | None = None) -> NoReturn:
    description = "Follow periodic orbits in one parameter, with their Floquet multipliers."
    parser = solving_parser(program, description, built_in)
    parser.option("--hopf M,N", "start at this mode's Hopf point nearest to --from; K on a surface")
    parser.option(
        "--pattern NAME",
        "uniform, standing-rolls, standing-squares (the default where there is one), "
        "alternating-rolls, travelling-rolls or travelling-squares",
    )
    parser.option("--guess FILE.h5", "start from a recording, or an orbit on any grid")
    _add_range(parser, built_in, " (default: a few points, or one from a guess)")
    parser.option("--method rk4|beuler", "shooting's time stepper (default rk4)")
    parser.option("--dt TIME", "shooting's longest time step (default: by its error)")
    _add_branch_options(parser)

    def analysis(model: Statement, keywords: dict[str, Any]) -> None:
        if "hopf" in keywords:
            keywords["hopf"] = mode_numbers(keywords["hopf"], "--hopf")
        nftpetsc.follow_orbits(model, **keywords)

    solve(parser, words, built_in, "orbit-report.h5", analysis)


def _add_range(parser: Parser, built_in: BuiltIn | None, usual_stop: str) -> None:
    usual = built_in.parameter if built_in else None
    purpose = f"what to vary (default {usual})" if usual else "what to vary"
    parser.option("--parameter NAME", purpose, default=usual, required=not usual)
    parser.option("--from VALUE", "default: its current value", dest="start")
    parser.option("--to VALUE", f"where the branch ends{usual_stop}", dest="stop")


def _add_branch_options(parser: Parser) -> None:
    parser.option("--at REPORT.h5:B,S", "start from special point S of branch B")
    parser.option("--depth N", "also follow what is born, for N generations", type=int)
    parser.option("--curve NAME", "also follow special points in this parameter")
    parser.repeated("--curve-to VALUE", "where they end; repeat it to go both ways")
    parser.repeated(
        "--curve-of N", "a special point, from 0 (default: the first of each kind)", type=int
    )
    parser.option("--orbit-method collocation|shooting", "for uniform orbits (default collocation)")
    parser.option("--multipliers K", "for each orbit (default 12, or 32; 0 for none)", type=int)
    parser.option("--orbit-points N", "the most orbits on a branch", type=int)
    parser.option("--history N", "points of a network's past, for orbits", type=int)
    parser.option("--eigensolver auto|fourier|slepc", "auto: Fourier if uniform")
    parser.option("--max-special N", "crossings located on a branch (default 100)", type=int)
    parser.option("--max-step S", "as a fraction of the range (default 0.05)", type=float)
