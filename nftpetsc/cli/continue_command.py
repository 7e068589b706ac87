"""`continue`: follow equilibria and write a stability report."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from continuation.errors import InputError, SolverError
from nftpetsc.cli.arguments import Parser, mode_numbers
from nftpetsc.cli.runner import run_solving_command
from nftpetsc.cli.sheet_options import add_sheet_options, sheet_keywords
from nftpetsc.console import show

if TYPE_CHECKING:
    from nftpetsc.model import Model

_DESCRIPTION = """Follow an equilibrium in one parameter, locate its fold, Hopf and Turing points,
and write an HDF5 stability report. PETSc's single-dash options may stand anywhere."""
_PASSED_ON = ("eigensolver", "eigenvalues", "max_special", "max_step", "equilibrium", "pattern")


def continue_command(
    program: str,
    words: Sequence[str],
    built_in: "Model | None" = None,
    default: tuple[str, float] | None = None,
) -> NoReturn:
    """A built-in model takes the place of MODEL; `default` is its usual parameter and --to."""
    parser = Parser(program, _DESCRIPTION)
    if built_in is None:
        parser.option("model", metavar="MODEL", help="a Python file that defines a model")
    usual_name, usual_stop = (f" (default {value})" for value in default) if default else ("", "")
    parser.option(
        "--parameter", metavar="NAME", required=not default, help=f"what to vary{usual_name}"
    )
    parser.option("--from", dest="start", metavar="VALUE", help="default: its current value")
    parser.option("--to", dest="stop", metavar="VALUE", help=f"where the branch ends{usual_stop}")
    add_sheet_options(parser, "stability-report.h5")
    parser.option("--eigensolver", metavar="auto|fourier|slepc", help="auto: Fourier if uniform")
    parser.option("--eigenvalues", type=int, metavar="K", help="stored at each point (default 32)")
    parser.option(
        "--max-special", type=int, metavar="N", help="crossings located on a branch (default 100)"
    )
    parser.option(
        "--max-step", type=float, metavar="S", help="as a fraction of the range (default 0.05)"
    )
    parser.option(
        "--equilibrium", type=int, metavar="N", help="which uniform one to start from (default 0)"
    )
    parser.option(
        "--switch",
        nargs="?",
        const=True,
        metavar="M,N",
        help="also follow the patterns from the first Turing point, or from that of mode M,N",
    )
    parser.option("--pattern", metavar="rolls|squares", help="with --switch (default both)")
    run_solving_command(parser, words, lambda arguments: _run(arguments, built_in, default))


def _run(arguments: Namespace, built_in: "Model | None", default: tuple[str, float] | None) -> None:
    from mpi4py import MPI

    from continuation.parallel import failing_together
    from nftpetsc.api import follow_equilibria
    from nftpetsc.inputs.model_file import load_model
    from nftpetsc.inputs.values import find_parameter
    from nftpetsc.summary import summarize

    with failing_together(MPI.COMM_WORLD):
        model = built_in or load_model(Path(arguments.model))
    name, stop = arguments.parameter, arguments.stop
    if default and name in (None, default[0]):
        name, stop = default[0], default[1] if stop is None else stop
    find_parameter(model, name)
    if stop is None:
        raise InputError(f"--to is missing: give the value of {name} at which to end.")
    keywords = sheet_keywords(arguments, model)
    keywords |= {key: value for key in _PASSED_ON if (value := getattr(arguments, key)) is not None}
    if (switch := arguments.switch) is not None:
        keywords["switch"] = switch is True or mode_numbers(switch, "--switch")

    def print_report() -> None:
        if MPI.COMM_WORLD.rank == 0:
            show("\n" + summarize(Path(arguments.output), explains_failure=False))

    try:
        follow_equilibria(model, name, arguments.start, stop, verbose=True, **keywords)
    except SolverError as error:
        if error.is_saved:
            print_report()
        raise
    print_report()
    if MPI.COMM_WORLD.rank == 0:
        show(f"\nReport written to {arguments.output}\n")
