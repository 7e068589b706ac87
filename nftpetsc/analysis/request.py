"""A request to follow equilibria, checked in full before any work is done."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

from continuation.arclength import Course
from continuation.errors import InputError, suggestion
from continuation.parallel import Comm, failing_together, on_root
from continuation.storage import check_output
from continuation.subspace import create_eigensolver
from nftpetsc.analysis.patterns import PATTERNS
from nftpetsc.inputs.memory import check_fits
from nftpetsc.inputs.values import find_parameter, is_map, number, resolve_values, warn_of_unusual
from nftpetsc.kernels.compiled import CompiledModel, Value
from nftpetsc.model import Model, equations_of
from nftpetsc.sheet.grid import Grid
from nftpetsc.sheet.sheet import Sheet

EIGENSOLVERS = ("auto", "fourier", "slepc")

# Peak memory in copies of the state, as measured: SLEPc's basis makes the difference.
_VECTORS_FOURIER = 60
_VECTORS_SLEPC = 350


@dataclass(frozen=True)
class Options:
    """The keywords of `follow_equilibria` that steer the analysis."""

    eigensolver: str
    eigenvalues: int
    max_special: int
    max_step: float
    equilibrium: int
    switch: bool | tuple[int, int]
    pattern: str | None

    def check(self) -> None:
        for name, choices in (("eigensolver", EIGENSOLVERS), ("pattern", PATTERNS)):
            if (choice := getattr(self, name)) is not None and choice not in choices:
                raise InputError(f"unknown {name} {choice!r}. {suggestion(str(choice), choices)}")
        limits = {"eigenvalues": (1, 256), "max_special": (0, 100_000), "equilibrium": (0, 10_000)}
        for name, (low, high) in limits.items():
            value, option = getattr(self, name), name.replace("_", "-")
            if not (isinstance(value, Integral) and low <= int(value) <= high):
                raise InputError(f"{option} must be a whole number from {low} to {high}: {value}.")
        if not 1e-3 <= self.max_step <= 1:
            raise InputError(f"max-step must be from 0.001 to 1, not {self.max_step}.")
        if self.pattern and not self.switch:
            raise InputError("a pattern is only of use with --switch.")


@dataclass(frozen=True)
class Request:
    compiled: CompiledModel
    grid: Grid
    values: dict[str, Value]
    parameter: str
    course: Course
    options: Options
    output: Path
    overwrite: bool
    is_uniform: bool
    comm: Comm

    @property
    def model(self) -> Model:
        return self.compiled.model

    @property
    def uses_fourier(self) -> bool:
        return self.is_uniform and self.options.eigensolver != "slepc"


def check_request(
    model: Model,
    name: str,
    ends: tuple[Any, Any],
    grid: Grid,
    given: Mapping[str, Any],
    options: Options,
    output: str | os.PathLike[str],
    overwrite: bool,
    comm: Comm,
) -> Request:
    options.check()
    parameter = find_parameter(model, name)
    if not any(equation.has(parameter.symbol) for equation in equations_of(model)):
        raise InputError(f"no equation depends on {name}, so there is nothing to follow.")
    maps = [find_parameter(model, key).name for key, value in given.items() if is_map(value)]
    _check_use_of_maps(maps, name, options)
    current = number(parameter, given.get(name, parameter.default))
    start, target = (current if end is None else number(parameter, end) for end in ends)
    if not 1e-9 * max(abs(start), abs(target)) < abs(target - start) < 1e100:
        raise InputError(f"the range of {name}, {start:.12g} to {target:.12g}, is empty or vast.")
    lowest = {"any": -math.inf, "nonnegative": 0.0, "positive": 1e-3 * min(start, target)}
    course = Course(start, target, lowest[parameter.sign], options.max_step)

    grid.split(comm.size)
    needs_basis = maps or options.switch or options.eigensolver == "slepc"
    check_fits(grid, len(model.fields), _VECTORS_SLEPC if needs_basis else _VECTORS_FOURIER, comm)
    on_root(comm, lambda: check_output(Path(output), overwrite))
    create_eigensolver(comm, 1, 8, 1e-8).destroy()  # a bad -eps_ option must not wait for its use
    with Sheet(grid, len(model.fields), comm) as sheet:
        values = resolve_values(model, {**given, name: start}, sheet)
    at_both_ends = [values, values | {name: target}]
    with failing_together(comm):
        compiled = CompiledModel(model)
        for at_end in at_both_ends:
            if culprits := compiled.undefined_parameters(at_end):
                raise InputError(
                    f"the equations are not finite with these values of {' and '.join(culprits)}."
                )
    warn_of_unusual(model, at_both_ends, comm)
    return Request(
        compiled, grid, values, name, course, options, Path(output), overwrite, not maps, comm
    )


def _check_use_of_maps(maps: list[str], name: str, options: Options) -> None:
    if name in maps:
        raise InputError(f"{name} is a map, and only a number can be the continuation parameter.")
    if maps and options.eigensolver == "fourier":
        raise InputError(f"Fourier blocks need a uniform state, and {maps[0]} is a map.")
    if maps and options.switch:
        raise InputError(f"Turing points lie on uniform branches, and {maps[0]} is a map.")
