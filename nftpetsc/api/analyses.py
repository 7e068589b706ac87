"""The analyses, as Python functions. Under MPI, every rank calls them with the same arguments.

Their keywords are the commands' options; see docs/commands.md and docs/models.md. They raise
InputError before any work, and SolverError, StorageError or Stopped after saving what they can.
"""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np

from continuation.eigensolver import check_eigensolver_options
from continuation.errors import InputError
from continuation.parallel import on_root, warn_on_root
from nftpetsc.analysis.discretisation import Discretisation
from nftpetsc.analysis.equilibria import trace_equilibria
from nftpetsc.analysis.from_report import StoredPoint, trace_from_report
from nftpetsc.analysis.local import LocalDiscretisation
from nftpetsc.analysis.orbits import trace_orbits
from nftpetsc.analysis.request import (
    POINTS_WITHOUT_TARGET,
    BranchOptions,
    OrbitOptions,
    Sequels,
    Variation,
)
from nftpetsc.api.families import analysis_for, time_unit_of
from nftpetsc.equations.statement import Statement
from nftpetsc.geometry.domain import domain_of
from nftpetsc.geometry.protocol import STEADY_PATTERNS, Mode
from nftpetsc.geometry.symmetry import OSCILLATING_PATTERNS
from nftpetsc.inputs.destination import communicator
from nftpetsc.inputs.memory import VECTORS_FOURIER, VECTORS_RK4, VECTORS_SLEPC
from nftpetsc.inputs.options import Label, Quantity, mode_on, one_of, whole_number
from nftpetsc.inputs.shared import Shared, refuse_unknown_keywords
from nftpetsc.inputs.time_units import duration
from nftpetsc.process.launcher import abort_all_on_uncaught_error
from nftpetsc.results.report import Report, read_report

abort_all_on_uncaught_error()


class _Default(int):
    """Tells a default from the same number when it is given."""


_FEW_POINTS = _Default(POINTS_WITHOUT_TARGET)
"""With `depth` or `at`, orbits have no limit unless one is given."""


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
    orbit_points: int = _FEW_POINTS,
    multipliers: int | None = None,
    history: int | None = None,
    curve: str | None = None,
    curve_to: Sequence[Quantity] = (),
    curve_of: Sequence[int] = (),
    at: str | os.PathLike[str] | None = None,
    depth: int = 0,
    orbit_method: str | None = None,
    normal_forms: bool = False,
    **shared: Unpack[Shared],
) -> Report:
    """Follow an equilibrium through a parameter, with its stability: the `continue` command.

    Args:
        model: A `Model`, a network, or a `Family` of integral fields.
        parameter: The name of the parameter to vary.
        start: Its first value, or None for the one that it has. Text may carry a unit.
        stop: The branch ends where it first reaches this value, after any folds.
        eigensolver: "fourier" for uniform states, "slepc" for any, or "auto" for the quicker.
        eigenvalues: How many of the leading ones to store at each point.
        max_special: The most crossings to locate on a branch. Later ones are only counted.
        max_step: The largest step, as a fraction of the range.
        guess: A result whose state to start from, such as a bump.
        switch: True also follows the patterns of the first Turing point, and a mode, such as
            (1, 0), those of its own.
        pattern: The only one to follow with `switch` or `at`, such as "rolls".
        orbits: Whether to follow the orbits of the first Hopf point too.
        orbit_points: The most orbits on a branch. With `depth` or `at` there is no default limit.
        multipliers: How many Floquet multipliers to store for each orbit.
        history: How many points stand for the past, in shooting with delays.
        curve: A second parameter, in which special points are then followed.
        curve_to: The values of that parameter at which the curves end.
        curve_of: Which special points, counted from 0; by default the first fold and Hopf point.
        at: A stored special point to start from: "REPORT.h5:0,2" is point 2 of branch 0.
        depth: How many generations of the branches born at special points to follow too.
        orbit_method: "collocation" or "shooting"; by default the first, where it serves.
        normal_forms: Whether to compute those of every Hopf and branch point.
        **shared: The geometry, the parameters' values and the output; see `Shared`.

    Returns:
        The `Report` that was written to `output`, by default stability-report.h5.
    """
    _check_shared(shared, "stability-report.h5")
    options = BranchOptions(eigensolver, eigenvalues, max_special, max_step)
    points = None if orbit_points is _FEW_POINTS and (depth or at) else orbit_points
    points = POINTS_WITHOUT_TARGET if points is _FEW_POINTS else points
    orbit_options = OrbitOptions("rk4", None, multipliers, points, history, orbit_method)
    sequels, ends = _sequels(curve, curve_to, curve_of, depth)
    sequels = replace(sequels, pattern=pattern, orbits=orbits, normal_forms=bool(normal_forms))
    if at is not None:
        _refuse_beside_at(guess=guess, switch=switch or None, orbits=orbits or None)
        variation = Variation(parameter, start, stop, options, VECTORS_SLEPC, False, curve, ends)
        return _from_report(model, at, variation, orbit_options, sequels, shared)
    if pattern is not None:
        one_of(pattern, STEADY_PATTERNS, "pattern")
        if switch is False:
            raise InputError("a pattern is only of use with --switch or --at.")
    leaves_node = switch is not False or orbits or depth or eigensolver == "slepc"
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
            which = switch if isinstance(switch, bool) else _mode(discretised, switch, "switch")
            sequels = replace(
                sequels, switch=which, curve=discretised.second, curves=prepared.curves
            )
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
    curve: str | None = None,
    curve_to: Sequence[Quantity] = (),
    curve_of: Sequence[int] = (),
    at: str | os.PathLike[str] | None = None,
    depth: int = 0,
    orbit_method: str | None = None,
    **shared: Unpack[Shared],
) -> Report:
    """Follow periodic orbits through a parameter, with their stability: the `orbit` command.

    They begin at one of `hopf`, `guess` and `at`. Keywords that are not listed here are as for
    `follow_equilibria`.

    Args:
        start: The parameter's first value, or None for the one that it has.
        stop: Where the branch ends. Without it, six orbits are found, or one from a guess.
        hopf: A mode, such as (1, 1), or a number on a surface. The orbits begin at its Hopf point
            that is nearest to `start`.
        pattern: Which of that mode's orbits, such as "standing-rolls".
        guess: A recording that ends near an orbit, or a report of orbits, on any grid.
        method: The time stepper of shooting, "rk4" or "beuler".
        dt: Its longest step; by default that is chosen by its error.
        multipliers: How many to store for each orbit. With 0, shooting computes none.

    Returns:
        The `Report` that was written to `output`, by default orbit-report.h5.
    """
    _check_shared(shared, "orbit-report.h5")
    options = BranchOptions(eigensolver, 1, max_special, max_step)
    step = None if dt is None else duration(dt, "dt", time_unit_of(model))
    orbit_options = OrbitOptions(method, step, multipliers, orbit_points, history, orbit_method)
    sequels, ends = _sequels(curve, curve_to, curve_of, depth)
    if at is not None:
        _refuse_beside_at(hopf=hopf, guess=guess)
        if stop is None and orbit_points is None:
            orbit_options = replace(orbit_options, orbit_points=POINTS_WITHOUT_TARGET)
        options = replace(options, eigenvalues=None)
        variation = Variation(parameter, start, stop, options, VECTORS_SLEPC, True, curve, ends)
        sequels = replace(sequels, pattern=pattern)
        return _from_report(model, at, variation, orbit_options, sequels, shared)
    if (hopf is None) == (guess is None):
        raise InputError(
            "an orbit starts from a Hopf point or from a guess: give --hopf or --guess, or --at."
        )
    if pattern is not None and hopf is None:
        raise InputError("a pattern is only of use with --hopf or --at.")
    is_one_node = hopf is not None and not np.any(hopf) and eigensolver != "slepc"
    vectors = VECTORS_RK4 if is_one_node else VECTORS_SLEPC
    variation = Variation(parameter, start, stop, options, vectors, True, curve, ends)
    with analysis_for(model)(model, variation, shared, guess) as prepared:
        if prepared:
            discretised, for_orbits = prepared.analysis.model, prepared.analysis.for_orbits
            _check_eigensolver(discretised, eigensolver)
            origin = None if hopf is None else _hopf_origin(discretised, hopf, pattern, eigensolver)
            if orbit_method == "collocation":
                _require_collocation(origin[1] if origin else None, discretised, eigensolver)
            sequels = replace(sequels, curve=discretised.second, curves=prepared.curves)
            analysis, has_target = for_orbits(discretised, history), stop is not None
            trace_orbits(prepared, analysis, has_target, options, orbit_options, origin, sequels)
    return on_root(communicator(shared), lambda: read_report(shared["output"]))


def _from_report(
    model: Statement,
    at: str | os.PathLike[str],
    variation: Variation,
    orbit_options: OrbitOptions,
    sequels: Sequels,
    shared: Shared,
) -> Report:
    comm = communicator(shared)
    point = StoredPoint.named(at, comm)
    if sequels.curve_of:
        raise InputError("--at names the point to follow already; leave out --curve-of.")
    if sequels.curve and sequels.depth:
        raise InputError("from --at, follow either a --curve or the branches of --depth.")
    start = point.value if variation.start is None else variation.start
    variation = replace(variation, start=start, is_from_report=True)
    with analysis_for(model)(model, variation, shared, point.state) as prepared:
        if prepared:
            analysis, options = prepared.analysis, variation.options
            point.check(str(analysis.model.name), bool(sequels.curve))
            _check_eigensolver(analysis.model, options.eigensolver)
            sequels = replace(sequels, curve=analysis.model.second, curves=prepared.curves)
            asked = prepared.parameter_range
            trace_from_report(analysis, point, asked, options, orbit_options, sequels)
    return on_root(comm, lambda: read_report(shared["output"]))


def _sequels(
    curve: str | None, curve_to: Sequence[Quantity], curve_of: Sequence[int], depth: int
) -> tuple[Sequels, list[Quantity]]:
    """And the values at which the curves end."""
    ends: list[Quantity] = [curve_to] if isinstance(curve_to, str | int | float) else list(curve_to)
    if (curve is None) == bool(ends) or (curve_of and curve is None):
        raise InputError("a curve needs both its second parameter, --curve, and --curve-to.")
    chosen = [whole_number(index, "curve-of", 0, 100_000) for index in curve_of]
    return Sequels(curve, [], chosen, whole_number(depth, "depth", 0, 20)), ends


def _refuse_beside_at(**others: object) -> None:
    for name, value in others.items():
        if value is not None:
            raise InputError(f"--at and --{name} each say where to start; give one of them.")


def _require_collocation(pattern: str | None, model: Discretisation, eigensolver: str) -> None:
    if eigensolver == "slepc":
        raise InputError("--eigensolver slepc is only of use with --orbit-method shooting.")
    is_patterned = model.saved is not None and model.saved.pattern != "non-uniform"
    if (
        pattern not in (None, "uniform")
        or is_patterned
        or not (model.is_uniform and isinstance(model, LocalDiscretisation))
    ):
        raise InputError(
            "collocation is for uniform orbits of models and networks, not for this one."
        )
    if model.geometry.modes.is_directed:
        raise InputError("with a gradient, collocation needs --grid 1; use shooting on a sheet.")


def _check_shared(shared: Shared, default_output: str) -> None:
    refuse_unknown_keywords(shared)
    shared.setdefault("output", default_output)
    if shared.get("sensors") is not None:
        warn_on_root(communicator(shared), "--sensors is not used: a report holds no frames.")


def _mode(discretised: Discretisation, given: Label, option: str) -> Mode:
    domain = domain_of(discretised.geometry)
    assert domain is not None
    return mode_on(domain, given, option)


def _check_eigensolver(discretised: Discretisation, eigensolver: str) -> None:
    if not discretised.is_uniform and eigensolver == "fourier":
        raise InputError(
            f"Fourier blocks need a uniform state, and {discretised.non_uniform[0]} is not uniform."
        )
    check_eigensolver_options(discretised.comm)


def _hopf_origin(
    discretised: Discretisation, hopf: Label, pattern: str | None, eigensolver: str
) -> tuple[tuple[int, int], str]:
    if not isinstance(discretised, LocalDiscretisation):
        raise InputError(
            "--hopf does not serve integral fields or convolutions; use `continue --orbits`, "
            "--at or --guess."
        )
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
