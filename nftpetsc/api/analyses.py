"""The analyses, as Python functions. Under MPI, every rank calls them with the same arguments.

Their keywords are the commands' options; see docs/commands.md and docs/models.md. They raise
InputError before any work, and SolverError, StorageError or Stopped after saving what they can.
"""

import os
from collections.abc import Callable, Sequence
from typing import Unpack

import numpy as np

from continuation.eigensolver import check_eigensolver_options
from continuation.errors import InputError
from continuation.parallel import on_root, warn_on_root
from continuation.shells import Owner
from nftpetsc.analysis.discretisation import Discretisation
from nftpetsc.analysis.equilibria import Sequels, trace_equilibria
from nftpetsc.analysis.orbits import POINTS_WITHOUT_TARGET, trace_orbits
from nftpetsc.analysis.patterns import STEADY_PATTERNS
from nftpetsc.analysis.protocols import Analysis, OrbitAnalysis
from nftpetsc.analysis.request import BranchOptions, OrbitOptions, Variation
from nftpetsc.api.families import analysis_for
from nftpetsc.equations.statement import Statement
from nftpetsc.geometry.domain import domain_of
from nftpetsc.geometry.protocol import Mode
from nftpetsc.geometry.symmetry import OSCILLATING_PATTERNS
from nftpetsc.inputs.destination import communicator
from nftpetsc.inputs.memory import VECTORS_FOURIER, VECTORS_RK4, VECTORS_SLEPC
from nftpetsc.inputs.options import Label, Quantity, mode_on, one_of, seconds, whole_number
from nftpetsc.inputs.shared import Shared, refuse_unknown_keywords
from nftpetsc.process.launcher import abort_all_on_uncaught_error
from nftpetsc.results.report import Report, read_report

abort_all_on_uncaught_error()


def follow_equilibria(
    model: Statement,
    parameter: str,
    start: Quantity | None,
    stop: Quantity,
    *,
    eigensolver: str = "auto",
    eigenvalues: int | None = None,
    max_special: int = 100,
    max_step: float = 0.05,
    guess: str | os.PathLike[str] | None = None,
    switch: bool | Label = False,
    pattern: str | None = None,
    orbits: bool = False,
    orbit_points: int = POINTS_WITHOUT_TARGET,
    multipliers: int | None = None,
    history: int | None = None,
    curve: str | None = None,
    curve_to: Sequence[Quantity] = (),
    curve_of: Sequence[int] = (),
    **shared: Unpack[Shared],
) -> Report:
    """Follow an equilibrium from `start` to `stop`, write a stability report, and return it.

    A `start` of None is the parameter's current value. With `curve`, special points are then
    followed in that second parameter, to each value of `curve_to`.
    """
    _check_shared(shared, "stability-report.h5")
    options = BranchOptions(eigensolver, eigenvalues, max_special, max_step)
    orbit_options = OrbitOptions("rk4", None, multipliers, orbit_points, history)
    if pattern is not None:
        one_of(pattern, STEADY_PATTERNS, "pattern")
        if switch is False:
            raise InputError("a pattern is only of use with --switch.")
    ends = [curve_to] if isinstance(curve_to, str | int | float) else list(curve_to)
    if (curve is None) == bool(ends) or (curve_of and curve is None):
        raise InputError("a curve needs both its second parameter, --curve, and --curve-to.")
    chosen = [whole_number(index, "curve-of", 0, 100_000) for index in curve_of]
    leaves_node = switch is not False or orbits or eigensolver == "slepc"
    vectors = VECTORS_SLEPC if leaves_node else VECTORS_FOURIER
    variation = Variation(parameter, start, stop, options, vectors, False, curve, ends)
    with analysis_for(model)(model, variation, shared, guess) as prepared:
        if prepared:
            discretised = prepared.analysis.model
            _check_eigensolver(discretised, eigensolver)
            if not discretised.is_uniform and switch is not False:
                raise InputError(
                    f"Turing points lie on uniform branches, and {discretised.non_uniform[0]} is "
                    "not uniform."
                )
            if orbits:
                _orbit_method(prepared.analysis)
            which = switch if isinstance(switch, bool) else _mode(discretised, switch, "switch")
            sequels = Sequels(which, pattern, orbits, discretised.second, prepared.curves, chosen)
            trace_equilibria(
                prepared.analysis, prepared.parameter_range, options, sequels, orbit_options
            )
    return on_root(communicator(shared), lambda: read_report(shared["output"]))


def follow_orbits(
    model: Statement,
    parameter: str,
    start: Quantity | None = None,
    stop: Quantity | None = None,
    *,
    hopf: Label | None = None,
    pattern: str | None = None,
    guess: str | os.PathLike[str] | None = None,
    method: str = "rk4",
    dt: Quantity | None = None,
    eigensolver: str = "auto",
    multipliers: int | None = None,
    max_special: int = 100,
    max_step: float = 0.05,
    orbit_points: int | None = None,
    history: int | None = None,
    **shared: Unpack[Shared],
) -> Report:
    """Follow periodic orbits to `stop`, write a stability report, and return it.

    They begin at the Hopf point of mode `hopf` that is nearest to `start`, or else at `start`
    from the state in the file `guess`.
    """
    _check_shared(shared, "orbit-report.h5")
    if (hopf is None) == (guess is None):
        raise InputError(
            "an orbit starts from a Hopf point or from a guess: give --hopf or --guess."
        )
    if pattern is not None and hopf is None:
        raise InputError("a pattern is only of use with --hopf.")
    options = BranchOptions(eigensolver, 1, max_special, max_step)
    orbit_options = OrbitOptions(
        method, None if dt is None else seconds(dt, "dt"), multipliers, orbit_points, history
    )
    is_one_node = hopf is not None and not np.any(hopf) and eigensolver != "slepc"
    vectors = VECTORS_RK4 if is_one_node else VECTORS_SLEPC
    variation = Variation(parameter, start, stop, options, vectors, is_for_orbits=True)
    with analysis_for(model)(model, variation, shared, guess) as prepared:
        if prepared:
            discretised, for_orbits = prepared.analysis.model, _orbit_method(prepared.analysis)
            _check_eigensolver(discretised, eigensolver)
            origin = None if hopf is None else _hopf_origin(discretised, hopf, pattern, eigensolver)
            analysis = for_orbits(discretised, history)
            has_target = stop is not None
            trace_orbits(
                analysis, prepared.parameter_range, has_target, options, orbit_options, origin
            )
    return on_root(communicator(shared), lambda: read_report(shared["output"]))


def _check_shared(shared: Shared, default_output: str) -> None:
    refuse_unknown_keywords(shared)
    shared.setdefault("output", default_output)
    if shared.get("sensors") is not None:
        warn_on_root(communicator(shared), "--sensors is not used: a report holds no frames.")


def _mode(discretised: Discretisation, given: Label, option: str) -> Mode:
    domain = domain_of(discretised.geometry)
    assert domain is not None
    return mode_on(domain, given, option)


def _orbit_method(analysis: Analysis) -> Callable[[Owner, int | None], OrbitAnalysis]:
    if analysis.for_orbits is None:
        raise InputError(
            "orbits are computed for Liley's model, your own equations and networks, not for "
            "integral fields."
        )
    return analysis.for_orbits


def _check_eigensolver(discretised: Discretisation, eigensolver: str) -> None:
    if not discretised.is_uniform and eigensolver == "fourier":
        raise InputError(
            f"Fourier blocks need a uniform state, and {discretised.non_uniform[0]} is not uniform."
        )
    check_eigensolver_options(discretised.comm)


def _hopf_origin(
    discretised: Discretisation, hopf: Label, pattern: str | None, eigensolver: str
) -> tuple[tuple[int, int], str]:
    if not discretised.is_uniform:
        raise InputError(
            f"{discretised.non_uniform[0]} is not uniform, so Hopf points have no mode; "
            "use `continue --orbits` or --guess."
        )
    mode = _mode(discretised, hopf, "hopf")
    possible = list(discretised.geometry.symmetries.oscillating_patterns(mode))
    pattern = pattern or ("standing-squares" if "standing-squares" in possible else possible[0])
    one_of(pattern, tuple(dict.fromkeys([*OSCILLATING_PATTERNS, *possible])), "pattern")
    if pattern not in possible:
        raise InputError(
            f"mode {mode} has no {pattern} orbit on this sheet, only {', '.join(possible)}."
        )
    if eigensolver == "fourier" and pattern != "uniform":
        raise InputError(f"Fourier blocks need a uniform orbit, not {pattern}.")
    return mode, pattern
