"""What the solving commands share: the model, the geometry, the parameters and the output."""

import os
import re
import time
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from continuation.errors import InputError, SolverError
from nftpetsc.cli.arguments import Parser, given, whole_numbers
from nftpetsc.cli.runner import run_solving_command
from nftpetsc.equations.statement import Statement
from nftpetsc.inputs.course_text import overlaid
from nftpetsc.inputs.parameter_file import read_parameter_file
from nftpetsc.inputs.units import parse_quantity
from nftpetsc.process.console import show

if TYPE_CHECKING:
    from nftpetsc.equations.model import Model

_BY = "[xX×]"


@dataclass(frozen=True)
class BuiltIn:
    """A model with commands of its own, and the settings that it is usually run with."""

    model: "Model"
    parameter: str
    stop: float
    time: float
    interval: float
    noisy_input: str


Analysis = Callable[[Statement, dict[str, Any]], object]
"""Calls the Python API with the model and the options that were given, as its keywords."""


def solving_parser(program: str, description: str, built_in: BuiltIn | None) -> Parser:
    parser = Parser(program, f"{description} PETSc's single-dash options may stand anywhere.")
    if built_in is None:
        usage = "a .conf file, or a Python file with a model"
        parser.add_argument("model", metavar="MODEL", help=usage)
    return parser


def solve(
    parser: Parser, words: Sequence[str], built_in: BuiltIn | None, output: str, analysis: Analysis
) -> NoReturn:
    add_geometry_options(parser)
    parser.option("--sensors FILE", "a lead field, sensors × nodes, for a recording")
    parser.option("--equilibrium N", "the uniform one to start from (default 0)", type=int)
    parser.option("-o --output FILE", f"default {output}", default=output)
    add_run_options(parser)
    run_solving_command(parser, words, lambda arguments: _run(arguments, built_in, analysis))


def add_geometry_options(parser: Parser) -> None:
    parser.option("--grid N|NXxNY", "nodes along the sides; with --sphere, the least in all")
    parser.option("--length L|LXxLY", "lengths of the sides")
    parser.option(
        "--edges KIND|X,Y",
        "periodic (default), no-flux, fixed (at --set edge_FIELD=VALUE) or absorbing",
    )
    parser.option("--surface FILE", "GIFTI, FreeSurfer, VTK, OBJ, PLY or OFF, in place of a sheet")
    parser.option("--surface-unit UNIT", "of its coordinates (default mm)")
    parser.option("--mask FILE", "one value a vertex; triangles that touch a 0 are left out")
    parser.option("--sphere RADIUS", "a subdivided icosahedron, in place of a sheet")
    parser.option("--cutoff DISTANCE", "of a convolution's kernels, on a surface", type=float)


def sheet_keywords(arguments: Namespace, model: object) -> dict[str, Any]:
    """The grid and the length, as far as they were given."""
    keywords = {}
    if arguments.grid is not None:
        keywords["grid"] = _pair(whole_numbers(arguments.grid, _BY, "--grid", "64 or 64x48"))
    if arguments.length is not None:
        keywords["length"] = _pair(_lengths(arguments.length, getattr(model, "length_unit", "m")))
    return keywords


def add_value_options(parser: Parser) -> None:
    parser.repeated("--params FILE", "in TOML or JSON")
    parser.repeated(
        "--set NAME=VALUE",
        "a number, one with a unit, a map's file, or in a simulation ramp(...), pulse(...), "
        "sine(...) or waveform(...); overrides --params",
    )


def add_run_options(parser: Parser) -> None:
    add_value_options(parser)
    parser.switch("--overwrite", "replace an existing output")
    parser.switch("--resume", "go on from the output, if it exists")
    parser.option("--walltime TIME", "save and stop after 90, 30min or 1:30:00")


def run_keywords(arguments: Namespace) -> Any:
    """What the options of `add_run_options` stand for in the Python API."""
    from mpi4py import MPI

    from continuation.parallel import on_root

    keywords = given(arguments, "overwrite", "resume")
    keywords["values"] = on_root(MPI.COMM_WORLD, lambda: values_of(arguments))
    if arguments.walltime is not None:
        keywords["walltime"] = _time_left(arguments.walltime)
    return keywords


def refuse_overwriting(source: Path, output: Path) -> None:
    if os.path.exists(output) and output.samefile(source):  # noqa: PTH110 (it never raises)
        raise InputError(f"the output {output} is the model's own file; write to another.")


def _run(arguments: Namespace, built_in: BuiltIn | None, analysis: Analysis) -> None:
    from mpi4py import MPI

    from continuation.parallel import failing_together, on_root
    from nftpetsc.api.model_file import load_model
    from nftpetsc.results.recording import is_text_output
    from nftpetsc.summary.result import summarize

    world = MPI.COMM_WORLD
    with failing_together(world):
        model = built_in.model if built_in else load_model(Path(arguments.model))
    if not built_in:
        on_root(world, lambda: refuse_overwriting(Path(arguments.model), Path(arguments.output)))
    names = [name for name in vars(arguments) if name not in ("model", "params", "set")]
    keywords = given(arguments, *names) | run_keywords(arguments) | {"verbose": True}
    keywords |= sheet_keywords(arguments, model)

    def print_result(ending: str) -> None:
        if world.rank == 0:
            output = Path(arguments.output)  # to read a long text again would double the run
            summary = "" if is_text_output(output) else summarize(output, explains_failure=False)
            show(f"\n{summary}{ending}")

    try:
        analysis(model, keywords)
    except SolverError as error:
        if error.is_saved:
            print_result("")
        raise
    print_result(f"\nWritten to {arguments.output}\n")


def _time_left(text: str) -> float:
    """The limit counts from the start of the process, as a batch system's does."""
    import psutil

    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text.strip()):
        days, hours, minutes, seconds = map(float, clock.groups("0"))
        limit = 86400 * days + 3600 * hours + 60 * minutes + seconds
    else:
        limit = parse_quantity(text, "s", "--walltime")
    if not 0 < limit < 1e12:
        raise InputError(f"--walltime must be a positive, finite time, not {text}.")
    return max(limit - (time.time() - psutil.Process().create_time()), 1e-9)


def _pair(numbers: tuple[Any, ...]) -> Any:
    return numbers[0] if len(numbers) == 1 else numbers


def _lengths(text: str, unit: str) -> tuple[float, ...]:
    sides = re.split(_BY, text)
    if last_unit := re.search(r"(?<=[\d.])\s*[^\W\d]+\s*$", sides[-1]):  # 128x96mm: both in mm
        sides = [
            side + last_unit.group() if re.search(r"[\d.]\s*$", side) else side for side in sides
        ]
    return tuple(parse_quantity(side, unit, "--length") for side in sides)


def values_of(arguments: Namespace) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for path in arguments.params:
        values = overlaid(values, read_parameter_file(Path(path)))
    for setting in arguments.set:
        name, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"--set {setting!r} is not of the form NAME=VALUE.")
        values = overlaid(values, {name.strip(): value})
    return values
