"""The analyses, as Python functions. Under MPI, every rank calls them with the same arguments."""

import os
from collections.abc import Mapping
from typing import Any

from mpi4py import MPI

from continuation.errors import InputError
from continuation.parallel import on_root
from continuation.shells import Owner
from nftpetsc.analysis.equilibria import EquilibriumJob
from nftpetsc.analysis.request import Options, check_request
from nftpetsc.launcher import abort_all_on_uncaught_error, launcher_mismatch
from nftpetsc.model import Model
from nftpetsc.progress import Progress
from nftpetsc.report import Report, read_report
from nftpetsc.sheet.grid import Grid

abort_all_on_uncaught_error()


def follow_equilibria(
    model: Model,
    parameter: str,
    start: float | str | None,
    stop: float | str,
    *,
    output: str | os.PathLike[str] = "stability-report.h5",
    overwrite: bool = False,
    grid: int | tuple[int, int] | None = None,
    length: float | tuple[float, float] | None = None,
    values: Mapping[str, Any] | None = None,
    eigensolver: str = "auto",
    eigenvalues: int = 32,
    max_special: int = 100,
    max_step: float = 0.05,
    equilibrium: int = 0,
    switch: bool | tuple[int, int] = False,
    pattern: str | None = None,
    verbose: bool = False,
    comm: Any = None,
) -> Report:
    """Follow an equilibrium from `start` to `stop`, write a stability report, and return it.

    The keywords are the options of `nftpetsc continue`; see docs/commands.md. A `start` of None
    is the parameter's current value. Each of `values` is a number, text with a unit, or a map:
    an array with a row for each y, the path of a .npy file, or a function of arrays x and y.

    Raises InputError before any work, and SolverError or StorageError after saving what it can.
    """
    if mismatch := launcher_mismatch(MPI.COMM_WORLD.size):
        raise InputError(mismatch)
    comm = MPI.COMM_WORLD if comm is None else comm
    request = check_request(
        model,
        parameter,
        (start, stop),
        Grid.of(model.grid if grid is None else grid, model.length if length is None else length),
        values or {},
        Options(eigensolver, eigenvalues, max_special, max_step, equilibrium, switch, pattern),
        output,
        overwrite,
        comm,
    )
    with Owner() as scope:
        progress = scope.own(Progress(verbose and comm.rank == 0))
        scope.own(EquilibriumJob(request, progress)).run()
    return on_root(comm, lambda: read_report(output))
