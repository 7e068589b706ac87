"""The options that all solving commands share: the sheet, the parameters and the output."""

import re
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from continuation.errors import InputError
from nftpetsc.cli.arguments import Parser, whole_numbers
from nftpetsc.inputs.parameter_file import read_parameter_file
from nftpetsc.inputs.units import parse_quantity

if TYPE_CHECKING:
    from nftpetsc.model import Model

_BY = "[xX×]"


def add_sheet_options(parser: Parser, output: str) -> None:
    parser.option("--grid", metavar="N|NXxNY", help="nodes along the sides")
    parser.option("--length", metavar="L|LXxLY", help="lengths of the sides")
    parser.option(
        "--params", metavar="FILE", action="append", default=[], help="parameters in TOML or JSON"
    )
    parser.option(
        "--set",
        metavar="NAME=VALUE",
        action="append",
        default=[],
        help="a number, a number with a unit, or a .npy map; overrides --params",
    )
    parser.option("-o", "--output", metavar="FILE", default=output, help=f"default {output}")
    parser.option("--overwrite", action="store_true", help="replace an existing output")


def sheet_keywords(arguments: Namespace, model: "Model") -> dict[str, Any]:
    """The shared options, as keywords of the Python API."""
    from mpi4py import MPI

    from continuation.parallel import on_root

    keywords = {"output": arguments.output, "overwrite": arguments.overwrite}
    if arguments.grid is not None:
        keywords["grid"] = _pair(whole_numbers(arguments.grid, _BY, "--grid", "64 or 64x48"))
    if arguments.length is not None:
        keywords["length"] = _pair(_lengths(arguments.length, model.length_unit))
    return keywords | {"values": on_root(MPI.COMM_WORLD, lambda: _values(arguments))}


def _pair(numbers: tuple[Any, ...]) -> Any:
    return numbers[0] if len(numbers) == 1 else numbers


def _lengths(text: str, unit: str) -> tuple[float, ...]:
    sides = re.split(_BY, text)
    if last_unit := re.search(r"(?<=[\d.])\s*[^\W\d]+\s*$", sides[-1]):  # 128x96mm: both in mm
        sides = [
            side + last_unit.group() if re.search(r"[\d.]\s*$", side) else side for side in sides
        ]
    return tuple(parse_quantity(side, unit, "--length") for side in sides)


def _values(arguments: Namespace) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for path in arguments.params:
        values |= read_parameter_file(Path(path))
    for setting in arguments.set:
        name, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"--set {setting!r} is not of the form NAME=VALUE.")
        values[name.strip()] = value
    return values
