"""What every run is given: a model on a sheet, its parameters, and where the result goes."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
from mpi4py import MPI

from continuation.errors import InputError, suggestion
from continuation.parallel import Comm, failing_together, on_root
from continuation.storage import check_output
from nftpetsc.inputs.memory import check_fits
from nftpetsc.inputs.saved_state import SavedState
from nftpetsc.inputs.units import parse_quantity
from nftpetsc.inputs.values import resolve_values, warn_of_unusual
from nftpetsc.kernels.compiled import CompiledModel, Value
from nftpetsc.launcher import launcher_mismatch
from nftpetsc.model import Model
from nftpetsc.sheet.grid import Grid
from nftpetsc.sheet.sheet import Sheet


class Shared(TypedDict, total=False):
    """The keywords that all analyses take."""

    output: str | os.PathLike[str]
    overwrite: bool
    resume: bool
    walltime: float | None
    grid: int | tuple[int, int] | None
    length: float | tuple[float, float] | None
    values: Mapping[str, Any] | None
    equilibrium: int
    verbose: bool
    comm: Any


@dataclass(frozen=True)
class Setting:
    compiled: CompiledModel
    grid: Grid
    values: dict[str, Value]
    equilibrium: int
    saved: SavedState | None
    output: Path
    overwrite: bool
    resume: bool
    walltime: float | None
    verbose: bool
    comm: Comm

    @property
    def model(self) -> Model:
        return self.compiled.model

    @property
    def maps(self) -> list[str]:
        return [name for name, value in self.values.items() if isinstance(value, np.ndarray)]

    def with_value(self, name: str, value: float) -> "Setting":
        return replace(self, values=self.values | {name: value})

    def check_values(self, *changes: dict[str, Value]) -> None:
        """Refuses or warns of the values as they are, and with each of `changes`."""
        value_sets = [self.values, *(self.values | change for change in changes)]
        with failing_together(self.comm):
            for values in value_sets:
                if culprits := self.compiled.undefined_parameters(values):
                    names = " and ".join(culprits)
                    raise InputError(f"the equations are not finite with these values of {names}.")
        warn_of_unusual(self.model, value_sets, self.comm)


def check_setting(
    model: Model,
    shared: Shared,
    default_output: str,
    vectors: float,
    source: str | os.PathLike[str] | None = None,
) -> Setting:
    """`vectors` is the run's peak memory in copies of the state. The file `source` supplies a
    state, and whichever of the grid, the length and the parameters are not given."""
    if unknown := sorted(set(shared) - set(Shared.__annotations__)):
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
    if mismatch := launcher_mismatch(MPI.COMM_WORLD.size):
        raise InputError(mismatch)
    comm = shared.get("comm") or MPI.COMM_WORLD
    saved = None if source is None else on_root(comm, lambda: SavedState.open(source, model))
    sides = [shared.get("grid"), shared.get("length")]
    defaults = (saved or model).grid, (saved or model).length
    grid = Grid.of(*(d if side is None else side for side, d in zip(sides, defaults, strict=True)))
    grid.split(comm.size)
    check_fits(grid, len(model.fields), vectors, comm)

    output = Path(shared.get("output", default_output))
    overwrite, resume = shared.get("overwrite", False), shared.get("resume", False)
    if overwrite and resume:
        raise InputError(
            "--resume continues a result and --overwrite discards it; give one of them."
        )
    on_root(comm, lambda: check_output(output, overwrite or resume))
    if saved and on_root(comm, lambda: output.exists() and output.samefile(saved.path)):
        raise InputError(f"{output} is the file to start from; write the result to another.")
    walltime = shared.get("walltime")
    if walltime is not None:
        walltime = seconds(walltime, "walltime")
    equilibrium = whole_number(shared.get("equilibrium", 0), "equilibrium", 0, 10_000)

    given = dict(shared.get("values") or {})
    with Sheet(grid, len(model.fields), comm) as sheet:
        inherited = {k: v for k, v in (saved.values if saved else {}).items() if k not in given}
        maps = [name for name, value in inherited.items() if isinstance(value, str)]
        values = resolve_values(
            model, {k: v for k, v in inherited.items() if k not in maps} | given, sheet
        )
        with failing_together(comm):
            values |= {name: saved.read_map(name, sheet) for name in maps if saved}
            compiled = CompiledModel(model)
    verbose = shared.get("verbose", False)
    return Setting(
        compiled,
        grid,
        values,
        equilibrium,
        saved,
        output,
        overwrite,
        resume,
        walltime,
        verbose,
        comm,
    )


def whole_number(value: Any, option: str, low: int, high: int) -> int:
    if not (isinstance(value, Integral) and low <= int(value) <= high):
        raise InputError(f"{option} must be a whole number from {low} to {high}, not {value}.")
    return int(value)


def seconds(value: Any, option: str) -> float:
    value = parse_quantity(value, "s", option) if isinstance(value, str) else value
    if not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise InputError(f"{option} must be a positive, finite time, not {value}.")
    return float(value)


def one_of(value: Any, choices: tuple[str, ...], option: str) -> None:
    if value not in choices:
        raise InputError(f"unknown {option} {value!r}. {suggestion(str(value), choices)}")


def mode_on(grid: Grid, mode: Any, option: str) -> tuple[int, int]:
    """(|m|, |n|) of a wave that the grid can hold."""
    if not (
        isinstance(mode, tuple | list)
        and len(mode) == 2
        and all(isinstance(k, Integral) for k in mode)
    ):
        raise InputError(f"the mode of {option} must be two whole numbers, not {mode}.")
    m, n = abs(int(mode[0])), abs(int(mode[1]))
    if 2 * m > grid.nx or 2 * n > grid.ny:
        raise InputError(
            f"{option}: mode ({m},{n}) does not fit a {grid.nx}x{grid.ny} grid, whose shortest "
            f"wave is ({grid.nx // 2},{grid.ny // 2})."
        )
    return m, n
