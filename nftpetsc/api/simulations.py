"""`simulate` and `Simulation`, for every family of models."""

import functools
import os
from collections.abc import Mapping, Sequence
from typing import Any, Unpack, cast

from continuation.errors import InputError
from continuation.parallel import on_root
from continuation.transfer import unlimited
from nftpetsc.api.families import simulation_for
from nftpetsc.display.reading import read_recording
from nftpetsc.equations.statement import Statement
from nftpetsc.inputs.destination import NOWHERE, communicator
from nftpetsc.inputs.options import Label, Quantity
from nftpetsc.inputs.shared import GEOMETRY, Shared, refuse_unknown_keywords
from nftpetsc.process.launcher import abort_all_on_uncaught_error
from nftpetsc.results.recording import Recording
from nftpetsc.simulation.interactive import InteractiveStepper

abort_all_on_uncaught_error()

_STARTING = ("kicks", "eigenmodes", "initial", "steady")
_STEPPING = ("dt", "method", "noise", "noise_interval", "seed")
_SHARED = (*GEOMETRY, "cutoff", "values", "equilibrium", "comm")


def simulate(
    model: Statement,
    time: Quantity | None = None,
    *,
    dt: Quantity | None = None,
    method: str | None = None,
    kicks: Mapping[Any, Quantity] | None = None,
    eigenmodes: Mapping[Any, Quantity] | None = None,
    initial: str | os.PathLike[str] | None = None,
    steady: bool = False,
    noise: Mapping[str, Quantity] | None = None,
    noise_interval: Quantity | None = None,
    seed: int | None = None,
    fields: Sequence[str] | None = None,
    nodes: Sequence[Label] = (),
    interval: Quantity | None = None,
    **shared: Unpack[Shared],
) -> Recording:
    """Integrate a model in time, and record it: the `simulate` command.

    A time is a number in the model's unit of time, or text with a unit of its own. A `Model`
    starts from its equilibrium. Networks and integral fields state their own time, step and start,
    which the keywords override.

    Args:
        model: A `Model`, a network, or an integral field.
        time: How long to simulate.
        dt: The time step; by default one that is stable and accurate.
        method: The time stepper, such as "rk4" or "beuler".
        kicks: Waves to add to the first field at the start, as amplitudes by mode: {(1, 1): 5}.
        eigenmodes: As `kicks`, but each along its mode's leading eigenvector.
        initial: A result whose last state, and its history, to start from.
        steady: Whether a network or an integral field starts from an equilibrium.
        noise: The standard deviation of white noise, by parameter: {"p_ee": 100}.
        noise_interval: The time for which each draw of the noise is held.
        seed: Of the noise. A seed gives the same noise on any number of ranks.
        fields: The names of those to record; by default the first.
        nodes: The only nodes to record, as pairs (i, j), or as vertices of a surface.
        interval: The time between frames, which is rounded to whole steps.
        **shared: The geometry, the parameters' values and the output; see `Shared`.

    Returns:
        The `Recording` that was written to `output`, by default run.h5.
    """
    options = {
        "time": time, "dt": dt, "method": method, "kicks": kicks, "eigenmodes": eigenmodes,
        "initial": initial, "noise": noise, "noise_interval": noise_interval, "seed": seed,
        "fields": fields, "nodes": nodes, "interval": interval, "steady": steady,
    }  # fmt: skip
    refuse_unknown_keywords(shared)
    run_simulation(model, {**options, **shared})
    comm = unlimited(communicator(shared))  # a text output is held whole
    return on_root(comm, lambda: read_recording(shared.get("output", "run.h5")))


class Simulation(InteractiveStepper):
    """A simulation that you advance, inspect and change step by step. It writes no file.

    It takes those keywords of `simulate` that state the model and its start. Under MPI, all ranks
    make every call. Close it, or use it in a `with` statement.
    """

    def __init__(self, model: Statement, **keywords: Any) -> None:
        refuse_unknown_keywords(keywords, (*_STARTING, *_STEPPING, *_SHARED))
        given, shared = _split(keywords | {"output": NOWHERE})
        super().__init__(functools.partial(simulation_for(model).interactive, model, given, shared))


def run_simulation(model: Statement, keywords: Mapping[str, Any]) -> None:
    """As `simulate`, without reading the recording back."""
    simulation_for(model).simulate(model, *_split(keywords))


def _split(keywords: Mapping[str, Any]) -> tuple[dict[str, Any], Shared]:
    """The simulation's own options, as far as they were given, and those that analyses share."""
    shared = {name: value for name, value in keywords.items() if name in Shared.__annotations__}
    given = {n: value for n, value in keywords.items() if n not in shared and not _is_unset(value)}
    if given.get("steady") and "initial" in given:
        raise InputError("--steady and --initial each give the first state; choose one.")
    return given, cast(Shared, shared)


def _is_unset(value: Any) -> bool:
    return value is None or value is False or (isinstance(value, dict | list | tuple) and not value)
