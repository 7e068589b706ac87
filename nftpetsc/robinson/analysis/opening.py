"""Checks a request to analyse a network, and discretises it."""

import contextlib
import dataclasses
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from continuation.arclength import ParameterRange
from continuation.errors import InputError
from continuation.parallel import Comm, failing_together, on_root, warn_on_root
from nftpetsc.analysis.request import Prepared, Variation
from nftpetsc.geometry.working import working_ranks
from nftpetsc.inputs.destination import check_destination, nowhere
from nftpetsc.inputs.memory import VECTORS_SLEPC, check_fits
from nftpetsc.inputs.options import equilibrium_number
from nftpetsc.inputs.saved_state import SavedState
from nftpetsc.inputs.shared import Shared
from nftpetsc.robinson.analysis.discretisation import NetworkDiscretisation
from nftpetsc.robinson.analysis.equations import Place
from nftpetsc.robinson.analysis.guess import open_guess
from nftpetsc.robinson.analysis.steady import (
    OF_THE_START,
    maps_of,
    require_local,
    require_smooth,
    treatments,
)
from nftpetsc.robinson.changes import find_value, flattened, full_name
from nftpetsc.robinson.checks import check_structure
from nftpetsc.robinson.kind import Named
from nftpetsc.robinson.network import Network
from nftpetsc.robinson.propagators import Map
from nftpetsc.robinson.request import adjusted
from nftpetsc.robinson.stimuli import Stimulus, Waveform
from nftpetsc.robinson.timing import time_on

_HISTORY = 40
"""Fields of history at a node, typically."""


@contextlib.contextmanager
def prepare_analysis(
    network: Network, variation: Variation, shared: Shared, guess: str | os.PathLike[str] | None
) -> Iterator[Prepared | None]:
    destination, saved = check_destination(shared, ""), None
    variation.refuse_for_equilibria(guess)
    if guess is not None:
        saved = on_root(destination.comm, lambda: open_guess(guess, destination.output))
    network, start = adjusted(network, {}, shared), variation.start
    if saved and start is None:
        start = _start_of_guess(network, variation.name, saved, shared)
    place, parameter_range = _range(network, variation, variation.name, start, variation.stop)
    network = network.with_values({full_name(*place): parameter_range.start})
    varied, curves = [place], list[ParameterRange]()
    if variation.second:
        varied.append(_place(network, variation.second))
        second = full_name(*varied[1])
        variation = dataclasses.replace(variation, name=full_name(*place), second=second)
        curves = [_range(network, variation, second, None, s)[1] for s in variation.second_stops]
    ends = [
        {full_name(*place): parameter_range.target},
        *({str(variation.second): c.target} for c in curves),
    ]
    networks = [network, *map(network.with_values, ends)]
    equilibrium = equilibrium_number(shared.get("equilibrium", 0))
    _check(network, destination.comm, at_start=False)
    grid = network.grid
    with working_ranks(destination.comm, grid.most_ranks(destination.comm.size), grid) as comm:
        if comm is None:
            yield None
            return
        is_large = maps_of(networks, False) or variation.vectors >= VECTORS_SLEPC
        fields = 3 * len(network.connections)
        check_fits(
            grid,
            fields + _HISTORY if is_large else fields,
            VECTORS_SLEPC if is_large else variation.vectors,
            comm,
        )
        destination = dataclasses.replace(destination, comm=comm)
        with NetworkDiscretisation(destination, network, varied, ends, equilibrium, saved) as model:
            yield Prepared(model.analysis(), parameter_range, curves)


@contextlib.contextmanager
def at_rest(
    network: Network, equilibrium: int, comm: Comm, at_start: bool
) -> Iterator[tuple[NetworkDiscretisation, np.ndarray]]:
    """The discretisation, and the chosen uniform state."""
    _check(network, comm, at_start)
    destination = nowhere(comm)
    chosen = equilibrium_number(equilibrium)
    with NetworkDiscretisation(
        destination, network, equilibrium=chosen, at_start=at_start
    ) as model:
        yield model, model.uniform_equilibria()[0][chosen]


def steady_start(network: Network, equilibrium: int, comm: Comm) -> Named:
    """Every variable and output of the steady state, at this rank's nodes."""
    with at_rest(network, equilibrium, comm, at_start=True) as (model, uniform):
        state = model.first_state(uniform)
        outputs = dict(zip(model.quantities, model.system.observe(state).T, strict=True))
        fields = state.reshape(-1, len(model.scales)) * model.scales
        return outputs | dict(zip(model.subject.fields, fields.T, strict=True))


def _check(network: Network, comm: Comm, at_start: bool) -> None:
    with failing_together(comm):
        check_structure(network)
        require_local(network)
        require_smooth(network)
        notes = treatments(network, at_start)
    warn_on_root(comm, *notes)


def _range(
    network: Network, variation: Variation, name: str, start: Any, stop: Any
) -> tuple[Place, ParameterRange]:
    parts = dict(network.parts())
    path, key = _place(network, name)
    part, name = parts[path], full_name(path, key)
    declared, value = part.parameters().get(key), getattr(part, key, None)
    is_unused = (
        path in ("", "output")
        or key in OF_THE_START
        or (
            isinstance(part, Stimulus)
            and key != ("amplitude" if isinstance(part, Waveform) else "mean")
        )
    )
    is_unused |= isinstance(part, Map) and key != "tau"
    if declared is None or is_unused:
        raise InputError(
            f"no steady state or orbit depends on {name}, so there is nothing to follow."
        )
    if isinstance(part, Stimulus) and not time_on(network, part):
        raise InputError(
            part.located(
                "",
                f"{path} is never on within Time, so no steady state depends on {name}.",
            )
        )
    if start is None and value is None:
        raise InputError(f"{name} is not set, so it needs a value to start from.")
    first = declared.checked(value if start is None else start)
    last = first if stop is None else declared.checked(stop)
    if np.ndim(first) or np.ndim(last) or first is None or last is None:
        raise InputError(
            f"{name} has several values, and only a number can be the continuation parameter."
        )
    return (path, key), variation.parameter_range(name, first, last, declared.sign)


def _place(network: Network, name: str) -> Place:
    return find_value({path: type(part) for path, part in network.parts()}, name)


def _start_of_guess(network: Network, name: str, saved: SavedState, shared: Shared) -> float | None:
    """The guess supplies the parameter's value, unless that is set, and no other."""
    place = _place(network, name)
    value, given = saved.values.get(full_name(*place)), flattened(shared.get("values") or {})
    is_set = any(_place(network, key) == place for key, _ in given)
    return value if isinstance(value, float) and not is_set else None
