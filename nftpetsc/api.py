"""The analyses, as Python functions. Under MPI, every rank calls them with the same arguments.

Their keywords are the commands' options; see docs/commands.md and docs/models.md. They raise
InputError before any work, and SolverError, StorageError or Stopped after saving what they can.
"""

import os
from typing import Unpack

from continuation.errors import InputError
from continuation.parallel import on_root
from nftpetsc.analysis import hopf as hopf_points
from nftpetsc.analysis.equilibria import STEADY_PATTERNS, EquilibriumJob, Sequels
from nftpetsc.analysis.orbits import POINTS_WITHOUT_TARGET, OrbitJob
from nftpetsc.analysis.request import (
    VECTORS_FOURIER,
    VECTORS_SLEPC,
    BranchOptions,
    OrbitOptions,
    check_course,
)
from nftpetsc.inputs.options import Quantity, mode_on, one_of, seconds
from nftpetsc.inputs.setting import Setting, check_setting
from nftpetsc.inputs.shared import Shared
from nftpetsc.inputs.values import is_map
from nftpetsc.launcher import abort_all_on_uncaught_error
from nftpetsc.model import Model
from nftpetsc.report import Report, read_report
from nftpetsc.simulation.request import VECTORS_RK4

abort_all_on_uncaught_error()


def follow_equilibria(
    model: Model,
    parameter: str,
    start: Quantity | None,
    stop: Quantity,
    *,
    eigensolver: str = "auto",
    eigenvalues: int = 32,
    max_special: int = 100,
    max_step: float = 0.05,
    switch: bool | tuple[int, int] = False,
    pattern: str | None = None,
    orbits: bool = False,
    orbit_points: int = POINTS_WITHOUT_TARGET,
    multipliers: int | None = None,
    **shared: Unpack[Shared],
) -> Report:
    """Follow an equilibrium from `start` to `stop`, write a stability report, and return it.

    A `start` of None is the parameter's current value.
    """
    options = BranchOptions(eigensolver, eigenvalues, max_special, max_step)
    orbit_options = OrbitOptions("rk4", None, multipliers, orbit_points)
    if pattern is not None:
        one_of(pattern, STEADY_PATTERNS, "pattern")
        if not switch:
            raise InputError("a pattern is only of use with --switch.")
    has_maps = any(map(is_map, (shared.get("values") or {}).values()))
    needs_basis = has_maps or switch or orbits or eigensolver == "slepc"
    setting = check_setting(
        model, shared, "stability-report.h5", VECTORS_SLEPC if needs_basis else VECTORS_FOURIER
    )
    if switch and setting.maps:
        raise InputError(f"Turing points lie on uniform branches, and {setting.maps[0]} is a map.")
    if not isinstance(switch, bool):
        switch = mode_on(setting.grid, switch, "switch")
    setting, course = check_course(setting, parameter, start, stop, options)
    with EquilibriumJob(
        setting, parameter, course, options, Sequels(switch, pattern, orbits), orbit_options
    ) as job:
        job.run()
    return on_root(setting.comm, lambda: read_report(setting.output))


def follow_orbits(
    model: Model,
    parameter: str,
    start: Quantity | None = None,
    stop: Quantity | None = None,
    *,
    hopf: tuple[int, int] | None = None,
    pattern: str | None = None,
    guess: str | os.PathLike[str] | None = None,
    method: str = "rk4",
    dt: Quantity | None = None,
    eigensolver: str = "auto",
    multipliers: int | None = None,
    max_special: int = 100,
    max_step: float = 0.05,
    orbit_points: int | None = None,
    **shared: Unpack[Shared],
) -> Report:
    """Follow periodic orbits to `stop`, write a stability report, and return it.

    They begin at the Hopf point of mode `hopf` that is nearest to `start`, or else at `start`
    from the state in the file `guess`.
    """
    if (hopf is None) == (guess is None):
        raise InputError(
            "an orbit starts from a Hopf point or from a guess: give --hopf or --guess."
        )
    if pattern is not None and hopf is None:
        raise InputError("a pattern is only of use with --hopf.")
    options = BranchOptions(eigensolver, 1, max_special, max_step)
    orbit_options = OrbitOptions(
        method, None if dt is None else seconds(dt, "dt"), multipliers, orbit_points
    )
    is_one_node = hopf is not None and not any(hopf) and eigensolver != "slepc"
    setting = check_setting(
        model, shared, "orbit-report.h5", VECTORS_RK4 if is_one_node else VECTORS_SLEPC, guess
    )
    origin = None if hopf is None else _hopf_origin(setting, hopf, pattern, eigensolver)
    setting, course = check_course(setting, parameter, start, stop, options, may_be_empty=True)
    with OrbitJob(
        setting, parameter, course, stop is not None, options, orbit_options, origin
    ) as job:
        job.run()
    return on_root(setting.comm, lambda: read_report(setting.output))


def _hopf_origin(
    setting: Setting, hopf: tuple[int, int], pattern: str | None, eigensolver: str
) -> tuple[tuple[int, int], str]:
    if setting.maps:
        raise InputError(
            f"{setting.maps[0]} is a map, so Hopf points have no mode; "
            "use `continue --orbits` or --guess."
        )
    mode = mode_on(setting.grid, hopf, "hopf")
    possible = hopf_points.patterns_of(setting.grid, mode)
    pattern = pattern or ("standing-squares" if "standing-squares" in possible else possible[0])
    one_of(pattern, hopf_points.PATTERNS, "pattern")
    if pattern not in possible:
        raise InputError(
            f"mode {mode} has no {pattern} orbit on this sheet, only {', '.join(possible)}."
        )
    if eigensolver == "fourier" and pattern != "uniform":
        raise InputError(f"Fourier blocks need a uniform orbit, not {pattern}.")
    return mode, pattern
