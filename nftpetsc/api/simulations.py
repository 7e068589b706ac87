"""`simulate` and `Simulation`, for every family of models."""

import functools
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack, cast

from continuation.errors import InputError
from continuation.parallel import on_root
from continuation.transfer import unlimited
from nftpetsc.api.families import simulation_for
from nftpetsc.display.reading import read_recording
from nftpetsc.inputs.destination import NOWHERE, communicator
from nftpetsc.inputs.options import Quantity
from nftpetsc.inputs.shared import Shared, refuse_unknown_keywords
from nftpetsc.process.launcher import abort_all_on_uncaught_error
from nftpetsc.results.recording import Recording
from nftpetsc.simulation.interactive import InteractiveStepper

if TYPE_CHECKING:
    from nftpetsc.api.families import AnyModel

abort_all_on_uncaught_error()

_STARTING = ("kicks", "eigenmodes", "initial", "steady")
_STEPPING = ("dt", "method", "noise", "noise_interval", "seed")
_SHARED = ("grid", "length", "values", "equilibrium", "comm")


def simulate(
    model: "AnyModel",
    time: Quantity | None = None,
    *,
    dt: Quantity | None = None,
    method: str | None = None,
    kicks: Mapping[tuple[int, int], Quantity] | None = None,
    eigenmodes: Mapping[tuple[int, int], Quantity] | None = None,
    initial: str | os.PathLike[str] | None = None,
    steady: bool = False,
    noise: Mapping[str, Quantity] | None = None,
    noise_interval: Quantity | None = None,
    seed: int | None = None,
    fields: Sequence[str] | None = None,
    nodes: Sequence[tuple[int, int]] = (),
    interval: Quantity | None = None,
    **shared: Unpack[Shared],
) -> Recording:
    """Simulate for `time` seconds, and return the recording. Keywords are the command's options.

    A `Model` starts from its equilibrium or from `initial`. Networks and integral fields
    have their own time and start; the keywords and `values` override them, and with `steady`
    they too start from an equilibrium, or with `initial` from a recording and its history.
    """
    options = {
        "time": time, "dt": dt, "method": method, "kicks": kicks, "eigenmodes": eigenmodes,
        "initial": initial, "noise": noise, "noise_interval": noise_interval, "seed": seed,
        "fields": fields, "nodes": nodes, "interval": interval, "steady": steady,
    }  # fmt: skip
    run_simulation(model, options, shared)
    comm = unlimited(communicator(shared))  # a text output is held whole
    return on_root(comm, lambda: read_recording(shared.get("output", "run.h5")))


class Simulation(InteractiveStepper):
    """It takes those keywords of `simulate` that state the model and its start, and writes nothing.

    Under MPI, all ranks make every call. Close it, or use it in a `with` statement.
    """

    def __init__(self, model: "AnyModel", **keywords: Any) -> None:
        if unknown := sorted(set(keywords) - {*_STARTING, *_STEPPING, *_SHARED}):
            raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
        given = _those_given({name: keywords.get(name) for name in (*_STARTING, *_STEPPING)})
        shared = cast(Shared, {name: keywords[name] for name in _SHARED if name in keywords})
        shared["output"] = NOWHERE
        super().__init__(functools.partial(simulation_for(model).interactive, model, given, shared))


def run_simulation(model: "AnyModel", options: Mapping[str, Any], shared: Shared) -> None:
    refuse_unknown_keywords(shared)
    simulation_for(model).simulate(model, _those_given(options), shared)


def _those_given(options: Mapping[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in options.items() if not _is_unset(value)}
    if given.get("steady") and "initial" in given:
        raise InputError("--steady and --initial each give the first state; choose one.")
    return given


def _is_unset(value: Any) -> bool:
    return value is None or value is False or (isinstance(value, dict | list | tuple) and not value)
